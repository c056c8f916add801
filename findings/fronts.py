"""MSE against watts for many receivers, and what follows from that, with intervals.

A receiver's name is its family, a hyphen and its RF chains. An *option* is a receiver with one
choice of whatever a study leaves free, such as the converters' bits. A *draw* is a block or a seed;
draws are independent, and all options share them.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

import aircomp_sim as ac
from aircomp_sim.core.arrays import Real
from findings.publishing import signed

Estimate = tuple[float, float]
"""A value, and half the width of its 95% interval."""


def jackknife(draws: Real, statistic: Callable[[Real], float]) -> Estimate:
    """For a function of the levels in dB, which are the means of `draws` [draw, ...]."""
    count = len(draws)
    left_out = [statistic(10 * np.log10((draws.sum(0) - each) / (count - 1))) for each in draws]
    error = np.sqrt((count - 1) * np.var(left_out))
    return statistic(10 * np.log10(draws.mean(0))), stats.t.ppf(0.975, count - 1) * error


def cell(estimate: Estimate, style: str = ".1f") -> str:
    """For a table; empty where there is no value."""
    value, interval = estimate
    return "" if np.isnan(value) else f"{signed(value, style)} ± {interval:{style.lstrip('+')}}"


def crossing(places: Sequence[float], values: Sequence[float]) -> float:
    """Where the values first fall below zero, by a straight line; NaN if they do not."""
    for x0, x1, y0, y1 in zip(places, places[1:], values, values[1:], strict=False):
        if y0 >= 0 > y1:
            return float(x0 + (x1 - x0) * y0 / (y0 - y1))
    return np.nan


def least_watts(levels: Real, watts: Real, wanted: float) -> float:
    """With which one family reaches a level; infinite if it cannot.

    Between two of its options, the logarithm of the watts is interpolated. That stands for
    the sizes that were not run.
    """
    good = levels <= wanted
    poor = levels > wanted
    logs = np.log(watts)
    share = (wanted - levels[good, None]) / (levels[poor] - levels[good, None])
    between = logs[good, None] + share * (logs[poor] - logs[good, None])
    return float(np.exp(min(logs[good].min(initial=np.inf), between.min(initial=np.inf))))


@dataclass(frozen=True)
class Study:
    """`options` has the summary's row for each, and `draws` [draw, option] their MSEs."""

    options: pd.DataFrame
    draws: Real

    @classmethod
    def of(cls, *runs: ac.Results) -> "Study":
        """Several runs must have the same draws. A swept seed must be the sweep's first key."""
        options = []
        draws = []
        for results in runs:
            table = results.to_pandas()
            mse = results.mse_analytic / table["streams"].iloc[0]
            if "seed" in results.sweep:
                seeds = table["seed"].nunique()
                slots = results["data_slots"][:]
                draws.append(np.average(mse, 2, slots).reshape(seeds, -1))
            else:
                draws.append(mse.reshape(-1, mse.shape[2]).T)
            options.append(table[: draws[-1].shape[1]])
        table = pd.concat(options, ignore_index=True)
        return cls(table.assign(family=table["receiver"].str.rpartition("-")[0]), np.hstack(draws))

    @property
    def levels(self) -> Real:
        return 10 * np.log10(self.draws.mean(0))

    @property
    def watts(self) -> Real:
        return self.options["receiver_watts"].to_numpy()

    def repriced(self, part: str, factor: float, families: Iterable[str] = ()) -> "Study":
        """With that part of the watts so many times as large, in these families or in all."""
        table = self.options
        more = table[f"{part}_watts"] * (factor - 1)
        more *= table["family"].isin(list(families) or table["family"])
        return replace(self, options=table.assign(receiver_watts=self.watts + more))

    def updated(self, other: "Study") -> "Study":
        """With the other's options in place of its own, for the receivers that the other has."""
        kept = ~self.options["receiver"].isin(other.options["receiver"]).to_numpy()
        options = pd.concat([self.options[kept], other.options], ignore_index=True)
        return Study(options, np.hstack([self.draws[:, kept], other.draws]))

    def best(self, receiver: str) -> int:
        """Its option with the least product of MSE and watts."""
        own = np.flatnonzero(self.options["receiver"] == receiver)
        return int(own[(self.levels + 10 * np.log10(self.watts))[own].argmin()])

    def rival_watts(self, levels: Real, option: int, rivals: Iterable[str]) -> float:
        """The least with which one of these families has that option's level."""
        members = ((self.options["family"] == family).to_numpy() for family in rivals)
        return min(least_watts(levels[own], self.watts[own], levels[option]) for own in members)

    def saving(self, receiver: str, rivals: Sequence[str]) -> Callable[[Real], float]:
        """The logarithm of the rivals' watts over its own, as a function of the levels."""
        option = self.best(receiver)
        return lambda levels: np.log(self.rival_watts(levels, option, rivals) / self.watts[option])

    def lead(self, receiver: str) -> Estimate:
        """In dB over the best of the other receivers that draw no more; NaN if there is none."""
        option = self.best(receiver)
        others = (self.watts <= self.watts[option]) & (self.options["receiver"] != receiver)
        if not others.any():
            return np.nan, np.nan
        return jackknife(self.draws, lambda levels: levels[others].min() - levels[option])

    def gap(self, receiver: str, against: str) -> Estimate:
        """In dB, with both at their `best`."""
        own = self.best(receiver)
        other = self.best(against)
        return jackknife(self.draws, lambda levels: levels[own] - levels[other])
