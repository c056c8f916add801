"""The hybrid receiver: phase shifters, R RF chains and an L x R baseband stage."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aircomp_sim.beamforming.problem import Band, Options
from aircomp_sim.beamforming.solvers import SOLVERS, Solver
from aircomp_sim.core.arrays import Complex, Real, herm
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.outputs import output
from aircomp_sim.core.values import FLAG, IDEAL, choice, count, number, or_ideal
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.response import FrontEnd, Response
from aircomp_sim.receivers.analog import TUNINGS
from aircomp_sim.receivers.base import expected_mse
from aircomp_sim.receivers.wideband import Wideband
from aircomp_sim.tuning.coarse_phases import best_steps, needs_search
from aircomp_sim.tuning.ideal import IdealDesigns
from aircomp_sim.tuning.networks import PhaseShifters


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

    @property
    def _may_search(self) -> bool:
        return self.tuning == "aware"

    def _known_at(self, offset_hz: float) -> PhaseShifters:
        return self._known

    def _ideal_layout(self, designs: IdealDesigns) -> Configuration:
        return designs.with_phases(self.chains)

    def _ideal_band(self, band: Band) -> Band:
        passed, noise = self._known.modulus**2 * self.antennas, self._noise
        return band.noisier(
            self.noise_variance * (noise.chains + noise.losses * (1 - passed)) / passed
        )

    def _polished(
        self, band: Band, F: Complex, offsets: Real, config: Configuration, is_verbatim: bool
    ) -> Configuration:
        """A user's own design is the subject of the study, so no better one is sought for it."""
        if not self.optimises_parts or not needs_search(self._known, config.settings, self.streams):
            return config
        if is_verbatim and self._known.rank(config.settings) >= np.linalg.matrix_rank(F[0]):
            return config

        def fit(settings: Real) -> Configuration:
            aimed = replace(self._aimed(settings, F, offsets), converged=config.converged)
            return self._fit(band, aimed, offsets, is_verbatim)

        return best_steps(band, self._known, self._noise, config, fit)

    def _tune_carrier(self, band: Band, solver: Solver, options: Options) -> Configuration:
        design = solver.solve(self._ideal_band(band)[0], options, self.has_gain)
        assert design.analog is not None
        assert design.baseband is not None
        F, D, W = design.aggregation, design.baseband / self._known.modulus, design.precoders
        config = Configuration(
            self._known.rounded(design.analog),
            D[None],
            True,
            W[None],
            F[None],
            np.array([design.mse]),
        )
        if self.optimises_parts:
            config = self._optimised(band, solver, F, config, design.analog, options)
            config = self._polished(band, F[None], np.zeros(1), config, solver.is_verbatim)
        elif self.bits or self._noisy:
            known = self.respond(config)
            added = np.asarray(known.added_noise)[0] if self._noisy else 0.0
            config = replace(
                config, expected=np.array([expected_mse(band[0], known.aggregation[0], W, added)])
            )
        return replace(
            config,
            converged=design.converged and config.converged,
            history=design.history,
            design=design,
            problem=band[0],
        )

    def respond(self, config: Configuration) -> Response:
        A, D = self._known.at(config.settings)[0], config.baseband
        if not self._noisy:
            return Response(FrontEnd(D @ A / 2), D @ A)
        added = D @ self._own_noise(A) @ herm(D)
        return Response(FrontEnd(D @ A / 2, added / 4), D @ A, added)

    def scan(self) -> list[Response]:
        scan = self._scan_settings(self.tuning == "aware" and bool(self.bits))
        return [self.respond(Configuration(each, np.eye(self.chains)[None])) for each in scan]
