"""Restores a network's nulls on the interferers, after a descent or after rounding its settings.

Rounding to 5 bits lets a strong interferer leak in above the noise. So the settings that are not
yet rounded cancel each batch's error, and at the end a beam search looks for a few single steps
whose leaks cancel what is left. Both minimise

    Σ_s ‖F_s U_s‖² / Σ_s σ_s² ‖F_s‖²  +  the cost of the move,

which needs neither the devices' channels nor their precoders. `beamforming/nulls.py` has the method
for continuous settings.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from aircomp_sim.beamforming.noise import NoiseCovariance
from aircomp_sim.beamforming.nulls import MOVE_COST, NEGLIGIBLE_LEAK, cancel_leak
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import (
    Complex,
    Integers,
    Real,
    energies,
    energy,
    herm,
    hstack_matrices,
    inverse_sqrt,
    keyed_rng,
)
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.networks import Adjustable
from aircomp_sim.tuning.candidate import Candidate
from aircomp_sim.tuning.dispersion import Dispersion
from aircomp_sim.tuning.geometry import estimate_band_sensitivity
from aircomp_sim.tuning.steps import MIN_REPAIR, Repair, round_successively

_STEPPED_COMPONENTS = 64  # the beam search moves only this many, those with the finest steps
_BEAM_WIDTHS = (32, 256)  # the beam widens when it finds nothing better
_MAX_STEPS_AT_ONCE = 6
_CHECKED_COMBINATIONS = 8  # the most promising ones, whose leak is then computed exactly
_MAX_ROUNDS = 12
_SMALL_LEAK = 5 * NEGLIGIBLE_LEAK  # the beam search stops below this share of the noise power


def _find_step_combinations(alone: Real, pairs: Real, width: int) -> list[Integers]:
    """Returns the sets of steps that lower a quadratic cost most, by a beam search.

    Args:
        alone: [step], the change of the cost that each step makes by itself.
        pairs: [step, step], what two steps add to that together. It is infinite if they cannot be
            combined.
        width: The number of sets of each size that are extended by a further step.
    """
    count = len(alone)
    tags = keyed_rng(0, "steps").integers(2**56, size=count)  # a set is known by its tags' sum
    sets = np.empty((1, 0), int)
    changes = np.zeros(1)
    extended = alone[None]  # [set, step], the change if that step joins the set
    found: list[tuple[float, Integers]] = []
    for _ in range(_MAX_STEPS_AT_ONCE):
        count_macs(extended.size)
        flat = extended.ravel()
        best = np.argpartition(flat, min(2 * width, len(flat) - 1))[: 2 * width]
        best = best[np.unique(tags[sets].sum(1)[best // count] + tags[best % count], True)[1]]
        best = best[np.argsort(flat[best])[:width]]
        parents, steps = np.divmod(best[np.isfinite(flat[best])], count)
        new_changes = extended[parents, steps]
        extended = extended[parents] + pairs[steps] + (new_changes - changes[parents])[:, None]
        sets = np.column_stack([sets[parents], steps])
        changes = new_changes
        found += zip(changes[:_CHECKED_COMBINATIONS], sets, strict=False)
        if not len(sets):
            break
    found.sort(key=lambda each: each[0])
    return [steps for change, steps in found[:_CHECKED_COMBINATIONS] if change < 0]


class _Leak:
    """The leak as a function of the settings, behind the baseband matrices of one candidate.

    With more RF chains than streams, those matrices can cancel a part of it themselves. The leak is
    then what they would leave, and `adapt_baseband` gives the matrices that do so.
    """

    def __init__(
        self, dispersion: Dispersion, noise: NoiseCovariance, basis: Complex, start: Candidate
    ) -> None:
        assert noise.interference is not None
        self._dispersion = dispersion
        self._basis = basis
        self._D = D = start.baseband
        S, L, R = D.shape
        self._U = U = noise.interference / np.sqrt(noise.variance).reshape(-1, 1, 1)
        rows = dispersion.interpolate_rows(start.settings)
        self._ports = rows.shape[2]
        A = rows[..., : len(basis)]
        powers = energies(D @ A)
        self.rms_norm = float(powers.mean()) ** 0.5 or 1.0
        if R > L:
            spare_U = self._spare_rows(A) @ A @ U
            U = U @ inverse_sqrt(np.eye(U.shape[2]) + herm(spare_U) @ spare_U / MOVE_COST)
        scales = np.sqrt(noise.variance / (np.sum(noise.variance * powers) or 1.0))
        weights = scales[:, None] * dispersion.weights
        # The leak [subcarrier × stream × source] is this matrix times the anchors' A @ basis.
        matrix = np.einsum("sa,slr,sqj->sljarq", weights, D, herm(basis) @ U)
        matrix = matrix.reshape(S * L * U.shape[2], -1)
        is_tall = len(matrix) > 2 * matrix.shape[1]  # its triangular factor gives the same norms
        self._matrix: Complex = np.asarray(np.linalg.qr(matrix, "r")) if is_tall else matrix

    def _spare_rows(self, A: Complex) -> Complex:
        """Returns matrices B for which B A has orthonormal rows, all orthogonal to those of F."""
        whiten = inverse_sqrt(A @ herm(A))
        F = self._D @ A @ herm(whiten @ A)  # in the basis of the orthonormal rows
        return np.linalg.svd(F)[2][:, F.shape[1] :] @ whiten

    def adapt_baseband(self, settings: Real) -> Complex:
        """Returns baseband matrices that cancel what they can of the leak at these settings."""
        D = self._D
        if D.shape[1] == D.shape[2]:
            return D
        A = self._dispersion.interpolate_rows(settings)[..., : len(self._basis)]
        spare_rows = self._spare_rows(A)
        spare_U = spare_rows @ A @ self._U
        gram = MOVE_COST * np.eye(spare_U.shape[2]) + herm(spare_U) @ spare_U
        return D - D @ A @ self._U @ np.linalg.solve(gram, herm(spare_U)) @ spare_rows

    def measure(self, settings: Real) -> tuple[Real, Callable[[Integers], Real]]:
        """Returns the leak as a real vector, and its Jacobian in some components' settings."""
        M, directions = self._basis.shape
        R = self._D.shape[2]
        analyses = [network.at(settings) for network in self._dispersion.anchors]
        at_chains = np.concatenate([rows[:, :M] for rows, _ in analyses]).dot(self._basis)
        count_macs(4 * (M * at_chains.size + self._matrix.size))

        def differentiate(components: Integers) -> Real:
            count_macs(4 * self._matrix.size * len(components))
            probes = np.zeros((R, directions, 2, R, self._ports), complex)
            for chain in range(R):  # for the real and the imaginary part of each entry
                probes[chain, :, :, chain, :M] = herm(self._basis)[:, None] * [[1], [1j]]
            stacked = probes.reshape(-1, R, self._ports)
            parts = np.concatenate([pull_back(stacked, components) for _, pull_back in analyses])
            return (parts.T.copy().view(complex) @ self._matrix.T).view(float).T

        return self._matrix.dot(at_chains.ravel()).view(float), differentiate


