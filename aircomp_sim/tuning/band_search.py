"""Minimises the mean MSE of many subcarriers over one network's settings and a stage for each.

Thousands of power budgets can bind here, too many for the fast solver's quadratic program. So this
search uses L-BFGS-B, at first for a lower SNR, at which the budgets make the MSE smooth.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from heapq import nsmallest
from operator import itemgetter

import numpy as np

from aircomp_sim.beamforming.band import BandCost
from aircomp_sim.beamforming.precoders import best_scale
from aircomp_sim.beamforming.problem import Band, Options
from aircomp_sim.core.arrays import Complex, Integers, Real, herm
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.tuning.geometry import Chain, Tuned
from aircomp_sim.tuning.networks import Adjustable, PullBack
from aircomp_sim.tuning.search import HEADROOMS, further_headroom
from aircomp_sim.tuning.steps import stepped

_SHARES = (0.1, 0.02, 0.004)  # each device's share of K² MSE at the SNRs that a search passes
_FIXED_GAIN_SHARE = 0.5  # comes before those, for parts without a free gain behind them
_RACERS = 8
_SOFTENING_STEP = 5.0
_PASS = 30  # iterations after which the coordinates are scaled anew
_CALM_PASS = 10  # tolerances; a pass that gains less has converged
_REPAIR = 8
_FIRST_STEP = 0.05  # of L-BFGS-B, as a share of ‖F‖


@dataclass(frozen=True)
class Dispersion:
    """How a network changes over the band: each subcarrier's rows are a mean of those at a few.

    Attributes:
        anchors: The network at some frequencies.
        weights: [subcarrier, anchor], or [1, 1] for a network that is the same at all.
    """

    anchors: Sequence[Adjustable]
    weights: Real

    @classmethod
    def flat(cls, network: Adjustable) -> "Dispersion":
        return cls([network], np.ones((1, 1)))

    def at(self, settings: Real) -> tuple[Complex, PullBack]:
        """As `Adjustable.at`, with a subcarrier axis on the rows and on their one gradient."""
        rows, pull_backs = zip(*(each.at(settings) for each in self.anchors), strict=True)

        def pull_back(gradient: Complex, which: Integers) -> Real:
            weights = np.broadcast_to(self.weights, (len(gradient), len(rows)))
            pairs = zip(pull_backs, np.tensordot(weights, gradient, (0, 0)), strict=True)
            return np.sum([own(share[None], which)[0] for own, share in pairs], 0)

        return np.tensordot(self.weights, np.array(rows), 1), pull_back


class BandSearch:
    """The `Configuration.baseband` of its candidates is [subcarrier, stream, rf_chain].

    Args:
        band: With the antennas' noise alone.
        chain: The hardware at the carrier.
        dispersion: Its network on these subcarriers.
        options: The iteration limit and the tolerance.
    """

    def __init__(
        self, band: Band, chain: Chain[Adjustable], dispersion: Dispersion, options: Options
    ) -> None:
        self._band, self._chain, self._dispersion, self._options = band, chain, dispersion, options
        self._cost, self._softening = BandCost(band), 1.0

    def _evaluate(self, settings: Real, D: Complex, parts: Integers) -> tuple[float, Real, Complex]:
        """The mean cost, and the gradients of the total in these parts and in conj(D)."""
        rows, pull_back = self._dispersion.at(settings)
        A, noise = rows[..., : self._chain.antennas], self._chain.noise
        costs, in_F = self._cost(D @ A, self._softening)
        in_stage, in_rows = in_F @ herm(A), np.zeros((len(D), *rows.shape[1:]), complex)
        in_rows[..., : self._chain.antennas] = herm(D) @ in_F
        if noise.chains or noise.losses:
            weighted = D * (self._softening * self._cost.noise)[:, None, None]
            own = weighted @ noise.covariance(rows)
            costs = costs + (own * D.conj()).real.sum((1, 2))
            in_stage += own
            in_rows -= noise.losses * herm(D) @ (weighted @ rows)
        return float(costs.mean()), pull_back(in_rows, parts), in_stage

    def _true_cost(self, place: Configuration) -> float:
        self._softening = 1.0
        return self._evaluate(place.settings, place.baseband, np.arange(0))[0]

    def _best_gains(self, place: Configuration, rounds: int) -> Real:
        """[subcarrier]: the best factor on each stage, at the present softening."""
        rows, D, scales = self._dispersion.at(place.settings)[0], place.baseband, []
        added = (D @ self._chain.noise.covariance(rows) * D.conj()).real.sum((1, 2))
        for p, F, own in zip(self._band, D @ rows[..., : self._chain.antennas], added, strict=True):
            noise, errors = self._softening * p.noise_variance, self._softening * p.error_variance
            soft = replace(p, noise_variance=noise, error_variance=errors).noisier(F, own * noise)
            scales.append(best_scale(soft, F, rounds))
        return np.array(scales)

    def _with_best_gains(self, place: Configuration, rounds: int) -> Configuration:
        gains = self._best_gains(place, rounds)
        return replace(place, baseband=place.baseband * gains[:, None, None])

    def _rescaled(self, place: Configuration) -> Configuration:
        return place if self._chain.stage == "none" else self._with_best_gains(place, 2)

    def _leverage(self, place: Configuration) -> Real:
        """How far a unit of each setting moves F, in the mean square over the subcarriers."""
        D = place.baseband
        values, vectors = np.linalg.eigh((herm(D) @ D).mean(0))
        typical = herm(vectors * np.sqrt(np.maximum(values, 0)))
        return Tuned(self._chain, place.settings, typical).leverage()

    def _stage_moves(self, place: Configuration) -> tuple[Complex, Complex]:
        """The stages are D + Σ x · left @ right; unit steps in x move F alike."""
        A = self._dispersion.at(place.settings)[0][..., : self._chain.antennas]
        if self._chain.stage != "matrix":
            return A, 1 / (np.linalg.norm(A, axis=(1, 2), keepdims=True) + 1e-300)
        values, vectors = np.linalg.eigh(A @ herm(A))
        floor = 1e-3 * values[:, -1:] + 1e-300
        return A, herm(vectors / np.sqrt(np.maximum(values, floor))[:, None])

    def _descend(
        self, place: Configuration, parts: Integers, steps: int
    ) -> tuple[Configuration, float]:
        """Also returns the logarithm of the mean cost."""
        from scipy.optimize import minimize  # slow to import

        (S, L, _), stage, dial = place.baseband.shape, self._chain.stage, self._chain.network.dial
        A, whiten = self._stage_moves(place)
        size = _FIRST_STEP * float(np.linalg.norm(place.baseband @ A)) or 1.0
        units, whiten = size / S**0.5 / self._leverage(place)[parts], size * whiten
        stage_size = {"none": 0, "auto": S, "matrix": 2 * place.baseband.size}[stage]

        def moved(x: Real) -> Configuration:
            settings, D, change = place.settings.copy(), place.baseband, x[len(parts) :]
            settings[parts] = np.clip(
                settings[parts] + units * x[: len(parts)], dial.low, dial.high
            )
            if stage == "matrix":
                D = D + change.view(complex).reshape(D.shape) @ whiten
            elif stage == "auto":
                D = D + change[:, None, None] * whiten * np.eye(L)
            return Configuration(settings, D, place.converged)

        def objective(x: Real) -> tuple[float, Real]:
            at = moved(x)
            cost, in_parts, in_stage = self._evaluate(at.settings, at.baseband, parts)
            if stage == "matrix":
                rest = (in_stage @ herm(whiten)).ravel().view(float)
            else:
                rest = (in_stage * whiten).trace(axis1=1, axis2=2).real[:stage_size]
            return np.log(cost), np.concatenate([units * in_parts, rest]) * (2 / (S * cost))

        bounds = None
        if np.isfinite(dial.low):
            ends = (np.array([dial.low, dial.high]) - place.settings[parts, None]) / units[:, None]
            bounds = np.vstack([ends, np.tile([-np.inf, np.inf], (stage_size, 1))])
        limits = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-9, "gtol": 1e-9}
        origin = np.zeros(len(parts) + stage_size)
        found = minimize(
            objective, origin, jac=True, method="L-BFGS-B", bounds=bounds, options=limits
        )
        return moved(found.x), float(found.fun)

    def _softenings(self, place: Configuration, shares: Sequence[float]) -> Iterator[float]:
        """With a free gain, a high SNR changes only F's scale. A fixed one must go all the way."""
        share = self._true_cost(place) / len(self._band[0].H)
        yield from (each / share for each in shares[:-1] if each > share)
        last = max(shares[-1] / share, 1.0)
        while self._chain.stage == "none" and last > 1:
            yield last
            last = max(last / _SOFTENING_STEP, 1.0)
        yield last

    def _relaxed(self, place: Configuration) -> Configuration:
        options, parts, cost = self._options, np.arange(len(place.settings)), np.inf
        for done in range(0, options.max_iterations, _PASS):
            before = cost
            place, cost = self._descend(place, parts, min(_PASS, options.max_iterations - done))
            if before - cost < _CALM_PASS * options.tolerance:
                return replace(place, converged=True)
        return replace(place, converged=False)

    def _stepped(self, place: Configuration) -> Configuration:
        def repair(settings: Real, free: Integers) -> Real:
            nonlocal place
            place = self._descend(replace(place, settings=settings), free, _REPAIR)[0]
            return place.settings

        settings = stepped(self._chain.network.dial, place.settings, self._leverage(place), repair)
        return replace(place, settings=settings)

    def ideal(self, start: Configuration) -> Configuration:
        """For a network without steps or losses, which needs only one pass at each lower SNR."""
        place = self._rescaled(start)
        *early, last = self._softenings(place, _SHARES)
        for self._softening in early:
            place = self._descend(self._rescaled(place), np.arange(len(place.settings)), _PASS)[0]
        self._softening = last
        return self._relaxed(self._rescaled(place))

    def _share(self, place: Configuration) -> float:
        """Each device's share of K² MSE, if every stage had its best gain."""
        self._softening = 1.0
        return self._true_cost(self._with_best_gains(place, 4)) / len(self._band[0].H)

    def _race(self, starts: Sequence[Configuration]) -> Configuration:
        """The start that leads after a few passes, each of which the worse half does not survive.

        A pass mends most of a start's error in F, but little of its loss, so the first costs say
        little about the last.
        """
        parts = np.arange(len(starts[0].settings))
        field = nsmallest(
            _RACERS, starts, lambda p: self._evaluate(p.settings, p.baseband, parts)[0]
        )
        while len(field) > 1:
            moved = (self._descend(each, parts, _PASS) for each in field)
            field = [place for place, _ in nsmallest(len(field) // 2, moved, itemgetter(1))]
        return field[0]

    def _with_fixed_gain(
        self, starts: Sequence[Configuration], shares: Sequence[float]
    ) -> Iterator[Configuration]:
        """Behind amplifiers, the network must weaken the signal by reflection and not by loss.

        The way there is long, and only a low SNR leaves F the freedom to take it. The search then
        leaves headroom as that on one carrier does.
        """
        first = min(starts, key=self._true_cost)
        share = self._share(self._descend(first, np.arange(len(first.settings)), _PASS)[0])
        self._softening = max(shares[0] / share, 1.0)
        place, stage, headroom = self._race(starts), first.baseband, 1.0
        for attempt in range(HEADROOMS):
            for wanted in shares[-1:] if attempt else shares:
                self._softening = max(wanted / share, 1.0)
                place = self._relaxed(replace(place, baseband=stage / headroom))
                share = self._share(place)
            self._softening = max(shares[-1] / share, 1.0)
            yield (on_steps := replace(self._stepped(place), baseband=stage))
            self._softening = 1.0
            lacking = float(self._best_gains(on_steps, 4).max())
            if (more := further_headroom(lacking, self._options.tolerance)) is None:
                break
            headroom *= more

    def in_parts(self, starts: Iterable[Configuration]) -> Configuration:
        """From the best start. It steps at a lower SNR, where a few iterations repair a batch."""
        shares = _SHARES[:-1] if self._chain.network.dial.step else _SHARES
        if self._chain.stage == "none":
            found = self._with_fixed_gain(list(starts), (_FIXED_GAIN_SHARE, *shares))
            return min(list(found), key=self._true_cost)
        place = min(map(self._rescaled, starts), key=self._true_cost)
        softenings = list(self._softenings(place, shares))
        for self._softening in softenings:
            place = self._relaxed(self._rescaled(place))
        return self._stepped(place)
