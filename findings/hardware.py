"""Makes the tables and figures of docs/findings/hardware.md.

They show how lossy, quantised components raise a MiLAC's MSE, and how it then compares with hybrid
receivers.
"""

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
    "full": "Fully connected MiLAC, Q = 100",
    "stem": "Stem-connected MiLAC, Q = 100",
    "full-varactor": "Fully connected MiLAC, varactors",
    "stem-varactor": "Stem-connected MiLAC, varactors",
}
HYBRIDS = {"hybrid": "Fully connected hybrid", "subarrays": "Subarray hybrid"}
ANALOG = MILACS | HYBRIDS
LABELS = ANALOG | {"digital": "Digital"}
TOPOLOGIES = {"full": "Fully connected MiLAC", "stem": "Stem-connected MiLAC"}
LNA_AND_BITS_KEYS = "receivers.*.lna_gain_db, receivers.*.bits"


def _report_resolution_and_q(publisher: Publisher) -> None:
    """Plots the gap against bits and Q, and tabulates the fewest bits for a gap under 1 dB."""
    results = publisher.exported("hardware")
    labels = TOPOLOGIES | {"ideal": "digital", "hybrid": HYBRIDS["hybrid"]}
    results.plot(publisher.figure("hardware"), against="ideal", labels=labels)
    chosen = point_with(results, quality_factor=100, bits=4)
    results.plot(publisher.figure("hardware-cost"), "cost", point=chosen, labels=labels)

    def fewest_bits(name: str, quality: float) -> list[str]:
        """Returns the cells for the fewest bits whose whole interval is below 1 dB."""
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
    titles = [f"{name}: {what}" for name in TOPOLOGIES.values() for what in ("resolution", "gap")]
    publisher.table("fewest-bits", ["Q", *titles], rows)


def _lna_cell(gain_db: float) -> str:
    """Formats an LNA gain, where 0 dB means that there are no LNAs."""
    return f"{gain_db:g} dB" if gain_db else "none"


def _report_component_types(publisher: Publisher) -> None:
    """Plots and tabulates the gaps to the digital receiver and to the better hybrid receiver."""
    results = publisher.exported("hardware-parts")
    title = "Component types: K = 20, N = 4, M = 64, L = 2, SNR = 10 dB"
    results.plot(publisher.figure("hardware-parts"), "difference", labels=ANALOG, title=title)
    swept_values = list(zip(*results.sweep.values(), strict=True))
    gaps = []
    gaps_to_hybrid = []
    for point, (gain, bits) in enumerate(swept_values):
        best_hybrid = min(HYBRIDS, key=lambda name: analytic_gap(results, name, point))
        gaps.append([_lna_cell(gain), bits, *(gap_cell(results, n, point) for n in ANALOG)])
        cells = (gap_cell(results, name, point, best_hybrid) for name in MILACS)
        gaps_to_hybrid.append([_lna_cell(gain), bits, HYBRIDS[best_hybrid], *cells])
    publisher.table("parts", ["LNA gain", "Bits", *ANALOG.values()], gaps)
    header = ["LNA gain", "Bits", "Better hybrid receiver", *MILACS.values()]
    publisher.table("parts-hybrid", header, gaps_to_hybrid)


def _report_array_size(publisher: Publisher) -> None:
    """Plots and tabulates the gaps for other array sizes, stream counts and SNRs."""
    results = publisher.exported("hardware-size")
    title = "Lossy components in larger arrays: K = 20, N = 4, L = 2, SNR = 10 dB"
    results.plot(publisher.figure("hardware-size"), labels=LABELS, title=title)
    cases = {f"M = {M}": (results, point_with(results, ap_antennas=M)) for M in (16, 64, 128, 256)}
    links = [[1, 10], [4, 10], [2, -20], [2, -10], [2, 30]]  # streams, and SNR in dB
    overrides = {"system.ap_antennas": 64, "sweep.system.streams, system.snr_db": links}
    others = publisher.run("hardware-links", "hardware-size", overrides)
    for point, (L, snr_db) in enumerate(links):
        cases[f"L = {L}" if L != 2 else f"SNR = {signed(snr_db, '.0f')} dB"] = (others, point)
    rows = [
        [label, *(gap_cell(run, name, point) for name in ANALOG)]
        for label, (run, point) in cases.items()
    ]
    publisher.table("sizes", ["Link", *ANALOG.values()], rows)


