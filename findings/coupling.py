"""Makes the tables and the figure of docs/findings/coupling.md.

They show whether a MiLAC does the work of a matching network for mutually coupled antennas.
"""

import numpy as np

import aircomp_sim as ac
from findings.publishing import Publisher, gap_cell, signed

LABELS = {
    "digital": "Unmatched digital",
    "matched": "Matched digital",
    "milac": "Ideal MiLAC",
    "varactor": "Varactor MiLAC",
    "amplified": "Varactor MiLAC with LNAs",
}
COMPARED = [name for name in LABELS if name != "digital"]
LONGER_SEARCH = {"restarts": 3, "tolerance": 1e-4}
CHECKS = {
    "Another seed": {"seed": 2},
    "`restarts = 3`, `tolerance = 1e-4`": {
        f"receivers.*.{key}": value for key, value in LONGER_SEARCH.items()
    },
    "Fully connected varactor MiLAC": {"receivers.varactor.topology": "full"},
    "Varactors of 0.25 Ω and 6 bits": {
        "receivers.varactor.series_resistance_ohm": 0.25,
        "receivers.varactor.bits": 6,
    },
    "Antenna efficiency 0.8": {"array.efficiency": 0.8},
    "Antenna efficiency 0.99": {"array.efficiency": 0.99},
    "CDL-A, 8 × 8 panel, rows 0.7 λ apart": {
        "channel": {"model": "cdl", "redraw_positions": True},
        "array.shape": [8, 8],
        "array.spacing": [0.7, 0.25],
    },
}


def _gap_cells(results: ac.Results, point: int = 0) -> list[str]:
    """Returns the other receivers' gaps to the unmatched digital receiver, as table cells."""
    return [gap_cell(results, name, point) for name in COMPARED]


def remake(publisher: Publisher) -> None:
    """Runs the page's scenarios, and rewrites its tables and figure."""
    results = publisher.exported("coupling")
    results.plot(publisher.figure("coupling"), labels=LABELS)
    quarter_wave = {"sweep": None, "array.spacing": 0.25}
    far_apart = publisher.run("coupling-far", "coupling", quarter_wave | {"array.spacing": 50})
    no_array = {"sweep": None, "array": None, "receivers.matched": None}
    uncoupled = publisher.run("coupling-none", "coupling", no_array)

    def digital_loss_cell(run: ac.Results, point: int) -> str:
        """Formats the unmatched digital receiver's analytic MSE over that without coupling."""
        return signed(
            10 * np.log10(run.mse_analytic[point, 0].mean() / uncoupled.mse_analytic[0, 0].mean())
        )

    spacings = enumerate(results.sweep["array.spacing"])
    rows = [
        [f"{each:g}", digital_loss_cell(results, point), *_gap_cells(results, point)]
        for point, each in spacings
    ]
    rows.append(["50", digital_loss_cell(far_apart, 0), *_gap_cells(far_apart)])
    rows.append(["No coupling", "", "", *(gap_cell(uncoupled, name, 0) for name in COMPARED[1:])])
    titles = [LABELS[name] for name in COMPARED]
    header = ["Spacing (λ)", "Unmatched digital: loss against no coupling", *titles]
    publisher.table("spacing", header, rows)

    rows = []
    for number, (label, change) in enumerate(CHECKS.items()):
        check = publisher.run(f"coupling-check-{number}", "coupling", quarter_wave | change)
        rows.append([label, *_gap_cells(check)])
    publisher.table("checks", ["Change, at a spacing of 0.25 λ", *titles], rows)
