"""Chooses a receiver's settings on some seeds, and measures it on others.

The devices' power is the free variable with which every receiver reaches the same MSE. All powers
here are those at the scenario's range. `costs.py` scales them to other ranges.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd

import aircomp_sim as ac
from aircomp_sim.core.arrays import Real
from aircomp_sim.results.summary import decibels
from findings.does_it_pay.designs import SCENARIO, Condition, Design
from findings.publishing import Publisher

TUNING_SEEDS = list(range(101, 105))
REPORTING_SEEDS = list(range(1, 21))

RECEIVER_WATTS = ("chains", "converters", "arithmetic", "components")
"""The parts of the receiver's watts."""

FIXED_WATTS = (*RECEIVER_WATTS, "device_circuits")
"""The parts of the total watts that do not depend on the range."""

TRANSMIT_WATTS = ("device_amplifiers", "downlink_amplifier")
"""The parts of the total watts that grow with the path loss."""

_TYPICAL_POWER_DBM = 15
_TYPICAL_SLOPE = 0.6  # The MSE falls by about this many dB for each dB of transmit power.
_POWER_STEP_DB = 6
_MAX_POWER_DBM = 35  # A receiver that misses the target with this power has an MSE floor above it.


def _downlink_amplifier_watts(scenario: ac.Scenario) -> float:
    """Returns the mean power that the access point draws to send the pilots of reciprocity.

    The simulator does not count it. The amplifier is taken to be as efficient as a device's.
    """
    if scenario["downlink.precoders"] != "reciprocity":
        return 0.0
    radiated_dbm = scenario["system.power_dbm"] + scenario["downlink.power_db"]
    radiated_watts = 1e-3 * 10 ** (radiated_dbm / 10)
    time_share = 2 * scenario["system.streams"] / scenario["run.slots_per_block"]
    return radiated_watts * time_share / scenario["consumption.pa_efficiency"]


def simulate(
    publisher: Publisher, design: Design, condition: Condition, power_dbm: int, seeds: Sequence[int]
) -> pd.DataFrame:
    """Returns the MSE per stream and the parts of the total watts, with a row for each seed."""
    overrides = design.overrides(condition) | {"system.power_dbm": power_dbm}
    overrides["sweep"] = {"seed": list(seeds)}
    scenario = ac.Scenario(SCENARIO, overrides)
    digest = hashlib.sha256(scenario.to_toml().encode()).hexdigest()[:12]
    results = publisher.run(f"{SCENARIO}-{design.receiver}-{digest}", SCENARIO, overrides)
    table = results.to_pandas()
    without_circuits = results.to_pandas(overrides={"consumption.device_mw": 0})
    amplifier_watts = without_circuits["total_watts"] - table["receiver_watts"]
    return pd.DataFrame(
        {
            "mse": table["mse_analytic"] / table["streams"],
            "chains": table["chain_watts"] + table["amplifier_watts"],
            "converters": table["converter_watts"],
            "arithmetic": table["baseband_watts"] + table["controller_watts"],
            "components": table["part_watts"],
            "device_circuits": table["total_watts"] - without_circuits["total_watts"],
            "device_amplifiers": amplifier_watts,
            "downlink_amplifier": _downlink_amplifier_watts(scenario),
        }
    )


def _guess_power_dbm(publisher: Publisher, design: Design, condition: Condition) -> int:
    """Returns about the power that reaches the target, from the tuning seeds at a typical power."""
    mse = simulate(publisher, design, condition, _TYPICAL_POWER_DBM, TUNING_SEEDS)["mse"].mean()
    shortfall_db = decibels(mse) - condition.target_db
    needed_dbm = round(_TYPICAL_POWER_DBM + shortfall_db / _TYPICAL_SLOPE)
    return min(needed_dbm, _MAX_POWER_DBM - _POWER_STEP_DB)


