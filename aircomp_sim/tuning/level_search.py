"""A discrete search over the levels of varactor phase shifters, for networks of any size.

The levels are unevenly spread over the circle and differ in loss. So the best level is often not
one next to the continuous optimum, and it may lie at the other end of the tuning range.

A move sets one shifter to any other level. The cost's gradient predicts what every move gains, and
the most promising ones are tried on the true cost, which is K² MSE with the optimal precoders.
Under interference a single move spoils a null, so the search also tries pairs whose leaks cancel.
"""

from collections.abc import Iterator
from heapq import nlargest
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from aircomp_sim.beamforming.band_cost import BandCost
from aircomp_sim.beamforming.fast.descent import minimise
from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Integers, Real, energies, herm
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.phase_shifters import PhaseShifters
from aircomp_sim.hardware.varactor_shifters import VaractorShifters
from aircomp_sim.tuning.candidate import Candidate

# The device costs K² MSE / K through which the search passes. A low SNR smooths the cost.
_SCHEDULE = (0.15, 0.04, 0.01)
_MAX_ROUNDS = 4  # at each SNR; a round fits the baseband matrices and then moves shifters
_BASEBAND_ITERATIONS = 6
_FIRST_STEP = 0.02  # of the baseband matrices' descent, relative to their norm
_SINGLE_TRIALS = 10  # the single moves, and the pairs, that must fail for a round to end
_PAIRED_MOVES = 256  # the most promising moves, from which pairs are formed
_MIN_GAIN = 2e-5  # the share of the cost that a move must gain

_COARSE_BITS = 4  # up to this resolution, the search has further starts
_FURTHER_STARTS = 3
_ROTATIONS = 24  # the sets of the rows' common phases, from which those starts are chosen
_FACTORISING_ITERATIONS = 20

_Moves = tuple[Integers, Integers]
"""The indices of some shifters, and those of the levels that they move to."""


def _factorise(lossless: PhaseShifters, phases: Real, F: Complex) -> Complex:
    """Returns phase shifts A with D A ≈ F on every subcarrier, by alternating least squares."""
    rows = F.reshape(-1, F.shape[2])
    for _ in range(_FACTORISING_ITERATIONS):
        A = lossless.phase_shift_matrix(phases)
        count_macs(12 * len(rows) * A.size)
        D = rows @ np.linalg.pinv(A)
        phases = lossless.settings_for(A + np.linalg.pinv(D) @ (rows - D @ A))
    return lossless.phase_shift_matrix(phases)


def choose_further_starts(
    network: VaractorShifters, settings: Real, F: Complex, restarts: int
) -> list[Real]:
    """Returns settings on the levels for the ideal design F `[subcarrier, stream, ap_antenna]`.

    A row's common phase is free, and decides how well few and uneven levels fit the row. So the
    starts are the rotations of the ideal rows that the levels follow best.

    Args:
        network: The phase shifters. Fine ones get further starts only for `restarts`.
        settings: `[shifter]`, any settings that come near F.
        F: The ideal design.
        restarts: The number of additional starts.
    """
    is_coarse = network.bits and network.bits <= _COARSE_BITS
    count = restarts + (_FURTHER_STARTS if is_coarse else 0)
    if not count:
        return []
    levels = network.shifter.levels
    t = network.shifter.transmission(levels)
    analog = _factorise(network.lossless, settings, F)

    def project(phases: Real) -> Real:
        """Returns the part `[shifter, level]` of each transmission that has the wanted phase."""
        count_macs(2 * len(phases) * len(levels))
        return (np.exp(-1j * phases)[:, None] * t).real

    rotations = network.lossless.generate_starts(analog, _ROTATIONS + restarts)
    best = nlargest(count, rotations, lambda phases: project(phases).max(1).sum())
    return [levels[project(phases).argmax(1)] for phases in best]


class _State(NamedTuple):
    """A point of the search.

    Attributes:
        settings: `[shifter]`.
        t: `[subcarrier, shifter]`, the shifters' transmissions.
        D: `[subcarrier, stream, rf_chain]`, the baseband matrices.
        cost: K² MSE, summed over the subcarriers.
        noise: `[subcarrier]`, the part of the cost that is due to noise and interference.
        gradient: `[subcarrier, stream, ap_antenna]`, that of the cost in conj(F).
    """

    settings: Real
    t: Complex
    D: Complex
    cost: float
    noise: Real
    gradient: Complex


