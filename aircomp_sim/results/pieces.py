"""Writes arrays straight into the HDF5 chunks that were allocated for them, without HDF5.

This lets several processes fill one results file at the same time. An HDF5 chunk is the unit in
which HDF5 stores an array. Here each holds consecutive entries of the array in C order, then the
fill value up to the full size of a chunk, and then a checksum. `hdf5_output` allocates the chunks.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.host import interrupts

CHECKSUM_BYTES = 4
_ROW_WORDS = 512  # the checksum's words are summed in rows this long, so that 32 bits suffice

RecordReader = Callable[[Iterable[str]], Iterator[NDArray[Any]]]
"""A function that takes the names of arrays in one record, and yields those arrays in turn."""

Segment = tuple[int, int, int, int]
"""The entries that go into one HDF5 chunk, as (address, start, length, padding).

These are the chunk's address in the file, the index in the chunk of the first entry, the number of
entries, and the number of fill values after them.
"""


@dataclass(frozen=True)
class Placement:
    """The places in the file for some consecutive entries of an array.

    Attributes:
        fill: The array's fill value, as a scalar of the array's type.
        chunk_bytes: The size of one HDF5 chunk, without its checksum.
        segments: One segment for each HDF5 chunk that the entries reach into.
    """

    fill: NDArray[Any]
    chunk_bytes: int
    segments: list[Segment]


@dataclass(frozen=True)
class PartialChecksum:
    """HDF5's Fletcher-32 checksum of some of the bytes of an HDF5 chunk.

    The checksums of disjoint parts add up with `+`, in any order. Once the whole chunk is covered,
    `bytes()` gives the four bytes that HDF5 stores.

    Attributes:
        chunk_bytes: The size of the whole chunk.
        covered_bytes: The number of bytes that are summed so far.
        word_sum: The sum of the little-endian 16-bit words.
        weighted_sum: The sum of each word times its index in the chunk.
    """

    chunk_bytes: int
    covered_bytes: int
    word_sum: int
    weighted_sum: int

    @classmethod
    def from_bytes(
        cls, data: NDArray[np.uint8], offset: int, chunk_bytes: int
    ) -> "PartialChecksum":
        """Returns the checksum of `data`, which starts `offset` bytes into its HDF5 chunk."""
        first_word, odd_byte = divmod(offset, 2)
        rows = -(-(odd_byte + len(data)) // (2 * _ROW_WORDS))
        words = np.zeros((rows, _ROW_WORDS), "<u2")
        words.reshape(-1).view(np.uint8)[odd_byte : odd_byte + len(data)] = data
        row_sums = words.sum(1, np.uint32).astype(np.int64)
        column_sums = words.sum(0, np.uint32).astype(np.int64)
        # A word's index is that of its row's first word, plus its column.
        row_starts = first_word + _ROW_WORDS * np.arange(rows)
        weighted_sum = row_sums @ row_starts + column_sums @ np.arange(_ROW_WORDS)
        return cls(chunk_bytes, len(data), int(row_sums.sum()), int(weighted_sum))

    def __add__(self, other: "PartialChecksum") -> "PartialChecksum":
        return PartialChecksum(
            self.chunk_bytes,
            self.covered_bytes + other.covered_bytes,
            self.word_sum + other.word_sum,
            self.weighted_sum + other.weighted_sum,
        )

    def __bytes__(self) -> bytes:
        word_count = (self.chunk_bytes + 1) // 2
        sum_of_running_sums = word_count * self.word_sum - self.weighted_sum
        # HDF5 reads the words as big-endian, which is a factor of 256 modulo 65535. It reduces a
        # sum to the range from 1 to 65535, unless all words are zero.
        sums = self.word_sum, sum_of_running_sums
        reduced = ((256 * each - 1) % 65535 + 1 if each else 0 for each in sums)
        return b"".join(each.to_bytes(2, "little") for each in reduced)


class Hdf5ChunkWriter:
    """Writes entries into HDF5 chunks, and each chunk's checksum once the chunk is complete.

    Attributes:
        unfinished: The checksum so far of each chunk that is only partly written, by its address.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.unfinished: dict[int, PartialChecksum] = {}

    def write(self, placement: Placement, values: NDArray[Any]) -> None:
        """Writes `values` in C order. Any entries beyond the end of the placement are left out."""
        fill = placement.fill
        remaining = np.ascontiguousarray(values, fill.dtype).reshape(-1)
        for address, start, length, padding in placement.segments:
            interrupts.checkpoint()
            entries = remaining[:length]
            remaining = remaining[length:]
            if padding:
                entries = np.concatenate([entries, np.full(padding, fill)])
            data = entries.view(np.uint8)
            offset = start * fill.itemsize
            self._file.seek(address + offset)
            self._file.write(data.data)
            self.add_checksum(
                address, PartialChecksum.from_bytes(data, offset, placement.chunk_bytes)
            )

    def copy(self, source: RecordReader, placements: dict[str, Placement]) -> None:
        """Reads the arrays that `placements` names from one record, and writes each of them."""
        for placement, values in zip(placements.values(), source(placements), strict=True):
            self.write(placement, values)

    def add_checksum(self, address: int, checksum: PartialChecksum) -> None:
        """Adds the checksum of a part of an HDF5 chunk that this writer or another has written.

        If that part completes the chunk, the chunk's checksum is written to the file.
        """
        if address in self.unfinished:
            checksum += self.unfinished.pop(address)
        if checksum.covered_bytes < checksum.chunk_bytes:
            self.unfinished[address] = checksum
        else:
            self._file.seek(address + checksum.chunk_bytes)
            self._file.write(bytes(checksum))
