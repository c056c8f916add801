"""Quantises the tracker's settings so that their errors let no interference through.

Rounding each setting to its nearest level would fill the null on a strong interferer. So the
settings are rounded in batches, and those that are still free cancel each batch's leak. Then, in
each of a few rounds, the two settings that cancel most of the rest go to the level on their other
side. A deep null is beyond the accuracy of the network's linearisation, so the leak is computed
anew after each batch and each round.

Unlike `tuning/nulling.py`, this takes the same work every time.
"""

from collections.abc import Callable

import numpy as np

from aircomp_sim.circuit.parts import TuningRange
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.tuning.dispersion import Dispersion
from aircomp_sim.tuning.tracking.algebra import multiply
from aircomp_sim.tuning.tracking.analysis import Analysis
from aircomp_sim.tuning.tracking.network_metric import divide_by_metric

_BATCHES = 8
_BATCH_SHARE = 0.3  # of the settings that are still free
_ROUNDS = 8
_PAIRED_SETTINGS = 96  # the most promising ones, of which all pairs are compared


def _subtract(dial: TuningRange, levels: Real, settings: Real) -> Real:
    """Returns `levels` - `settings`. Levels without an end are phases, which repeat each turn."""
    differences = levels - settings
    return differences if np.isfinite(dial.low) else (differences + np.pi) % (2 * np.pi) - np.pi


def _find_levels_around(dial: TuningRange, settings: Real) -> Real:
    """Returns `[2, setting]`: the nearest level, and the next one on the setting's other side."""
    assert dial.step
    nearest = other = dial.quantise(settings)
    stride = -dial.step * np.sign(_subtract(dial, nearest, settings))
    for strides in (0.5, 1.0, 2.0):  # The levels need not be equally spaced.
        other = np.where(other == nearest, dial.quantise(settings + strides * stride), other)
    return np.array([nearest, other])


class _NullKeeper:
    """Minimises ‖leak‖² + Σ diagonal × error², for the errors of the settings from `start`.

    Args:
        dial: The settings' tuning range.
        start: `[setting]`, the continuous settings.
        diagonal: `[setting]`, the diagonal of their metric.
        jacobian: `[probe, setting]`, the leak's derivatives at `start`.
        measure: Returns the exact leak `[probe]` that other settings add to that of `start`.
    """

    def __init__(
        self,
        dial: TuningRange,
        start: Real,
        diagonal: Real,
        jacobian: Real,
        measure: Callable[[Real], Real],
    ) -> None:
        self._dial = dial
        self._start = start
        self._diagonal = diagonal
        self._jacobian = jacobian
        self._measure = measure

    def round_in_batches(self) -> Real:
        """Returns continuous settings whose nearest levels leak little. The steepest go first."""
        dial = self._dial
        x = self._start
        order = np.argsort(-(self._jacobian**2).sum(0) - self._diagonal, kind="stable")
        is_free = np.ones(len(x), bool)
        rounded_count = 0
        for _ in range(_BATCHES):
            rounded_count += int(_BATCH_SHARE * (len(x) - rounded_count))
            is_free[order[:rounded_count]] = False
            leak = self._measure(np.where(is_free, x, dial.quantise(x)))
            slope = multiply(leak, self._jacobian) + self._diagonal * (x - self._start)
            may_move = is_free & (dial.low < x) & (x < dial.high)
            diagonal = np.where(may_move, self._diagonal, np.inf)
            x = dial.clip(x - divide_by_metric(slope[None], diagonal, self._jacobian)[0])
        return x

    def choose_sides(self, settings: Real) -> Real:
        """Returns the best of the tried choices between the two levels around each setting."""
        levels = _find_levels_around(self._dial, settings)
        errors = _subtract(self._dial, levels, self._start)
        own_costs = self._diagonal * errors**2
        indices = np.arange(len(settings))
        sides = np.zeros(len(settings), int)
        trials = []
        for _ in range(_ROUNDS):
            leak = self._measure(levels[sides, indices])
            trials.append((leak @ leak + own_costs[sides, indices].sum(), levels[sides, indices]))
            effects = self._jacobian * (errors[1 - sides, indices] - errors[sides, indices])
            count_macs(2 * effects.size)
            prices = own_costs[1 - sides, indices] - own_costs[sides, indices]
            prices[levels[0] == levels[1]] = np.inf
            alone = prices + 2 * multiply(leak, effects) + (effects**2).sum(0)
            chosen = np.argsort(np.minimum(prices, alone), kind="stable")[:_PAIRED_SETTINGS]
            together = 2 * multiply(effects[:, chosen].T, effects[:, chosen])
            pairs = alone[chosen, None] + alone[chosen] + together
            np.fill_diagonal(pairs, alone[chosen])
            best = chosen[list(np.unravel_index(pairs.argmin(), pairs.shape))]
            sides[best] = 1 - sides[best]
        return min(trials, key=lambda trial: trial[0])[1]


def round_settings(
    network: Dispersion, analysis: Analysis, diagonal: Real, leak_probes: Complex
) -> Real:
    """Returns quantised settings near those of `analysis`; the nearest without any interference.

    `diagonal` and `leak_probes` come from `network_metric.py`.
    """
    dial = network.anchors[0].dial
    if not (dial.step and leak_probes.size):
        return dial.quantise(analysis.settings)
    jacobian = analysis.pull_back(leak_probes)
    probes = leak_probes.swapaxes(0, 1).reshape(len(jacobian), -1).view(float)

    def measure(settings: Real) -> Real:
        rows = np.array([anchor.at(settings)[0] for anchor in network.anchors])
        return multiply(probes, (rows - analysis.anchor_rows).ravel().view(float))

    keeper = _NullKeeper(dial, analysis.settings, diagonal, jacobian, measure)
    return keeper.choose_sides(keeper.round_in_batches())
