"""[run] and [timing]: how long a point runs, and how late its designs come."""

from dataclasses import dataclass

from aircomp_sim.core.keys import key, needs_key
from aircomp_sim.core.values import count, number

_MAX_BLOCKS = 100_000_000


@dataclass(frozen=True, kw_only=True)
class Run:
    """The keys of [run]."""

    blocks: int = key(
        count(1, _MAX_BLOCKS),
        200,
        "For each sweep point; by default as many as a data file fills or a channel file has",
        decides_blocks=False,
    )
    slots_per_block: int = key(
        count(1, 10**9), 100, "The redesign interval, pilots included", unit="slots"
    )
    slot_seconds: float = key(
        number(1e-15, 1e6),
        1e-4,
        "The length of a slot",
        unit="s",
        otherwise="`1e-4`, or one OFDM symbol with its prefix",
    )
    target_interval_db: float | None = key(
        number(1e-6, 100),
        None,
        "[Ends a point](campaigns.md#stopping-early) once its 95% interval is within ± this",
        unit="dB",
    )
    min_blocks: int = key(
        count(2, _MAX_BLOCKS), 30, "No point ends earlier", needs_key("run.target_interval_db")
    )


@dataclass(frozen=True, kw_only=True)
class Timing:
    """The keys of [timing]."""

    design_latency_slots: int = key(
        count(0, 10**9),
        0,
        "From the end of the pilots until the new design is in force",
        unit="slots",
    )
