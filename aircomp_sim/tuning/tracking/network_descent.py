"""The tracker's steps for an analog network's settings and the baseband matrices together.

The baseband matrices undo what they can of each move of the settings (`compensation.py`), so the
two kinds of variable hardly interact, and each has a metric of its own.

A null on a strong interferer is deeper than a long step is accurate. So with interference, a
"correction" follows each step, and another precedes the first, when the interferer has moved. That
is a step of the settings alone, whose length is full along the interference and otherwise short.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Integers, Real, herm
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.host.compiled import compiled
from aircomp_sim.tuning.dispersion import Dispersion
from aircomp_sim.tuning.tracking.algebra import TINY, multiply
from aircomp_sim.tuning.tracking.analysis import Analysis
from aircomp_sim.tuning.tracking.budgets import (
    DeviceTerms,
    Linearisation,
    compute_terms,
)
from aircomp_sim.tuning.tracking.compensation import Compensation
from aircomp_sim.tuning.tracking.descent import MAX_STEP, STEPS_PER_METRIC, Descent, Track, Trial
from aircomp_sim.tuning.tracking.network_metric import (
    NetworkMetric,
    build_leak_probes,
    divide_by_metric,
)
from aircomp_sim.tuning.tracking.objective import Gradients, Iterate, Objective
from aircomp_sim.tuning.tracking.rounding import round_settings

_MAX_RANGE_SHARE = 1 / 8  # of its tuning range, the most that a setting moves in one step
_CORRECTION_CAUTION = 30.0  # the factor by which a correction is shorter than a step
# With a budget on each subcarrier, a move of the settings allows only for the tightest few of each
# subcarrier, or for about this many in all. The baseband matrices look after the others.
_WATCHED_BUDGETS = 256
_LEAST_ROOM = 1e-9  # of its free step, the room that a setting has at an end of its tuning range


@compiled
def _add_row_gradients(
    D: Complex, factors: Complex, matrices: Complex, devices: Integers, sign: float, out: Complex
) -> None:
    """Adds `sign` Dᴴ factors[k] matrices[k] to the first columns of `out`, for each listed device.

    All arrays have a subcarrier axis in front. One matrix may stand for those of all devices.
    """
    S, L, R = D.shape
    _, count, N, M = matrices.shape
    for s in range(S):
        for place in range(devices.shape[1]):
            k = devices[s, place]
            for chain in range(R):
                row = out[s, place, chain]
                for n in range(N):
                    weight = 0j
                    for stream in range(L):
                        weight += sign * D[s, stream, chain].conjugate() * factors[s, k, stream, n]
                    source = matrices[s, k if count > 1 else 0, n]
                    for m in range(M):
                        row[m] += weight * source[m]


class _Position(NamedTuple):
    """The network's response at some settings, and the baseband matrices behind it."""

    analysis: Analysis
    compensation: Compensation
    iterate: Iterate

    def build_leak_probes(self) -> Complex:
        return build_leak_probes(self.analysis, self.iterate.baseband, self.compensation.exposure)


