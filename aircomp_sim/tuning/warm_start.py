"""On a channel that changes slowly, starts each block's search from the previous block's result."""

from dataclasses import dataclass
from typing import Any

from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Real
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.tuning.candidate import Candidate
from aircomp_sim.tuning.network_tuner import NetworkTuner
from aircomp_sim.tuning.tuner import Tuner

# Warm starts stay in one local minimum while the channel moves on, and so fall behind a search from
# scratch. By default, the search starts from scratch after the shorter of these two times.
_MAX_DOPPLER_PERIODS = 0.06
_MAX_BLOCKS = 16


@dataclass(frozen=True)
class WarmStartTuner(Tuner[Candidate]):
    """A tuner whose state is the previous block's settings and baseband matrices.

    The receiver's baseband gain must be free, and its components must stay the same.

    Attributes:
        search: The searches for the network's settings.
        offsets_hz: [subcarrier], each subcarrier's offset from the carrier.
    """

    search: NetworkTuner[Any]
    offsets_hz: Real

    def step(self, band: Band, state: Candidate | None) -> tuple[Configuration, Candidate]:
        """Searches from the state, or from scratch if there is none."""
        if state is None:
            config = self.search.tune(band, self.offsets_hz)
        else:
            config = self.search.retune(band, self.offsets_hz, state)
        return config, Candidate(config.settings, config.baseband)

    def fresh_start_interval(self, doppler_periods: float) -> int:
        periods = max(doppler_periods, _MAX_DOPPLER_PERIODS / _MAX_BLOCKS)
        return max(round(_MAX_DOPPLER_PERIODS / periods), 1)
