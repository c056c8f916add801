"""Opens the file that [data] names, checks it, and supplies its samples to a run."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from aircomp_sim.core.errors import InputError
from aircomp_sim.core.values import find_length_errors
from aircomp_sim.files.array_file import ArrayFile
from aircomp_sim.files.axes import AxisRoles
from aircomp_sim.files.faults import check_fits_in_memory
from aircomp_sim.host.interrupts import never_lose_signals
from aircomp_sim.payload.gaps import GapFreeSamples, remove_gaps
from aircomp_sim.payload.logs import join_names
from aircomp_sim.payload.samples import Numbers, Samples, normalise_weights
from aircomp_sim.payload.scaling import ScaledSamples, Scaling

ROLES = AxisRoles(table="data", order=(("sample",), ("device",)), repeatable=("sample", "device"))
"""The roles that `data.axes` can give to the axes of the file's array."""

# An array that is not in memory is read in pages of consecutive samples, and a few are cached.
_PAGE_ENTRIES = 2**17
_CACHED_PAGES = 8

# A warning is given if a device's readings lie this many times `data.scale` from `data.center`.
_MAX_RMS_DEVIATION = 1.5
_MAX_PEAK_DEVIATION = 3.0


class DataFile:
    """A file of samples that is ready to be sent.

    The constructor reads the whole file, so that every error in it shows before a run starts.

    Args:
        array: The file's array, arranged as `[sample, device]`.
        weights: Each device's weight in the mean, or one weight for all.
        gaps: The value of `data.gaps`.
        scaling: The values of `data.center` and `data.scale`, or None.

    Attributes:
        samples: The samples that the devices send.
        covariance: `Samples.covariance` with a cache, since the chunks of a long coherence block
            ask for the same one.
        notes: Warnings about how the file was read, and how its samples are sent.
        skipped: The number of samples that are left out because of gaps.
        held: The number of samples in which some device repeats an earlier reading.
        sha256: The file's checksum.
    """

    def __init__(
        self, array: ArrayFile, weights: float | list[float], gaps: str, scaling: Scaling | None
    ) -> None:
        self.path = array.path
        self.files = array.files
        self._array = array
        count, self._device_count = array.arrangement.shape
        for message in find_length_errors("data.weights", weights, self._device_count):
            raise InputError(message)
        if not np.any(weights):
            raise InputError("data.weights are all 0: at least one must be above it")
        entries_per_sample = self._device_count * array.arrangement.stored_entries
        with array.open_summed():
            check_fits_in_memory(64 * entries_per_sample)
        self._samples_per_page = max(1, _PAGE_ENTRIES // entries_per_sample)
        self._read_cached_page = lru_cache(_CACHED_PAGES)(self._read_page)
        shares = normalise_weights(np.full(self._device_count, weights, float))
        self._device_names = self._list_device_names()
        self._gap_policy = gaps
        whole_array = array.get_whole_table()
        self._values_in_memory = None if whole_array is None else whole_array.T

        self._gap_free: GapFreeSamples | None = None
        self.skipped = 0
        self.held = 0
        advice = ""
        if gaps == "refuse":
            advice = '. For gaps, give data.gaps = "skip" or "hold"'
        else:
            self._gap_free = self._remove_gaps(count, 1 if scaling else 2)
            self._values_in_memory = self._gap_free.values
            self.skipped = count - len(self._gap_free.kept_indices)
            self.held = self._gap_free.held_count

        arguments = (self._read, count - self.skipped, shares, self._locate_sample, advice)
        self.samples = ScaledSamples(scaling, *arguments) if scaling else Samples(*arguments)
        if not self.samples.unit:
            raise InputError(
                f"data file {self.path}: with these data.axes each device's samples are all the "
                "same, so nothing would be sent. To send them whole, give data.center and "
                "data.scale"
            )
        self.covariance = lru_cache(256)(self.samples.covariance)
        self.notes = [*array.list_notes(is_centred=False), *self._list_scaling_warnings()]
        self.sha256 = array.sha256()

    def _describe_deviations(self, samples: ScaledSamples) -> str:
        return (
            f"with data.scale = {samples.unit:g}, a device's readings lie up to "
            f"{samples.peak_deviation:.3g} times that from data.center, and up to "
            f"{samples.rms_deviation:.3g} times in RMS. A device that would exceed its power "
            "budget scales its signal down, and then counts for too little"
        )

    def _list_scaling_warnings(self) -> Iterator[str]:
        """Yields a warning if the free means flatter the link, or if the scale is far too small."""
        samples = self.samples
        if samples.is_mostly_free:
            yield (
                "the devices' means differ by more than their readings vary. Those means are "
                "exchanged without error, so the MSE is too low. Give data.center and data.scale "
                "to send the whole readings over the air"
            )
        if isinstance(samples, ScaledSamples) and (
            samples.rms_deviation > _MAX_RMS_DEVIATION
            or samples.peak_deviation > _MAX_PEAK_DEVIATION
        ):
            yield (
                f"{self._describe_deviations(samples)}. That can cause most of the error. Raise "
                "data.scale, or check data.center"
            )

    def _list_device_names(self) -> list[str]:
        """Returns the devices' names if they come from a table, or else an empty list."""
        names = self._array.columns
        indices = self._array.arrangement.find_stored_columns()
        return [names[index] for index in indices] if names and indices is not None else []

    def _describe_device(self, device: int) -> str:
        name = f" ({self._device_names[device]})" if self._device_names else ""
        return f"device {device}{name}"

    def _remove_gaps(self, count: int, minimum: int) -> GapFreeSamples:
        """Loads all samples, and applies `data.gaps`. Raises InputError if too few remain."""
        with self._array.open_summed():
            check_fits_in_memory(16 * count * self._device_count)
        values = self._read(0, count)
        gap_free = remove_gaps(values, self._gap_policy)
        remaining = len(gap_free.kept_indices)
        if remaining < minimum:
            reading_counts = np.count_nonzero(~np.isnan(values), 1)
            sparsest_device = self._describe_device(int(reading_counts.argmin()))
            alternative = ', or give data.gaps = "hold"' if self._gap_policy == "skip" else ""
            raise InputError(
                f'data file {self.path}: data.gaps = "{self._gap_policy}" leaves {remaining} of '
                f"{count} samples. The fewest readings, {reading_counts.min()}, are those of "
                f"{sparsest_device}; leave it out with data.columns or data.select{alternative}"
            )
        return gap_free

    def list_summary_notes(self) -> Iterator[str]:
        """Yields notes on the columns that are sent, on gaps, and on readings beyond the scale."""
        if self._device_names:
            names = join_names(self._device_names, 40)
            yield f"{self.path.name}: took {self._array.origin} {names}."
        if self._gap_free:
            total = self.samples.count + self.skipped
            note = f"{self.path.name}: skipped {self.skipped} of {total} samples for gaps"
            if self._gap_policy == "hold":
                note += f", and held an earlier reading in {self.held}"
            yield f"{note}."
        if isinstance(self.samples, ScaledSamples) and self.samples.peak_deviation > 1:
            yield f"{self.path.name}: {self._describe_deviations(self.samples)}."

    def _locate_sample(self, device: int, sample: int) -> str:
        """Returns where a sample lies in the file, as the start of an error message."""
        sample = int(self._gap_free.kept_indices[sample]) if self._gap_free else sample
        index = self._array.arrangement.format_stored_index(sample, device)
        return (
            f"data file {self.path}: sample {sample} of {self._describe_device(device)}, at the "
            f"index {index} counted from 0,"
        )

    @never_lose_signals
    def _read_page(self, page: int) -> Numbers:
        """Reads one page from the file, as `[device, sample]`."""
        first = page * self._samples_per_page
        stop = min(first + self._samples_per_page, self._array.arrangement.shape[0])
        with self._array.open_summed() as read:
            values = read(np.arange(first, stop), np.arange(self._device_count)).T
        return np.ascontiguousarray(values.real if self._array.is_real else values)

    def _read(self, first: int, stop: int) -> Numbers:
        """Returns the samples from `first` up to `stop` in double precision, `[device, sample]`."""
        if self._values_in_memory is not None:
            values = self._values_in_memory[:, first:stop]
            return values.astype(np.result_type(values, float), copy=False)
        length = self._samples_per_page
        parts = []
        for page in range(first // length, (stop - 1) // length + 1):
            offset = page * length
            parts.append(self._read_cached_page(page)[:, max(first - offset, 0) : stop - offset])
        return np.hstack(parts)
