"""Prints the figures in docs/performance.md, and more: python -m benchmarks [GROUP]...

Exits with 1 if a target is missed. Run it on an idle machine.
"""

import sys

from threadpoolctl import threadpool_limits

from benchmarks import (
    aggregation,
    arrays,
    blocks,
    campaigns,
    coverage,
    distortion,
    estimation,
    files,
    growth,
    simulation,
    solvers,
    tables,
    tuning,
    wideband,
)

GROUPS = {
    "blocks": blocks.links,
    "start": blocks.start,
    "accuracy": solvers.accuracy,
    "design": solvers.speed,
    "tuning": tuning.rows,
    "simulation": simulation.speed,
    "estimation": estimation.speed,
    "distortion": distortion.speed,
    "arrays": arrays.speed,
    "wideband": wideband.speed,
    "wideband-accuracy": wideband.accuracy,
    "link": aggregation.rows,
    "campaign": campaigns.scaling,
    "growth": growth.commands,
    "files": files.rows,
    "tables": tables.rows,
    "coverage": coverage.intervals,
    "verdict": distortion.false_alarms,
}


def main(names: list[str]) -> int:
    if unknown := set(names) - set(GROUPS):
        sys.exit(f"unknown: {', '.join(unknown)}. The groups are {', '.join(GROUPS)}")
    print("| Measure | Measured | Target |\n| --- | --- | --- |")
    missed = 0
    with threadpool_limits(1):
        for name in names or GROUPS:
            for row in GROUPS[name]():
                print(row, flush=True)
                missed += not row.is_met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
