"""Rayleigh fading, with correlated antennas, motion and a cell."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod

from aircomp_sim.channels.base import Channel, Statistics
from aircomp_sim.channels.fading import SINUSOIDS, BlockFading, JakesFading
from aircomp_sim.channels.geometry import Cell, correlation_root
from aircomp_sim.channels.models.base import ChannelModel, Scene, StoredBlocks
from aircomp_sim.core.arrays import stream
from aircomp_sim.core.keys import Need, given, key
from aircomp_sim.core.values import FLAG, number

_IN_A_CELL = given("channel.cell_radius_m")


@dataclass(frozen=True, kw_only=True)
class Rayleigh(ChannelModel):
    """Scattering alone: each entry of H_k is CN(0, β_k), with the large-scale gain β_k."""

    doppler_hz: float = key(
        number(0, 1e9), 0.0, "The largest Doppler shift; 0 gives independent blocks", unit="Hz"
    )
    ap_correlation: float = key(
        number(0, 1), 0.0, "The correlation of neighbouring antennas at the access point"
    )
    device_correlation: float = key(number(0, 1), 0.0, "The same at each device")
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
        Need("a cell or a line of sight", lambda model: model.has_positions),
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

    def working_bytes(self, shape: tuple[int, int, int]) -> dict[str, float]:
        return {
            "channel.doppler_hz": bool(self.doppler_hz) * 16 * 4 * SINUSOIDS * prod(shape),
            "channel.ap_correlation": bool(self.ap_correlation) * 16 * 8 * shape[1] ** 2,
        }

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

    def build(self, scene: Scene, stored: StoredBlocks) -> Channel:
        _, M, N = scene.shape
        ap_root = correlation_root(M, self.ap_correlation)
        device_root = correlation_root(N, self.device_correlation)

        def law(drop: int) -> Statistics:
            return replace(self._placed(scene, drop), ap_root=ap_root, device_root=device_root)

        fixed = law(0)
        if self.doppler_hz:
            return JakesFading(scene.seed, scene.shape, fixed, self.doppler_hz * scene.slot_seconds)
        return BlockFading(
            scene.seed, scene.shape, law if self.redraw_positions else lambda _: fixed
        )
