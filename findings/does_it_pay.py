"""MSE against watts with all assumptions dropped, and what overturns the answer."""

import tomllib
from collections.abc import Collection
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import aircomp_sim as ac
from aircomp_sim.core.arrays import Real
from findings import front_figure
from findings.fronts import Estimate, Study, cell, crossing, jackknife
from findings.publishing import ROOT, Publisher, for_each, signed

PAPER = "does-it-pay"
REAL = "does-it-pay-real"
LINKS = {PAPER: "Paper's link", REAL: "Real link"}
BITS = "receivers.*.adc_bits"
ORDER = "array.order"
SEEDS = list(range(1, 9))
CHECK_SEEDS = SEEDS[:6]
ROUNDS = {12: (8,), 47: (8, 4), 70: (4, 2), 93: (4, 2)}  # at each Doppler shift, to choose from
DESIGN_SECONDS = 2e-3
HZ_PER_SPEED = 3.5e9 / 299_792_458

RECEIVERS = tomllib.loads((ROOT / f"scenarios/{PAPER}.toml").read_text("utf-8"))["receivers"]
DIGITAL, HYBRIDS, MILACS = (
    [name for name, keys in RECEIVERS.items() if keys["type"] == kind]
    for kind in ("digital", "hybrid", "milac")
)
ONE_ROW = {name for name in DIGITAL if RECEIVERS[name]["antennas"] <= 8}
AMPLIFIED_STEMS = [name for name in MILACS if name.startswith("stem-amplified")]
SHIFTERS = ("subarrays", "hybrid", "hybrid-amplified")
RIVALS = {"digital": ("digital",), "any rival": ("digital", *SHIFTERS)}
STEMS = ("stem-2", "stem-4")
SUBARRAYS = tuple(f"subarrays-{chains}" for chains in (2, 4, 8))
CHECKED = {REAL: (*DIGITAL, *SUBARRAYS, *STEMS)}
CHECKED[PAPER] = (*CHECKED[REAL], "subarrays-16", "subarrays-32", "hybrid-amplified-2")

REFERENCES = {
    "analog_tdma": {},
    "coded_tdma": {},
    "coded_multiplexing": {},
    "twice": {"type": "coded_multiplexing", "slots": 2},
}


def _only(receivers: Collection[str]) -> dict[str, Any]:
    return dict.fromkeys(f"receivers.{name}" for name in RECEIVERS if name not in receivers)


def _runs(
    publisher: Publisher, link: str, name: str, overrides: dict[str, Any], names: Collection[str]
) -> list[ac.Results]:
    """On the panel, subarrays and all but the smallest digital arrays do best with its columns."""
    if link == PAPER:
        return [publisher.run(f"{link}-{name}", link, overrides | _only(names))]
    groups = {"rows": set(names) & ONE_ROW, "columns": set(names) - ONE_ROW}
    return [
        publisher.run(f"{link}-{name}-{order}", link, {ORDER: order} | overrides | _only(own))
        for order, own in groups.items()
        if own
    ]


def _label(receiver: str) -> str:
    family, _, chains = receiver.rpartition("-")
    return f"{front_figure.family_label(family)}, {chains}"


def _factor(study: Study, receiver: str, rivals: tuple[str, ...]) -> str:
    value, interval = jackknife(study.draws, study.saving(receiver, rivals))
    low, middle, high = np.exp(value + interval * np.array([-1, 0, 1]))
    style = ".2f" if middle < 2 else ".1f"
    return f"{middle:{style}} ({low:{style}} to {high:{style}})"


def _fronts(publisher: Publisher, studies: dict[str, Study]) -> None:
    rows = []
    paper = studies[PAPER]
    for name in sorted(RECEIVERS, key=lambda each: paper.watts[paper.best(each)]):
        row = [_label(name), f"{paper.watts[paper.best(name)]:.2f}"]
        for study in studies.values():
            lead, interval = study.lead(name)
            text = cell((lead, interval), "+.1f") or "least watts"
            row += [cell(study.gap(name, "digital-64")), text if lead < interval else f"**{text}**"]
        rows.append(row)
    titles = [title for link in LINKS.values() for title in (f"{link}: gap", "Lead")]
    publisher.table("front", ["Receiver, RF chains", "Watts", *titles], rows)

    cases = list(product(studies.values(), RIVALS.values()))
    rows = [[_label(n), *(_factor(study, n, rivals) for study, rivals in cases)] for n in MILACS]
    titles = [f"{link}: {rivals}" for link, rivals in product(LINKS.values(), RIVALS)]
    publisher.table("savings", ["MiLAC, RF chains", *titles], rows)


def _limits(study: Study, receiver: str, rivals: tuple[str, ...]) -> list[str]:
    """The milliwatts for a part, and the millijoules for a design, at which it only draws level."""
    own = study.options.iloc[option := study.best(receiver)]
    watts = jackknife(study.draws, lambda levels: study.rival_watts(levels, option, rivals))
    spare = 1e3 * np.subtract(watts, (own["receiver_watts"], 0))
    each = np.add(spare, (1e3 * own["part_watts"], 0)) / own["tunable_components"]
    return [cell(tuple(x), ".2f") for x in (each, spare * DESIGN_SECONDS)]


