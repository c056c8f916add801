"""Keeps track of one sweep point in a run: which chunks it needs, and when it may stop early."""

from collections.abc import Iterator

import numpy as np

from aircomp_sim.campaign.chunks import split_into_chunks
from aircomp_sim.campaign.store import Store
from aircomp_sim.host import interrupts
from aircomp_sim.results import layout
from aircomp_sim.results.intervals import BlockSeries
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.records import BlockSums, Chunk


def next_stopping_check(blocks: int) -> int:
    """Returns the number of blocks at which the stopping rule is next checked.

    The rule is checked after every block up to the 200th, and then each time the run grows by 1%.
    """
    return blocks + max(1, blocks // 100)


class PointTracker:
    """The progress of one sweep point, and its rule for stopping early.

    With `run.target_interval_db`, the point ends once the confidence interval of every receiver's
    MSE is narrow enough. The blocks are examined strictly in order, so the point stops at the same
    block whichever executor runs it.

    Attributes:
        reused_blocks: The number of blocks that come from an earlier, finished run.
        end_block: The number of blocks that the point will have. It drops when the target is met.
    """

    def __init__(
        self, point: Point, point_index: int, store: Store, earlier_run: ResultsReader | None
    ) -> None:
        self._point = point
        self._point_index = point_index
        self._store = store
        self._run = point.run
        self.reused_blocks = earlier_run.blocks_run(point_index) if earlier_run else 0
        self.end_block = self._run.blocks
        # Each entry has the per-block arrays [receiver, block] of some consecutive blocks, by name.
        self._block_means = [earlier_run.per_block[point_index]] if earlier_run else []
        self._known_blocks = self.reused_blocks
        self._block_sums = BlockSums(point)
        self._next_check = self._run.min_blocks
        self._later_chunks = self.chunks()
        self._next_chunk = next(self._later_chunks, None)

    def chunks(self) -> Iterator[Chunk]:
        """Yields the chunks that the point needs, and ends early once the target is met."""
        for chunk in split_into_chunks(self._point, self._point_index, self.reused_blocks):
            if chunk.blocks.start >= self.end_block:
                return
            yield chunk

    def update(self) -> None:
        """Reads the stored chunks that come next in order, and applies the stopping rule."""
        target_db = self._run.target_interval_db
        if target_db is None:
            return
        self._check_target(target_db)
        while chunk := self._next_chunk:
            if chunk.blocks.start >= self.end_block or chunk not in self._store:
                return
            interrupts.checkpoint()
            (tally,) = self._store.get(chunk)(["tally"])
            sums = self._block_sums.add(chunk, tally)
            if sums is not None:  # the chunk completes at least one block
                self._block_means.append(layout.per_block(sums))
                self._known_blocks += len(sums)
                self._check_target(target_db)
            self._next_chunk = next(self._later_chunks, None)

    def _check_target(self, target_db: float) -> None:
        """Ends the point at the first due check at which all receivers meet the target."""
        if self._next_check > self._known_blocks:
            return
        names = ("mse_empirical", "filled_slots", "mse_analytic")
        joined = {name: np.hstack([each[name] for each in self._block_means]) for name in names}
        self._block_means = [joined]
        mse, slots, analytic = joined.values()
        while self._next_check <= self._known_blocks and self._next_check < self.end_block:
            interrupts.checkpoint()
            blocks = self._next_check
            correlation_blocks = self._point.correlation_blocks
            distinct_blocks = self._point.channel.distinct_blocks or blocks
            rows = zip(mse[:, :blocks], slots[:, :blocks], analytic[:, :blocks], strict=True)
            series = (BlockSeries(*row, correlation_blocks, distinct_blocks) for row in rows)
            if all(each.meets_target(target_db) for each in series):
                self.end_block = blocks
            self._next_check = next_stopping_check(blocks)
