"""On a channel that changes slowly, starts each block's search from the previous block's result."""

from dataclasses import dataclass
from typing import Any

from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Real
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.tuning.network_tuner import NetworkTuner
from aircomp_sim.tuning.tuner import Tuner

_MAX_DOPPLER_PERIODS = 0.06  # after which a chain of warm starts falls behind a fresh search
_MAX_BLOCKS = 16


@dataclass(frozen=True)
class WarmStartTuner(Tuner[Configuration]):
    """Its state is the previous block's component settings and baseband matrices.

    The receiver's baseband gain must be free, and its components must stay the same.

    Attributes:
        search: The searches for the network's settings.
        offsets_hz: [subcarrier], each subcarrier's offset from the carrier.
    """

    search: NetworkTuner[Any]
    offsets_hz: Real

    def step(self, band: Band, state: Configuration | None) -> tuple[Configuration, Configuration]:
        if state is None:
            config = self.search.tune(band, self.offsets_hz)
        else:
            config = self.search.retune(band, self.offsets_hz, state)
        return config, Configuration(config.settings, config.baseband)

    def fresh_start_interval(self, doppler_periods: float) -> int:
        periods = max(doppler_periods, _MAX_DOPPLER_PERIODS / _MAX_BLOCKS)
        return max(round(_MAX_DOPPLER_PERIODS / periods), 1)
