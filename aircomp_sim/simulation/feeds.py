"""Users' data on its way to one access point. Its rows fill that receiver's data slots in turn."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.link.frame import Frame
from aircomp_sim.link.point import Point
from aircomp_sim.payload.data_file import DataFile
from aircomp_sim.results.records import Chunk


@dataclass(kw_only=True)
class Feed(ABC):
    """What the devices have to send.

    Attributes:
        weights: [device], with a sum of 1; the symbols hold them already.
        variances: [device], of all the symbols.
        unbiased: Whether the access point takes out the design's shrinkage.
    """

    weights: Real
    variances: Real
    unbiased: bool

    @abstractmethod
    def covariance(self, block: int) -> Complex:
        """[subcarrier, device, stream, stream], of the symbols sent under this block's design."""

    @abstractmethod
    def window(self, start: int, stop: int) -> tuple[int, int]:
        """Those of these data slots for which it has rows."""

    @abstractmethod
    def symbols(self, start: int, stop: int) -> Complex:
        """[slot, subcarrier, device, stream], for a window."""

    def arrived(self, stop: int, estimate: Complex, bias: Complex, noise: Complex) -> None:  # noqa: B027
        """Hears of a window's estimate, and of the mean and the covariance of its error."""


@dataclass(kw_only=True)
class Excerpt(Feed):
    """The part of a data file that one chunk needs. A row that meets an outage is lost."""

    frame: Frame
    rows: range
    stored: Complex
    covariances: Mapping[int, Complex]

    def covariance(self, block: int) -> Complex:
        return self.covariances[block]

    def window(self, start: int, stop: int) -> tuple[int, int]:
        return start, min(stop, start + self.rows.stop - self.frame.data_slots_before(start))

    def symbols(self, start: int, stop: int) -> Complex:
        return self.stored[self.frame.data_slots_before(start) - self.rows.start :][: stop - start]


def excerpts(file: DataFile, point: Point, chunk: Chunk) -> list[Feed]:
    """One for each receiver. Those with the same pilots share their arrays."""
    samples, grid, cycle = file.samples, point.grid, point.data.cycle
    last, read = point.data.rows(grid), cache(samples.symbols)
    designs = set().union(*map(point.blocks_behind, chunk.blocks))

    def excerpt(frame: Frame) -> Feed:
        def rows(start: int, stop: int) -> range:
            ends = map(frame.data_slots_before, (start, stop))
            return range(*(end if last is None else min(end, last) for end in ends))

        own = rows(*chunk.span(frame.slots))
        return Excerpt(
            weights=samples.weights,
            variances=samples.variances,
            unbiased=point.data.unbiased,
            frame=frame,
            rows=own,
            stored=read(own, grid, cycle),
            covariances={
                block: file.covariance(rows(*frame.in_force(block)), grid, cycle)
                for block in designs
            },
        )

    return [excerpt(receiver.frame) for receiver in point.receivers]
