"""Packs a chunk with all its inputs into a job, and runs that job in a worker."""

from dataclasses import dataclass
from functools import cache, lru_cache

from aircomp_sim.campaign.chunk_files import StagingFile
from aircomp_sim.campaign.resuming import describe_differences, package_versions
from aircomp_sim.channels.base import Channel
from aircomp_sim.channels.models.base import StoredBlocks
from aircomp_sim.core.errors import RunError
from aircomp_sim.estimation.base import ChunkCache
from aircomp_sim.host.threads import limit_to_one_thread
from aircomp_sim.scenario.plan import Plan
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation import run_chunk
from aircomp_sim.simulation.controller import DecisionCache
from aircomp_sim.simulation.data_sources import read_excerpts
from aircomp_sim.simulation.records import Chunk, Record
from aircomp_sim.simulation.symbol_sources import SymbolSource


@lru_cache(maxsize=2)
def _design_cache(run_id: str, point_index: int, block: int) -> DecisionCache:
    """Returns this process's cache of designs, shared by the chunks of one long block."""
    return {}


@lru_cache(maxsize=1)
def _estimator_cache(run_id: str, point_index: int) -> ChunkCache:
    """Returns this process's cache of work on past pilots, shared by the chunks of one point."""
    return {}


_time_varying_channels: dict[tuple[str, int], Channel] = {}


def clear_caches() -> None:
    """Frees what this process has cached for later chunks: designs, past pilots and the channel."""
    _time_varying_channels.clear()
    _design_cache.cache_clear()
    _estimator_cache.cache_clear()


@dataclass(frozen=True)
class Job:
    """A chunk and all the inputs that simulating it takes. Calling the job returns its record.

    A job carries its part of any channel or data file, so a worker needs no shared file system.

    Attributes:
        run_id: A unique name for this attempt at the run, which keys the workers' caches.
        point: The sweep point that the chunk belongs to.
        chunk: The blocks and slots to simulate.
        stored_blocks: The blocks of a channel file that the chunk needs; empty without a file.
        symbol_sources: The symbols of a data file, for each receiver; empty without a file.
    """

    run_id: str
    point: Point
    chunk: Chunk
    stored_blocks: StoredBlocks
    symbol_sources: list[SymbolSource]

    @classmethod
    def for_chunk(cls, run_id: str, plan: Plan, chunk: Chunk) -> "Job":
        """Creates the job for a chunk, reading what it needs from the plan's input files."""
        point = plan.points[chunk.point]
        channel_file = plan.files[chunk.point]
        stored_blocks = {}
        if channel_file:
            blocks = point.required_channel_blocks(chunk.blocks)
            stored_blocks = channel_file.read(sorted(blocks), point.seed, point.system.devices)
        data_file = plan.data_files[chunk.point]
        symbol_sources = read_excerpts(data_file, point, chunk) if data_file else []
        return cls(run_id, point, chunk, stored_blocks, symbol_sources)

    def _get_channel(self) -> Channel:
        """Builds the point's channel, or takes a time-varying one from the cache.

        A time-varying channel is cached because its random draws cover far more than one chunk.
        """
        point = self.point
        cache_key = (self.run_id, self.chunk.point)
        channel = _time_varying_channels.get(cache_key) or point.build_channel(self.stored_blocks)
        if point.is_moving and cache_key not in _time_varying_channels:
            _time_varying_channels.clear()
            _time_varying_channels[cache_key] = channel
        return channel

    def __call__(self) -> Record:
        chunk = self.chunk
        is_partial_block = len(chunk.slots) < self.point.awake_slots
        designs = None
        if is_partial_block:
            designs = _design_cache(self.run_id, chunk.point, chunk.blocks.start)
        return run_chunk(
            self.point,
            chunk,
            self._get_channel(),
            designs,
            self.symbol_sources,
            _estimator_cache(self.run_id, chunk.point),
        )


@cache
def _prepare_worker() -> dict[str, str]:
    """Limits this process to one BLAS thread, and returns its package versions."""
    # The limit is never lifted, because the worker's other threads may be in the middle of a job.
    limit_to_one_thread()
    return package_versions()


def run_in_worker(
    job: Job, expected_versions: dict[str, str], staging_file: StagingFile | None
) -> Record | None:
    """Runs a job in a worker process.

    Returns:
        The job's record, or None if there is a staging file, which then receives the record.

    Raises:
        RunError: If the worker's package versions differ from those of the coordinator.
    """
    if differences := describe_differences(expected_versions, _prepare_worker()):
        raise RunError(f"a worker's package versions differ from this process's:{differences}")
    if staging_file is None:
        return job()
    staging_file.write(job())
    return None
