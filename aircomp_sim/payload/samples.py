"""Turns the devices' samples into symbols, and a mean of symbols back into samples.

Device k has the samples x_k, their mean μ_k, and the weight w_k, with Σ w_k = 1. It sends
K w_k (x_k - μ_k) / unit. The mean of that over the devices, times the unit, plus Σ w_k μ_k, is the
weighted mean that is wanted. The unit makes the symbols' variance 1, averaged over the devices.
"""

from collections.abc import Callable, Iterator
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Complex, Mask, Real
from aircomp_sim.core.errors import InputError

Numbers = NDArray[Any]
ReadSamples = Callable[[int, int], Numbers]
"""Gives [device, sample] from a first sample up to another, in double precision."""
Grid = tuple[int, int]
"""The subcarriers and the streams of a slot. Its symbols are filled with the streams fastest."""

LARGEST = 1e150  # so that a square stays finite

_TINY = 1e-100
_BATCH_ENTRIES = 2**16


def batches(first: int, stop: int, entries_each: int) -> Iterator[tuple[int, int]]:
    """Cuts a range into parts of a bounded size."""
    size = max(1, _BATCH_ENTRIES // entries_each)
    return ((start, min(start + size, stop)) for start in range(first, stop, size))


def normalised(weights: Real) -> Real:
    """The same weights with a sum of 1."""
    weights = weights / weights.max()
    return weights / weights.sum()


def per_symbol(is_real: bool) -> int:
    """How many samples make one symbol."""
    return 2 if is_real else 1


def rows_for(samples: int, is_real: bool, grid: Grid) -> int:
    """How many slots they fill."""
    return -(-samples // (prod(grid) * per_symbol(is_real)))


class Samples:
    """K devices' samples, which are read a batch at a time. A row is what one slot carries.

    Args:
        read: Where they come from.
        count: How many each device has.
        weights: [device], with a sum of 1.
        place: Names a device's sample for a message.
        advice: What that message adds about a missing one.

    Attributes:
        mean: Σ w_k μ_k.
        bound: No sample is larger than about this.
        unit: The root mean square of K w_k (x_k - μ_k) over all devices and samples.
        variances: [device], of the symbols.
    """

    def __init__(
        self,
        read: ReadSamples,
        count: int,
        weights: Real,
        place: Callable[[int, int], str],
        advice: str = "",
    ) -> None:
        self._read = read
        self.count = count
        self.weights = weights
        self.is_real = not np.iscomplexobj(read(0, 1))
        self._means, peaks = self._scan(place, advice)
        self.mean = (weights * self._means).sum()
        self.bound = float((np.abs(self._means) + peaks).max())

        peaks = np.where(peaks > 0, peaks, 1.0)  # in these units no square underflows
        squares = np.zeros(len(weights))
        is_tiny = peaks.min() < _TINY
        for _, part in self._parts():
            centred = part - self._means[:, None]
            if is_tiny:
                centred /= peaks[:, None]
            squares += np.vecdot(centred, centred).real / (1 if is_tiny else peaks**2)
        sizes = len(weights) * weights * peaks * np.sqrt(squares / count)
        relative = sizes / (sizes.max() or 1.0)
        self.unit = float(sizes.max() * np.sqrt((relative**2).mean()))
        self.variances: Real = (sizes / (self.unit or 1.0)) ** 2
        self._symbol_unit = self.unit * np.sqrt(per_symbol(self.is_real))

    def _parts(self) -> Iterator[tuple[int, Numbers]]:
        for start, stop in batches(0, self.count, len(self.weights)):
            yield start, self._read(start, stop)

    def _scan(self, place: Callable[[int, int], str], advice: str) -> tuple[Numbers, Real]:
        """Each device's mean, exact for a constant one, and how far it strays from its start."""
        origin = self._read(0, 1)[:, 0]
        sums = np.zeros_like(origin)
        peaks = np.zeros(len(origin))
        for start, part in self._parts():
            ends = np.stack([part.min(1), part.max(1)], 1) if self.is_real else part
            if not (np.abs(ends) <= LARGEST).all():
                device, sample = np.argwhere(~(np.abs(part) <= LARGEST))[0].tolist()
                value = part[device, sample]
                raise InputError(
                    f"{place(device, start + sample)} is {value}: must be finite, not missing, and "
                    f"at most {LARGEST:g} in size{advice if np.isnan(value) else ''}"
                )
            sums += (part - origin[:, None]).sum(1)
            peaks = np.maximum(peaks, np.abs(ends - origin[:, None]).max(1))
        return origin + sums / self.count, peaks

    def per_row(self, grid: Grid) -> int:
        return prod(grid) * per_symbol(self.is_real)

    def last_row(self, grid: Grid) -> Mask:
        """[subcarrier, 2 × stream]: the real and imaginary parts in it that are no padding."""
        samples = (self.count - 1) % self.per_row(grid) + 1
        parts = np.arange(2 * prod(grid)).reshape(grid[0], -1)
        return parts < samples * 2 // per_symbol(self.is_real)

    def _centred(self, first: int, stop: int, cycle: bool) -> Numbers:
        """Past the last sample come zeros, or with `cycle` the first ones again."""
        centred = np.zeros((len(self.weights), stop - first), float if self.is_real else complex)
        filled = 0
        wanted = min(stop - first, self.count if cycle else self.count - first)
        while filled < wanted:
            start = (first + filled) % self.count
            part = self._read(start, min(self.count, start + wanted - filled))
            np.subtract(part, self._means[:, None], out=centred[:, filled : filled + part.shape[1]])
            filled += part.shape[1]
        if cycle and stop - first > self.count:
            return centred[:, np.arange(stop - first) % self.count]
        return centred

    def _by_device(self, rows: range, grid: Grid, cycle: bool) -> Complex:
        """The symbols [device, row, subcarrier, stream]."""
        K = len(self.weights)
        size = self.per_row(grid)
        centred = self._centred(rows.start * size, rows.stop * size, cycle)
        centred *= K * self.weights[:, None]
        centred /= self._symbol_unit or 1.0
        return np.ascontiguousarray(centred).view(complex).reshape(K, len(rows), *grid)

    def symbols(self, rows: range, grid: Grid, cycle: bool = False) -> Complex:
        """[row, subcarrier, device, stream]."""
        return np.ascontiguousarray(self._by_device(rows, grid, cycle).transpose(1, 2, 0, 3))

    def covariance(self, rows: range, grid: Grid, cycle: bool = False) -> Complex:
        """[subcarrier, device, stream, stream]: the mean of s sᴴ over these rows."""
        K = len(self.weights)
        S, L = grid
        total = np.zeros((S, K, L, L), complex)
        for start, stop in batches(rows.start, rows.stop, S * K * L):
            symbols = self._by_device(range(start, stop), grid, cycle).transpose(2, 0, 3, 1)
            total += np.vecdot(symbols[:, :, None], symbols[:, :, :, None])
        return total / max(len(rows), 1)

    def unpacked(self, symbols: Complex) -> Numbers:
        """The samples in symbols [row, ...], in the data's unit and without the mean."""
        flat = np.ascontiguousarray(symbols).reshape(-1)
        return (flat.view(float) if self.is_real else flat) * self._symbol_unit

    def weighted_mean(self, first: int, stop: int) -> Numbers:
        """Of these samples over the devices, without error."""
        return self.mean + self.weights @ self._centred(first, stop, cycle=False)
