"""Quantises the tracker's settings so that their errors let no interference through.

Rounding each setting to its nearest level would fill the null on a strong interferer. So the
settings are rounded in batches, and those that are still free cancel each batch's leak. Then, in
each of a few rounds, the two settings that cancel most of the rest go to the level on their other
side. A deep null is beyond the accuracy of the network's linearisation, so the leak and its
derivatives are computed anew after each batch and each round.

Unlike `tuning/nulling.py`, this takes the same work every time.
"""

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
    """Minimises ‖leak‖² + Σ diagonal × error², for the settings' errors from those of `start`.

    The arguments are those of `round_settings`.
    """

    def __init__(
        self, network: Dispersion, start: Analysis, diagonal: Real, leak_probes: Complex
    ) -> None:
        self._network = network
        self._dial = network.anchors[0].dial
        self._start = start
        self._diagonal = diagonal
        self._probes = leak_probes
        self._real_probes = leak_probes.swapaxes(0, 1).reshape(leak_probes.shape[1], -1).view(float)

    def _analyse(self, settings: Real) -> tuple[Real, Analysis]:
        """Returns the exact leak `[probe]` that these settings add, and their analysis."""
        analysis = Analysis.at(self._network, settings, subcarriers=1)
        change = analysis.anchor_rows - self._start.anchor_rows
        return multiply(self._real_probes, change.ravel().view(float)), analysis

    def _cost_of_rounding(self, settings: Real) -> float:
        """Returns the cost of the levels that are nearest to these settings."""
        levels = self._dial.quantise(settings)
        leak, _ = self._analyse(levels)
        errors = _subtract(self._dial, levels, self._start.settings)
        return float(leak @ leak + self._diagonal @ errors**2)

    def round_in_batches(self) -> Real:
        """Returns continuous settings whose nearest levels leak little. The steepest go first.

        The last few free settings may need moves so long that they raise the leak. So the result is
        the best after any batch.
        """
        dial = self._dial
        x = start = self._start.settings
        steepness = (self._start.pull_back(self._probes) ** 2).sum(0)
        order = np.argsort(-steepness - self._diagonal, kind="stable")
        is_free = np.ones(len(x), bool)
        rounded_count = 0
        candidates = []
        for _ in range(_BATCHES):
            rounded_count += int(_BATCH_SHARE * (len(x) - rounded_count))
            is_free[order[:rounded_count]] = False
            leak, analysis = self._analyse(np.where(is_free, x, dial.quantise(x)))
            jacobian = analysis.pull_back(self._probes)
            slope = multiply(leak, jacobian) + self._diagonal * (x - start)
            may_move = is_free & (dial.low < x) & (x < dial.high)
            diagonal = np.where(may_move, self._diagonal, np.inf)
            x = dial.clip(x - divide_by_metric(slope[None], diagonal, jacobian)[0])
            candidates.append(x)
        return min(candidates, key=self._cost_of_rounding)

    def choose_sides(self, settings: Real) -> Real:
        """Returns the best of the tried choices between the two levels around each setting."""
        levels = _find_levels_around(self._dial, settings)
        errors = _subtract(self._dial, levels, self._start.settings)
        own_costs = self._diagonal * errors**2
        indices = np.arange(len(settings))
        sides = np.zeros(len(settings), int)
        trials = []
        for _ in range(_ROUNDS):
            leak, analysis = self._analyse(levels[sides, indices])
            trials.append((leak @ leak + own_costs[sides, indices].sum(), levels[sides, indices]))
            jacobian = analysis.pull_back(self._probes)
            effects = jacobian * (errors[1 - sides, indices] - errors[sides, indices])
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
    keeper = _NullKeeper(network, analysis, diagonal, leak_probes)
    return keeper.choose_sides(keeper.round_in_batches())
