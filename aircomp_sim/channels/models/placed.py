"""What all built-in random channels have: the devices' places, and their speed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

from aircomp_sim.channels.base import Statistics
from aircomp_sim.channels.geometry import Cell
from aircomp_sim.channels.models.base import ChannelModel, Scene
from aircomp_sim.core.arrays import stream
from aircomp_sim.core.keys import Need, given, key
from aircomp_sim.core.values import FLAG, number

_IN_A_CELL = given("channel.cell_radius_m")


@dataclass(frozen=True, kw_only=True)
class InPlace(ChannelModel):
    """Devices with a large-scale gain each, which may be in a cell and may move."""

    doppler_hz: float = key(
        number(0, 1e9), 0.0, "The largest Doppler shift; 0 gives independent blocks", unit="Hz"
    )
    cell_radius_m: float | None = key(
        number(1, 1e8), None, "Places the devices in a [cell](model.md#channels)", unit="m"
    )
    min_distance_m: float = key(
        number(1, 1e8), 10.0, "The cell's inner radius", _IN_A_CELL, unit="m"
    )
    path_loss_exponent: float = key(number(0, 8), 3.0, "In the cell, beyond 1 m", _IN_A_CELL)
    shadowing_db: float = key(
        number(0, 30), 0.0, "The standard deviation of log-normal shadowing", _IN_A_CELL, unit="dB"
    )
    redraw_positions: bool = key(
        FLAG,
        False,
        "New distances, shadows and angles in each block",
        Need("a cell, a sector or a line of sight", lambda model: model.has_positions),
    )

    @property
    def has_positions(self) -> bool:
        """Whether it matters where the devices are."""
        return self.cell_radius_m is not None

    @property
    def motion_hz(self) -> float:
        return self.doppler_hz

    def faults(self, scene: Scene) -> Iterator[str]:
        yield from super().faults(scene)
        if self.cell_radius_m is not None and self.cell_radius_m < self.min_distance_m:
            yield (
                f"channel.cell_radius_m = {self.cell_radius_m:g}: must be at least "
                f"channel.min_distance_m = {self.min_distance_m:g}"
            )
        if self.doppler_hz and self.redraw_positions:
            yield (
                "channel.redraw_positions needs channel.doppler_hz = 0: "
                "a moving channel cannot jump"
            )
        if self.doppler_hz * scene.slot_seconds > 0.5:
            yield (
                f"channel.doppler_hz = {self.doppler_hz:g}: must be at most "
                f"{0.5 / scene.slot_seconds:g} at run.slot_seconds = {scene.slot_seconds:g}, "
                "for the channel is held constant within a slot"
            )

    def caveats(self) -> Iterator[str]:
        if self.has_positions and not self.redraw_positions:
            remedy = "channel.redraw_positions = true averages over them"
            if self.doppler_hz:
                remedy = "channel.redraw_positions cannot go with motion, so sweep seed"
            yield (
                "the numbers are those of one placement of the devices, and the interval leaves "
                f"out how much placements differ; {remedy}."
            )

    def _placed(self, scene: Scene, drop: int) -> Statistics:
        """The law for one placement of the devices, without the correlation."""
        K = scene.shape[0]
        gains = self.gains(K)
        if self.cell_radius_m is not None:
            cell = Cell(
                self.cell_radius_m,
                self.min_distance_m,
                self.path_loss_exponent,
                self.shadowing_db,
                scene.carrier_hz,
            )
            distances, shadows = (stream(scene.seed, n, drop) for n in ("distances", "shadows"))
            gains *= cell.gains(distances, shadows, K)
        return Statistics(gains)

    def _drop(self, block: int) -> int:
        """The number of a block's placement."""
        return block if self.redraw_positions else 0

    def _laws(self, scene: Scene) -> Callable[[int], Statistics]:
        """For each block."""
        placed = lru_cache(maxsize=1)(partial(self._placed, scene))
        return lambda block: placed(self._drop(block))
