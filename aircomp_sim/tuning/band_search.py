"""Minimises the mean MSE of many subcarriers over one network's settings and a stage for each.

Thousands of power budgets can bind here, too many for the fast solver's quadratic program. So this
search uses L-BFGS, at first for a lower SNR, at which the budgets make the MSE smooth.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from heapq import nsmallest
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from aircomp_sim.beamforming.band_cost import BandCost
from aircomp_sim.beamforming.fast.descent import minimise
from aircomp_sim.beamforming.problem import Band, Options
from aircomp_sim.channels.base import weighted_sums
from aircomp_sim.core.arrays import Complex, Integers, Real, energies, herm
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.networks import Adjustable, PullBack, Tunable
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.tuning.geometry import Tuned
from aircomp_sim.tuning.search import HEADROOMS, further_headroom
from aircomp_sim.tuning.steps import Pace, stepped

_SHARES = (0.1, 0.02, 0.004)  # each device's share of K² MSE at the SNRs that a search passes
_PARTS_SHARES = (0.4, 0.01)  # for real parts, which find better minima from a far lower SNR
_FIXED_GAIN_SHARE = 0.5  # comes before those, for parts without a free gain behind them
RACERS = 8
_SOFTENING_STEP = 5.0
_FRESH = Pace(30, 10, 12)
_WARM = Pace(20, 30, 10)
_WIDE = Pace(30, 30, 6)  # for more RF chains than streams, whose many parts gain little from more
_FIRST_STEP = 0.05  # of a descent, as a share of ‖F‖
_ANCHOR_STEP = 0.006  # of the carrier; between these, the network's response is interpolated
_MOST_ANCHORS = 33


@dataclass(frozen=True)
class Dispersion:
    """How a network changes over the band: each subcarrier's rows are a mean of those at a few.

    Attributes:
        anchors: The network at some frequencies.
        weights: [subcarrier, anchor], or [1, 1] for a network that is the same at all.
    """

    anchors: Sequence[Adjustable]
    weights: Real = field(default_factory=lambda: np.ones((1, 1)))

    @classmethod
    def of(cls, network: Tunable, offsets: Real, carrier_hz: float) -> "Dispersion":
        """`offsets` are those of the subcarriers from the carrier, in hertz."""
        lowest, highest = (
            network.at_frequency_ratio(1 + offsets[end] / carrier_hz) for end in (0, -1)
        )
        if lowest == highest:
            return cls([lowest])
        steps = int(np.ceil(np.ptp(offsets) / carrier_hz / _ANCHOR_STEP))
        anchors = np.linspace(offsets[0], offsets[-1], min(steps + 1, _MOST_ANCHORS, len(offsets)))
        weights = [np.interp(offsets, anchors, each) for each in np.eye(len(anchors))]
        networks = [network.at_frequency_ratio(1 + each / carrier_hz) for each in anchors]
        return cls(networks, np.transpose(weights))

    def rows(self, settings: Real) -> Complex:
        """Returns those of `Adjustable.at`, with a subcarrier axis in front."""
        return weighted_sums(
            self.weights, np.array([each.at(settings)[0] for each in self.anchors])
        )


class _Outputs(NamedTuple):
    """X [subcarrier, stream, port] = `stages` @ `rows`, and what the receiver's noise costs."""

    X: Complex
    added: Real
    stages: Complex
    rows: Complex
    pull_backs: Sequence[PullBack]


