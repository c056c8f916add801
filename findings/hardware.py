"""What real parts cost, and what else moves those figures."""

from typing import Any

import aircomp_sim as ac
from findings.publishing import (
    Publisher,
    analytic_gap,
    for_each,
    gap,
    gap_cell,
    point_with,
    points_with,
    signed,
)

MILACS = {
    "full": "Full, Q = 100",
    "stem": "Stem, Q = 100",
    "full-varactor": "Full, varactors",
    "stem-varactor": "Stem, varactors",
}
HYBRIDS = {"hybrid": "Full hybrid", "subarrays": "Subarrays"}
ANALOG = MILACS | HYBRIDS
TOPOLOGIES = ("full", "stem")
SETTING = "receivers.*.lna_gain_db, receivers.*.bits"


def _susceptances(publisher: Publisher) -> None:
    results = publisher.exported("hardware")
    labels = {"ideal": "digital"}
    results.plot(publisher.figure("hardware"), against="ideal", labels=labels)
    chosen = point_with(results, quality_factor=100, bits=4)
    results.plot(publisher.figure("hardware-cost"), "cost", point=chosen, labels=labels)

    def fewest_bits(name: str, quality: float) -> list[str]:
        for point in points_with(results, quality_factor=quality):
            row = gap(results, name, point, "ideal")
            if row["difference_db"] + row["interval_db"] < 1:
                return [f"{row['receivers.*.bits']} bits", gap_cell(results, name, point, "ideal")]
        return ["none", ""]

    qualities = dict.fromkeys(results.sweep["receivers.*.quality_factor"].tolist())
    rows = [
        [f"{Q:g}".replace("inf", "∞"), *fewest_bits("full", Q), *fewest_bits("stem", Q)]
        for Q in qualities
    ]
    publisher.table("fewest-bits", ["Q", "Full", "Its gap", "Stem", "Its gap"], rows)


def _amplifiers(gain_db: float) -> str:
    return f"{gain_db:g} dB" if gain_db else "none"


def _kinds_of_part(publisher: Publisher) -> None:
    results = publisher.exported("hardware-parts")
    results.plot(publisher.figure("hardware-parts"), "difference", labels=ANALOG)
    settings = list(zip(*results.sweep.values(), strict=True))
    gaps = []
    leads = []
    for point, (gain, bits) in enumerate(settings):
        rival = min(HYBRIDS, key=lambda name: analytic_gap(results, name, point))
        gaps.append([_amplifiers(gain), bits, *(gap_cell(results, n, point) for n in ANALOG)])
        cells = (gap_cell(results, name, point, rival) for name in MILACS)
        leads.append([_amplifiers(gain), bits, HYBRIDS[rival], *cells])
    publisher.table("parts", ["Amplifiers", "Bits", *ANALOG.values()], gaps)
    publisher.table("parts-hybrid", ["Amplifiers", "Bits", "Against", *MILACS.values()], leads)


def _sizes(publisher: Publisher) -> None:
    results = publisher.exported("hardware-size")
    results.plot(publisher.figure("hardware-size"), labels=ANALOG)
    cases = {f"M = {M}": (results, point_with(results, ap_antennas=M)) for M in (16, 64, 128, 256)}
    links = [[1, 10], [4, 10], [2, -20], [2, -10], [2, 30]]
    overrides = {"system.ap_antennas": 64, "sweep.system.streams, system.snr_db": links}
    others = publisher.run("hardware-links", "hardware-size", overrides)
    for point, (L, snr_db) in enumerate(links):
        cases[f"L = {L}" if L != 2 else f"{signed(snr_db, '.0f')} dB"] = (others, point)
    rows = [
        [label, *(gap_cell(run, name, point) for name in ANALOG)]
        for label, (run, point) in cases.items()
    ]
    publisher.table("sizes", ["Link", *ANALOG.values()], rows)

    base = {"type": "milac", "gain": "matrix", "part": "varactor", "bits": 6}
    changes = {
        "As above": {},
        "0.25 Ω": {"series_resistance_ohm": 0.25},
        "`restarts = 1`, `tolerance = 1e-4`": {"restarts": 1, "tolerance": 1e-4},
    }
    receivers = {"digital": {}} | {f"v{i}": base | each for i, each in enumerate(changes.values())}
    overrides = {"receivers": receivers, "system.ap_antennas": 256, "run.blocks": 4}
    large = publisher.run("hardware-large", "hardware-size", overrides)
    cells = [signed(analytic_gap(large, name, 0)) for name in large.receivers[1:]]
    publisher.table("large", list(changes), [cells])


