"""Writes the study's tables: short ones into its page, and full ones into data/."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from aircomp_sim.core.arrays import Real
from aircomp_sim.results.summary import decibels
from findings.does_it_pay.conditions import BASE, CDL_A, FAST, OTHER_FIGURES
from findings.does_it_pay.costs import EQUAL_WEIGHTS, PATH_LOSS_EXPONENT, Ratio, Site, saving
from findings.does_it_pay.designs import CONTENDERS, SCENARIO, Condition, Design
from findings.does_it_pay.figures import OutcomeMap
from findings.does_it_pay.measuring import REPORTING_SEEDS, Measurement, simulate
from findings.estimates import jackknife
from findings.publishing import Publisher, ratio_cell, signed

Studies = Mapping[str, Sequence[Measurement]]
"""The measured receivers of each condition, by its label."""

_MILAC = "milac-fed-2"
_RIVALS = ("digital", "shifters")
_CENTRAL_RANGE_M = 70
_LINEWIDTHS_HZ = (0.1, 1, 10, 60)
_OSCILLATOR_POWER_DBM = 15


def _write_csv(publisher: Publisher, name: str, rows: Sequence[Mapping[str, Any]]) -> None:
    path = publisher.root / "data" / f"{name}.csv"
    pd.DataFrame(rows).to_csv(path, index=False, float_format="%.5g")


def export_receivers(publisher: Publisher, studies: Studies) -> None:
    """Exports each receiver's chosen settings, and its powers at 100 m, in every condition."""
    rows = []
    for label, measurements in studies.items():
        for measurement in measurements:
            row = {"condition": label, **asdict(measurement.design)}
            row |= row.pop("pilots")._asdict() | {"target_db": measurement.target_db}
            if measurement.reaches_target:
                power_dbm, interval_db = jackknife(measurement.power_dbm, len(REPORTING_SEEDS))
                row |= {"power_dbm": power_dbm, "power_interval_db": interval_db}
                parts = measurement.watts(EQUAL_WEIGHTS)
                row |= {f"{part}_watts": watts for part, watts in parts.items()}
            rows.append(row)
    _write_csv(publisher, SCENARIO, rows)


def export_maps(publisher: Publisher, maps: Mapping[str, OutcomeMap]) -> None:
    """Exports the cheapest receiver of each kind in every cell of the maps."""
    rows = []
    for label, outcomes in maps.items():
        for (range_m, chain_mw), outcome in outcomes.items():
            site = Site.with_chains(range_m, chain_mw)
            place = {"condition": label, "range_m": range_m, "chain_and_lna_mw": chain_mw}
            margins = [Ratio(1.0), *outcome.margins]
            for measurement, margin in zip(outcome.ranking, margins, strict=False):
                row = place | {"receiver": measurement.design.receiver}
                row["total_watts"] = site.total_watts(measurement)
                row["over_least"] = margin.value
                row["over_least_low"] = margin.low
                row["over_least_high"] = margin.high
                row["wins_or_ties"] = margin.is_tie
                rows.append(row)
    _write_csv(publisher, "does-it-pay-map", rows)


def publish_influences(publisher: Publisher, mapped: Studies) -> None:
    """Tabulates how far each quantity alone moves the MiLAC's saving."""
    base = mapped[BASE.label]
    centre = Site(_CENTRAL_RANGE_M)
    cases = {
        "Range, 10 to 200 m": [(Site(range_m), base) for range_m in range(10, 201, 5)],
        "RF chain, 5 to 300 mW": [
            (Site.with_chains(_CENTRAL_RANGE_M, mw), base) for mw in np.geomspace(5, 300, 40)
        ],
        "Profile, CDL-A or C": [(centre, mapped[each.label]) for each in (BASE, CDL_A)],
        "Speed, 1 or 10 m/s": [(centre, mapped[each.label]) for each in (BASE, FAST)],
    }
    cells = []
    for own_cases in cases.values():
        savings = [saving(site, measurements, _RIVALS).value for site, measurements in own_cases]
        cells.append(f"{min(savings):.2f} to {max(savings):.2f}")
    publisher.table("influences", list(cases), [cells])


def _milac_power_dbm(measurements: Sequence[Measurement]) -> float:
    (milac,) = (each for each in measurements if each.design.receiver == _MILAC)
    return float(milac.power_dbm(EQUAL_WEIGHTS))


def publish_attempts(publisher: Publisher, base: Sequence[Measurement], attempts: Studies) -> None:
    """Tabulates the MiLAC's savings after each change.

    A change to the link shifts the whole map along the range. So its row is for the range at which
    the MiLAC's devices send as much power as before, where the contenders' sizes still suit.
    """
    unchanged = [each for each in base if each.design.receiver in CONTENDERS]
    cases = {"None": (Site(_CENTRAL_RANGE_M), unchanged)}
    for label, measurements in attempts.items():
        gain_db = _milac_power_dbm(unchanged) - _milac_power_dbm(measurements)
        range_m = _CENTRAL_RANGE_M * 10 ** (gain_db / (10 * PATH_LOSS_EXPONENT))
        cases[label] = (Site(range_m), measurements)
    for label, factors in OTHER_FIGURES.items():
        cases[label] = (Site(_CENTRAL_RANGE_M, factors), unchanged)
    rows = [
        [label, f"{site.range_m:.0f} m", *(saving(site, own, [rival]) for rival in _RIVALS)]
        for label, (site, own) in cases.items()
    ]
    titles = ["Change", "Range", "Saving against digital", "Against phase shifters"]
    publisher.table("attempts", titles, rows)


def publish_oscillators(publisher: Publisher, designs: Sequence[Design]) -> None:
    """Tabulates how phase noise closes the gaps between the receivers, at equal transmit power."""
    by_name = {design.receiver: design for design in designs}
    rivals = {"digital-fed-2": "Digital, 2 chains", "digital-fed-16": "Digital, 16 chains"}

    def mse_by_seed(receiver: str, linewidth_hz: float) -> Real:
        condition = Condition("", {"oscillators.linewidth_hz": linewidth_hz})
        design = by_name[receiver]
        table = simulate(publisher, design, condition, _OSCILLATOR_POWER_DBM, REPORTING_SEEDS)
        return table["mse"].to_numpy()

    milac = list(map(partial(mse_by_seed, _MILAC), _LINEWIDTHS_HZ))
    rows = [["The MiLAC's MSE (dB)", *(signed(decibels(mse.mean()), ".1f") for mse in milac)]]
    for receiver, label in rivals.items():
        own = map(partial(mse_by_seed, receiver), _LINEWIDTHS_HZ)
        rows.append([f"{label}, above it (dB)", *map(ratio_cell, own, milac)])
    publisher.table("oscillators", ["Linewidth", *(f"{hz} Hz" for hz in _LINEWIDTHS_HZ)], rows)
