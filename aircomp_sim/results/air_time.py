"""Counts what one receiver's time slots were used for, from which its rates and watts follow."""

from dataclasses import dataclass

import numpy as np

from aircomp_sim.core.arrays import Integers
from aircomp_sim.results.reader import ResultsReader

SLOT_KINDS = ("data", "pilot", "outage", "downlink", "sleep")
"""The uses of a slot. Each has a root array KIND_slots, and a summary column KIND_share.

A slot in which the link is awake and waits for a design has none of them.
"""


@dataclass(frozen=True)
class ActivePeriod:
    """The time from the start of a run until the run, or its data file, ends for one receiver.

    Attributes:
        total_slots: Its length.
        slots: For each of the `SLOT_KINDS`, the number of such slots `[block]` within it.
    """

    total_slots: int
    slots: dict[str, Integers]

    @classmethod
    def read(cls, reader: ResultsReader, point: int, name: str) -> "ActivePeriod":
        """Returns the period of the receiver `name` at a sweep point.

        With `run.data_slots` it has whole blocks, since a block is then the period of the reports.
        """
        attributes = reader.points[point]
        slots_per_block = attributes["slots_per_block"]
        arrays = reader.block_arrays(point, name)
        has_file_data = "data_unit" in attributes and arrays["data_slots"].any()
        blocks = len(arrays["data_slots"])
        if has_file_data:
            blocks = int(np.flatnonzero(arrays["data_slots"])[-1]) + 1
        slots = {kind: arrays[f"{kind}_slots"][:blocks].copy() for kind in SLOT_KINDS}
        if not has_file_data or reader.value(point, "run.data_slots"):
            return cls(blocks * slots_per_block, slots)

        # An earlier design carries data during the latency, so a file may end before the downlink.
        latency = reader.value(point, "timing.design_latency_slots") or 0
        blocks_late, slots_before_downlink = divmod(latency, slots_per_block)
        if blocks - 1 > blocks_late and slots["data"][-1] <= slots_before_downlink:
            slots["downlink"][-1] = 0
        slots_in_last_block = sum(int(counts[-1]) for counts in slots.values())
        return cls((blocks - 1) * slots_per_block + slots_in_last_block, slots)

    def share(self, kind: str) -> float:
        """Returns the fraction of the period that one of the `SLOT_KINDS` takes."""
        return float(self.slots[kind].sum() / self.total_slots)
