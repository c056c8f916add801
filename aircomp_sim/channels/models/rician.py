"""Rician fading."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aircomp_sim.channels.base import Statistics
from aircomp_sim.channels.models.base import Scene
from aircomp_sim.channels.models.rayleigh import Rayleigh
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import choice, number


@dataclass(frozen=True, kw_only=True)
class Rician(Rayleigh):
    """A line of sight takes the share κ / (1 + κ) of each device's power from the scattering."""

    k_factor: float = key(
        number(0, 1e12),
        1.0,
        "κ, the power of the line of sight over that of the scattering",
        unit="linear",
        letter="K",
    )
    line_of_sight: str = key(
        choice(("moving", "still")),
        "moving",
        "Whether it [turns with the motion](time.md#motion), or has a phase that estimators know",
        Need("channel.doppler_hz or channel.redraw_positions", lambda model: model._phase_changes),
    )

    @property
    def _phase_changes(self) -> bool:
        return bool(self.doppler_hz or self.redraw_positions)

    @property
    def has_positions(self) -> bool:
        return True

    def caveats(self) -> Iterator[str]:
        if self.k_factor or self.has_cell:
            yield from super().caveats()

    def _placed(self, scene: Scene, drop: int) -> Statistics:
        scattered = super()._placed(scene, drop).variance / (1 + self.k_factor)
        if not self.k_factor:
            return Statistics(scattered)
        direct = self._line_of_sight(scene, drop)
        mean = direct * np.sqrt(scattered * self.k_factor)[:, None, None]
        is_known = self.line_of_sight == "still" or not self._phase_changes
        return Statistics(scattered, mean, is_phase_known=is_known)
