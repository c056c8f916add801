"""Fills the room that HDF5 has set aside for an array's pieces, without HDF5.

So several processes can fill one file at a time. A piece is a stretch of the array's entries in C
order, then the fill value up to the size of every piece, then the checksum.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.host import interrupts

CHECKSUM_BYTES = 4
_ROW_WORDS = 512

Source = Callable[[Iterable[str]], Iterator[NDArray[Any]]]
"""Gives those arrays of one record, in turn."""


@dataclass(frozen=True)
class Placement:
    """Where a stretch of an array's entries goes.

    Attributes:
        portions: For each piece that it touches: that piece's address, the index in it of the first
            entry, the number of entries, and the number of fill values after them.
    """

    fill: NDArray[Any]
    piece_bytes: int
    portions: list[tuple[int, int, int, int]]


@dataclass(frozen=True)
class Fletcher:
    """HDF5's Fletcher-32 checksum of some of a piece's bytes. Those of its parts add up.

    Attributes:
        total: The sum of the little-endian 16-bit words.
        moment: The same, with each word times its index in the piece.
    """

    piece_bytes: int
    covered: int
    total: int
    moment: int

    @classmethod
    def of(cls, data: NDArray[np.uint8], offset: int, piece_bytes: int) -> "Fletcher":
        first, lead = divmod(offset, 2)
        words = np.zeros((-(-(lead + len(data)) // (2 * _ROW_WORDS)), _ROW_WORDS), "<u2")
        words.reshape(-1).view(np.uint8)[lead : lead + len(data)] = data
        rows, columns = (words.sum(axis, np.uint32).astype(np.int64) for axis in (1, 0))
        starts = first + _ROW_WORDS * np.arange(len(rows))
        moment = rows @ starts + columns @ np.arange(_ROW_WORDS)
        return cls(piece_bytes, len(data), int(rows.sum()), int(moment))

    def __add__(self, other: "Fletcher") -> "Fletcher":
        sums = self.covered + other.covered, self.total + other.total, self.moment + other.moment
        return Fletcher(self.piece_bytes, *sums)

    def __bytes__(self) -> bytes:
        # HDF5's words are big-endian, which is a factor of 256 here. Only zeros sum to 0 there.
        sums = self.total, (self.piece_bytes + 1) // 2 * self.total - self.moment
        reduced = (each and (256 * each - 1) % 65535 + 1 for each in sums)
        return b"".join(each.to_bytes(2, "little") for each in reduced)


class PieceWriter:
    """Writes entries into pieces, and each piece's checksum once all of it is written.

    Attributes:
        unfinished: By their addresses, the pieces of which only a part is written.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.unfinished: dict[int, Fletcher] = {}

    def write(self, placement: Placement, values: NDArray[Any]) -> None:
        """Entries beyond those that have a place are left out."""
        fill = placement.fill
        rest = np.ascontiguousarray(values, fill.dtype).reshape(-1)
        for address, start, length, padding in placement.portions:
            interrupts.checkpoint()
            entries = rest[:length]
            rest = rest[length:]
            if padding:
                entries = np.concatenate([entries, np.full(padding, fill)])
            data = entries.view(np.uint8)
            offset = start * fill.itemsize
            self._file.seek(address + offset)
            self._file.write(data.data)
            self.count(address, Fletcher.of(data, offset, placement.piece_bytes))

    def copy(self, source: Source, placements: dict[str, Placement]) -> None:
        """Writes those arrays of a record."""
        for placement, values in zip(placements.values(), source(placements), strict=True):
            self.write(placement, values)

    def count(self, address: int, written: Fletcher) -> None:
        """Notes that part of a piece is written, by this writer or another."""
        if address in self.unfinished:
            written += self.unfinished.pop(address)
        if written.covered < written.piece_bytes:
            self.unfinished[address] = written
        else:
            self._file.seek(address + written.piece_bytes)
            self._file.write(bytes(written))