def _with_range(factor: float) -> dict[str, Any]:
    """At 2 and 3 bits, this times the default that docs/hardware.md gives."""
    steps = [[0, bits, *(factor * k * 2 ** (bits / 2) / 400 for k in (1, 4))] for bits in (2, 3)]
    keys = ", ".join([SETTING, *(f"receivers.{name}.max_susceptance" for name in TOPOLOGIES)])
    receivers = dict.fromkeys(f"receivers.{name}" for name in ANALOG if name not in TOPOLOGIES)
    return receivers | {"sweep": {keys: steps}}


def _checks(publisher: Publisher) -> None:
    def run(name: str, overrides: dict[str, Any]) -> ac.Results:
        short = {"run.blocks": 8, "run.slots_per_block": 100}
        return publisher.run(f"hardware-check-{name}", "hardware-parts", short | overrides)

    every = {"sweep": {SETTING: [[0, 2], [0, 3], [0, 6], [20, 2], [20, 3], [20, 4]]}}
    two = {"sweep": {SETTING: [[0, 3], [0, 6]]}}
    base = run("base", every)
    checks = {
        "`seed = 2`": run("seed", two | {"seed": 2}),
        "`restarts = 3`, `tolerance = 1e-4`": run(
            "patient", every | for_each(ANALOG, restarts=3, tolerance=1e-4)
        ),
        '`gain = "auto"`': run("auto", two | for_each(MILACS, gain="auto")),
        '`gain = "none"`': run("none", two | for_each(MILACS, gain="none")),
        "Half the `max_susceptance`": run("half", _with_range(0.5)),
        "Twice the `max_susceptance`": run("twice", _with_range(2)),
    }
    rows = []
    for label, results in checks.items():
        settings = (results.sweep[key] for key in SETTING.split(", "))
        for point, (gain, bits) in enumerate(zip(*settings, strict=True)):
            same = point_with(base, lna_gain_db=gain, bits=bits)
            moves = {
                name: analytic_gap(results, name, point) - analytic_gap(base, name, same)
                for name in results.receivers
            }
            cells = [signed(moves[name], "+.2f") if name in moves else "" for name in ANALOG]
            rows.append([label if point == 0 else "", _amplifiers(gain), bits, *cells])
    publisher.table("checks", ["Change", "Amplifiers", "Bits", *ANALOG.values()], rows)


def _rounding(publisher: Publisher) -> None:
    overrides = for_each(TOPOLOGIES, tuning="round", gain="auto", bits=4, quality_factor=100)
    overrides |= {"receivers.hybrid": None, "run.blocks": 100, "run.slots_per_block": 100}
    overrides["sweep"] = {"receivers.*.max_susceptance": [0.01 * 2**step for step in range(8)]}
    results = publisher.run("hardware-rounding", "hardware", overrides)
    best = results.mse_empirical.mean(-1).argmin(0)
    cells = [gap_cell(results, n, best[results.receivers.index(n)], "ideal") for n in TOPOLOGIES]
    publisher.table("rounding", ["Full", "Stem"], [cells])


def remake(publisher: Publisher) -> None:
    _susceptances(publisher)
    _kinds_of_part(publisher)
    _sizes(publisher)
    _checks(publisher)
    _rounding(publisher)