def _tabulate_large_array(publisher: Publisher) -> None:
    """Tabulates whether the varactors' resistance or the search causes the gap at M = 256."""
    base = {"type": "milac", "gain": "matrix", "part": "varactor", "bits": 6}
    changes = {
        "1 Ω varactors": {},
        "0.25 Ω varactors": {"series_resistance_ohm": 0.25},
        "1 Ω varactors, `restarts = 1`, `tolerance = 1e-4`": {"restarts": 1, "tolerance": 1e-4},
    }
    receivers = {"digital": {}} | {f"v{i}": base | each for i, each in enumerate(changes.values())}
    overrides = {"receivers": receivers, "system.ap_antennas": 256, "run.blocks": 4}
    large = publisher.run("hardware-large", "hardware-size", overrides)
    cells = [signed(analytic_gap(large, name, 0)) for name in large.receivers[1:]]
    publisher.table("large", list(changes), [cells])


def _tuning_range_overrides(factor: float) -> dict[str, Any]:
    """Returns the overrides that scale the default `max_susceptance`, at 2 and 3 bits without LNAs.

    The default is 2^(bits/2) / (8 Z0) with Z0 = 50 Ω for a fully connected MiLAC, and four times
    that for a stem-connected one. The other analog receivers are removed.
    """
    steps = [[0, bits, *(factor * k * 2 ** (bits / 2) / 400 for k in (1, 4))] for bits in (2, 3)]
    keys = ", ".join(
        [LNA_AND_BITS_KEYS, *(f"receivers.{name}.max_susceptance" for name in TOPOLOGIES)]
    )
    receivers = dict.fromkeys(f"receivers.{name}" for name in ANALOG if name not in TOPOLOGIES)
    return receivers | {"sweep": {keys: steps}}


def _tabulate_sensitivity(publisher: Publisher) -> None:
    """Tabulates how each gap in the analytic MSE moves when one thing at a time changes."""

    def run(name: str, overrides: dict[str, Any]) -> ac.Results:
        short = {"run.blocks": 8, "run.slots_per_block": 100}
        return publisher.run(f"hardware-check-{name}", "hardware-parts", short | overrides)

    six_points = {"sweep": {LNA_AND_BITS_KEYS: [[0, 2], [0, 3], [0, 6], [20, 2], [20, 3], [20, 4]]}}
    two_points = {"sweep": {LNA_AND_BITS_KEYS: [[0, 3], [0, 6]]}}
    base = run("base", six_points)
    checks = {
        "`seed = 2`": run("seed", two_points | {"seed": 2}),
        "`restarts = 3`, `tolerance = 1e-4`": run(
            "patient", six_points | for_each(ANALOG, restarts=3, tolerance=1e-4)
        ),
        '`gain = "auto"`': run("auto", two_points | for_each(MILACS, gain="auto")),
        '`gain = "none"`': run("none", two_points | for_each(MILACS, gain="none")),
        "Half the `max_susceptance`": run("half", _tuning_range_overrides(0.5)),
        "Twice the `max_susceptance`": run("twice", _tuning_range_overrides(2)),
    }
    rows = []
    for label, results in checks.items():
        swept_values = (results.sweep[key] for key in LNA_AND_BITS_KEYS.split(", "))
        for point, (gain, bits) in enumerate(zip(*swept_values, strict=True)):
            base_point = point_with(base, lna_gain_db=gain, bits=bits)
            shifts_db = {
                name: analytic_gap(results, name, point) - analytic_gap(base, name, base_point)
                for name in results.receivers
            }
            cells = [
                signed(shifts_db[name], "+.2f") if name in shifts_db else "" for name in ANALOG
            ]
            rows.append([label if point == 0 else "", _lna_cell(gain), bits, *cells])
    publisher.table("checks", ["Change", "LNA gain", "Bits", *ANALOG.values()], rows)


def _tabulate_rounding(publisher: Publisher) -> None:
    """Tabulates the gap of an ideal circuit that is only rounded, at its best tuning range."""
    overrides = for_each(TOPOLOGIES, tuning="round", gain="auto", bits=4, quality_factor=100)
    overrides |= {"receivers.hybrid": None, "run.blocks": 100, "run.slots_per_block": 100}
    overrides["sweep"] = {"receivers.*.max_susceptance": [0.01 * 2**step for step in range(8)]}
    results = publisher.run("hardware-rounding", "hardware", overrides)
    best = results.mse_empirical.mean(-1).argmin(0)
    cells = [gap_cell(results, n, best[results.receivers.index(n)], "ideal") for n in TOPOLOGIES]
    publisher.table("rounding", list(TOPOLOGIES.values()), [cells])


def remake(publisher: Publisher) -> None:
    """Runs the page's scenarios, and rewrites its tables and figures."""
    _report_resolution_and_q(publisher)
    _report_component_types(publisher)
    _report_array_size(publisher)
    _tabulate_large_array(publisher)
    _tabulate_sensitivity(publisher)
    _tabulate_rounding(publisher)