def _break_even(publisher: Publisher, studies: dict[str, Study]) -> None:
    rows = [
        [LINKS[link], _label(name), *(x for r in RIVALS.values() for x in _limits(study, name, r))]
        for (link, study), name in product(studies.items(), (*STEMS, "full-2"))
    ]
    titles = [title for r in RIVALS for title in (f"Against {r}: mW a part", "mJ a design")]
    publisher.table("break-even", ["Link", "MiLAC", *titles], rows)


def _changes(publisher: Publisher, name: str, studies: dict[str, Study]) -> None:
    cases = list(product(STEMS, RIVALS))
    rows = [
        [label, *(cell(study.gap("stem-2", other)) for other in ("digital-64", "subarrays-2"))]
        + [_factor(study, receiver, RIVALS[rivals]) for receiver, rivals in cases]
        for label, study in studies.items()
    ]
    titles = [f"{receiver[-1]} chains: {rivals}" for receiver, rivals in cases]
    publisher.table(name, ["Change", "Gap", "Behind subarrays", *titles], rows)


def _parts(publisher: Publisher, mains: dict[str, Study]) -> None:
    studies = {}
    for link, main in mains.items():
        own = {"none": main}
        sweep = {"sweep": {"seed": SEEDS, BITS: [8]} if link == REAL else {BITS: [9]}}
        for loss in (1, 3):
            lossy = sweep | for_each(HYBRIDS, insertion_loss_db=loss)
            again = Study.of(*_runs(publisher, link, f"loss-{loss}", lossy, HYBRIDS))
            own[f"shifters lose {loss} dB"] = main.updated(again)
        own["shifters of 23 mW"] = main.repriced("part", 23 / 0.385, SHIFTERS)
        own["converters of 494 fJ"] = main.repriced("converter", 494 / 20)
        studies |= {f"{LINKS[link]}: {label}": study for label, study in own.items()}
    _changes(publisher, "parts", studies)


def _check(
    publisher: Publisher, link: str, name: str, *variants: dict[str, Any], only: Any = None
) -> Study:
    """A quicker study of fewer receivers, each of which may take the best of the variants.

    It has no latency, and ideal converters that draw what those of 8 bits do.
    """
    base = {"sweep": {"seed": CHECK_SEEDS} if link == REAL else None}
    base |= {"consumption.adc_fj": 20 / 16, "timing": None}
    runs = [
        results
        for number, own in enumerate(variants or [{}])
        for results in _runs(publisher, link, f"{name}-{number}", base | own, only or CHECKED[link])
    ]
    return Study.of(*runs)


def _moving(doppler_hz: float, rounds: int) -> dict[str, Any]:
    """Pilots keep their fifth of the time."""
    return {
        "channel.doppler_hz": doppler_hz,
        "csi.rounds": rounds,
        "run.slots_per_block": 100 * rounds,
    }


def _smaller_stems(antennas: int) -> list[dict[str, Any]]:
    return [for_each(STEMS, antennas=antennas) | {ORDER: order} for order in ("rows", "columns")]


def _surroundings(publisher: Publisher, base: Study) -> None:
    studies = {"None: 100 ns, 0.17 m/s": base}
    for ns in (10, 1000):
        spread = {"channel.delay_spread_s": ns * 1e-9}
        studies[f"{ns} ns"] = _check(publisher, REAL, f"delay-{ns}", spread)
    moving = {2: base}
    for hz, choices in ROUNDS.items():
        variants = [_moving(hz, rounds) for rounds in choices]
        moving[hz] = _check(publisher, REAL, f"doppler-{hz}", *variants)
        studies[speed := f"{hz / HZ_PER_SPEED:.0f} m/s"] = moving[hz]
    small = [pilots | size for pilots, size in product(variants, _smaller_stems(16))]
    again = _check(publisher, REAL, "doppler-small", *small, only=STEMS)
    studies[f"{speed}, stems on 16 antennas"] = moving[hz].updated(again)
    _changes(publisher, "surroundings", studies)

    edges = np.cumsum([each.draws.shape[1] for each in moving.values()])[:-1]
    speeds = np.divide(list(moving), HZ_PER_SPEED)

    def limit(receiver: str) -> Estimate:
        savings = [each.saving(receiver, RIVALS["digital"]) for each in moving.values()]

        def level_at(levels: Real) -> float:
            pairs = zip(savings, np.split(levels, edges), strict=True)
            return crossing(speeds, [saving(own) for saving, own in pairs])

        return jackknife(np.hstack([each.draws for each in moving.values()]), level_at)

    publisher.table("speed", list(map(_label, STEMS)), [[f"{cell(limit(n))} m/s" for n in STEMS]])


