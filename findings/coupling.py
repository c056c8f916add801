"""Whether a MiLAC does the work of a matching network."""

import numpy as np

import aircomp_sim as ac
from findings.publishing import Publisher, gap_cell, signed

LABELS = {
    "digital": "Digital",
    "matched": "Matched digital",
    "milac": "Ideal MiLAC",
    "varactor": "Varactors",
    "amplified": "Varactors, amplifiers",
}
OTHERS = [name for name in LABELS if name != "digital"]
PATIENT = {"restarts": 3, "tolerance": 1e-4}
CHECKS = {
    "Another seed": {"seed": 2},
    "A patient search": {f"receivers.*.{key}": value for key, value in PATIENT.items()},
    "A full network": {"receivers.varactor.topology": "full"},
    "Varactors of 0.25 Ω and 6 bits": {
        "receivers.varactor.series_resistance_ohm": 0.25,
        "receivers.varactor.bits": 6,
    },
    "Efficiency 0.8": {"array.efficiency": 0.8},
    "Efficiency 0.99": {"array.efficiency": 0.99},
    "CDL-A on 8 × 8, rows 0.7 apart": {
        "channel": {"model": "cdl", "redraw_positions": True},
        "array.shape": [8, 8],
        "array.spacing": [0.7, 0.25],
    },
}


def _gaps(results: ac.Results, point: int = 0) -> list[str]:
    return [gap_cell(results, name, point) for name in OTHERS]


def remake(publisher: Publisher) -> None:
    results = publisher.exported("coupling")
    results.plot(publisher.figure("coupling"), labels=LABELS)
    one = {"sweep": None, "array.spacing": 0.25}
    far = publisher.run("coupling-far", "coupling", one | {"array.spacing": 50})
    none = {"sweep": None, "array": None, "receivers.matched": None}
    alone = publisher.run("coupling-none", "coupling", none)

    def cost(run: ac.Results, point: int) -> str:
        return signed(
            10 * np.log10(run.mse_analytic[point, 0].mean() / alone.mse_analytic[0, 0].mean())
        )

    spacings = enumerate(results.sweep["array.spacing"])
    rows = [[f"{each:g}", cost(results, point), *_gaps(results, point)] for point, each in spacings]
    rows.append(["50", cost(far, 0), *_gaps(far)])
    rows.append(["No coupling", "", "", *(gap_cell(alone, name, 0) for name in OTHERS[1:])])
    titles = [LABELS[name] for name in OTHERS]
    publisher.table("spacing", ["Spacing", "Digital, against no coupling", *titles], rows)

    rows = [
        [label, *_gaps(publisher.run(f"coupling-check-{number}", "coupling", one | change))]
        for number, (label, change) in enumerate(CHECKS.items())
    ]
    publisher.table("checks", ["At a spacing of 0.25", *titles], rows)
