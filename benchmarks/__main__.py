"""Prints the figures of docs/performance.md, and more: python -m benchmarks [GROUP]...

The exit code is 1 if a target is missed. Run the benchmarks on an idle machine.
"""

import sys

from aircomp_sim.host.threads import limit_to_one_thread
from benchmarks import (
    aggregation,
    arrays,
    blocks,
    campaigns,
    coverage,
    devices,
    distortion,
    estimation,
    files,
    growth,
    simulation,
    site,
    solvers,
    tables,
    tracking,
    tuning,
    wideband,
)

GROUPS = {
    "blocks": blocks.measure_block_times,
    "start": blocks.measure_startup,
    "accuracy": solvers.measure_accuracy,
    "design": solvers.measure_speed,
    "tuning": tuning.measure_speed_and_accuracy,
    "tracking": tracking.measure_loss_and_work,
    "simulation": simulation.measure_speed,
    "estimation": estimation.measure_speed,
    "distortion": distortion.measure_speed,
    "devices": devices.measure_speed,
    "site": site.measure_speed,
    "arrays": arrays.measure_speed,
    "wideband": wideband.measure_speed,
    "wideband-accuracy": wideband.measure_accuracy,
    "link": aggregation.measure_speed_and_memory,
    "campaign": campaigns.measure_scaling,
    "growth": growth.measure_scaling,
    "files": files.measure_speed,
    "tables": tables.measure_speed,
    "coverage": coverage.measure_coverage,
    "verdict": distortion.count_false_alarms,
}


def main(names: list[str]) -> int:
    """Runs the named groups, or all if none is named, and returns the exit code."""
    if unknown := set(names) - set(GROUPS):
        sys.exit(f"unknown: {', '.join(unknown)}. The groups are {', '.join(GROUPS)}")
    print("| Quantity | Measured | Target |\n| --- | --- | --- |")
    exit_code = 0
    with limit_to_one_thread():
        for name in names or GROUPS:
            for row in GROUPS[name]():
                print(row, flush=True)
                if not row.meets_target:
                    exit_code = 1
    return exit_code


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