class LevelSearch:
    """Improves the settings of varactor phase shifters, one or a few shifters at a time.

    Args:
        band: The design problem, without the receiver's own noise.
        combiner: The network and its RF chains, with the noise that they add.
        frequency_ratios: `[subcarrier]`, each frequency divided by the carrier frequency.
    """

    def __init__(
        self, band: Band, combiner: Combiner[VaractorShifters], frequency_ratios: Real
    ) -> None:
        self._band = band
        self._band_cost = BandCost(band)
        self._network = combiner.network
        self._own_noise = combiner.noise
        self._ratios = frequency_ratios[:, None]
        self._levels = self._network.shifter.levels
        self._level_t = self._network.shifter.transmission(self._levels, self._ratios)
        self._noise_factor = 1.0

        # The RF chain, the antenna and the splitters' voltage gain of each shifter's path.
        lossless = self._network.lossless
        shape = (lossless.chains, combiner.antennas)
        self._chain, self._antenna = lossless.pick(np.indices(shape))
        self._moduli = lossless.moduli[self._chain, 0]

    def _transfer(self, t: Complex) -> Complex:
        lossless = self._network.lossless
        return lossless.arrange(self._moduli * t)

    def _own_noise_cost(self, D: Complex, F: Complex) -> Real:
        return self._band_cost.noise * self._own_noise.output_power(energies(D), energies(F))

    def _evaluate(
        self, settings: Real, t: Complex, D: Complex, noise: Real | None = None
    ) -> _State:
        """Returns the state. If `noise` is given, D is scaled so that the noise costs that much."""
        F = D @ self._transfer(t)
        count_macs(4 * F.size * D.shape[2])
        own_noise = self._own_noise_cost(D, F)
        interference = self._band.noise.interference_power(F) / 4
        total_noise = own_noise + self._band_cost.noise * energies(F) + interference
        if noise is not None:
            ratio = noise / np.where(total_noise > 0, total_noise, 1.0)
            scales = np.sqrt(ratio)[:, None, None]
            F = scales * F
            D = scales * D
            own_noise = ratio * own_noise
            total_noise = noise
        costs, gradient = self._band_cost(F, self._noise_factor)
        cost = float(costs.sum() + self._noise_factor * own_noise.sum())
        # By Bosma's theorem, the network's thermal noise falls as ‖F‖² rises.
        gradient -= self._own_noise.losses * self._noise_weight[:, None, None] * F
        return _State(settings, t, D, cost, total_noise, gradient)

    @property
    def _noise_weight(self) -> Real:
        """The weight `[subcarrier]` of the antennas' white noise in the cost."""
        return self._noise_factor * self._band_cost.noise

    def _fit_gains(self, settings: Real, t: Complex, D: Complex) -> _State:
        """Returns the state with the best factor on each baseband matrix."""
        F = D @ self._transfer(t)
        gains = self._band_cost.best_scales(F, self._noise_factor, self._own_noise_cost(D, F))
        return self._evaluate(settings, t, gains[:, None, None] * D)

    def _fit_baseband(self, state: _State) -> _State:
        """Returns the state after a few iterations of L-BFGS on the baseband matrices."""
        A = self._transfer(state.t)
        own_noise = self._own_noise
        weight = (own_noise.chains + own_noise.losses) * self._noise_weight[:, None, None]
        unit = _FIRST_STEP * float(np.linalg.norm(state.D))

        def move(x: Real) -> _State:
            D = state.D + unit * x.view(complex).reshape(state.D.shape)
            return self._evaluate(state.settings, state.t, D)

        def objective(x: Real) -> tuple[float, Real]:
            moved = move(x)
            gradient = moved.gradient @ herm(A) + weight * moved.D
            return np.log(moved.cost), gradient.ravel().view(float) * (2 * unit / moved.cost)

        return move(minimise(objective, 2 * state.D.size, _BASEBAND_ITERATIONS)[0])

    def _predict_changes(self, state: _State) -> Real:
        """Returns the change `[shifter, level]` in the cost that each single move should make.

        It is exact for the noise and the interference, and of first order for the signals.
        """
        count_macs(5 * state.t.size * len(self._levels))
        slopes = self._moduli * (herm(state.D) @ state.gradient)[:, self._chain, self._antenna]
        weights = (1 - self._own_noise.losses) * self._noise_weight[:, None]
        if (U := self._band.interference) is not None:
            weights = weights + self._noise_factor / 4 * (np.abs(U) ** 2).sum(2)[:, self._antenna]
        curvatures = weights * self._moduli**2 * (np.abs(state.D) ** 2).sum(1)[:, self._chain]

        # With Δ = t_level − t, the change is Σ 2 Re(conj(slope) Δ) + curvature |Δ|².
        linear = 2 * (slopes - curvatures * state.t).conj()
        at_levels = (linear.T @ self._level_t).real + curvatures.T @ np.abs(self._level_t) ** 2
        at_present = (linear * state.t).real + curvatures * np.abs(state.t) ** 2
        return at_levels - at_present.sum(0)[:, None]

    def _propose_pairs(self, state: _State, changes: Real, U: Complex) -> Iterator[_Moves]:
        """Yields the most promising pairs of moves, given the interference that they let in."""
        is_present = np.abs(self._levels - state.settings[:, None]) < 1e-12
        cheapest = np.argsort(np.where(is_present, np.inf, changes), None)[:_PAIRED_MOVES]
        shifters, levels = np.unravel_index(cheapest, changes.shape)
        steps = self._moduli[shifters] * (self._level_t[:, levels] - state.t[:, shifters])
        at_outputs = (steps[:, None] * state.D[:, :, self._chain[shifters]]).transpose(2, 0, 1)
        leaks = at_outputs[..., None] * U[:, self._antenna[shifters]].swapaxes(0, 1)[:, :, None]
        leaks = leaks.reshape(len(shifters), -1).view(float)  # each move's change in F U
        count_macs(leaks.size * len(leaks))
        single = changes[shifters, levels]
        paired = single + single[:, None] + self._noise_factor / 2 * (leaks @ leaks.T)
        first, second = np.nonzero((shifters[:, None] < shifters) & (paired < 0))
        for index in np.argsort(paired[first, second])[:_SINGLE_TRIALS]:
            pair = [first[index], second[index]]
            yield shifters[pair], levels[pair]

    def _propose(self, state: _State, most: int) -> Iterator[_Moves]:
        """Yields the best `most` moves at once, then half as many, and at last single ones."""
        changes = self._predict_changes(state)
        levels = changes.argmin(1)
        best_changes = changes.min(1)
        ranking = np.argsort(best_changes)[: (best_changes < -_MIN_GAIN * state.cost).sum()]
        count = min(most, len(ranking))
        while count > 1:
            yield ranking[:count], levels[ranking[:count]]
            count //= 2
        for shifter in ranking[:_SINGLE_TRIALS, None]:
            yield shifter, levels[shifter]
        if self._band.interference is not None:
            yield from self._propose_pairs(state, changes, self._band.interference)

    def _move_shifters(self, state: _State) -> _State:
        """Makes moves for as long as one lowers the cost."""
        most = 1
        while state.noise.any():  # without noise, F is zero
            for shifters, levels in self._propose(state, most):
                settings = state.settings.copy()
                settings[shifters] = self._levels[levels]
                t = state.t.copy()
                t[:, shifters] = self._level_t[:, levels]
                moved = self._evaluate(settings, t, state.D, state.noise)
                if moved.cost < (1 - _MIN_GAIN) * state.cost:
                    state = moved
                    most = 2 * len(shifters)
                    break
            else:
                break
        return state

    def _descend(self, state: _State, noise_factor: float) -> _State:
        """Alternates between the baseband matrices and the shifters, at this lowered SNR."""
        self._noise_factor = noise_factor
        state = self._fit_gains(state.settings, state.t, state.D)
        for _ in range(_MAX_ROUNDS):
            fitted = self._fit_baseband(state)
            state = self._move_shifters(fitted)
            if state is fitted:
                break
        return state

    def improve(self, starts: list[Candidate]) -> Iterator[Candidate]:
        """Yields results for the caller to compare at the true SNR.

        The starts must be on their levels. After each SNR, the better half of them goes on. The
        first start is also improved at the last SNR alone, in case the lower ones lead it astray.
        """
        self._noise_factor = 1.0
        shifter = self._network.shifter
        states = [
            self._fit_gains(
                each.settings, shifter.transmission(each.settings, self._ratios), each.baseband
            )
            for each in starts
        ]
        first = states[0]
        device_cost = min(each.cost for each in states) / self._band.power.size
        noise_factors = sorted({max(target / device_cost, 1.0) for target in _SCHEDULE})[::-1]
        for noise_factor in noise_factors:
            states = [self._descend(each, noise_factor) for each in states]
            states = sorted(states, key=attrgetter("cost"))[: -(-len(states) // 2)]
        results = [states[0]]
        if len(noise_factors) > 1:
            results.append(self._descend(first, noise_factors[-1]))
        for state in results:
            yield Candidate(state.settings, state.D, starts[0].converged)