class NullRestorer:
    """Moves a candidate as little as possible, so that it lets less of the interference through.

    Args:
        combiner: The network at the carrier and its RF chains.
        dispersion: The network's response on the candidates' subcarriers.
        noise: The noise variances [subcarrier], and the interference to be nulled
            [subcarrier, ap_antenna, source].
    """

    def __init__(
        self, combiner: Combiner[Adjustable], dispersion: Dispersion, noise: NoiseCovariance
    ) -> None:
        assert noise.interference is not None
        self._combiner = combiner
        self._dispersion = dispersion
        self._noise = noise
        self._tuning_range = combiner.network.dial
        directions, amplitudes, _ = np.linalg.svd(hstack_matrices(noise.interference), False)
        significant = np.count_nonzero(amplitudes**2 > NEGLIGIBLE_LEAK * np.sum(noise.variance))
        self._basis = directions[:, : max(significant, 1)]

    def _linearise(self, candidate: Candidate) -> tuple[_Leak, Real]:
        """Returns the leak, and the share of ‖F‖ by which a unit of each setting moves F."""
        leak = _Leak(self._dispersion, self._noise, self._basis, candidate)
        return leak, estimate_band_sensitivity(self._combiner, candidate) / leak.rms_norm

    def _cancel(
        self, leak: _Leak, sensitivity: Real, candidate: Candidate, components: Integers
    ) -> Candidate:
        settings = candidate.settings.copy()

        def measure(values: Real) -> tuple[Real, Callable[[], Real]]:
            trial = settings.copy()
            trial[components] = values
            vector, differentiate = leak.measure(trial)
            return vector, lambda: differentiate(components)

        ends = self._tuning_range.low, self._tuning_range.high
        settings[components] = cancel_leak(
            measure, settings[components], sensitivity[components], *ends
        )
        return replace(candidate, settings=settings, baseband=leak.adapt_baseband(settings))

    def cancel(self, candidate: Candidate) -> Candidate:
        """Returns the candidate with deeper nulls, and with settings that are not quantised."""
        components = np.arange(len(candidate.settings))
        return self._cancel(*self._linearise(candidate), candidate, components)

    def quantise(self, candidate: Candidate, repair: Repair | None = None) -> Candidate:
        """Rounds the settings successively while the others keep the nulls, and then `refine`s.

        Args:
            candidate: The continuous optimum, whose nulls are in place.
            repair: Runs after each batch, until it gains little.
        """
        if not self._tuning_range.step:
            return candidate
        leak, sensitivity = self._linearise(candidate)
        J = leak.measure(candidate.settings)[1](np.arange(len(sensitivity)))

        def keep_nulls(start: Candidate, unrounded: Integers) -> tuple[Candidate, float]:
            nonlocal leak, repair
            if repair:
                start, progress = repair(start, unrounded)
                repair = repair if progress > MIN_REPAIR else None
                leak = _Leak(self._dispersion, self._noise, self._basis, start)
            return self._cancel(leak, sensitivity, start, unrounded), np.inf

        steepness = np.sqrt(MOVE_COST * sensitivity**2 + np.vecdot(J.T, J.T))
        return self.refine(round_successively(self._tuning_range, candidate, steepness, keep_nulls))

    def refine(self, candidate: Candidate, max_rounds: int = _MAX_ROUNDS) -> Candidate:
        """Returns a candidate with quantised settings after some single steps whose leaks cancel.

        Each round analyses the network at least once, and the first one twice for each of up to 64
        components. A circuit's steps add up only roughly, so every combination is checked.
        """
        tuning_range = self._tuning_range
        assert tuning_range.step
        leak, sensitivity = self._linearise(candidate)
        start = settings = candidate.settings
        vector, differentiate = leak.measure(settings)
        if energy(vector) < _SMALL_LEAK:
            return replace(candidate, baseband=leak.adapt_baseband(settings))
        J = differentiate(np.arange(len(start)))
        weights = MOVE_COST * sensitivity**2
        finest = np.argsort(weights + np.vecdot(J.T, J.T), kind="stable")[:_STEPPED_COMPONENTS]
        components = finest.repeat(2)  # each can step up and down
        shifts = np.tile([tuning_range.step, -tuning_range.step], len(finest))
        is_same_component = components[:, None] == components

        def take(steps: Integers) -> Real:
            moved = settings.copy()
            moved[components[steps]] += shifts[steps]
            return tuning_range.quantise(moved)

        def cost(trial: Real) -> float:
            return energy(leak.measure(trial)[0]) + float(weights @ (trial - start) ** 2)

        effects = np.empty((len(shifts), len(vector)))  # each step's change of the leak
        outdated = np.arange(len(shifts))
        widths = list(_BEAM_WIDTHS)
        for _ in range(max_rounds):
            for step in outdated[:, None]:
                effects[step] = leak.measure(take(step))[0] - vector
            count_macs(len(effects) * effects.size)
            pairs = 2 * effects @ effects.T
            alone = effects @ (2 * vector) + pairs.diagonal() / 2
            alone += weights[components] * shifts * (shifts + 2 * (settings - start)[components])
            alone[~effects.any(1)] = np.inf  # at an end of the tuning range
            pairs[is_same_component] = np.inf
            trials = [settings, *map(take, _find_step_combinations(alone, pairs, widths[0]))]
            best = min(trials, key=cost)
            outdated = np.flatnonzero((best != settings)[components])
            settings = best
            vector = leak.measure(settings)[0]
            widths = widths if len(outdated) else widths[1:]
            if not widths or energy(vector) < _SMALL_LEAK:
                break
        return replace(candidate, settings=settings, baseband=leak.adapt_baseband(settings))
