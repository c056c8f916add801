"""The channel model "rician": frequency-flat fading with a line of sight."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aircomp_sim.channels.base import Statistics
from aircomp_sim.channels.models.base import LinkParameters
from aircomp_sim.channels.models.rayleigh import Rayleigh
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import choice, number


@dataclass(frozen=True, kw_only=True)
class Rician(Rayleigh):
    """Rician fading with the K-factor κ.

        H_k = √(β_k κ / (1 + κ)) A_k + √(β_k / (1 + κ)) X_k

    β_k is the device's path gain, A_k a plane wave, and X_k Rayleigh fading of unit variance.
    """

    k_factor: float = key(
        number(0, 1e12),
        1.0,
        "The Rician K-factor κ: the power of the line of sight over that of the scattered part",
        unit="linear",
        letter="K",
    )
    line_of_sight: str = key(
        choice(("moving", "still")),
        "moving",
        "With `moving`, the phase of the line of sight [changes as the device "
        "moves](time.md#doppler-and-channel-ageing), and the channel estimators do not know it. "
        "With `still`, it is fixed and known",
        Need(
            "channel.doppler_hz or channel.redraw_positions",
            lambda model: model._can_los_phase_change,
        ),
    )

    @property
    def _can_los_phase_change(self) -> bool:
        return bool(self.doppler_hz or self.redraw_positions)

    @property
    def has_positions(self) -> bool:
        return True

    def caveats(self) -> Iterator[str]:
        if self.k_factor or self.has_cell:  # Otherwise the placement has no effect.
            yield from super().caveats()

    def _drop_statistics(self, link: LinkParameters, drop: int) -> Statistics:
        """Splits each device's path gain between the line of sight and the scattered part."""
        variance = super()._drop_statistics(link, drop).variance / (1 + self.k_factor)
        if not self.k_factor:
            return Statistics(variance)
        plane_waves = self._draw_line_of_sight(link, drop)
        mean = plane_waves * np.sqrt(variance * self.k_factor)[:, None, None]
        is_phase_known = self.line_of_sight == "still" or not self._can_los_phase_change
        return Statistics(variance, mean, is_phase_known=is_phase_known)
