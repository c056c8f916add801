"""A file of samples made ready for a run: checked and measured."""

from functools import lru_cache

import numpy as np

from aircomp_sim.core.errors import InputError
from aircomp_sim.core.values import length_faults
from aircomp_sim.files.array_file import ArrayFile
from aircomp_sim.files.axes import Roles
from aircomp_sim.files.faults import check_fits_in_memory
from aircomp_sim.host.interrupts import unmissable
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
    """

    def __init__(self, array: ArrayFile, weights: float | list[float]) -> None:
        self.path, self.files, self._array = array.path, array.files, array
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
        self.samples = Samples(self._read, count, shares, self._place)
        if not self.samples.unit:
            raise InputError(
                f"data file {self.path}: with these data.axes each device's samples are all the "
                "same, so nothing would be sent"
            )
        self.covariance = lru_cache(256)(self.samples.covariance)
        self.notes = array.notes(is_centred=False)
        self.sha256 = array.sha256()

    def _place(self, device: int, sample: int) -> str:
        return (
            f"data file {self.path}: sample {sample} of device {device}, at the index "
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
        length = self._page_length
        pages = range(first // length, (stop - 1) // length + 1)
        return np.hstack(
            [self._page(p)[:, max(first - p * length, 0) : stop - p * length] for p in pages]
        )
