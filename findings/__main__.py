"""Remakes the figures and tables in docs/, and the runs' own tables in data/."""

import argparse
from pathlib import Path

import aircomp_sim as ac
from findings import (
    coupling,
    decoding,
    does_it_pay,
    hardware,
    interference,
    learning,
    manual,
    oscillators,
    paper,
    pilots,
    wideband,
)
from findings.publishing import ROOT, Publisher, folder_for

TOPICS = {
    "does-it-pay": does_it_pay.remake,
    "paper": paper.remake,
    "pilots": pilots.remake,
    "oscillators": oscillators.remake,
    "interference": interference.remake,
    "hardware": hardware.remake,
    "wideband": wideband.remake,
    "coupling": coupling.remake,
    "decoding": decoding.remake,
    "learning": learning.remake,
    "manual": manual.remake,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m findings", description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"of {', '.join(TOPICS)}; by default all")
    parser.add_argument(
        "--runs",
        type=Path,
        default=ROOT / "build" / "findings",
        help="the folder for the results files; they are used again until the code changes",
    )
    arguments = parser.parse_args()
    for unknown in set(arguments.topics) - TOPICS.keys():
        parser.error(f"{unknown} is no topic; there are {', '.join(TOPICS)}")
    runs = folder_for(arguments.runs.resolve(), Path(ac.__file__).parent)
    for topic in arguments.topics or TOPICS:
        TOPICS[topic](Publisher(ROOT, runs, topic))


if __name__ == "__main__":
    main()