class BandSearch:
    """Moves a configuration's settings and stages.

    A `softening` multiplies the noise, and so lowers the SNR at which a step is taken.

    Args:
        band: With the antennas' noise alone.
        combiner: The hardware at the carrier.
        dispersion: Its network on these subcarriers.
        options: The iteration limit and the tolerance.
    """

    def __init__(
        self, band: Band, combiner: Combiner[Adjustable], dispersion: Dispersion, options: Options
    ) -> None:
        self._band = band
        self._cost = BandCost(band, is_rough=True)
        self._options = options
        self._combiner = combiner
        self._dispersion = dispersion
        self._stage = combiner.chains.baseband
        self._dial = combiner.network.dial

    def _outputs(self, settings: Real, D: Complex) -> _Outputs:
        """The anchors' rows are stacked, so that one product gives those of all subcarriers."""
        analyses = (each.at(settings) for each in self._dispersion.anchors)
        S, L, _ = D.shape
        rows, pull_backs = zip(*analyses, strict=True)
        stacked = np.concatenate(rows)
        noise = self._combiner.noise
        stages = (D[:, :, None] * self._dispersion.weights[:, None, :, None]).reshape(S * L, -1)
        X = stages.dot(stacked).reshape(S, L, -1)
        added = noise.behind(energies(D), energies(X)) if noise else 0.0
        return _Outputs(X, added * self._cost.noise, stages, stacked, pull_backs)

    def _evaluate(
        self, settings: Real, D: Complex, parts: Integers, softening: float
    ) -> tuple[float, Real, Complex]:
        """Returns the mean cost, and the total's gradients in these parts and in conj(D)."""
        X, added, stages, stacked, pull_backs = self._outputs(settings, D)
        S, L, R = D.shape
        M = self._combiner.antennas
        noise = self._combiner.noise
        costs, in_F = self._cost(X[..., :M], softening)
        weight = softening * self._cost.noise[:, None, None]
        in_X = -noise.losses * weight * X
        in_X[..., :M] += in_F
        in_X = in_X.reshape(S * L, -1)
        in_stages = in_X.dot(herm(stacked)).reshape(S, L, -1, R)
        in_stage = (in_stages * self._dispersion.weights[:, None, :, None]).sum(2)
        in_stage += (noise.chains + noise.losses) * weight * D
        in_rows = herm(stages).dot(in_X).reshape(-1, 1, R, X.shape[2])
        in_parts = sum(own(share, parts)[0] for own, share in zip(pull_backs, in_rows, strict=True))
        return float(costs.sum() + softening * added.sum()) / S, np.asarray(in_parts), in_stage

    def _mean_cost(self, place: Configuration, softening: float = 1.0) -> float:
        return self._evaluate(place.settings, place.baseband, np.arange(0), softening)[0]

    def _best_gains(self, place: Configuration, softening: float = 1.0) -> Real:
        """Returns [subcarrier], the best factor on each stage."""
        X, added, *_ = self._outputs(place.settings, place.baseband)
        return self._cost.best_scales(X[..., : self._combiner.antennas], softening, added)

    def cost(self, place: Configuration) -> float:
        """Returns the mean K² MSE, with the best gains if those are free."""
        return self._mean_cost(self._fit_gains(place))

    def _fit_gains(self, place: Configuration, softening: float = 1.0) -> Configuration:
        if not self._stage.is_free:
            return place
        gains = self._best_gains(place, softening)
        return replace(place, baseband=place.baseband * gains[:, None, None])

    def _leverage(self, place: Configuration) -> Real:
        """Returns how far a unit of each setting moves F, in the mean square over the band."""
        D = place.baseband
        values, vectors = np.linalg.eigh((herm(D) @ D).mean(0))
        typical = herm(vectors * np.sqrt(np.maximum(values, 0)))
        return Tuned(self._combiner, place.settings, typical).leverage()

    def _stage_moves(self, place: Configuration) -> tuple[Complex, Complex]:
        """The stages are D + Σ x · left @ right; unit steps in x move F alike."""
        A = self._dispersion.rows(place.settings)[..., : self._combiner.antennas]
        if self._stage is not Baseband.MATRIX:
            return A, 1 / (np.linalg.norm(A, axis=(1, 2), keepdims=True) + 1e-300)
        values, vectors = np.linalg.eigh(A @ herm(A))
        floor = 1e-3 * values[:, -1:] + 1e-300
        return A, herm(vectors / np.sqrt(np.maximum(values, floor))[:, None])

    def _descend(
        self,
        place: Configuration,
        softening: float,
        steps: int = _FRESH.steps,
        parts: Integers | None = None,
    ) -> tuple[Configuration, float]:
        """Moves these parts, by default all. Also returns the logarithm of the mean cost."""
        parts = np.arange(len(place.settings)) if parts is None else parts
        S, L, _ = place.baseband.shape
        stage = self._stage
        dial = self._dial
        A, whiten = self._stage_moves(place)
        size = _FIRST_STEP * float(np.linalg.norm(place.baseband @ A)) or 1.0
        units = size / S**0.5 / self._leverage(place)[parts]
        whiten = size * whiten
        stage_size = 2 * place.baseband.size if stage is Baseband.MATRIX else S * stage.is_free

        def moved(x: Real) -> Configuration:
            settings = place.settings.copy()
            D = place.baseband
            change = x[len(parts) :]
            settings[parts] = dial.clip(settings[parts] + units * x[: len(parts)])
            if stage is Baseband.MATRIX:
                D = D + change.view(complex).reshape(D.shape) @ whiten
            elif stage is Baseband.SCALAR:
                D = D + change[:, None, None] * whiten * np.eye(L)
            return Configuration(settings, D, place.converged)

        def objective(x: Real) -> tuple[float, Real]:
            at = moved(x)
            cost, in_parts, in_stage = self._evaluate(at.settings, at.baseband, parts, softening)
            if stage is Baseband.MATRIX:
                rest = (in_stage @ herm(whiten)).ravel().view(float)
            else:
                rest = (in_stage * whiten).trace(axis1=1, axis2=2).real[:stage_size]
            return np.log(cost), np.concatenate([units * in_parts, rest]) * (2 / (S * cost))

        bounds = None
        if np.isfinite(dial.low):
            ends = (np.array([[dial.low], [dial.high]]) - place.settings[parts]) / units
            low, high = np.hstack([ends, np.tile([[-np.inf], [np.inf]], stage_size)])
            bounds = low, high
        x, cost = minimise(objective, len(parts) + stage_size, steps, bounds)
        return moved(x), cost

    def _softenings(self, cost: float, shares: Sequence[float]) -> Iterator[float]:
        """With a free gain, a high SNR changes only F's scale. A fixed one must go all the way."""
        share = cost / len(self._band[0].H)
        yield from (each / share for each in shares[:-1] if each > share)
        last = max(shares[-1] / share, 1.0)
        while not self._stage.is_free and last > 1:
            yield last
            last = max(last / _SOFTENING_STEP, 1.0)
        yield last

    def _relax(self, place: Configuration, softening: float, pace: Pace) -> Configuration:
        """Lets all parts move freely within their range, until a pass gains little."""
        options = self._options
        cost = np.log(self._mean_cost(place, softening))
        for done in range(0, options.max_iterations, pace.steps):
            before = cost
            steps = min(pace.steps, options.max_iterations - done)
            place, cost = self._descend(place, softening, steps)
            if pace.is_calm(steps, before - cost, options.tolerance):
                return replace(place, converged=True)
        return replace(place, converged=False)

    def _put_on_steps(self, place: Configuration, softening: float, pace: Pace) -> Configuration:
        def repair(settings: Real, free: Integers) -> tuple[Real, float]:
            nonlocal place
            before = np.log(self._mean_cost(place := replace(place, settings=settings), softening))
            place, after = self._descend(place, softening, pace.repair, free)
            return place.settings, before - after

        settings = stepped(self._dial, place.settings, self._leverage(place), repair)
        return replace(place, settings=settings)

    def tune_ideal(self, starts: Sequence[Configuration]) -> Configuration:
        """Tunes a network without steps or losses, which needs only one pass at each lower SNR."""
        place = self._fit_gains(starts[0])
        *early, last = self._softenings(self._mean_cost(place), _SHARES)
        if len(starts) > 1:
            lowest = max([*early[-1:], last])
            place = self._race([self._fit_gains(each, lowest) for each in starts], lowest)
        for softening in early:
            place = self._descend(self._fit_gains(place, softening), softening)[0]
        return self._relax(self._fit_gains(place, last), last, _FRESH)

    def _share(self, place: Configuration) -> float:
        """Returns each device's share of K² MSE, if every stage had its best gain."""
        baseband = place.baseband * self._best_gains(place)[:, None, None]
        return self._mean_cost(replace(place, baseband=baseband)) / len(self._band[0].H)

    def _race(
        self, starts: Iterable[Configuration], softening: float, steps: int = _FRESH.steps
    ) -> Configuration:
        """Returns the start that leads after a few passes, each of which halves the field.

        A pass mends most of a start's error in F, but little of its loss, so the first costs say
        little about the last.
        """
        racers = nsmallest(RACERS, starts, partial(self._mean_cost, softening=softening))
        while len(racers) > 1:
            moved = (self._descend(each, softening, steps) for each in racers)
            racers = [place for place, _ in nsmallest(len(racers) // 2, moved, itemgetter(1))]
        return racers[0]

    def _with_fixed_gain(
        self, starts: Sequence[Configuration], shares: Sequence[float]
    ) -> Iterator[Configuration]:
        """Behind amplifiers, the network must weaken the signal by reflection and not by loss.

        The way there is long, and only a low SNR leaves F the freedom to take it. The search then
        leaves headroom as that on one carrier does.
        """
        first = min(starts, key=self._mean_cost)
        share = self._share(self._descend(first, 1.0)[0])
        stage = first.baseband
        headroom = 1.0
        place = self._race(starts, max(shares[0] / share, 1.0))
        for attempt in range(HEADROOMS):
            for wanted in shares[-1:] if attempt else shares:
                weakened = replace(place, baseband=stage / headroom)
                share = self._share(
                    place := self._relax(weakened, max(wanted / share, 1.0), _FRESH)
                )
            on_steps = self._put_on_steps(place, max(shares[-1] / share, 1.0), _FRESH)
            yield (on_steps := replace(on_steps, baseband=stage))
            lacking = float(self._best_gains(on_steps).max())
            if (more := further_headroom(lacking, self._options.tolerance)) is None:
                break
            headroom *= more

    def tune_parts(self, starts: Sequence[Configuration], F: Complex) -> Configuration:
        """Tunes real parts. It steps at a lower SNR, where a few iterations repair a batch.

        F [subcarrier, stream, ap_antenna] is a good design for ideal ones.
        """
        if not self._stage.is_free:
            shares = _SHARES[:-1] if self._dial.step else _SHARES
            found = self._with_fixed_gain(starts, (_FIXED_GAIN_SHARE, *shares))
            return min(found, key=self._mean_cost)
        ideal = self._cost(F * self._cost.best_scales(F)[:, None, None])[0].mean()
        softenings = list(self._softenings(float(ideal), _PARTS_SHARES))
        is_wide = self._combiner.chains.count > self._band.streams
        pace, count = (_WIDE, 1) if is_wide else (_FRESH, RACERS // 2)
        fitted = (self._fit_gains(each, softenings[0]) for each in starts)
        leaders = nsmallest(count, fitted, partial(self._mean_cost, softening=softenings[0]))
        place = self._race(leaders, softenings[0], _FRESH.steps // 2)
        for softening in softenings:
            place = self._relax(self._fit_gains(place, softening), softening, pace)
        return self._put_on_steps(place, softenings[-1], pace)

    def retune(self, last: Configuration) -> Configuration:
        """The same with a free gain, from the configuration for a channel that was nearly this."""
        *_, softening = self._softenings(self.cost(last), _PARTS_SHARES)
        place = self._relax(self._fit_gains(last, softening), softening, _WARM)
        return self._put_on_steps(place, softening, _WARM)