def _attempts(publisher: Publisher, base: Study) -> None:
    patient = {"receivers.*.restarts": 2, "receivers.*.tolerance": 1e-4}
    for_all = {
        (PAPER, "another seed"): {"seed": 2},
        (PAPER, "a patient search"): patient,
        (PAPER, "the loads' noise"): {"array": {"coupling": "dipoles", "spacing": 50}},
        (REAL, "other seeds"): {"sweep": {"seed": [each + len(SEEDS) for each in CHECK_SEEDS]}},
        (REAL, "a patient search"): patient,
        (REAL, "0 dB"): {"system.snr_db": 0},
        (REAL, "CDL-D"): {"channel.profile": "D"},
        (REAL, "a panel of 4 × 16"): {"array.shape": [4, 16]},
        (REAL, "K = 20"): {"system.devices": 20, "csi.rounds": 4},
    }
    studies = {
        f"{LINKS[link]}: {label}": _check(publisher, link, f"attempt-{number}", overrides)
        for number, ((link, label), overrides) in enumerate(for_all.items())
    }
    rivals = (*DIGITAL, *SUBARRAYS)
    spread_out = {"array.shape": [1, 64], "array.spacing": 10}
    for_some = {
        "subarrays along the rows": ((*SUBARRAYS, "subarrays-16"), {ORDER: "rows"}),
        "rivals without matching": (rivals, for_each(rivals, matching=False)),
        "varactors of 0.25 Ω": (STEMS, for_each(STEMS, series_resistance_ohm=0.25)),
        "stems on 32 antennas": (STEMS, *_smaller_stems(32)),
        "small digital arrays spread out": (DIGITAL[:-1], spread_out),
    }
    for number, (label, (names, *variants)) in enumerate(for_some.items()):
        again = _check(publisher, REAL, f"own-{number}", *variants, only=names)
        studies[f"{LINKS[REAL]}: {label}"] = base.updated(again)
    _changes(publisher, "attempts", studies)


def _decoding(publisher: Publisher) -> None:
    snrs = list(range(-10, 41, 5))
    base = {"receivers": {"digital": {}}, "references": REFERENCES, "consumption": None}
    base |= {"sweep": {"system.snr_db": snrs}, "run.slots_per_block": 20}
    real = {"sweep": {"seed": SEEDS, "system.snr_db": snrs[::2]}, "csi": None, "timing": None}
    links = {
        "The paper's": (PAPER, {}),
        "M = 16": (PAPER, {"system.ap_antennas": 16}),
        "M = 4": (PAPER, {"system.ap_antennas": 4}),
        "K = 100": (PAPER, {"system.devices": 100}),
        "The real one, known": (REAL, real | {"receivers.digital.matching": True}),
    }
    rows = []
    for number, (label, (link, own)) in enumerate(links.items()):
        results = publisher.run(f"{link}-decoding-{number}", link, base | own)
        mse = np.concatenate([results.mse_analytic, results.mse_reference], 1)
        swept = sorted(set(results.sweep["system.snr_db"].tolist()))
        draws = mse.reshape(len(SEEDS), len(swept), -1) if link == REAL else mse.transpose(2, 0, 1)
        at_10_db = draws[:, swept.index(10)]
        gaps = [jackknife(at_10_db, lambda x, i=i: x[i + 1] - x[0]) for i in range(len(REFERENCES))]
        turn = jackknife(draws, lambda x, swept=swept: crossing(swept, x[:, 3] - x[:, 0]))
        never = f"below {signed(snrs[0], '.0f')}" if gaps[2][0] < 0 else f"not up to {snrs[-1]}"
        rows.append([label, *map(cell, gaps), cell(turn) or never])
    titles = ["Analog TDMA, K slots", "Coded TDMA", "Decoding", "Decoding, 2 slots"]
    publisher.table("decoding", ["Link", *titles, "Decoding wins above, dB"], rows)


def _real_link(publisher: Publisher) -> Study:
    """Of the analog receivers, only amplified stems gain much from more than 8 bits."""
    kinds = {
        "digital": (DIGITAL, list(range(1, 11))),
        "analog": (HYBRIDS + MILACS, [8]),
        "finer": (AMPLIFIED_STEMS, [10]),
    }
    runs = []
    for kind, (names, bits) in kinds.items():
        runs += _runs(publisher, REAL, kind, {"sweep": {"seed": SEEDS, BITS: bits}}, names)
    tables = (r.validate().to_pandas().assign(**{ORDER: ac.Scenario(r)[ORDER]}) for r in runs)
    table = pd.concat(tables).drop(columns="point")
    table.to_csv(publisher.root / "data" / f"{REAL}.csv", index=False)
    return Study.of(*runs)


def remake(publisher: Publisher) -> None:
    studies = {PAPER: Study.of(publisher.exported(PAPER)), REAL: _real_link(publisher)}
    titles = ("The paper's link, 20 devices", "A panel, 20 MHz, motion and pilots, 10 devices")
    front_figure.draw(publisher.figure(PAPER), dict(zip(titles, studies.values(), strict=True)))
    _fronts(publisher, studies)
    _break_even(publisher, studies)
    _parts(publisher, studies)
    _surroundings(publisher, base := _check(publisher, REAL, "base"))
    _attempts(publisher, base)
    _decoding(publisher)
