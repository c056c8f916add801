"""What the MiLAC and the hybrid receiver share: amplifiers, a passive network, and a last stage.

The amplifiers raise the signal and the antennas' noise alike. So all that follows them is worked
out as if they were absent, and the noise behind them as much weaker.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aircomp_sim.beamforming import fast
from aircomp_sim.beamforming.precoders import refit
from aircomp_sim.beamforming.problem import Band, Options
from aircomp_sim.beamforming.solvers import Solver
from aircomp_sim.core.arrays import Complex, Real, herm
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import count, number
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.receivers.base import PORTS, Hardware, expected_mse
from aircomp_sim.tuning.geometry import Chain
from aircomp_sim.tuning.networks import OwnNoise, Tunable
from aircomp_sim.tuning.pilots import scan_settings
from aircomp_sim.tuning.search import optimise
from aircomp_sim.tuning.stages import best_matrix
from aircomp_sim.tuning.targets import problem_solved_by

TUNINGS = ("aware", "round")
STARTS = 24  # circuits for one F, of which a search in the parts takes the best


@dataclass(frozen=True, kw_only=True)
class Analog(Hardware):
    """A receiver with a passive network between its antennas and its RF chains."""

    rf_chains: int | None = key(
        count(1, 16_384),
        None,
        "From L to M. [Above L](wideband.md#more-rf-chains) a baseband stage combines them",
        otherwise="L",
        letter="R",
    )
    lna_gain_db: float = key(
        number(0, 100),
        0.0,
        "An [amplifier](hardware.md#amplifiers) at each antenna, ahead of the network",
        unit="dB",
    )

    @property
    @abstractmethod
    def _known(self) -> Tunable:
        """The network as the controller knows it."""

    @property
    @abstractmethod
    def _stage(self) -> str:
        """What follows the RF chains, as a value of `gain`."""

    @property
    @abstractmethod
    def _has_thermal_noise(self) -> bool: ...

    @property
    def chains(self) -> int:
        return self.rf_chains or self.streams

    @property
    def _chain(self) -> Chain[Tunable]:
        return Chain(self._known, self.antennas, self._noise, self._stage)

    def faults(self, solver: Solver) -> Iterator[str]:
        if not self.streams <= self.chains <= self.antennas:
            yield (
                f"rf_chains = {self.chains}: must be from system.streams = {self.streams} to "
                f"system.ap_antennas = {self.antennas}"
            )
        elif self.chains > self.streams and not solver.tunes_networks:
            yield (
                f"rf_chains = {self.chains}: more chains than streams need a built-in type "
                'with solver = "fast"'
            )

    def axes(self) -> dict[str, int]:
        own = {"rf_chain": self.chains, **dict.fromkeys(PORTS, self.antennas + self.chains)}
        return own if self.chains > self.streams else {}

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | {"lna_gain_db": self.lna_gain_db}

    @property
    def has_gain(self) -> bool:
        return self._stage != "none"

    @property
    def _amplification(self) -> float:
        """Of the voltage."""
        return float(10 ** (self.lna_gain_db / 20))

    @property
    def _noisy(self) -> bool:
        return self._has_thermal_noise or self.rf_noise > 0

    @property
    def _noise(self) -> OwnNoise:
        weaker = self._amplification**-2
        chains = self.rf_noise / self.noise_variance
        return OwnNoise(weaker * chains, weaker * self._has_thermal_noise)

    def _own_noise(self, rows: Complex) -> Complex:
        """The covariance of v, from the RF chains' rows of the scattering matrix."""
        return self.noise_variance * self._noise.covariance(rows)

    @abstractmethod
    def _known_at(self, offset_hz: float) -> Tunable:
        """The network as the controller knows it, this far from the carrier."""

    def _fit(
        self, band: Band, config: Configuration, offsets: Real, is_verbatim: bool
    ) -> Configuration:
        """Gives each subcarrier the best stage and precoders for the network's response there."""
        found, converged = [], config.converged
        for problem, D, offset in zip(band, config.baseband, offsets, strict=True):
            rows = self._known_at(offset).at(config.settings)[0]
            A, own = rows[:, : self.antennas], self._own_noise(rows)
            if self._stage == "matrix" and not is_verbatim:
                D, W, is_optimal = best_matrix(problem, A, own, D)
                converged &= is_optimal
            else:
                added = float(np.vdot(D, D @ own).real)
                gain, fit = refit(problem.noisier(D @ A, added), D @ A, self.has_gain)
                D, W = gain * D, fit.precoders
            found.append((D, W, D @ A, expected_mse(problem, D @ A, W, D @ own @ herm(D))))
        baseband, precoders, F, expected = map(np.array, zip(*found, strict=True))
        return Configuration(config.settings, baseband, converged, precoders, F, expected)

    def _optimised(
        self,
        band: Band,
        solver: Solver,
        F: Complex,
        plain: Configuration,
        transfer: Complex,
        options: Options,
    ) -> Configuration:
        """The best settings for the parts; never worse than the `plain` ones."""
        chain, options = self._chain, options if solver.tunes_networks else Options(*fast.LIMITS)
        starts = [plain.settings, *chain.network.starts(transfer, STARTS + options.restarts)]
        aim = problem_solved_by(F) if solver.is_verbatim else band[0]
        found = optimise(aim, chain, starts, F, options, self._amplification)
        rounded, *others = (
            self._fit(band, each, np.zeros(1), solver.is_verbatim) for each in (plain, *found)
        )
        best = min(others, key=lambda each: each.mse)
        if rounded.mse < best.mse:
            return replace(rounded, converged=rounded.converged and best.converged)
        return best

    def _scan_settings(self, optimised: bool) -> list[Real]:
        """The estimator can undo any mixing of the chains, as a baseband stage would."""
        return scan_settings(replace(self._chain, stage="matrix"), self.chains, optimised)
