"""Compares receivers by their total watts at equal MSE, for any range and power figures."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from aircomp_sim.core.arrays import Real
from aircomp_sim.results.summary import decibels
from findings.does_it_pay.designs import KINDS, kind_of
from findings.does_it_pay.measuring import REPORTING_SEEDS, TRANSMIT_WATTS, Measurement
from findings.estimates import jackknife

SCENARIO_RANGE_M = 100
PATH_LOSS_EXPONENT = 3
MAX_DEVICE_DBM = 23
DEFAULT_CHAIN_MW = 68
"""The default power consumption of an RF chain with its LNA."""

TIE_RATIO = 1.05
"""Total watts that differ by less than this are a tie, since the power figures are assumptions."""

EQUAL_WEIGHTS = np.full(len(REPORTING_SEEDS), 1 / len(REPORTING_SEEDS))
_LEAST_SHOWN_INTERVAL = 0.005


@dataclass(frozen=True)
class Site:
    """What changes the watts, and needs no new simulation.

    Attributes:
        range_m: The distance of all devices from the access point.
        factors: For parts of the total watts, how many times the default they are.
    """

    range_m: float
    factors: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def with_chains(cls, range_m: float, chain_mw: float) -> "Site":
        """Returns a site at which an RF chain with its LNA draws `chain_mw`."""
        return cls(range_m, {"chains": chain_mw / DEFAULT_CHAIN_MW})

    @property
    def extra_path_loss(self) -> float:
        """The path loss over that of the scenario, as a power ratio."""
        return float((self.range_m / SCENARIO_RANGE_M) ** PATH_LOSS_EXPONENT)

    def is_covered_by(self, measurement: Measurement) -> bool:
        """Tells whether the receiver meets its target with devices of at most `MAX_DEVICE_DBM`."""
        if not measurement.reaches_target:
            return False
        power_dbm = measurement.power_dbm(EQUAL_WEIGHTS) + decibels(self.extra_path_loss)
        return bool(power_dbm <= MAX_DEVICE_DBM)

    def total_watts(self, measurement: Measurement, weights: Real = EQUAL_WEIGHTS) -> float:
        """Returns what the access point and all devices draw, with these weights of the seeds."""
        total = 0.0
        for part, watts in measurement.watts(weights).items():
            loss = self.extra_path_loss if part in TRANSMIT_WATTS else 1
            total += watts * loss * self.factors.get(part, 1)
        return total

    def cheapest(
        self, measurements: Sequence[Measurement], kinds: Collection[str] = KINDS
    ) -> Measurement | None:
        """Returns the receiver of these kinds with the least watts, if any covers the site."""
        candidates = (each for each in measurements if kind_of(each.design.receiver) in kinds)
        return min(filter(self.is_covered_by, candidates), key=self.total_watts, default=None)


@dataclass(frozen=True)
class Ratio:
    """A ratio of two total watts, with the limits of its 95% interval over the seeds.

    The limits are NaN if the seeds hardly move the ratio. It then compares assumed watts alone, and
    an interval would claim a precision that it does not have.
    """

    value: float
    low: float = np.nan
    high: float = np.nan

    @classmethod
    def between(cls, site: Site, upper: Measurement | None, lower: Measurement | None) -> "Ratio":
        """Returns the watts of `upper` over those of `lower`. None stands for infinite watts."""
        if upper is None or lower is None:
            return cls(np.nan if upper is lower else np.inf if upper is None else 0.0)

        def log_ratio(weights: Real) -> Real:
            return np.log(site.total_watts(upper, weights) / site.total_watts(lower, weights))

        middle, interval = jackknife(log_ratio, len(REPORTING_SEEDS))
        if np.exp(middle) * interval < _LEAST_SHOWN_INTERVAL:
            return cls(float(np.exp(middle)))
        return cls(*np.exp([middle, middle - interval, middle + interval]).tolist())

    @property
    def is_tie(self) -> bool:
        return 1 / TIE_RATIO < self.value < TIE_RATIO or self.low <= 1 <= self.high

    def __str__(self) -> str:
        if np.isnan(self.value):
            return "Neither reaches the MSE"
        if self.value in (0, np.inf):
            return "Only one reaches the MSE"
        if np.isnan(self.low):
            return f"{self.value:.2f}, of assumed watts"
        return f"{self.value:.2f} ± {(self.high - self.low) / 2:.2f}"


def saving(site: Site, measurements: Sequence[Measurement], rivals: Collection[str]) -> Ratio:
    """Returns the total watts of the cheapest of the `rivals` over those of the cheapest MiLAC."""
    milac = site.cheapest(measurements, ["milac"])
    return Ratio.between(site, site.cheapest(measurements, rivals), milac)


@dataclass(frozen=True)
class Outcome:
    """Who wins at one site.

    Attributes:
        ranking: The cheapest receiver of each kind that covers the site, the winner first.
        margins: The total watts of each of the others, over the winner's.
    """

    ranking: Sequence[Measurement]
    margins: Sequence[Ratio]

    @classmethod
    def at(cls, site: Site, measurements: Sequence[Measurement]) -> "Outcome":
        cheapest = (site.cheapest(measurements, [kind]) for kind in KINDS)
        ranking = sorted(filter(None, cheapest), key=site.total_watts)
        return cls(ranking, [Ratio.between(site, other, ranking[0]) for other in ranking[1:]])

    @property
    def leaders(self) -> list[Measurement]:
        """The winner, and the receivers that tie with it."""
        others = zip(self.ranking[1:], self.margins, strict=True)
        return [*self.ranking[:1], *(other for other, margin in others if margin.is_tie)]
