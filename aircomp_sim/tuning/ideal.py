"""The best ideal network for a band: one that has no noise, and is the same at every frequency.

With more RF chains than streams, the design for half as many is made first, and is one of the
candidates. So doubling the chains never makes it worse. The `settings` of these
configurations are the network's transfer [rf_chain, ap_antenna].
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from aircomp_sim.beamforming import fast, starts
from aircomp_sim.beamforming.band import digital_designs, spread
from aircomp_sim.beamforming.band_cost import BandCost
from aircomp_sim.beamforming.modes import orthonormal
from aircomp_sim.beamforming.precoders import best_scale
from aircomp_sim.beamforming.problem import Band, Options
from aircomp_sim.core.arrays import Complex, Real, clip_spectral_norm, energy, herm, spectral_norm
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.networks import Adjustable, AnyMatrix, Lossless
from aircomp_sim.hardware.phase_shifters import PhaseShifters, Subarrays
from aircomp_sim.hardware.rf_chains import Baseband, RfChains
from aircomp_sim.tuning.band_search import RACERS, BandSearch, Dispersion
from aircomp_sim.tuning.baseband import best_matrices

_FEW_SUBCARRIERS = 32  # which are enough for a start
_FEW_CHAINS = 4  # for each stream
_SMOOTH_SHARE = 0.1  # each device's share of K² MSE


def _add_chains(config: Configuration, rows: Complex) -> Configuration:
    """Adds further chains, which the stages do not use."""
    baseband = np.pad(config.baseband, ((0, 0), (0, 0), (0, len(rows))))
    return replace(config, settings=np.vstack([config.settings, rows]), baseband=baseband)


def _as_settings(matrix: Complex) -> Complex:
    return np.ascontiguousarray(matrix).ravel().view(float)


def _strongest_rows(F: Complex, count: int) -> Complex:
    """Returns the orthonormal rows that hold most of F [subcarrier, stream, ap_antenna]."""
    rows = F.reshape(-1, F.shape[-1])
    return herm(np.linalg.eigh(herm(rows) @ rows)[1][:, : -count - 1 : -1])


def _in_two_phasors(config: Configuration) -> Configuration:
    """Any number of size up to 2 is the sum of two of modulus 1 (Zhang, Molisch and Kung, 2005)."""
    peaks = np.abs(config.settings).max(1, keepdims=True) + 1e-300
    angle = np.angle(config.settings)
    spread = np.arccos(np.abs(config.settings) / peaks)
    analog = np.exp(1j * np.vstack([angle + spread, angle - spread]))
    return replace(config, settings=analog, baseband=np.tile(config.baseband * peaks.T / 2, 2))


class IdealDesigns:
    """For one band. Receivers that share `options.solved` share this work too."""

    def __init__(self, band: Band, options: Options) -> None:
        self._band = band
        self._options = options
        self._streams = band[0].streams
        self._few = (
            band.on(spread(band, _FEW_SUBCARRIERS)) if len(band) > _FEW_SUBCARRIERS else band
        )
        self._known = options.solved.designs_for(*band) if options.solved else {}

    @cached_property
    def _cost(self) -> BandCost:
        return BandCost(self._band)

    @cached_property
    def _digital(self) -> tuple[Complex, Real]:
        """Each subcarrier's own best F, and its MSE."""
        designs = digital_designs(self._band, self._options)
        return np.array([d.aggregation for d in designs]), np.array([d.mse for d in designs])

    def _is_thorough(self, chains: int) -> bool:
        """Whether to solve for each subcarrier. On a long band that pays only with many chains."""
        return self._few is self._band or chains > _FEW_CHAINS * self._streams

    def _best(
        self, candidates: Callable[[int], Iterator[Configuration]], chains: int
    ) -> Configuration:
        """Returns the candidate with the least MSE, which is sought only once."""
        key = (candidates.__name__, chains, self._options.cache_key())
        if key not in self._known:
            self._known[key] = min(candidates(chains), key=lambda each: each.mse)
        return self._known[key]

    def _search(
        self, network: Adjustable, stage: Baseband, *racers: Configuration
    ) -> Configuration:
        M = self._band[0].H.shape[1]
        chains = RfChains(racers[0].baseband.shape[2], stage)
        combiner = Combiner(network, M, chains, chains.own_noise())
        search = BandSearch(self._band, combiner, Dispersion([network]), self._options)
        found = search.tune_ideal(racers)
        return Configuration(network.at(found.settings)[0][:, :M], found.baseband, found.converged)

    def _first_rows(self) -> Iterator[Complex]:
        """Yields for each start the directions in which all devices are strong across the band."""
        joint = self._few.joined()[0]
        for index in range(1 + self._options.restarts):
            F = starts.random_directions(joint, self._options.seed, index)
            F = starts.balanced_directions(joint, F)
            yield F * best_scale(joint, F, rounds=2)

    def _identities(self) -> Complex:
        return np.tile(np.eye(self._streams, dtype=complex), (len(self._band), 1, 1))

    def _fit_stages(self, config: Configuration) -> Configuration:
        """Gives each subcarrier its best matrix stage, or at least its best gain."""
        A = np.broadcast_to(config.settings, (len(self._band), *config.settings.shape))
        cost = self._cost
        if self._is_thorough(A.shape[1]):
            stages = best_matrices(self._band, A, np.zeros(1), config.baseband).chosen
        else:
            stages = config.baseband * cost.best_scales(config.baseband @ A)[:, None, None]
        mse = cost(stages @ A)[0] / len(self._band[0].H) ** 2
        return replace(config, baseband=stages, expected=mse)

    def design_scalar_stage(self, stage: Baseband) -> Configuration:
        """Designs L chains and each subcarrier's gain, or for a fixed gain a passive network."""
        L = self._streams
        cost = self._cost
        configs = []
        for F in self._first_rows():
            if stage is Baseband.FIXED:
                F = clip_spectral_norm(F, 0.995)
                reflected = np.linalg.cholesky(np.eye(L) - F @ herm(F))
                F = np.hstack([F, reflected])
            network = Lossless(L) if stage is Baseband.FIXED else AnyMatrix(L)
            start = Configuration(_as_settings(F), self._identities())
            configs.append(self._search(network, stage, start))
        best = min(configs, key=lambda each: cost(each.baseband @ each.settings)[0].sum())
        norm = 1.0 if stage is Baseband.FIXED else spectral_norm(best.settings) or 1.0
        return replace(best, settings=best.settings / norm, baseband=best.baseband * norm)

    def _fewer(self, chains: int) -> int:
        """Returns the largest of L, 2L, 4L and so on that is below this number."""
        return int(self._streams << (((chains - 1) // self._streams).bit_length() - 1))

    def _free_search(self, config: Configuration) -> Configuration:
        start = Configuration(_as_settings(config.settings), config.baseband)
        found = self._search(AnyMatrix(len(config.settings)), Baseband.MATRIX, start)
        rows = orthonormal(found.settings)
        stages = found.baseband @ found.settings @ herm(rows)
        return self._fit_stages(Configuration(rows, stages, found.converged))

    def _softening(self, config: Configuration) -> float:
        """Returns one at which the cost's gradient has a say from most devices."""
        return max(_SMOOTH_SHARE / (config.mse * self._band.H.shape[1]), 1.0)

    def _projected(self, chains: int) -> Configuration:
        """Keeps the directions that the digital designs use most, and their MSE if that is all."""
        F, mse = self._digital
        rows = _strongest_rows(F, chains)
        is_whole = energy(F - F @ herm(rows) @ rows) <= 1e-20 * energy(F)
        return Configuration(rows, F @ herm(rows), expected=mse if is_whole else np.zeros(0))

    def _free_candidates(self, chains: int) -> Iterator[Configuration]:
        if chains == self._streams and len(self._band) > 1:
            for F in self._first_rows():
                yield self._free_search(Configuration(F, self._identities()))
            return
        projected = self._projected(chains) if self._is_thorough(chains) else None
        if projected and len(projected.expected):
            yield self._fit_stages(projected) if self._band.is_pooled else projected
            return
        fewer = self.design_matrix_stage(self._fewer(chains))
        unseen = np.linalg.svd(fewer.settings)[2][len(fewer.settings) :]
        wanted = self._cost(fewer.baseband @ fewer.settings, self._softening(fewer))[1]
        more = _strongest_rows(wanted @ herm(unseen), chains - len(fewer.settings)) @ unseen
        yield (grown := _add_chains(fewer, more))
        yield self._free_search(grown)
        if projected:
            yield self._fit_stages(projected)

    def design_matrix_stage(self, chains: int) -> Configuration:
        """Designs any network, here with orthonormal rows, and a matrix for each subcarrier."""
        return self._best(self._free_candidates, chains)

    def _phased_candidates(self, chains: int) -> Iterator[Configuration]:
        L = self._streams
        if chains == L and len(self._band) == 1:
            design = fast.hybrid(self._band[0], self._options)
            assert design.analog is not None
            stages = np.array([design.baseband])
            yield self._fit_stages(Configuration(design.analog, stages, design.converged))
            return
        free = self.design_matrix_stage(chains)
        baseband, analog = starts.nearest_hybrid(free.settings, free.settings)
        if chains >= 2 * L:
            half = _in_two_phasors(self.design_matrix_stage(self._fewer(chains // 2 + 1)))
            yield _add_chains(half, analog[len(half.settings) :])
            if half.mse <= free.mse * (1 + self._options.tolerance):
                return
        if factors := starts.given_factors(self._options, chains):
            start = Configuration(np.angle(factors[1]).ravel(), factors[0][None])
            found = self._search(PhaseShifters(chains, 1.0, None), Baseband.MATRIX, start)
            yield self._fit_stages(found)
        if chains > L:
            fewer = self.design_phases(self._fewer(chains))
            yield _add_chains(fewer, analog[len(fewer.settings) :])
        start = Configuration(np.angle(analog).ravel(), free.baseband @ baseband)
        found = self._search(PhaseShifters(chains, 1.0, None), Baseband.MATRIX, start)
        yield self._fit_stages(found)

    def design_phases(self, chains: int) -> Configuration:
        """Designs a transfer of modulus 1, and a matrix for each subcarrier."""
        return self._best(self._phased_candidates, chains)

    def _subarray_candidates(self, chains: int) -> Iterator[Configuration]:
        """A warm start replaces the first race, and each restart is another race."""
        network = Subarrays(chains, 1.0, None, self._band.H.shape[2])
        options = self._options
        attempts = range(1 + options.restarts)
        if (F := starts.nonzero_start(options)) is not None:
            attempts = attempts[1:]
            D, analog = starts.subarray_factors(F, chains)
            start = Configuration(network.phases(analog), D[None] / network.moduli.T)
            yield self._fit_stages(self._search(network, Baseband.MATRIX, start))
        joint = self._few.joined()[0]
        for attempt in attempts:
            racers = (
                Configuration(network.phases(analog), self._identities() @ (D / network.moduli.T))
                for D, analog in starts.subarray_starts(
                    joint, chains, options.seed, attempt, RACERS
                )
            )
            yield self._fit_stages(self._search(network, Baseband.MATRIX, *racers))

    def design_subarrays(self, chains: int) -> Configuration:
        """Designs phase shifts for each chain's own antennas, and a matrix for each subcarrier."""
        return self._best(self._subarray_candidates, chains)
