"""One setting of an analog network for many subcarriers, or for more RF chains than streams."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from aircomp_sim.beamforming.band import as_one, sample
from aircomp_sim.beamforming.problem import Band, Design, Options, Problem
from aircomp_sim.beamforming.solvers import Solver
from aircomp_sim.core.arrays import Complex, Integers, Real
from aircomp_sim.receivers.analog import STARTS, Analog, Choice
from aircomp_sim.receivers.base import Tuning
from aircomp_sim.tuning.band_search import BandSearch, Dispersion
from aircomp_sim.tuning.ideal import IdealDesigns, Layout
from aircomp_sim.tuning.networks import Tunable
from aircomp_sim.tuning.search import Found

_HARMLESS_DRIFT = 1.005  # the factor on the MSE up to which ideal parts need no search
_ANCHOR_STEP = 0.004  # of the carrier; between these, a search interpolates the network's response
_MOST_ANCHORS = 33


def mean_mse(choices: list[Choice]) -> float:
    """What the controller expects, over the subcarriers."""
    return sum(each.expected for each in choices) / len(choices)


@dataclass(frozen=True, kw_only=True)
class Wideband(Analog):
    """It searches on a sample of the subcarriers. Each then gets its own stage and precoders."""

    @abstractmethod
    def _known_at(self, offset_hz: float) -> Tunable:
        """The network as the controller knows it, this far from the carrier."""

    @abstractmethod
    def _ideal_layout(self, designs: IdealDesigns) -> Layout: ...

    @abstractmethod
    def _ideal_problem(self, problem: Problem) -> Problem:
        """With the receiver's own noise counted as the antennas', as far as that can be."""

    @abstractmethod
    def _chosen(self, problem: Problem, solver: Solver, options: Options) -> tuple[Design, Choice]:
        """For one carrier and as many chains as streams."""

    @abstractmethod
    def _on_subcarrier(
        self, problem: Problem, design: Design, choice: Choice, offset_hz: float
    ) -> Tuning: ...

    @property
    @abstractmethod
    def _may_search(self) -> bool:
        """Whether `tuning` lets it optimise its parts."""

    @property
    def shares_network(self) -> bool:
        return len(self.offsets_hz) > 1 or self.chains > self.streams

    def tuning_seconds(self) -> float:
        return 0.005 * self.chains / self.streams if self.shares_network else 0.0

    def _dispersion(self, offsets: Real) -> Dispersion:
        if self._known_at(offsets[0]) == self._known_at(offsets[-1]):
            return Dispersion.flat(self._known_at(offsets[0]))
        steps = int(np.ceil(np.ptp(offsets) / self.carrier_hz / _ANCHOR_STEP))
        anchors = np.linspace(offsets[0], offsets[-1], min(steps + 1, _MOST_ANCHORS, len(offsets)))
        weights = [np.interp(offsets, anchors, each) for each in np.eye(len(anchors))]
        return Dispersion(list(map(self._known_at, anchors)), np.transpose(weights))

    def _aimed(self, settings: Real, F: Complex, offsets: Real) -> Found:
        """These settings, with stages that bring them near F [subcarrier, stream, ap_antenna]."""
        A = self._dispersion(offsets).at(settings)[0][..., : self.antennas]
        if self._stage == "matrix":
            return Found(settings, F @ np.linalg.pinv(A), True)
        identities = np.tile(np.eye(self.streams, dtype=complex), (len(F), 1, 1))
        return Found(settings, self._amplification * identities, True)

    def _choices(
        self, band: Band, found: Found, offsets: Real, is_verbatim: bool = False
    ) -> list[Choice]:
        """Each subcarrier's best stage and precoders, for the network's response there."""
        return [
            self._paired(
                problem, replace(found, baseband=stage), self._known_at(offset), is_verbatim
            )
            for problem, stage, offset in zip(band, found.baseband, offsets, strict=True)
        ]

    def _polished(
        self, band: Band, F: Complex, offsets: Real, choices: list[Choice]
    ) -> list[Choice]:
        """Improves on a search's choices, if it can. F [subcarrier, ·, ·] is the ideal design."""
        return choices

    def _candidates(self, band: Band, offsets: Real, options: Options) -> Iterator[list[Choice]]:
        """The ideal design as the parts have it, and then perhaps a search in the parts."""
        problems = list(map(self._ideal_problem, band))
        ideal = self._ideal_layout(IdealDesigns(problems, options))
        F = ideal.stages @ ideal.transfer
        plain = self._aimed(self._known.rounded(ideal.transfer), F, offsets)
        choices = self._choices(band, replace(plain, converged=ideal.converged), offsets)
        yield choices
        dispersion = self._dispersion(offsets)
        if not self.optimises_parts:
            if not self._may_search or len(dispersion.anchors) == 1:
                return
            at_carrier = np.zeros(len(band))
            flat = self._choices(band, self._aimed(plain.settings, F, at_carrier), at_carrier)
            if mean_mse(choices) <= _HARMLESS_DRIFT * mean_mse(flat):
                return
        others = self._known.starts(ideal.transfer, STARTS + options.restarts)
        starts = [plain, *(self._aimed(each, F, offsets) for each in others)]
        found = BandSearch(band, self._chain, dispersion, options).in_parts(starts)
        yield self._polished(band, F, offsets, self._choices(band, found, offsets))

    def _on_all(
        self, band: Band, picked: Integers, sampled: list[Choice], is_verbatim: bool
    ) -> list[Choice]:
        """Each subcarrier starts from the stage of the sampled one that stands for it."""
        if len(picked) == len(band):
            return sampled
        stages = np.array([each.baseband for each in sampled])
        stages = stages[np.arange(len(band)) * len(picked) // len(band)]
        found = Found(sampled[0].settings, stages, all(each.converged for each in sampled))
        return self._choices(band, found, np.array(self.offsets_hz), is_verbatim)

    def tune_band(self, band: Band, solver: Solver, options: Options) -> list[Tuning]:
        if not self.shares_network:
            return super().tune_band(band, solver, options)
        picked = sample(band)
        some, offsets = [band[s] for s in picked], np.array(self.offsets_hz)[picked]
        if solver.tunes_networks:
            sampled = min(self._candidates(some, offsets, options), key=mean_mse)
        else:
            joint, choice = self._chosen(as_one(some), solver, options)
            found = self._aimed(choice.settings, np.array([joint.aggregation] * len(some)), offsets)
            sampled = self._choices(
                some, replace(found, converged=joint.converged), offsets, solver.is_verbatim
            )
        choices = self._on_all(band, picked, sampled, solver.is_verbatim)
        history, tunings = np.array([mean_mse(choices)]), []
        for problem, each, offset in zip(band, choices, self.offsets_hz, strict=True):
            design = Design(
                each.aggregation, each.precoders, each.expected, history, each.converged
            )
            tunings.append(self._on_subcarrier(problem, design, each, offset))
        return tunings
