"""Turns the devices' samples into symbols, and a mean of symbols back into samples.

Device k has the samples x_k, their mean μ_k, and the weight w_k, with Σ w_k = 1. It sends

    s_k = K w_k (x_k - μ_k) / unit

The link estimates s = Σ s_k / K, from which the wanted weighted mean follows:

    Σ w_k x_k = unit · s + Σ w_k μ_k

The unit makes the symbols' variance 1, averaged over the devices. Two real samples form the real
and imaginary part of one symbol, and are each divided by a further √2. Both `Link` and runs with a
[data] table use this mapping, unless they are given a center and a scale (see `scaling`).
"""

from collections.abc import Callable, Iterator
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Complex, Mask, Real
from aircomp_sim.core.errors import InputError

Numbers = NDArray[Any]
"""An array of real or complex numbers."""
ReadSamples = Callable[[int, int], Numbers]
"""Takes `first` and `stop`, and returns those samples as `[device, sample]` in double precision."""
Grid = tuple[int, int]
"""The numbers of subcarriers and of streams in a time slot. Symbols fill the streams first."""

MAX_MAGNITUDE = 1e150
"""The largest magnitude that a sample may have, so that its square stays finite."""

_TINY = 1e-100  # smaller deviations are scaled up before they are squared, to avoid underflow
_BATCH_ENTRIES = 2**16  # array entries that are processed at a time, which bounds the memory


