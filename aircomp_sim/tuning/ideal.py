"""Designs an ideal analog network for a band, or for more RF chains than streams.

An ideal network adds no noise, and has the same transfer matrix A at every frequency. Subcarrier s
then has the aggregation matrix F_s = D_s A, with a baseband matrix D_s of its own. The result is
the starting point for the search over non-ideal components.

With more RF chains than streams, a design for about half as many chains is made first, and is one
of the alternatives. So doubling the chains never makes a fully connected network worse.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aircomp_sim.beamforming import fast, starts
from aircomp_sim.beamforming.band import digital_designs, evenly_spaced_subcarriers
from aircomp_sim.beamforming.band_cost import BandCost
from aircomp_sim.beamforming.modes import orthonormalise
from aircomp_sim.beamforming.nulls import plan_stages
from aircomp_sim.beamforming.precoders import best_scale
from aircomp_sim.beamforming.problem import Band, Options, Problem
from aircomp_sim.core.arithmetic import reuse_or_compute
from aircomp_sim.core.arrays import Complex, Real, clip_spectral_norm, energy, herm, spectral_norm
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.networks import Adjustable, OrthonormalNetwork, UnconstrainedNetwork
from aircomp_sim.hardware.phase_shifters import PhaseShifters, Subarrays
from aircomp_sim.hardware.rf_chains import Baseband, RfChains
from aircomp_sim.tuning.band_search import MAX_RACE_STARTS, BandSearch
from aircomp_sim.tuning.baseband import fit_baseband_matrices
from aircomp_sim.tuning.candidate import Candidate
from aircomp_sim.tuning.dispersion import Dispersion

_FEW_SUBCARRIERS = 32  # this many are enough to find a starting point
_FEW_CHAINS_PER_STREAM = 4  # with more, it pays to solve each subcarrier even of a long band
_SMOOTH_DEVICE_COST = 0.1  # K² MSE / K at an SNR so low that most devices are at full power


@dataclass(frozen=True)
class IdealDesign:
    """An ideal network and its baseband matrices.

    Attributes:
        transfer: [rf_chain, ap_antenna], the network's transfer matrix A.
        baseband: [subcarrier, stream, rf_chain], the baseband matrices.
        converged: False if a solver or a search stopped at its iteration limit.
        subcarrier_mse: [subcarrier], the MSE with optimal precoders, or None if not yet evaluated.
    """

    transfer: Complex
    baseband: Complex
    converged: bool = True
    subcarrier_mse: Real | None = None

    @property
    def aggregation(self) -> Complex:
        """The aggregation matrices F [subcarrier, stream, ap_antenna]."""
        return self.baseband @ self.transfer

    @property
    def mse(self) -> float:
        """The mean MSE of the subcarriers, which must have been evaluated."""
        assert self.subcarrier_mse is not None
        return float(sum(self.subcarrier_mse.tolist()) / len(self.subcarrier_mse))

    def resample(self, subcarriers: int) -> "IdealDesign":
        """Returns the design for another number of subcarriers, as `Candidate.resample` does."""
        baseband = Candidate(np.empty(0), self.baseband).resample(subcarriers).baseband
        return IdealDesign(self.transfer, baseband, self.converged)


def _add_chains(design: IdealDesign, rows: Complex) -> IdealDesign:
    """Adds RF chains with these rows. Their baseband weights are zero, so the MSE is unchanged."""
    baseband = np.pad(design.baseband, ((0, 0), (0, 0), (0, len(rows))))
    return replace(design, transfer=np.vstack([design.transfer, rows]), baseband=baseband)


def _as_settings(matrix: Complex) -> Real:
    """Returns a matrix's real and imaginary parts, as an `UnconstrainedNetwork`'s settings."""
    return np.ascontiguousarray(matrix).ravel().view(float)


def _principal_rows(F: Complex, count: int) -> Complex:
    """Returns the orthonormal rows that span the most energy of F [subcarrier, stream, antenna]."""
    rows = F.reshape(-1, F.shape[-1])
    return herm(np.linalg.eigh(herm(rows) @ rows)[1][:, : -count - 1 : -1])


def _split_into_phasors(design: IdealDesign) -> IdealDesign:
    """Realises a design exactly with phase shifters and twice as many RF chains.

    Each row is scaled to a peak of 1, and each entry is written as the mean of two phasors
    (Zhang, Molisch and Kung, 2005): cos(δ) exp(jθ) = (exp(j(θ + δ)) + exp(j(θ - δ))) / 2.
    """
    peaks = np.abs(design.transfer).max(1, keepdims=True) + 1e-300
    theta = np.angle(design.transfer)
    delta = np.arccos(np.abs(design.transfer) / peaks)
    analog = np.exp(1j * np.vstack([theta + delta, theta - delta]))
    return replace(design, transfer=analog, baseband=np.tile(design.baseband * peaks.T / 2, 2))


class IdealDesigner:
    """Designs each kind of ideal network for one band.

    Designs with baseband matrices are shared by receivers with the same `options.design_cache`.
    `search` is the class that runs the descents.
    """

    def __init__(self, band: Band, options: Options, search: type[BandSearch] = BandSearch) -> None:
        self._search_class = search
        self._band = band
        self._options = options
        self._streams = band[0].streams
        self._is_short = len(band) <= _FEW_SUBCARRIERS
        self._start_band = (
            band
            if self._is_short
            else band.select_subcarriers(evenly_spaced_subcarriers(band, _FEW_SUBCARRIERS))
        )
        self._cache = options.design_cache.designs_for(*band) if options.design_cache else {}

    @cached_property
    def _band_cost(self) -> BandCost:
        return BandCost(self._band)

    def _solve_digital(self) -> tuple[Complex, Real]:
        """Returns a digital receiver's F [subcarrier, stream, ap_antenna] and MSE [subcarrier]."""
        key = ("digital", self._options.cache_key())
        designs = reuse_or_compute(
            self._cache, key, lambda: digital_designs(self._band, self._options)
        )
        return np.array([d.aggregation for d in designs]), np.array([d.mse for d in designs])

    def _solves_each_subcarrier(self, chains: int) -> bool:
        """Returns whether a solver run on every subcarrier is worth its time."""
        return self._is_short or chains > _FEW_CHAINS_PER_STREAM * self._streams

    def _choose_best(
        self, alternatives: Callable[[int], Iterator[IdealDesign]], chains: int
    ) -> IdealDesign:
        """Returns the design with the least MSE in `alternatives(chains)`, and caches it."""
        key = (
            alternatives.__name__,
            chains,
            self._search_class.__name__,
            self._options.cache_key(),
        )
        return reuse_or_compute(
            self._cache, key, lambda: min(alternatives(chains), key=lambda design: design.mse)
        )

    def _search(
        self, network: Adjustable, baseband_kind: Baseband, *candidates: Candidate
    ) -> IdealDesign:
        """Optimises the settings of an ideal network, from the best of these starting points."""
        M = self._band[0].H.shape[1]
        chains = RfChains(candidates[0].baseband.shape[2], baseband_kind)
        combiner = Combiner(network, M, chains, chains.own_noise())
        search = self._search_class(self._band, combiner, Dispersion([network]), self._options)
        best = search.tune_ideal(candidates)
        return IdealDesign(network.at(best.settings)[0][:, :M], best.baseband, best.converged)

    def _merge_subcarriers(self, chains: int) -> Problem:
        """Returns the problem of one F for all subcarriers, from which the starts are made."""
        band = self._start_band
        stage = next(plan_stages(band.noise, chains - self._streams))
        return replace(band, interference=stage.capped).merge_subcarriers()[0]

    def _starting_transfers(self) -> Iterator[Complex]:
        """Yields for each start L directions in which all devices are strong across the band."""
        joint = self._merge_subcarriers(self._streams)
        for index in range(1 + self._options.restarts):
            F = starts.random_directions(joint, self._options.seed, index)
            F = starts.balanced_directions(joint, F)
            yield F * best_scale(joint, F, 2)

    def _identity_baseband(self) -> Complex:
        return np.tile(np.eye(self._streams, dtype=complex), (len(self._band), 1, 1))

    def _fit_baseband(self, design: IdealDesign) -> IdealDesign:
        """Gives each subcarrier its best baseband matrix, or at least gain, and finds the MSE."""
        A = np.broadcast_to(design.transfer, (len(self._band), *design.transfer.shape))
        cost = self._band_cost
        if self._solves_each_subcarrier(A.shape[1]):
            D = fit_baseband_matrices(self._band, A, np.zeros(1), design.baseband).gain_or_matrix
        else:
            D = design.baseband * cost.best_scales(design.baseband @ A)[:, None, None]
        mse = cost(D @ A)[0] / len(self._band[0].H) ** 2
        return replace(design, baseband=D, subcarrier_mse=mse)

    def design_without_matrix(self, baseband_kind: Baseband) -> IdealDesign:
        """Designs a passive network (‖A‖₂ ≤ 1) with L RF chains and no baseband matrix.

        `baseband_kind` says whether each subcarrier has a scalar gain of its own, or none.
        """
        L = self._streams
        has_fixed_gain = baseband_kind is Baseband.FIXED
        network = OrthonormalNetwork(L) if has_fixed_gain else UnconstrainedNetwork(L)
        designs = []
        for rows in self._starting_transfers():
            if has_fixed_gain:
                # The reflections at the RF ports complete A to a lossless network's rows.
                A = clip_spectral_norm(rows, 0.995)
                reflections = np.linalg.cholesky(np.eye(L) - A @ herm(A))
                rows = np.hstack([A, reflections])
            start = Candidate(_as_settings(rows), self._identity_baseband())
            designs.append(self._search(network, baseband_kind, start))
        best = min(designs, key=lambda design: self._band_cost(design.aggregation)[0].sum())
        norm = 1.0 if has_fixed_gain else spectral_norm(best.transfer) or 1.0
        return replace(best, transfer=best.transfer / norm, baseband=best.baseband * norm)

    def _fewer_chains(self, chains: int) -> int:
        """Returns the largest of L, 2L, 4L and so on that is below this number."""
        doublings = ((chains - 1) // self._streams).bit_length() - 1
        return int(self._streams << doublings)

    def _optimise_unconstrained(self, start: IdealDesign) -> IdealDesign:
        """Optimises all entries of the transfer matrix, and makes its rows orthonormal."""
        candidate = Candidate(_as_settings(start.transfer), start.baseband)
        design = self._search(UnconstrainedNetwork(len(start.transfer)), Baseband.MATRIX, candidate)
        rows = orthonormalise(design.transfer)
        baseband = design.aggregation @ herm(rows)
        return self._fit_baseband(IdealDesign(rows, baseband, design.converged))

    def _project_digital(self, chains: int) -> IdealDesign:
        """Projects the digital receiver's F onto its principal directions across the band.

        If that loses nothing, the result has the digital MSE. Otherwise its MSE is not evaluated.
        """
        F, mse = self._solve_digital()
        rows = _principal_rows(F, chains)
        has_row_for_each = chains >= len(F) * self._streams
        is_exact = has_row_for_each or energy(F - F @ herm(rows) @ rows) <= 1e-20 * energy(F)
        return IdealDesign(rows, F @ herm(rows), subcarrier_mse=mse if is_exact else None)

    def _extend(self, design: IdealDesign, chains: int) -> IdealDesign:
        """Extends a design to this number of RF chains, where the MSE would fall fastest.

        The new rows are the principal directions of the cost's gradient, within the null space of
        the old ones. The gradient is taken at a low SNR, at which most devices contribute to it.
        """
        old_chains = len(design.transfer)
        null_space = np.linalg.svd(design.transfer)[2][old_chains:]
        device_cost = design.mse * self._band.H.shape[1]
        noise_factor = max(_SMOOTH_DEVICE_COST / device_cost, 1.0)
        gradient = self._band_cost(design.aggregation, noise_factor)[1]
        rows = _principal_rows(gradient @ herm(null_space), chains - old_chains) @ null_space
        return _add_chains(design, rows)

    def _unconstrained_alternatives(self, chains: int) -> Iterator[IdealDesign]:
        """Yields the designs among which `design_unconstrained` chooses."""
        if chains == self._streams and len(self._band) > 1:
            for A in self._starting_transfers():
                yield self._optimise_unconstrained(IdealDesign(A, self._identity_baseband()))
            return
        projected = self._project_digital(chains) if self._solves_each_subcarrier(chains) else None
        if projected and projected.subcarrier_mse is not None:
            # The network can equal the digital designs, but those assume a budget per subcarrier.
            yield self._fit_baseband(projected) if self._band.is_pooled else projected
            return
        extended = self._extend(self.design_unconstrained(self._fewer_chains(chains)), chains)
        yield extended
        yield self._optimise_unconstrained(extended)
        if projected:
            yield self._fit_baseband(projected)

    def design_unconstrained(self, chains: int) -> IdealDesign:
        """Designs a network that may have any transfer matrix, followed by baseband matrices.

        Only the row space of A matters then, so its rows are orthonormal, as a MiLAC can realise.
        """
        return self._choose_best(self._unconstrained_alternatives, chains)

    def _optimise_phases(self, analog: Complex, baseband: Complex) -> IdealDesign:
        """Optimises fully connected phase shifters, from these factors of F = baseband @ analog."""
        network = PhaseShifters(len(analog), 1.0, None)
        start = Candidate(np.angle(analog).ravel(), baseband)
        return self._fit_baseband(self._search(network, Baseband.MATRIX, start))

    def _phase_shifter_alternatives(self, chains: int) -> Iterator[IdealDesign]:
        """Yields the designs among which `design_phase_shifters` chooses."""
        L = self._streams
        if chains == L and len(self._band) == 1:
            design = fast.design_hybrid(self._band[0], self._options)
            assert design.analog is not None
            baseband = np.array([design.baseband])
            yield self._fit_baseband(IdealDesign(design.analog, baseband, design.converged))
            return
        unconstrained = self.design_unconstrained(chains)
        mixing, analog = starts.nearest_hybrid(unconstrained.transfer, unconstrained.transfer)
        if chains >= 2 * L:
            half = self.design_unconstrained(self._fewer_chains(chains // 2 + 1))
            exact_copy = _split_into_phasors(half)
            yield _add_chains(exact_copy, analog[len(exact_copy.transfer) :])
            if exact_copy.mse <= unconstrained.mse * (1 + self._options.tolerance):
                return
        if warm_start := starts.warm_start_factors(self._options, chains):
            given_baseband, given_analog = warm_start
            yield self._optimise_phases(given_analog, given_baseband[None])
        if chains > L:
            fewer = self.design_phase_shifters(self._fewer_chains(chains))
            yield _add_chains(fewer, analog[len(fewer.transfer) :])
        yield self._optimise_phases(analog, unconstrained.baseband @ mixing)

    def design_phase_shifters(self, chains: int) -> IdealDesign:
        """Designs a transfer matrix whose entries have modulus 1, followed by baseband matrices."""
        return self._choose_best(self._phase_shifter_alternatives, chains)

    def _subarray_alternatives(self, chains: int) -> Iterator[IdealDesign]:
        """Yields the result of one race of starting points, and of another for each restart.

        A warm start takes the place of the first race.
        """
        network = Subarrays(chains, 1.0, None, self._band.H.shape[2])
        options = self._options
        attempts = range(1 + options.restarts)
        F = starts.nonzero_warm_start(options)
        if F is not None:
            attempts = attempts[1:]
            D, analog = starts.subarray_factors(F, chains)
            start = Candidate(network.settings_for(analog), D[None] / network.moduli.T)
            yield self._fit_baseband(self._search(network, Baseband.MATRIX, start))
        joint = self._merge_subcarriers(chains)
        identities = self._identity_baseband()
        for attempt in attempts:
            factors = starts.subarray_starts(joint, chains, options.seed, attempt, MAX_RACE_STARTS)
            candidates = (
                Candidate(network.settings_for(analog), identities @ (D / network.moduli.T))
                for D, analog in factors
            )
            yield self._fit_baseband(self._search(network, Baseband.MATRIX, *candidates))

    def design_subarrays(self, chains: int) -> IdealDesign:
        """Designs the phase shifts of one subarray per RF chain, followed by baseband matrices."""
        return self._choose_best(self._subarray_alternatives, chains)
