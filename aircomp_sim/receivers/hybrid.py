"""The hybrid receiver: phase shifters, L RF chains and an L x L baseband stage."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aircomp_sim.beamforming.problem import Options, Problem
from aircomp_sim.beamforming.solvers import SOLVERS
from aircomp_sim.core.arrays import Complex, herm
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import FLAG, choice, count, number
from aircomp_sim.receivers.analog import TUNINGS, Analog
from aircomp_sim.receivers.base import FrontEnd, Listening, Solve, Tuning, expected_mse
from aircomp_sim.tuning.networks import PhaseShifters
from aircomp_sim.tuning.search import Found


@dataclass(frozen=True, kw_only=True)
class Hybrid(Analog):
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
        "`aware` optimises the shifters' settings, `round` only rounds",
        Need("bits or noise of its own", lambda hybrid: hybrid.bits or hybrid._noisy),
    )

    solvers = SOLVERS["hybrid"]

    @property
    def tunable_components(self) -> int:
        return self.antennas * self.streams

    @property
    def optimises_parts(self) -> bool:
        return self.tuning == "aware" and bool(self.bits or self._noisy)

    def details(self) -> tuple[str, ...]:
        return ("analog", "baseband")

    def caveats(self) -> Iterator[tuple[str, str]]:
        if self.insertion_loss_db and not self._noisy:
            yield "insertion_loss_db changes nothing, since the loss adds no noise", "thermal_noise"

    def tuning_seconds(self) -> float:
        return 0.04 if self.optimises_parts else 0.0

    @cached_property
    def _known(self) -> PhaseShifters:
        modulus = 10 ** (-self.insertion_loss_db / 20) / np.sqrt(self.tunable_components)
        return PhaseShifters(self.streams, float(modulus), self.bits)

    @property
    def _stage(self) -> str:
        return "matrix"

    @property
    def _has_thermal_noise(self) -> bool:
        return self.thermal_noise

    def _front_end(self, A: Complex, D: Complex) -> FrontEnd:
        return FrontEnd(D @ A / 2, D @ self._own_noise(A) @ herm(D) / 4 if self._noisy else None)

    def tune(self, problem: Problem, solve: Solve, options: Options) -> Tuning:
        modulus, noise = self._known.modulus, self._noise
        passed = modulus**2 * self.antennas
        own = self.noise_variance * (noise.chains + noise.losses * (1 - passed))
        design = solve(replace(problem, noise_variance=problem.noise_variance + own / passed))
        assert design.analog is not None
        assert design.baseband is not None
        phases, baseband, W = design.analog, design.baseband, design.precoders
        settings = self._known.rounded(phases)
        if self.optimises_parts:
            plain = Found(settings, baseband / modulus, True)
            best = self._optimised(problem, design.aggregation, plain, phases, options)
            settings, baseband, W = best.settings, best.baseband * modulus, best.precoders
            design = replace(design, converged=design.converged and best.converged)
        if self.optimises_parts or self.bits:
            phases = np.exp(1j * settings).reshape(phases.shape)

        A, D = modulus * phases, baseband / modulus
        F, added = baseband @ phases, D @ self._own_noise(A) @ herm(D)
        details = {"analog": lambda: phases, "baseband": lambda: baseband}
        expected = expected_mse(problem, F, W, added)
        return Tuning(design, self._front_end(A, D), W, F, added, expected, details)

    def listening(self) -> list[Listening]:
        scan = self._scan_settings(self.tuning == "aware" and bool(self.bits))
        networks = (self._known.at(settings)[0] for settings in scan)
        ends = (self._front_end(A, np.eye(self.streams)) for A in networks)
        return [Listening(front_end, front_end) for front_end in ends]