def tune(publisher: Publisher, start: Design, condition: Condition) -> Design:
    """Returns the design after choosing the best value of each free setting in turn.

    The cost is the product of the fixed watts and the transmit watts at equal MSE. Its minimum is
    that of their sum at the range where the two are equal, which is about where a receiver wins.
    """
    design = start
    power_dbm = _guess_power_dbm(publisher, design, condition)

    def cost_db(candidate: Design) -> float:
        means = simulate(publisher, candidate, condition, power_dbm, TUNING_SEEDS).mean()
        product = means[list(FIXED_WATTS)].sum() * means[list(TRANSMIT_WATTS)].sum()
        return float(decibels(product) + decibels(means["mse"]) / _TYPICAL_SLOPE)

    for setting in condition.chosen:
        if alternatives := list(design.alternatives(setting, condition)):
            design = min(alternatives, key=cost_db)
    return design


@dataclass(frozen=True)
class Measurement:
    """A design on the reporting seeds, at two powers between which it reaches the target.

    Attributes:
        design: The receiver and its settings.
        target_db: The MSE per stream to reach.
        powers_dbm: The lower and the higher of the devices' power budgets.
        tables: What `simulate` gave at each of them.
    """

    design: Design
    target_db: float
    powers_dbm: tuple[int, int]
    tables: tuple[pd.DataFrame, pd.DataFrame]

    @cached_property
    def _values(self) -> Real:
        """The array [power, seed, column], whose columns are the MSE and the parts of the watts."""
        columns = ["mse", *FIXED_WATTS, *TRANSMIT_WATTS]
        return np.array([table[columns].to_numpy() for table in self.tables])

    @property
    def reaches_target(self) -> bool:
        return bool(decibels(self.tables[1]["mse"].mean()) <= self.target_db)

    def _share_of_step(self, weights: Real) -> Real:
        """Returns where the MSE meets the target: 0 at the lower power, and 1 at the higher."""
        low_db, high_db = decibels(self._values[:, :, 0] @ weights)
        return (low_db - self.target_db) / (low_db - high_db)

    def power_dbm(self, weights: Real) -> Real:
        """Returns the power budget that meets the target, with these weights of the seeds."""
        low_dbm, high_dbm = self.powers_dbm
        return low_dbm + self._share_of_step(weights) * (high_dbm - low_dbm)

    def watts(self, weights: Real) -> dict[str, float]:
        """Returns the parts of the total watts at that budget. They are interpolated in dB."""
        low, high = weights @ self._values[:, :, 1:]
        growth = np.divide(high, low, out=np.ones_like(low), where=low > 0)
        watts = low * growth ** self._share_of_step(weights)
        return dict(zip((*FIXED_WATTS, *TRANSMIT_WATTS), watts.tolist(), strict=True))


def measure(publisher: Publisher, design: Design, condition: Condition) -> Measurement:
    """Simulates a design on the reporting seeds, at two powers on either side of the target."""

    @cache
    def at_power(power_dbm: int) -> pd.DataFrame:
        return simulate(publisher, design, condition, power_dbm, REPORTING_SEEDS)

    def meets_target(power_dbm: int) -> bool:
        return bool(decibels(at_power(power_dbm)["mse"].mean()) <= condition.target_db)

    guess_dbm = _guess_power_dbm(publisher, design, condition)
    low_dbm = guess_dbm - _POWER_STEP_DB // 2
    while meets_target(low_dbm):
        low_dbm -= _POWER_STEP_DB
    while not meets_target(low_dbm + _POWER_STEP_DB) and low_dbm + _POWER_STEP_DB < _MAX_POWER_DBM:
        low_dbm += _POWER_STEP_DB
    high_dbm = low_dbm + _POWER_STEP_DB
    tables = (at_power(low_dbm), at_power(high_dbm))
    return Measurement(design, condition.target_db, (low_dbm, high_dbm), tables)


def tune_and_measure(publisher: Publisher, condition: Condition, start: Design) -> Measurement:
    """Chooses a receiver's settings for a condition, and measures it with them."""
    return measure(publisher, tune(publisher, start, condition), condition)
