"""A chunk with all that a worker needs for it, and what a worker does with one."""

from dataclasses import dataclass
from functools import cache, lru_cache

from threadpoolctl import threadpool_limits

from aircomp_sim.campaign.chunk_files import Deposit
from aircomp_sim.campaign.resuming import differences, versions
from aircomp_sim.channels.base import Channel
from aircomp_sim.channels.models.base import StoredBlocks
from aircomp_sim.core.errors import RunError
from aircomp_sim.estimation.base import Kept
from aircomp_sim.scenario.plan import Plan
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation import run_chunk
from aircomp_sim.simulation.controller import Memo
from aircomp_sim.simulation.data_feeds import excerpts
from aircomp_sim.simulation.feeds import Feed
from aircomp_sim.simulation.records import Chunk, Record


@lru_cache(maxsize=2)
def _memo(run: str, point: int, block: int) -> Memo:
    return {}


@lru_cache(maxsize=1)
def _kept(run: str, point: int) -> Kept:
    return {}


_moving: dict[tuple[str, int], Channel] = {}


def forget_designs() -> None:
    """Frees what this process kept for later chunks: designs, past pilots and the channel."""
    _moving.clear()
    _memo.cache_clear()
    _kept.cache_clear()


@dataclass(frozen=True)
class Job:
    """It carries its part of any channel or data file, so a worker needs no shared file system."""

    run: str
    point: Point
    chunk: Chunk
    stored: StoredBlocks
    feeds: list[Feed]

    @classmethod
    def of(cls, run: str, plan: Plan, chunk: Chunk) -> "Job":
        point = plan.points[chunk.point]
        file = plan.files[chunk.point]
        stored = {}
        if file:
            blocks = point.channel_blocks(chunk.blocks)
            stored = file.read(sorted(blocks), point.seed, point.system.devices)
        data = plan.data_files[chunk.point]
        return cls(run, point, chunk, stored, excerpts(data, point, chunk) if data else [])

    def _channel(self) -> Channel:
        """A moving one is kept, for its draws last far longer than a chunk."""
        point = self.point
        name = (self.run, self.chunk.point)
        channel = _moving.get(name) or point.build_channel(self.stored)
        if point.is_moving and name not in _moving:
            _moving.clear()
            _moving[name] = channel
        return channel

    def __call__(self) -> Record:
        chunk = self.chunk
        is_part = len(chunk.slots) < self.point.run.slots_per_block
        memo = _memo(self.run, chunk.point, chunk.blocks.start) if is_part else None
        return run_chunk(
            self.point, chunk, self._channel(), memo, self.feeds, _kept(self.run, chunk.point)
        )


@cache
def _prepare_process() -> dict[str, str]:
    threadpool_limits(1)  # for good: a worker's other threads may be in the middle of a job
    return versions()


def run_elsewhere(job: Job, expected: dict[str, str], deposit: Deposit | None) -> Record | None:
    """Runs a job in a worker process, if that has the same packages as the coordinator.

    The record goes into the deposit, or without one back to the coordinator.
    """
    if changed := differences(expected, _prepare_process()):
        raise RunError(f"a worker has other packages than this process:{changed}")
    if deposit is None:
        return job()
    deposit.fill(job())
    return None
