"""The best ideal network for a band: one that has no noise, and is the same at every frequency.

With more RF chains than streams, the design for half as many is made first, and is one of the
candidates. So doubling the chains never makes it worse.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from aircomp_sim.beamforming import fast, starts
from aircomp_sim.beamforming.band import BandCost, as_one, digital_designs
from aircomp_sim.beamforming.modes import orthonormal
from aircomp_sim.beamforming.precoders import best_scale
from aircomp_sim.beamforming.problem import Band, Options
from aircomp_sim.core.arrays import Complex, clip_norm, energy, herm, spectral_norm
from aircomp_sim.tuning.band_search import BandSearch, Dispersion
from aircomp_sim.tuning.geometry import Chain
from aircomp_sim.tuning.networks import Adjustable, AnyMatrix, Lossless, OwnNoise, PhaseShifters
from aircomp_sim.tuning.search import Found
from aircomp_sim.tuning.stages import best_matrix


@dataclass(frozen=True)
class Layout:
    """F = stages @ transfer, with stages [subcarrier, stream, rf_chain].

    Attributes:
        cost: The mean of K² MSE, where a matrix stage has been fitted.
    """

    transfer: Complex
    stages: Complex
    converged: bool
    cost: float = np.inf

    def widened(self, rows: Complex) -> "Layout":
        """With further chains that the stages do not use."""
        stages = np.pad(self.stages, ((0, 0), (0, 0), (0, len(rows))))
        return replace(self, transfer=np.vstack([self.transfer, rows]), stages=stages)


def _as_settings(matrix: Complex) -> Complex:
    return np.ascontiguousarray(matrix).ravel().view(float)


def _strongest_rows(F: Complex, count: int) -> Complex:
    """The orthonormal rows that hold most of F [subcarrier, stream, ap_antenna]."""
    rows = F.reshape(-1, F.shape[-1])
    return herm(np.linalg.eigh(herm(rows) @ rows)[1][:, : -count - 1 : -1])


def _in_two_phasors(layout: Layout) -> Layout:
    """Any number of size up to 2 is the sum of two of modulus 1 (Zhang, Molisch and Kung, 2005)."""
    peaks = np.abs(layout.transfer).max(1, keepdims=True) + 1e-300
    angle, spread = np.angle(layout.transfer), np.arccos(np.abs(layout.transfer) / peaks)
    analog = np.exp(1j * np.vstack([angle + spread, angle - spread]))
    return replace(layout, transfer=analog, stages=np.tile(layout.stages * peaks.T / 2, 2))


class IdealDesigns:
    """For one band. Receivers that share `options.solved` share this work too."""

    def __init__(self, band: Band, options: Options) -> None:
        self._band, self._options, self._streams = band, options, band[0].streams
        self._known = options.solved.designs_for(*band) if options.solved else {}

    def _once(self, name: object, make: Callable[[], Layout]) -> Layout:
        key = (name, replace(self._options, solved=None))
        if key not in self._known:
            self._known[key] = make()
        layout: Layout = self._known[key]
        return layout

    def _search(self, network: Adjustable, stage: str, start: Found) -> Layout:
        M = self._band[0].H.shape[1]
        chain = Chain(network, M, OwnNoise(0.0, 0.0), stage)
        search = BandSearch(self._band, chain, Dispersion.flat(network), self._options)
        found = search.ideal(start)
        return Layout(network.at(found.settings)[0][:, :M], found.baseband, found.converged)

    def _first_rows(self) -> Iterator[Complex]:
        """One for each start: directions in which all devices are strong on all subcarriers."""
        joint = as_one(self._band)
        for index in range(1 + self._options.restarts):
            F = starts.random_directions(joint, self._options.seed, index)
            F = starts.balanced_directions(joint, F)
            yield F * best_scale(joint, F, rounds=2)

    def _identities(self) -> Complex:
        return np.tile(np.eye(self._streams, dtype=complex), (len(self._band), 1, 1))

    def _fitted(self, layout: Layout) -> Layout:
        """With each subcarrier's best matrix stage."""
        A, pairs = layout.transfer, zip(self._band, layout.stages, strict=True)
        stages = np.array([best_matrix(p, A, 0.0, start)[0] for p, start in pairs])
        return replace(
            layout, stages=stages, cost=float(BandCost(self._band)(stages @ A)[0].mean())
        )

    def with_scalar_stage(self, stage: str) -> Layout:
        """L chains and a gain for each subcarrier, or with "none" a passive network alone."""
        L, cost, layouts = self._streams, BandCost(self._band), []
        for F in self._first_rows():
            if stage == "none":
                F = clip_norm(F, 0.995)
                reflected = np.linalg.cholesky(np.eye(L) - F @ herm(F))
                F = np.hstack([F, reflected])
            network = Lossless(L) if stage == "none" else AnyMatrix(L)
            start = Found(_as_settings(F), self._identities(), True)
            layouts.append(self._search(network, stage, start))
        best = min(layouts, key=lambda each: cost(each.stages @ each.transfer)[0].sum())
        norm = 1.0 if stage == "none" else spectral_norm(best.transfer) or 1.0
        return replace(best, transfer=best.transfer / norm, stages=best.stages * norm)

    def _fewer(self, chains: int) -> int:
        """The largest of L, 2L, 4L and so on that is below this number."""
        return int(self._streams << (((chains - 1) // self._streams).bit_length() - 1))

    def _digital(self) -> tuple[Complex, float]:
        """Each subcarrier's own F, and their mean cost."""
        designs = digital_designs(self._band, self._options)
        cost = np.mean([each.mse for each in designs]) * len(self._band[0].H) ** 2
        return np.array([each.aggregation for each in designs]), float(cost)

    def _free_search(self, layout: Layout) -> Layout:
        start = Found(_as_settings(layout.transfer), layout.stages, True)
        found = self._search(AnyMatrix(len(layout.transfer)), "matrix", start)
        rows = orthonormal(found.transfer)
        stages = found.stages @ found.transfer @ herm(rows)
        return self._fitted(Layout(rows, stages, found.converged))

    def _free_candidates(self, chains: int) -> Iterator[Layout]:
        if chains == self._streams and len(self._band) > 1:
            for F in self._first_rows():
                yield self._free_search(Layout(F, self._identities(), True))
            return
        F, cost = self._digital()
        rows = _strongest_rows(F, chains)
        projected = Layout(rows, F @ herm(rows), True, cost)
        if energy(F - projected.stages @ rows) <= 1e-20 * energy(F):
            yield projected
            return
        fewer = self.with_matrix_stage(self._fewer(chains))
        unseen = np.linalg.svd(fewer.transfer)[2][len(fewer.transfer) :]
        more = _strongest_rows(F @ herm(unseen), chains - len(fewer.transfer)) @ unseen
        yield (grown := fewer.widened(more))
        yield self._free_search(grown)
        yield self._fitted(projected)

    def with_matrix_stage(self, chains: int) -> Layout:
        """Any network, here with orthonormal rows, and a matrix for each subcarrier."""
        return self._once(
            ("any", chains), lambda: min(self._free_candidates(chains), key=lambda each: each.cost)
        )

    def _phased_candidates(self, chains: int) -> Iterator[Layout]:
        L = self._streams
        if chains == L and len(self._band) == 1:
            design = fast.hybrid(self._band[0], self._options)
            assert design.analog is not None
            yield self._fitted(Layout(design.analog, np.array([design.baseband]), design.converged))
            return
        free = self.with_matrix_stage(chains)
        baseband, analog = starts.nearest_hybrid(free.transfer, free.transfer)
        if chains >= 2 * L:
            half = _in_two_phasors(self.with_matrix_stage(self._fewer(chains // 2 + 1)))
            yield half.widened(analog[len(half.transfer) :])
            if half.cost <= free.cost * (1 + self._options.tolerance):
                return
        if chains > L:
            fewer = self.with_phases(self._fewer(chains))
            yield fewer.widened(analog[len(fewer.transfer) :])
        start = Found(np.angle(analog).ravel(), free.stages @ baseband, True)
        yield self._fitted(self._search(PhaseShifters(chains, 1.0, None), "matrix", start))

    def with_phases(self, chains: int) -> Layout:
        """A transfer of modulus 1, and a matrix for each subcarrier."""
        return self._once(
            ("phases", chains), lambda: min(self._phased_candidates(chains), key=lambda e: e.cost)
        )
