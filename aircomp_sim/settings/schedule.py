"""The tables [run] and [timing]: the length of a sweep point's run, and the design latency."""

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
        "The number of coherence blocks at each sweep point. With a data file or a channel file, "
        "the default is as many as the data fills or the channel file has",
        decides_blocks=False,
    )
    slots_per_block: int = key(
        count(1, 10**9),
        100,
        "The length of a coherence block, including its pilots. Each block gets a new design",
        unit="slots",
    )
    data_slots: int | None = key(
        count(1, 10**9),
        None,
        "The most slots of a block that carry data. After them, each receiver and its devices "
        "[sleep](time.md#sleeping-between-transmissions) until the next block",
        unit="slots",
        otherwise="all that are free, so the link never sleeps",
    )
    slot_seconds: float = key(
        number(1e-15, 1e6),
        1e-4,
        "The duration of a time slot",
        unit="s",
        otherwise="`1e-4`, or one OFDM symbol with its cyclic prefix",
    )
    target_interval_db: float | None = key(
        number(1e-6, 100),
        None,
        "[Stops a sweep point early](campaigns.md#stopping-early) once the 95% confidence interval "
        "of every receiver's MSE is within ± this value",
        unit="dB",
    )
    min_blocks: int = key(
        count(2, _MAX_BLOCKS),
        30,
        "The least number of blocks before a sweep point may stop early",
        needs_key("run.target_interval_db"),
    )


@dataclass(frozen=True, kw_only=True)
class Timing:
    """The keys of [timing]."""

    design_latency_slots: int = key(
        count(0, 10**9),
        0,
        "The delay from the end of a block's pilots until the design from that CSI takes effect",
        unit="slots",
    )
