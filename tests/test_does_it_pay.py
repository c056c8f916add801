"""The arithmetic of the study "Does a MiLAC pay?", against closed forms and direct runs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import db

import aircomp_sim as ac
from findings.does_it_pay.conditions import ATTEMPTS, BASE, OTHER_MAPS
from findings.does_it_pay.costs import EQUAL_WEIGHTS, Outcome, Ratio, Site, saving
from findings.does_it_pay.designs import SCENARIO, Condition, Design
from findings.does_it_pay.measuring import (
    FIXED_WATTS,
    REPORTING_SEEDS,
    TUNING_SEEDS,
    Measurement,
    measure,
    tune,
)
from findings.publishing import Publisher

TARGET_DB = -25
SMALL_SITE = {"system.devices": 3, "array.shape": [8, 2], "ofdm.subcarriers": 2, "run.blocks": 2}


def invented(receiver, chain_watts, needed_dbm, scatter_db=0.0):
    """A receiver whose MSE falls as 1 / power, and whose devices draw 20 times their budget."""
    factors = 10 ** (scatter_db * np.random.default_rng(1).standard_normal(20) / 10)
    factors /= factors.mean()

    def table(power_dbm):
        columns = dict.fromkeys((*FIXED_WATTS, "downlink_amplifier"), 0.0)
        columns["mse"] = factors * 10 ** ((TARGET_DB + needed_dbm - power_dbm) / 10)
        columns |= {"chains": chain_watts, "device_amplifiers": 0.02 * 10 ** (power_dbm / 10)}
        return pd.DataFrame(columns)

    return Measurement(Design.of_scenario(receiver), TARGET_DB, (0, 30), (table(0), table(30)))


def test_the_total_watts_follow_the_link_budget_up_to_the_devices_limit():
    receiver = invented("milac-2", chain_watts=0.136, needed_dbm=10)
    assert receiver.power_dbm(EQUAL_WEIGHTS) == pytest.approx(10)
    assert Site(100).total_watts(receiver) == pytest.approx(0.136 + 0.2)
    assert Site.with_chains(200, 34).total_watts(receiver) == pytest.approx(0.068 + 8 * 0.2)
    limit_m = 100 * 10 ** ((23 - 10) / 30)
    assert Site(limit_m - 1).is_covered_by(receiver)
    assert not Site(limit_m + 1).is_covered_by(receiver)
    assert not Site(1).is_covered_by(invented("milac-2", 0.1, needed_dbm=31))


def test_the_winner_changes_where_the_watts_cross_and_is_a_tie_there():
    receivers = [invented("digital-16", 0.92, 0), invented("milac-2", 0.2, 10)]
    receivers.append(invented("milac-4", 0.21, 10))
    crossover_m = 100 * (0.72 / 0.18) ** (1 / 3)
    near, level, far = (Outcome.at(Site(each), receivers) for each in (100, crossover_m, 200))
    assert [each.design.receiver for each in near.ranking] == ["milac-2", "digital-16"]
    assert near.margins[0].value == pytest.approx(0.94 / 0.4)
    assert far.ranking[0].design.receiver == "digital-16"
    assert [len(each.leaders) for each in (near, level, far)] == [1, 2, 1]
    assert saving(Site(300), receivers, ["digital"]).value == 0
    assert Outcome.at(Site(1000), receivers).leaders == []


def test_only_a_ratio_that_the_seeds_move_has_an_interval():
    digital = invented("digital-16", 0.24, 10, scatter_db=3)
    milac = invented("milac-2", 0.2, 10)
    assert str(Ratio.between(Site(1), digital, milac)) == "1.20, of assumed watts"
    ratio = Ratio.between(Site(100), digital, milac)
    assert ratio.value == pytest.approx(0.44 / 0.4)
    # By the delta method, the amplifiers' 0.2 W are as uncertain as the mean MSE.
    mse = digital.tables[0]["mse"]
    interval_watts = 0.2 * stats.t.ppf(0.975, 19) * stats.sem(mse) / mse.mean()
    assert (ratio.high - ratio.low) / 2 == pytest.approx(interval_watts / 0.4, rel=0.05)
    assert not ratio.is_tie
    assert Ratio(1.1, 0.99, 1.22).is_tie


def test_settings_are_chosen_on_other_seeds_than_the_reported_ones():
    assert len(REPORTING_SEEDS) >= 20
    assert not set(REPORTING_SEEDS) & set(TUNING_SEEDS)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::aircomp_sim.InputWarning")
def test_every_choice_in_every_condition_is_a_valid_scenario_that_carries_its_load():
    for condition in (BASE, *OTHER_MAPS, *ATTEMPTS):
        for start in condition.starts([]):
            choices = (start.alternatives(setting, condition) for setting in condition.chosen)
            for design in {start}.union(*choices):
                scenario = ac.Scenario(SCENARIO, design.overrides(condition) | {"sweep": None})
                means = scenario["run.data_slots"] * scenario["system.streams"]
                assert means == condition.load * scenario["run.slots_per_block"]


@pytest.mark.slow
def test_a_run_at_the_interpolated_power_has_the_target_mse_and_the_same_watts(tmp_path):
    publisher = Publisher(tmp_path, tmp_path, "topic", workers=1)
    condition = Condition("small", SMALL_SITE, target_db=-18, chosen=("tilt",))
    design = tune(
        publisher, replace(Design.of_scenario("digital-fed-2"), downtilt_deg=0), condition
    )
    assert design.downtilt_deg in (9, 12)  # The clusters of CDL-C are 7° to 17° below the horizon.
    measurement = measure(publisher, design, condition)

    power_dbm = float(measurement.power_dbm(EQUAL_WEIGHTS) + db(2**3))
    at_200_m = {"system.power_dbm": power_dbm, "channel.gain_db": -103.3 - db(2**3)}
    overrides = design.overrides(condition) | at_200_m | {"sweep": {"seed": REPORTING_SEEDS}}
    table = ac.simulate(ac.Scenario(SCENARIO, overrides), workers=1).to_pandas()
    # The seeds are the same, so only the curvature between the two powers leaves an error.
    assert db(table["mse_analytic"].mean() / 2) == pytest.approx(-18, abs=0.1)
    downlink_watts = 100 * 1e-3 * 10 ** (power_dbm / 10) * 4 / 800 / 0.3
    total_watts = table["total_watts"].mean() + downlink_watts
    assert Site(200).total_watts(measurement) == pytest.approx(total_watts, rel=0.02)
