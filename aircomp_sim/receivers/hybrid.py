"""The hybrid receiver: phase shifters, L RF chains and an L x L baseband stage."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from aircomp_sim.beamforming import fast
from aircomp_sim.beamforming.precoders import refit
from aircomp_sim.beamforming.problem import Design, Options, Problem
from aircomp_sim.beamforming.solvers import SOLVERS
from aircomp_sim.core.arrays import Complex, energy, herm, stream
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import FLAG, choice, count, number
from aircomp_sim.receivers.base import (
    TUNINGS,
    FrontEnd,
    Hardware,
    Listening,
    Solve,
    Tuning,
    expected_mse,
    with_noise,
)

_OFFSETS = 16


@dataclass(frozen=True, kw_only=True)
class Hybrid(Hardware):
    """Each antenna is split L ways and each chain combines M branches, all passively.

    So every entry of A has modulus 1 / √(M L), less the insertion loss.
    """

    bits: int | None = key(
        count(1, 32), None, "The resolution of each phase shifter", otherwise="ideal"
    )
    insertion_loss_db: float = key(number(0, 100), 0.0, "The loss of each phase shifter", unit="dB")
    thermal_noise: bool = key(FLAG, False, "The splitters' and the shifters' losses add noise")
    tuning: str = key(
        choice(TUNINGS),
        "aware",
        "`aware` designs for the shifters and the noise, `round` only rounds",
        Need("bits or noise of its own", lambda hybrid: hybrid.bits or hybrid._noisy),
    )

    solvers = SOLVERS["hybrid"]

    @property
    def tunable_components(self) -> int:
        return self.antennas * self.streams

    def details(self) -> tuple[str, ...]:
        return ("analog", "baseband")

    def caveats(self) -> Iterator[tuple[str, str]]:
        if self.insertion_loss_db and not self._noisy:
            yield "insertion_loss_db changes nothing, since the loss adds no noise", "thermal_noise"

    def tuning_seconds(self) -> float:
        return 0.02 if self.bits else 0.0

    @property
    def _noisy(self) -> bool:
        return self.thermal_noise or self.rf_noise > 0

    @property
    def _modulus(self) -> float:
        return float(10 ** (-self.insertion_loss_db / 20) / np.sqrt(self.tunable_components))

    def _rounded(self, phases: Complex) -> Complex:
        if self.bits is None:
            return phases
        step = 2 * np.pi / 2**self.bits
        return np.exp(1j * step * np.rint(np.angle(phases) / step))

    def _own_noise(self, A: Complex) -> Complex:
        """The covariance of v. A matched passive network emits what it absorbs (Bosma)."""
        identity = np.eye(self.streams)
        absorbed = (identity - A @ herm(A)) * self.thermal_noise
        return self.rf_noise * identity + self.noise_variance * absorbed

    def tune(self, problem: Problem, solve: Solve) -> Tuning:
        passed = self._modulus**2 * self.antennas
        own = self.rf_noise + self.thermal_noise * self.noise_variance * (1 - passed)
        design = solve(replace(problem, noise_variance=problem.noise_variance + own / passed))
        assert design.analog is not None
        assert design.baseband is not None
        phases, baseband, W = self._rounded(design.analog), design.baseband, design.precoders
        if self.tuning == "aware" and (self.bits or self._noisy):
            phases = self._best_rounding(problem, design) if self.bits else phases
            baseband, W = self._best_baseband(problem, design, phases)

        A, D = self._modulus * phases, baseband / self._modulus
        F, added = baseband @ phases, D @ self._own_noise(A) @ herm(D)
        front_end = FrontEnd(D @ A / 2, added / 4 if self._noisy else None)
        details = {"analog": lambda: phases, "baseband": lambda: baseband}
        return Tuning(design, front_end, W, F, added, expected_mse(problem, F, W, added), details)

    def _best_rounding(self, problem: Problem, design: Design) -> Complex:
        """A common phase on a chain's shifters is free; takes the best of several."""
        assert design.analog is not None

        def cost(phases: Complex) -> float:
            D = design.aggregation @ np.linalg.pinv(self._modulus * phases)
            F = D @ (self._modulus * phases)
            added = D @ self._own_noise(self._modulus * phases) @ herm(D)
            return refit(with_noise(problem, F, added), F, free_gain=True)[1].mse

        turns = stream(0, "offsets").random((_OFFSETS, self.streams, 1))
        return min(self._rounded(design.analog * np.exp(2j * np.pi * turns)), key=cost)

    def _best_baseband(
        self, problem: Problem, design: Design, phases: Complex
    ) -> tuple[Complex, Complex]:
        """Behind fixed phases, with the noise whitened, this is a digital receiver's problem."""
        A = self._modulus * phases
        values, vectors = np.linalg.eigh(self.noise_variance * A @ herm(A) + self._own_noise(A))
        whiten = herm(vectors / np.sqrt(np.maximum(values, 1e-12 * values[-1])))
        seen = whiten @ A
        errors = problem.error_variance * energy(seen) / self.streams
        behind = Problem(seen @ problem.H, self.streams, problem.power, 1.0, errors)
        start = design.aggregation @ np.linalg.pinv(seen)
        best = fast.digital(behind, Options(*fast.LIMITS, start=start))
        return best.aggregation @ whiten * self._modulus, best.precoders

    def listening(self) -> list[Listening]:
        networks = (self._modulus * self._rounded(rows) for rows in self._scanning_rows())
        ends = (FrontEnd(A / 2, self._own_noise(A) / 4 if self._noisy else None) for A in networks)
        return [Listening(front_end, front_end) for front_end in ends]
