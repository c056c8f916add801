"""Users' data on its way to one access point. Its rows fill that receiver's data slots in turn."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from aircomp_sim.core.arrays import Complex, Mask, Real
from aircomp_sim.payload.data_file import DataFile
from aircomp_sim.settings.frame import Frame
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.records import Chunk


class Forecast(NamedTuple):
    """By the formula, a slot's error is CN(bias, covariance).

    Attributes:
        traces: Its `model.traces`.
        silence: The MSE of answering zero.
        gains: For users' data, gives the factor [slot or 1, subcarrier, device, stream] with which
            each symbol enters its own stream of the mean; 1 is right.
    """

    bias: Complex
    covariance: Complex
    traces: Real
    silence: float
    gains: Callable[[], Real] | None = None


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

    def last_slot(self, stop: int) -> Mask | None:
        """`Samples.last_row`, if a window that ends here ends with padding that must not count."""
        return None

    def filled(self, block: int) -> Real | float:
        """[subcarrier]: the share of the symbols under this block's design that is no padding."""
        return 1.0

    def arrived(self, stop: int, estimate: Complex, forecast: Forecast) -> None:  # noqa: B027
        """Hears of a window's estimate, and of the law of its error."""


@dataclass(kw_only=True)
class Excerpt(Feed):
    """The part of a data file that one chunk needs. A row that meets an outage is lost.

    Attributes:
        padded: The index of the file's last row, if that has padding.
        last_row: See `Samples.last_row`.
    """

    frame: Frame
    rows: range
    stored: Complex
    covariances: Mapping[int, Complex]
    padded: int | None
    last_row: Mask

    def covariance(self, block: int) -> Complex:
        return self.covariances[block]

    def window(self, start: int, stop: int) -> tuple[int, int]:
        return start, min(stop, start + self.rows.stop - self.frame.data_slots_before(start))

    def symbols(self, start: int, stop: int) -> Complex:
        return self.stored[self.frame.data_slots_before(start) - self.rows.start :][: stop - start]

    def last_slot(self, stop: int) -> Mask | None:
        return self.last_row if self.frame.data_slots_before(stop) - 1 == self.padded else None

    def filled(self, block: int) -> Real | float:
        first, stop = map(self.frame.data_slots_before, self.frame.in_force(block))
        if self.padded is None or not first <= self.padded < stop:
            return 1.0
        whole = self.padded - first
        return (whole + self.last_row.mean(1)) / (whole + 1)


def excerpts(file: DataFile, point: Point, chunk: Chunk) -> list[Feed]:
    """One for each receiver. Those with the same pilots share their arrays."""
    samples, grid, cycle = file.samples, point.grid, point.data.cycle
    last, read = point.data.rows(grid), cache(samples.symbols)
    last_row = samples.last_row(grid)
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
            padded=None if last is None or last_row.all() else last - 1,
            last_row=last_row,
        )

    return [excerpt(receiver.frame) for receiver in point.receivers]
