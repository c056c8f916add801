"""The hybrid receiver: phase shifters, R RF chains and an L x R baseband stage."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aircomp_sim.beamforming.problem import Band, Design, Options, Problem
from aircomp_sim.beamforming.solvers import SOLVERS, Solver
from aircomp_sim.core.arrays import Complex, Real, herm
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.outputs import output
from aircomp_sim.core.values import FLAG, IDEAL, choice, count, number, or_ideal
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.receivers.analog import TUNINGS, Choice
from aircomp_sim.receivers.base import FrontEnd, Listening, Tuning, expected_mse
from aircomp_sim.receivers.wideband import Wideband, mean_mse
from aircomp_sim.tuning.coarse_phases import best_steps, needs_search
from aircomp_sim.tuning.ideal import IdealDesigns, Layout
from aircomp_sim.tuning.networks import PhaseShifters
from aircomp_sim.tuning.search import Found


def _row_axis(hybrid: "Hybrid") -> str:
    return "rf_chain" if hybrid.chains > hybrid.streams else "stream"


@dataclass(frozen=True, kw_only=True)
class Hybrid(Wideband):
    """Each antenna is split R ways and each chain combines M branches, all passively.

    So every entry of A has modulus 1 / √(M R), less the insertion loss. The phases are the same on
    all subcarriers.
    """

    bits: int | None = key(
        or_ideal(count(1, 32)),
        None,
        "The resolution of each phase shifter",
        otherwise="ideal",
        neutral=IDEAL,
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
        return self.antennas * self.chains

    @property
    def optimises_parts(self) -> bool:
        return self.tuning == "aware" and bool(self.bits or self._noisy)

    @output(_row_axis, "ap_antenna", name="analog", dtype=complex, record=("designs",))
    def phase_shifts(self, config: Configuration) -> Complex:
        """The phase shifts, of modulus 1."""
        return np.exp(1j * config.settings).reshape(self.chains, -1)

    @output("subcarrier", "stream", "rf_chain", dtype=complex, record=("designs",))
    def baseband(self, config: Configuration) -> Complex:
        """The stage for which F = baseband @ analog."""
        return config.baseband * self._known.modulus

    def caveats(self) -> Iterator[tuple[str, str]]:
        if self.insertion_loss_db and not self._noisy:
            yield "insertion_loss_db changes nothing, since the loss adds no noise", "thermal_noise"

    def tuning_seconds(self) -> float:
        return super().tuning_seconds() + 0.04 * self.optimises_parts

    @cached_property
    def _known(self) -> PhaseShifters:
        modulus = 10 ** (-self.insertion_loss_db / 20) / np.sqrt(self.tunable_components)
        return PhaseShifters(self.chains, float(modulus), self.bits)

    @property
    def _stage(self) -> str:
        return "matrix"

    @property
    def _has_thermal_noise(self) -> bool:
        return self.thermal_noise

    def _front_end(self, A: Complex, D: Complex) -> FrontEnd:
        return FrontEnd(D @ A / 2, D @ self._own_noise(A) @ herm(D) / 4 if self._noisy else None)

    @property
    def _may_search(self) -> bool:
        return self.tuning == "aware"

    def _known_at(self, offset_hz: float) -> PhaseShifters:
        return self._known

    def _ideal_layout(self, designs: IdealDesigns) -> Layout:
        return designs.with_phases(self.chains)

    def _ideal_problem(self, problem: Problem) -> Problem:
        passed, noise = self._known.modulus**2 * self.antennas, self._noise
        own = self.noise_variance * (noise.chains + noise.losses * (1 - passed))
        return replace(problem, noise_variance=problem.noise_variance + own / passed)

    def _polished(
        self,
        band: Band,
        F: Complex,
        offsets: Real,
        choices: list[Choice],
        is_verbatim: bool = False,
    ) -> list[Choice]:
        """A user's own design is the subject of the study, so no better one is sought for it."""
        settings, converged = choices[0].settings, all(each.converged for each in choices)
        if not self.optimises_parts or not needs_search(self._known, settings, self.streams):
            return choices
        if is_verbatim and self._known.rank(settings) >= np.linalg.matrix_rank(F[0]):
            return choices

        def design(moved: Real) -> tuple[float, list[Choice]]:
            if moved is settings:
                return mean_mse(choices), choices
            found = replace(self._aimed(moved, F, offsets), converged=converged)
            return mean_mse(others := self._choices(band, found, offsets, is_verbatim)), others

        return best_steps(band, self._known, self._noise, settings, design)

    def _chosen(self, problem: Problem, solver: Solver, options: Options) -> tuple[Design, Choice]:
        design = solver.solve(self._ideal_problem(problem), options, self.has_gain)
        assert design.analog is not None
        assert design.baseband is not None
        F, stage = design.aggregation, design.baseband / self._known.modulus
        settings = self._known.rounded(design.analog)
        if not self.optimises_parts:
            return design, Choice(settings, stage, F, design.precoders, design.mse)
        best = self._optimised(
            problem, solver, F, Found(settings, stage, True), design.analog, options
        )
        (best,) = self._polished([problem], F[None], np.zeros(1), [best], solver.is_verbatim)
        return replace(design, converged=design.converged and best.converged), best

    def _on_subcarrier(
        self, problem: Problem, design: Design, choice: Choice, offset_hz: float
    ) -> Tuning:
        modulus, D, W = self._known.modulus, choice.baseband, choice.precoders
        phases = np.exp(1j * choice.settings).reshape(self.chains, -1)
        A = modulus * phases
        F, added = D @ A, D @ self._own_noise(A) @ herm(D) if self._noisy else 0.0
        expected = (
            expected_mse(problem, F, W, added) if self.bits or self._noisy else choice.expected
        )
        return Tuning(design, self._front_end(A, D), W, F, added, expected, choice.settings, D)

    def tune(self, problem: Problem, solver: Solver, options: Options) -> Tuning:
        return self._on_subcarrier(problem, *self._chosen(problem, solver, options), 0.0)

    def listening(self) -> list[Listening]:
        scan = self._scan_settings(self.tuning == "aware" and bool(self.bits))
        networks = np.array([self._known.at(settings)[0] for settings in scan])
        ends = (self._front_end(A, np.eye(self.chains)) for A in networks[:, None])
        return [Listening(front_end, front_end) for front_end in ends]
