"""Follows one point through a run: which chunks it still needs, and when it may stop."""

from collections.abc import Iterator

import numpy as np

from aircomp_sim.campaign.chunks import cut
from aircomp_sim.campaign.store import Store
from aircomp_sim.host import interrupts
from aircomp_sim.results import layout
from aircomp_sim.results.intervals import Series
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.records import BlockSums, Chunk


def next_look(blocks: int) -> int:
    """A run may stop after every block up to the 200th, and from then on after each further 1%."""
    return blocks + max(1, blocks // 100)


class Tracker:
    """With a target, looks at the blocks strictly in order, so that no executor changes the stop.

    Attributes:
        kept: The blocks that come from an earlier, finished run.
        end: The blocks that the point will have, as far as is known.
    """

    def __init__(self, point: Point, index: int, store: Store, base: ResultsReader | None) -> None:
        self._point = point
        self._index = index
        self._store = store
        self._run = point.run
        self.kept = base.blocks_run(index) if base else 0
        self.end = self._run.blocks
        self._means = [base.per_block[index]] if base else []  # for each stretch of blocks seen
        self._seen = self.kept
        self._sums = BlockSums(self._run.slots_per_block)
        self._next_look = self._run.min_blocks
        self._unseen = self.chunks()
        self._awaited = next(self._unseen, None)

    def chunks(self) -> Iterator[Chunk]:
        """The chunks that the point needs; it ends early once the target is met."""
        for chunk in cut(self._point, self._index, self.kept):
            if chunk.blocks.start >= self.end:
                return
            yield chunk

    def update(self) -> None:
        """Takes in the stored chunks that come next in order."""
        if self._run.target_interval_db is None:
            return
        self._look(self._run.target_interval_db)
        while (chunk := self._awaited) and chunk.blocks.start < self.end and chunk in self._store:
            interrupts.checkpoint()
            (tally,) = self._store.get(chunk)(["tally"])
            if (sums := self._sums.add(chunk, tally)) is not None:
                self._means.append(layout.per_block(sums))
                self._seen += len(sums)
                self._look(self._run.target_interval_db)
            self._awaited = next(self._unseen, None)

    def _look(self, target_db: float) -> None:
        if self._next_look > self._seen:
            return
        names = ("mse_empirical", "filled_slots", "mse_analytic")
        self._means = [{name: np.hstack([each[name] for each in self._means]) for name in names}]
        mse, slots, analytic = self._means[0].values()
        while (count := self._next_look) <= self._seen and count < self.end:
            interrupts.checkpoint()
            spans = self._point.correlation_blocks, self._point.channel.own_blocks or count
            rows = zip(mse[:, :count], slots[:, :count], analytic[:, :count], strict=True)
            if all(Series(*row, *spans).is_within(target_db) for row in rows):
                self.end = count
            self._next_look = next_look(count)
