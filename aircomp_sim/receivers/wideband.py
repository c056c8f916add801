"""One setting of an analog network for many subcarriers, or for more RF chains than streams."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from aircomp_sim.beamforming.band import sample
from aircomp_sim.beamforming.problem import Band, Options
from aircomp_sim.beamforming.solvers import Solver
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.receivers.analog import STARTS, Analog
from aircomp_sim.tuning.band_search import BandSearch, Dispersion
from aircomp_sim.tuning.ideal import IdealDesigns

_HARMLESS_DRIFT = 1.005  # the factor on the MSE up to which ideal parts need no search
_ANCHOR_STEP = 0.004  # of the carrier; between these, a search interpolates the network's response
_MOST_ANCHORS = 33


@dataclass(frozen=True, kw_only=True)
class Wideband(Analog):
    """It searches on a sample of the subcarriers. Each then gets its own stage and precoders."""

    @abstractmethod
    def _ideal_layout(self, designs: IdealDesigns) -> Configuration: ...

    @abstractmethod
    def _ideal_band(self, band: Band) -> Band:
        """With the receiver's own noise counted as the antennas', as far as that can be."""

    @abstractmethod
    def _tune_carrier(self, band: Band, solver: Solver, options: Options) -> Configuration:
        """For one carrier and as many chains as streams."""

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

    def _aimed(self, settings: Real, F: Complex, offsets: Real) -> Configuration:
        """These settings, with stages that bring them near F [subcarrier, stream, ap_antenna]."""
        A = self._dispersion(offsets).at(settings)[0][..., : self.antennas]
        if self._stage == "matrix":
            return Configuration(settings, F @ np.linalg.pinv(A), True)
        identities = np.tile(np.eye(self.streams, dtype=complex), (len(F), 1, 1))
        return Configuration(settings, self._amplification * identities, True)

    def _polished(
        self, band: Band, F: Complex, offsets: Real, config: Configuration, is_verbatim: bool
    ) -> Configuration:
        """Improves on a search's result, if it can. F [subcarrier, ·, ·] is the ideal design."""
        return config

    def _candidates(self, band: Band, offsets: Real, options: Options) -> Iterator[Configuration]:
        """The ideal design as the parts have it, and then perhaps a search in the parts."""
        ideal = self._ideal_layout(IdealDesigns(self._ideal_band(band), options))
        F = ideal.baseband @ ideal.settings
        plain = self._aimed(self._known.rounded(ideal.settings), F, offsets)
        yield (
            rounded := self._fit(band, replace(plain, converged=ideal.converged), offsets, False)
        )
        dispersion = self._dispersion(offsets)
        if not self.optimises_parts:
            if not self._may_search or len(dispersion.anchors) == 1:
                return
            at_carrier = np.zeros(len(band))
            flat = self._fit(band, self._aimed(plain.settings, F, at_carrier), at_carrier, False)
            if rounded.mse <= _HARMLESS_DRIFT * flat.mse:
                return
        others = self._known.starts(ideal.settings, STARTS + options.restarts)
        starts = [plain, *(self._aimed(each, F, offsets) for each in others)]
        found = BandSearch(band, self._chain, dispersion, options).in_parts(starts)
        yield self._polished(band, F, offsets, self._fit(band, found, offsets, False), False)

    def tune(self, band: Band, solver: Solver, options: Options) -> Configuration:
        if not self.shares_network:
            return self._tune_carrier(band, solver, options)
        picked = sample(band)
        some, offsets = band.on(picked), np.array(self.offsets_hz)[picked]
        if solver.tunes_networks:
            config = min(self._candidates(some, offsets, options), key=lambda each: each.mse)
        else:
            joint = self._tune_carrier(some.joined(), solver, options)
            assert joint.design is not None
            found = self._aimed(
                joint.settings, np.array([joint.design.aggregation] * len(some)), offsets
            )
            config = self._fit(
                some, replace(found, converged=joint.converged), offsets, solver.is_verbatim
            )
        if len(picked) < len(band):
            stages = config.baseband[np.arange(len(band)) * len(picked) // len(band)]
            config = self._fit(
                band,
                replace(config, baseband=stages),
                np.array(self.offsets_hz),
                solver.is_verbatim,
            )
        return replace(config, history=np.array([config.mse]))