def split_into_batches(first: int, stop: int, entries_per_item: int) -> Iterator[tuple[int, int]]:
    """Splits a range of items into batches of bounded size, and yields each start and stop."""
    size = max(1, _BATCH_ENTRIES // entries_per_item)
    return ((start, min(start + size, stop)) for start in range(first, stop, size))


def normalise_weights(weights: Real) -> Real:
    """Returns the weights scaled to a sum of 1."""
    weights = weights / weights.max()  # so that the sum cannot overflow
    return weights / weights.sum()


def measure_spread(means: Numbers, weights: Real) -> Real:
    """Returns the root mean square over the devices of K w_k (μ_k - Σ w μ), for μ `[device, ...]`.

    That is the part of the devices' signals which does not cross the air, because their means
    travel free. An offset common to all devices does not count, since it could be known beforehand.
    """
    deviations = np.abs(means - weights @ means).T * weights
    return np.sqrt(len(weights)) * np.hypot.reduce(deviations, -1)


def samples_per_symbol(is_real: bool) -> int:
    """Returns the number of samples that one complex symbol carries."""
    return 2 if is_real else 1


def count_rows(samples: int, is_real: bool, grid: Grid) -> int:
    """Returns the number of time slots needed to send this many samples from each device."""
    return -(-samples // (prod(grid) * samples_per_symbol(is_real)))


class Samples:
    """The samples of K devices, and their mapping to symbols.

    The samples are read in batches, so they need not fit in memory. A *row* is the symbols that one
    time slot carries, on all subcarriers and streams. Rows are counted from the start of the data.

    Args:
        read: The function that supplies the samples.
        count: The number of samples that each device has.
        weights: The weights w_k, `[device]`, with a sum of 1.
        locate: Takes a device and a sample index, and returns their position for an error message.
        advice: Text to append to that message if the sample is NaN.

    Raises:
        InputError: If a sample is NaN, or its magnitude exceeds `MAX_MAGNITUDE`.

    Attributes:
        is_real: Whether the samples are real.
        mean: The weighted mean of the devices' means, Σ w_k μ_k.
        bound: An approximate upper bound on the magnitude of a sample.
        unit: The root mean square of K w_k (x_k - μ_k) over all devices and samples.
        variances: The variance of each device's symbols, `[device]`.
        is_mostly_free: Whether the devices' means differ by more than their samples vary.
        is_scale_known: Whether `mean`, `unit` and `variances` are independent of the samples.
    """

    is_scale_known = False

    def __init__(
        self,
        read: ReadSamples,
        count: int,
        weights: Real,
        locate: Callable[[int, int], str],
        advice: str = "",
    ) -> None:
        self._read = read
        self.count = count
        self.weights = weights
        self.is_real = not np.iscomplexobj(read(0, 1))
        means, peaks = self._measure_means_and_peaks(locate, advice)
        self._offsets = means  # what each device subtracts from its samples
        self.mean = (weights * means).sum()
        self.bound = float((np.abs(means) + peaks).max())

        peaks = np.where(peaks > 0, peaks, 1.0)  # in units of the peak, no square underflows
        squares = np.zeros(len(weights))
        is_tiny = peaks.min() < _TINY
        for _, batch in self._read_batches():
            centred = batch - means[:, None]
            if is_tiny:
                centred /= peaks[:, None]
            squares += np.vecdot(centred, centred).real / (1 if is_tiny else peaks**2)
        # The root mean square of K w_k (x_k - μ_k), for each device.
        rms = len(weights) * weights * peaks * np.sqrt(squares / count)
        relative = rms / (rms.max() or 1.0)
        self.unit = float(rms.max() * np.sqrt((relative**2).mean()))
        self.variances: Real = (rms / (self.unit or 1.0)) ** 2
        self.is_mostly_free = bool(measure_spread(means, weights) >= self.unit)

    @property
    def _symbol_unit(self) -> float:
        return self.unit * np.sqrt(samples_per_symbol(self.is_real))

    def _read_batches(self) -> Iterator[tuple[int, Numbers]]:
        """Yields each batch's first sample index, and the batch `[device, sample]`."""
        for start, stop in split_into_batches(0, self.count, len(self.weights)):
            yield start, self._read(start, stop)

    def _measure_means_and_peaks(
        self, locate: Callable[[int, int], str], advice: str
    ) -> tuple[Numbers, Real]:
        """Checks the samples, and returns each device's mean and peak deviation, `[device]`.

        Deviations are measured from the device's first sample. The mean is computed from them, so
        that it is exact for a device whose samples are all equal.
        """
        first_samples = self._read(0, 1)[:, 0]
        sums = np.zeros_like(first_samples)
        peaks = np.zeros(len(first_samples))
        for start, batch in self._read_batches():
            extremes = np.stack([batch.min(1), batch.max(1)], 1) if self.is_real else batch
            if not (np.abs(extremes) <= MAX_MAGNITUDE).all():
                device, sample = np.argwhere(~(np.abs(batch) <= MAX_MAGNITUDE))[0].tolist()
                value = batch[device, sample]
                raise InputError(
                    f"{locate(device, start + sample)} is {value}: must be finite, not missing, "
                    f"and at most {MAX_MAGNITUDE:g} in size{advice if np.isnan(value) else ''}"
                )
            sums += (batch - first_samples[:, None]).sum(1)
            peaks = np.maximum(peaks, np.abs(extremes - first_samples[:, None]).max(1))
        return first_samples + sums / self.count, peaks

    def samples_per_row(self, grid: Grid) -> int:
        """Returns the number of samples that each device sends in one time slot."""
        return prod(grid) * samples_per_symbol(self.is_real)

    def last_row(self, grid: Grid) -> Mask:
        """Returns which real and imaginary parts of the last row carry samples and not padding.

        The mask has the shape `[subcarrier, 2 × stream]`.
        """
        samples = (self.count - 1) % self.samples_per_row(grid) + 1
        positions = np.arange(2 * prod(grid)).reshape(grid[0], -1)
        return positions < samples * 2 // samples_per_symbol(self.is_real)

    def _read_centred(self, first: int, stop: int, cycle: bool) -> Numbers:
        """Returns the samples `first` up to `stop` less their offsets, as `[device, sample]`.

        Past the last sample come zeros, or with `cycle` the first samples again.
        """
        centred = np.zeros((len(self.weights), stop - first), float if self.is_real else complex)
        filled = 0
        to_read = min(stop - first, self.count if cycle else self.count - first)
        while filled < to_read:
            start = (first + filled) % self.count
            part = self._read(start, min(self.count, start + to_read - filled))
            target = centred[:, filled : filled + part.shape[1]]
            np.subtract(part, self._offsets[:, None], out=target)
            filled += part.shape[1]
        if cycle and stop - first > self.count:
            return centred[:, np.arange(stop - first) % self.count]
        return centred

    def _map_to_symbols(self, rows: range, grid: Grid, cycle: bool) -> Complex:
        """Returns the symbols of some rows, as `[device, row, subcarrier, stream]`."""
        K = len(self.weights)
        size = self.samples_per_row(grid)
        centred = self._read_centred(rows.start * size, rows.stop * size, cycle)
        centred *= K * self.weights[:, None]
        centred /= self._symbol_unit or 1.0
        return np.ascontiguousarray(centred).view(complex).reshape(K, len(rows), *grid)

    def symbols(self, rows: range, grid: Grid, cycle: bool = False) -> Complex:
        """Returns the symbols s_k of some rows, as `[row, subcarrier, device, stream]`.

        Past the end of the data they are zero, or with `cycle` the data repeats.
        """
        return np.ascontiguousarray(self._map_to_symbols(rows, grid, cycle).transpose(1, 2, 0, 3))

    def covariance(self, rows: range, grid: Grid, cycle: bool = False) -> Complex:
        """Returns the mean s_k s_kᴴ of some rows, `[subcarrier, device, stream, stream]`."""
        K = len(self.weights)
        S, L = grid
        total = np.zeros((S, K, L, L), complex)
        for start, stop in split_into_batches(rows.start, rows.stop, S * K * L):
            symbols = self._map_to_symbols(range(start, stop), grid, cycle).transpose(2, 0, 3, 1)
            total += np.vecdot(symbols[:, :, None], symbols[:, :, :, None])
        return total / max(len(rows), 1)

    def unpack_symbols(self, symbols: Complex) -> Numbers:
        """Converts symbols `[row, ...]` back to a flat array of samples in the data's own unit.

        `mean` is not added back, and any padding is still there.
        """
        flat = np.ascontiguousarray(symbols).reshape(-1)
        return (flat.view(float) if self.is_real else flat) * self._symbol_unit

    def weighted_mean(self, first: int, stop: int) -> Numbers:
        """Returns the exact Σ w_k x_k for samples `first` up to `stop`, as `[sample]`."""
        return self.mean + self.weights @ self._read_centred(first, stop, cycle=False)