class NetworkDescent(Descent):
    """Takes steps on one block's objective, from the settings and baseband matrices of a track."""

    def __init__(
        self, objective: Objective, kind: Baseband, network: Dispersion, track: Track
    ) -> None:
        self._network = network
        # Without steps, quantising only turns a phase that has left its range back into it.
        self._dial = replace(network.anchors[0].dial, step=None)
        self._has_moving_leak = objective.interference is not None
        self._analysis = Analysis.at(network, track.settings, len(track.baseband))
        self._compensation = Compensation(objective, kind, self._analysis.rows, track.baseband)
        iterate = objective.evaluate(self._compensation.chains, track.baseband)
        super().__init__(objective, kind, iterate, track)

    @property
    def _position(self) -> _Position:
        return _Position(self._analysis, self._compensation, self.iterate)

    @property
    def aggregation(self) -> Complex:
        """F `[subcarrier, stream, ap_antenna]` at the present settings, without quantisation."""
        M = self._objective.channels.shape[3]
        return multiply(self.iterate.baseband, self._analysis.rows[..., :M])

    def round_settings(self) -> Real:
        """Returns quantised settings near the present ones. It must follow at least one step."""
        probes = self._position.build_leak_probes()
        return round_settings(self._network, self._analysis, self._metric.diagonal, probes)

    def _prepare_step(self, step: int) -> tuple[DeviceTerms, Gradients]:
        terms, gradients = super()._prepare_step(step)
        if step % STEPS_PER_METRIC == 0:
            self._metric = self._estimate_metric(terms, gradients)
        if step > 0 or not self._has_moving_leak:
            return terms, gradients
        self._analysis, self._compensation, self.iterate = self._correct(self._position, gradients)
        settings = self._analysis.settings
        self.track = replace(self.track, settings=settings, baseband=self.iterate.baseband)
        return super()._prepare_step(step)

    def _estimate_metric(self, terms: DeviceTerms, gradients: Gradients) -> NetworkMetric:
        """Returns the metric, whose weight on ‖δF‖² is the cost for each unit of ‖F‖².

        That weight also sets the curvature of the devices' terms. So it is raised to what a larger
        F would save the devices, which is more if the gain is fixed or if interference leaks in.
        """
        objective = self._objective
        iterate = self.iterate
        energy = iterate.energy + TINY
        if self._kind.has_adjustable_gain:
            noise = iterate.noise_cost / energy
        else:
            noise = objective.antenna_noise + objective.loss_noise
        saving = np.vecdot(objective.variances * terms.mu, terms.power) / energy
        weights = np.maximum(noise + gradients.csi_noise, saving)
        size = float(weights @ energy) + TINY
        return NetworkMetric.estimate(self._analysis, iterate.baseband, weights, size)

    def _differentiate_rows(
        self, position: _Position, gradients: Gradients, devices: Integers
    ) -> Complex:
        """Returns the gradients in the rows of some devices' powers, and then of the Lagrangian.

        `devices` is `[subcarrier, n]`, and the result is `[subcarrier, n + 1, rf_chain, port]`. It
        allows for the part of a change that the baseband matrices undo.
        """
        objective = self._objective
        rows = position.analysis.rows
        D = np.ascontiguousarray(position.iterate.baseband)
        S, K, N, M = objective.channels.shape
        _, L, R = D.shape
        X = multiply(D, rows)  # Its first M columns are F.
        in_X = -objective.loss_noise * X
        white_noise = (objective.antenna_noise + gradients.csi_noise)[:, None, None]
        of_devices = multiply(gradients.of_devices, objective.channels.reshape(S, -1, M))
        in_X[..., :M] += of_devices + white_noise * X[..., :M]
        if (U := objective.interference) is not None:
            in_X[..., :M] += multiply(multiply(X[..., :M], U), herm(U))
        in_rows = np.zeros((S, devices.shape[1] + 1, *rows.shape[1:]), complex)
        in_rows[:, -1] = multiply(herm(D), in_X)

        count_macs(4 * R * (M + L) * (N * devices.size + R * (devices.size + S)))
        _add_row_gradients(D, gradients.of_powers, objective.channels, devices, 1.0, in_rows)
        undone = position.compensation.project(gradients.in_baseband)
        adjoint = position.compensation.adjoint.reshape(S, 1, R, M)
        with_slope = np.concatenate([devices, np.full((S, 1), K)], 1)
        _add_row_gradients(D, undone, adjoint, with_slope, -1.0, in_rows)
        return in_rows

    def _watch_budgets(self, terms: DeviceTerms) -> tuple[Integers, Integers]:
        """Returns the devices `[subcarrier, n]` that the settings allow for, and their `places`."""
        lam = terms.multipliers
        groups, K = lam.shape
        S, L, _ = self.iterate.baseband.shape
        count = max(_WATCHED_BUDGETS // groups, L**2 + 2)  # D alone can keep about L² budgets.
        if groups == 1 or count >= K or not self._kind.has_adjustable_gain:
            devices = np.arange(S * K).reshape(S, K) % K
            return devices, devices[:groups]
        tightness = terms.power + lam / (lam.max(1, keepdims=True) + TINY)
        devices = np.argsort(-tightness, kind="stable")[:, :count].copy()
        places = np.full(lam.shape, -1)
        np.put_along_axis(places, devices, np.arange(count), 1)
        return devices, places

    def _linearise_network(
        self, terms: DeviceTerms, gradients: Gradients, momentum: float
    ) -> tuple[Linearisation, Integers]:
        analysis = self._analysis
        dial = self._dial
        x = analysis.settings
        devices, places = self._watch_budgets(terms)
        in_rows = self._differentiate_rows(self._position, gradients, devices)
        groups = len(places)
        K = in_rows.shape[1] - 1
        pulled = analysis.pull_back(
            analysis.to_anchors(in_rows[:, :K], groups),
            analysis.to_anchors(in_rows[:, K:], 1),
            self._position.build_leak_probes(),
        )
        in_settings = pulled[: groups * K + 1]
        leaks = pulled[groups * K + 1 :]
        self._slope = slope = in_settings[-1].copy()
        self._diagonal = self.track.caution * self._metric.diagonal
        self._stiff = np.concatenate([leaks, self.track.caution**0.5 * self._metric.stiff])
        drift = dial.clip(x + momentum * self.track.last_move) - x
        if self._has_moving_leak:
            in_settings[-1] += multiply(multiply(leaks, drift), leaks)
            slope = self._diagonal * divide_by_metric(slope[None], self._diagonal, leaks)[0]

        # A setting slows down as it nears the end of the range towards which the slope pushes it.
        push = np.abs(slope)
        room = np.where(slope > 0, x - dial.low, dial.high - x)
        barrier = push / (room + _LEAST_ROOM * push / self._diagonal + TINY)
        steps = divide_by_metric(in_settings, self._diagonal + barrier, self._stiff)
        of_powers = in_settings[:-1].reshape(groups, K, -1)
        move = drift - steps[-1]
        return Linearisation(of_powers, steps[:-1].reshape(of_powers.shape), move), places

    def _limit(self, settings: Real, move: Real) -> Real:
        """Returns the move, shortened so that it is not too long and stays in the tuning range."""
        dial = self._dial
        move = move * (MAX_STEP / max(self._metric.measure_length(move) ** 0.5, MAX_STEP))
        limit = _MAX_RANGE_SHARE * (dial.high - dial.low)
        return dial.clip(settings + np.minimum(np.maximum(move, -limit), limit)) - settings

    def _move(self, start: _Position, D: Complex, move: Real) -> _Position:
        """Moves the settings, and changes D so that it keeps the F that it has at `start`."""
        objective = self._objective
        settings = self._dial.quantise(start.analysis.settings + move)
        analysis = Analysis.at(self._network, settings, len(D))
        compensation = Compensation(objective, self._kind, analysis.rows, D)
        F = multiply(D, start.analysis.rows[..., : objective.channels.shape[3]])
        iterate = objective.evaluate(compensation.chains, compensation.restore(D, F))
        return _Position(analysis, compensation, iterate)

    def _correct(self, start: _Position, gradients: Gradients) -> _Position:
        """Restores the nulls. Settings that would leave their range are held, in a second pass."""
        analysis = start.analysis
        no_devices = np.zeros((len(analysis.rows), 0), int)
        in_rows = self._differentiate_rows(start, gradients, no_devices)
        pulled = analysis.pull_back(analysis.to_anchors(in_rows, 1), start.build_leak_probes())
        caution = _CORRECTION_CAUTION * self.track.caution
        diagonal = caution * self._metric.diagonal
        stiff = np.concatenate([pulled[1:], caution**0.5 * self._metric.stiff])
        unclipped = analysis.settings - divide_by_metric(pulled[:1], diagonal, stiff)[0]
        diagonal[self._dial.clip(unclipped) != unclipped] = np.inf
        move = -divide_by_metric(pulled[:1], diagonal, stiff)[0]
        return self._move(start, start.iterate.baseband, self._limit(analysis.settings, move))

    def _try(self, D: Complex, move: Real, lam: Real) -> Trial:
        move = self._limit(self._analysis.settings, move)
        end = self._move(self._position, D, move)
        if self._has_moving_leak:
            terms = compute_terms(end.iterate.gains, lam)
            end = self._correct(end, self._objective.differentiate(end.iterate, terms))
        self._tried = end
        along_stiff = multiply(self._stiff, move)
        quadratic = self._diagonal @ move**2 + along_stiff @ along_stiff
        linear = 2 * float(self._slope @ move)
        return Trial(end.iterate, move, linear, float(quadratic), self._metric.measure_length(move))

    def _accept(self, trial: Trial) -> Real:
        self._analysis, self._compensation, self.iterate = self._tried
        return self._analysis.settings
