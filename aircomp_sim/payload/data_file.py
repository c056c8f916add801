"""A file of samples made ready for a run: checked and measured."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from aircomp_sim.core.errors import InputError
from aircomp_sim.core.values import length_faults
from aircomp_sim.files.array_file import ArrayFile
from aircomp_sim.files.axes import Roles
from aircomp_sim.files.faults import check_fits_in_memory
from aircomp_sim.host.interrupts import unmissable
from aircomp_sim.payload.gaps import Mended, mended
from aircomp_sim.payload.logs import listed
from aircomp_sim.payload.samples import Numbers, Samples, normalised

ROLES = Roles(table="data", order=(("sample",), ("device",)), repeatable=("sample", "device"))

_PAGE_ENTRIES = 2**17
_PAGES_KEPT = 8


class DataFile:
    """Opening it reads the whole file, so that every fault shows before a run starts.

    Attributes:
        samples: What the devices send.
        covariance: That of `samples`, remembered for the chunks of a long block.
        notes: What a user should know about the file.
        skipped: How many of its samples are left out for their gaps.
        held: In how many some device repeats an earlier reading.
    """

    def __init__(self, array: ArrayFile, weights: float | list[float], gaps: str) -> None:
        self.path = array.path
        self.files = array.files
        self._array = array
        count, self._devices = array.arrangement.shape
        for fault in length_faults("data.weights", weights, self._devices):
            raise InputError(fault)
        if not np.any(weights):
            raise InputError("data.weights are all 0: at least one must be above it")
        entries = self._devices * array.arrangement.stored_entries
        with array.opened():
            check_fits_in_memory(64 * entries)
        self._page_length = max(1, _PAGE_ENTRIES // entries)
        self._page = lru_cache(_PAGES_KEPT)(self._read_page)
        shares = normalised(np.full(self._devices, weights, float))
        self._columns = self._column_names()
        self._gaps = gaps
        self._whole = None if (whole := array.whole()) is None else whole.T
        self._mended = None if gaps == "refuse" else self._without_gaps(count)
        self._whole = self._mended.values if self._mended else self._whole
        self.skipped = count - len(self._mended.kept) if self._mended else 0
        self.held = self._mended.held if self._mended else 0
        advice = '. For gaps, give data.gaps = "skip" or "hold"' * (gaps == "refuse")
        self.samples = Samples(self._read, count - self.skipped, shares, self._place, advice)
        if not self.samples.unit:
            raise InputError(
                f"data file {self.path}: with these data.axes each device's samples are all the "
                "same, so nothing would be sent"
            )
        self.covariance = lru_cache(256)(self.samples.covariance)
        self.notes = array.notes(is_centred=False)
        self.sha256 = array.sha256()

    def _column_names(self) -> list[str]:
        """Those of the devices, if they are the columns of a table."""
        names = self._array.columns
        stored = self._array.arrangement.stored_columns()
        return [names[index] for index in stored] if names and stored is not None else []

    def _device(self, device: int) -> str:
        return f"device {device}" + (f" ({self._columns[device]})" if self._columns else "")

    def _without_gaps(self, count: int) -> Mended:
        with self._array.opened():
            check_fits_in_memory(16 * count * self._devices)
        values = self._read(0, count)
        if len((found := mended(values, self._gaps)).kept) < 2:
            readings = np.count_nonzero(~np.isnan(values), 1)
            raise InputError(
                f'data file {self.path}: data.gaps = "{self._gaps}" leaves {len(found.kept)} of '
                f"{count} samples. The fewest readings, {readings.min()}, are those of "
                f"{self._device(int(readings.argmin()))}; leave it out with data.columns or "
                "data.select" + ', or give data.gaps = "hold"' * (self._gaps == "skip")
            )
        return found

    def account(self) -> Iterator[str]:
        """Tells which of the file's numbers are sent."""
        if self._columns:
            yield f"{self.path.name}: took {self._array.origin} {listed(self._columns, 40)}."
        if self._mended:
            total = self.samples.count + self.skipped
            held = f", and held an earlier reading in {self.held}" * (self._gaps == "hold")
            yield f"{self.path.name}: skipped {self.skipped} of {total} samples for gaps{held}."

    def _place(self, device: int, sample: int) -> str:
        sample = int(self._mended.kept[sample]) if self._mended else sample
        return (
            f"data file {self.path}: sample {sample} of {self._device(device)}, at the index "
            f"{self._array.arrangement.place(sample, device)} counted from 0,"
        )

    @unmissable
    def _read_page(self, page: int) -> Numbers:
        first = page * self._page_length
        stop = min(first + self._page_length, self._array.arrangement.shape[0])
        with self._array.opened() as read:
            values = read(np.arange(first, stop), np.arange(self._devices)).T
        return np.ascontiguousarray(values.real if self._array.is_real else values)

    def _read(self, first: int, stop: int) -> Numbers:
        if self._whole is not None:
            part = self._whole[:, first:stop]
            return part.astype(np.result_type(part, float), copy=False)
        length = self._page_length
        pages = range(first // length, (stop - 1) // length + 1)
        return np.hstack(
            [self._page(p)[:, max(first - p * length, 0) : stop - p * length] for p in pages]
        )
