"""Base classes of the random channel models: the devices' placement, and their motion.

As in 3GPP's usage, a "drop" is one random placement of all devices: their distances, shadowing and
angles. A run has a single drop, or with `channel.redraw_positions` one for each coherence block.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

from aircomp_sim.channels.base import Statistics
from aircomp_sim.channels.geometry import Cell, Placement
from aircomp_sim.channels.models.base import ChannelModel, LinkParameters
from aircomp_sim.core.arrays import keyed_rng
from aircomp_sim.core.keys import Need, key, needs_key
from aircomp_sim.core.values import FLAG, number

_NEEDS_CELL = needs_key("channel.cell_radius_m")


@dataclass(frozen=True, kw_only=True)
class PlacedModel(ChannelModel):
    """A model whose devices can be placed in a cell, which adds path loss and shadowing."""

    cell_radius_m: float | None = key(
        number(1, 1e8),
        None,
        "The outer radius of a [cell](model.md#channels) in which the devices are placed at random",
        unit="m",
    )
    min_distance_m: float = key(
        number(1, 1e8),
        10.0,
        "The cell's inner radius: the least distance from a device to the access point",
        _NEEDS_CELL,
        unit="m",
    )
    path_loss_exponent: float = key(
        number(0, 8), 3.0, "The cell's path loss exponent, which applies beyond 1 m", _NEEDS_CELL
    )
    shadowing_db: float = key(
        number(0, 30), 0.0, "The standard deviation of log-normal shadowing", _NEEDS_CELL, unit="dB"
    )
    redraw_positions: bool = key(
        FLAG,
        False,
        "Draws the devices' distances, shadowing and angles anew in each coherence block",
        Need("a cell, a sector or a line of sight", lambda model: model.has_positions),
    )

    @property
    def has_positions(self) -> bool:
        """Whether the channel depends on the devices' distances or angles."""
        return self.has_cell

    @property
    def has_cell(self) -> bool:
        return self.cell_radius_m is not None

    def faults(self, link: LinkParameters) -> Iterator[str]:
        """Also refuses a cell whose outer radius is below its inner one."""
        yield from super().faults(link)
        if self.cell_radius_m is not None and self.cell_radius_m < self.min_distance_m:
            yield (
                f"channel.cell_radius_m = {self.cell_radius_m:g}: must be at least "
                f"channel.min_distance_m = {self.min_distance_m:g}"
            )

    def caveats(self) -> Iterator[str]:
        """Yields a note if the results hold for only one drop."""
        if self.has_positions and not self.redraw_positions:
            remedy = "channel.redraw_positions = true averages over them"
            if self.motion_hz:
                remedy = "channel.redraw_positions cannot go with motion, so sweep seed"
            yield (
                "the numbers are those of one placement of the devices, and the interval leaves "
                f"out how much placements differ; {remedy}."
            )

    def _drop_index(self, block: int) -> int:
        """Returns the index of the drop that applies in this block."""
        return block if self.redraw_positions else 0

    def placement(self, link: LinkParameters, block: int) -> Placement:
        """Returns the path gains from `gain_db`, times those of the block's drop in any cell."""
        without_cell = super().placement(link, block)
        if self.cell_radius_m is None:
            return without_cell
        cell = Cell(
            self.cell_radius_m,
            self.min_distance_m,
            self.path_loss_exponent,
            self.shadowing_db,
            link.carrier_hz,
        )
        drop = self._drop_index(block)
        distance_rng = keyed_rng(link.seed, "distances", drop)
        shadowing_rng = keyed_rng(link.seed, "shadows", drop)
        in_cell = cell.draw_placement(distance_rng, shadowing_rng, link.shape[0])
        return Placement(without_cell.gains * in_cell.gains, in_cell.distances)


@dataclass(frozen=True, kw_only=True)
class FadingModel(PlacedModel):
    """The base of the built-in fading models, which follow the array's geometry and can move."""

    doppler_hz: float = key(
        number(0, 1e9),
        0.0,
        "The maximum Doppler shift. At 0, the fading is independent from block to block",
        unit="Hz",
    )

    has_isolated_elements = True

    @property
    def motion_hz(self) -> float:
        return self.doppler_hz

    def working_bytes(self, link: LinkParameters) -> dict[str, float]:
        return link.array.correlation_bytes()

    def faults(self, link: LinkParameters) -> Iterator[str]:
        """Also refuses motion with redrawn positions, or of over half a Doppler period a slot."""
        yield from super().faults(link)
        if self.doppler_hz and self.redraw_positions:
            yield (
                "channel.redraw_positions needs channel.doppler_hz = 0: a time-varying channel is "
                "continuous across blocks, so its devices cannot jump to new positions"
            )
        if self.doppler_hz * link.slot_seconds > 0.5:
            yield (
                f"channel.doppler_hz = {self.doppler_hz:g}: must be at most "
                f"{0.5 / link.slot_seconds:g} at run.slot_seconds = {link.slot_seconds:g}, "
                "for the channel is held constant within a slot"
            )

    def _drop_statistics(self, link: LinkParameters, drop: int) -> Statistics:
        """Returns the channel's statistics in one drop, without the antennas' correlation."""
        return Statistics(self.placement(link, drop).gains)

    def _build_block_statistics(self, link: LinkParameters) -> Callable[[int], Statistics]:
        """Returns a function that gives the channel's statistics in the block with a given index.

        The access point's antennas get the correlation of isotropic scattering.
        """
        ap_root = link.array.isotropic_root()

        @lru_cache(maxsize=1)
        def correlated_statistics(drop: int) -> Statistics:
            return replace(self._drop_statistics(link, drop), ap_root=ap_root)

        return lambda block: correlated_statistics(self._drop_index(block))
