"""Packs a model's arrays into one vector, each with its own mean and scale.

Under one scale, the largest array's noise would swamp all others.
"""

import warnings
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from fractions import Fraction
from itertools import compress
from math import lcm
from typing import Any

import numpy as np

from aircomp_sim.aggregation.models import ModelArray
from aircomp_sim.core.arrays import Integers, Mask, Real
from aircomp_sim.core.errors import InputError, InputWarning, brief, nearest
from aircomp_sim.payload.samples import LARGEST, Numbers, normalised

RUNNING_VARIANCES = ("*running_var", "*moving_variance*")
"""As PyTorch and Keras name them. Noise can make one negative, and the model's output NaN."""


def exempted(entries: Sequence[ModelArray], error_free: Any) -> list[bool]:
    """For each entry, whether one of these patterns matches its name."""
    given = RUNNING_VARIANCES if error_free is None else error_free
    patterns = (
        list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    )
    if not all(isinstance(each, str | int) and not isinstance(each, bool) for each in patterns):
        raise InputError(f'error_free = {brief(error_free)}: must be patterns such as "*.bias"')
    names = [each.name for each in entries]
    matched = set[str]()
    for pattern in map(str, patterns):
        matched.update(own := [n for n in names if n == pattern or fnmatchcase(n, pattern)])
        if not own and error_free is not None:
            note = f"error_free: {pattern!r} matches no array. {nearest(pattern, names)}"
            warnings.warn(note.strip(), InputWarning, stacklevel=4)
    return [name in matched for name in names]


def integer_mean(arrays: Sequence[Numbers], weights: Real) -> Numbers:
    """Without any error but that of rounding to the nearest integer, and in a tie to the even one.

    >>> integer_mean([np.array([2**63 - 1, 0]), np.array([2**63 - 3, 1])], np.ones(2)).tolist()
    [9223372036854775806, 0]
    """
    fractions = list(map(Fraction, weights.tolist()))
    unit = lcm(*(each.denominator for each in fractions))
    counts = [int(each * unit) for each in fractions]
    largest = max(max(int(each.max(initial=1)), -int(each.min(initial=0))) for each in arrays)
    kind = np.int64 if largest * sum(counts) < 2**62 else object
    total = sum(c * each.reshape(-1).astype(kind) for c, each in zip(counts, arrays, strict=True))
    floor = total // sum(counts)
    twice_rest = 2 * (total % sum(counts))
    return np.where(twice_rest + floor % 2 > sum(counts), floor + 1, floor)


def _fault(entry: ModelArray, allows_infinity: bool = False) -> InputError | None:
    for device, array in enumerate(entry.arrays):
        size = np.abs(array).astype(float)
        for index in np.argwhere(
            np.atleast_1d(np.isnan(size) if allows_infinity else ~(size <= LARGEST))
        )[:1]:
            return InputError(
                f"{entry.name!r} of device {device} is {np.atleast_1d(array)[*index]} at "
                f"{index.tolist()}: must be finite, not missing, and at most {LARGEST:g} in size, "
                "unless the array is the same on all devices"
            )
    return None


def plain_mean(entry: ModelArray, weights: Real) -> Numbers:
    """The weighted mean without error."""
    counted = [entry.arrays[k] for k in np.flatnonzero(weights).tolist()]
    if entry.dtype.kind in "biu":
        return integer_mean(counted, weights[weights > 0])
    stack = np.array(counted, np.result_type(entry.dtype, float)).reshape(len(counted), -1)
    if (stack == stack[0]).all():
        return stack[0]
    with np.errstate(invalid="ignore"):
        mean = normalised(weights[weights > 0]) @ stack
    if np.isnan(mean).any():
        raise _fault(entry, allows_infinity=True) or _fault(entry) or InputError(entry.name)
    return mean


class Packed:
    """The arrays of floats that differ between the devices, as one vector for each.

    A complex entry is two real ones.

    Attributes:
        vectors: [device, sample], each array without its mean and in its own unit.
        units: [sample], that unit.
        exact: [sample], the weighted mean in the arrays' own numbers.
        is_sent: For each entry, whether it is in the vectors.
    """

    def __init__(self, entries: Sequence[ModelArray], weights: Real) -> None:
        self._entries = entries
        self._shares = normalised(weights)
        lengths = [each.arrays[0].size * (1 + (each.dtype.kind == "c")) for each in entries]
        self._lengths: Integers = np.array(lengths, int)
        vectors = self._joined()
        starts = np.cumsum(self._lengths) - self._lengths
        low, high = (
            end.reduceat(vectors, starts, 1).astype(float) for end in (np.minimum, np.maximum)
        )
        differs = self._differing(vectors, starts)
        for index in np.flatnonzero(differs & ~(np.maximum(-low, high) <= LARGEST).all(0)).tolist():
            raise _fault(entries[index]) or InputError(entries[index].name)
        with np.errstate(invalid="ignore"):
            spans = (high - low)[self._shares > 0].max(0)
        self.is_sent: Mask = differs & (spans > 0)
        if not self.is_sent.all():
            vectors = vectors.compress(self.is_sent.repeat(self._lengths), 1)
        self.vectors = vectors
        self._lengths = self._lengths[self.is_sent]
        self.exact, self.units, self._offsets = np.zeros((3, vectors.shape[1]))
        if self.is_sent.any():
            self._normalise(spans[self.is_sent], (low == high)[:, self.is_sent])

    def _joined(self) -> Real:
        is_single = all(np.finfo(each.dtype).bits <= 32 for each in self._entries)
        vectors = np.empty((len(self._shares), self._lengths.sum()), "f4" if is_single else "f8")
        for device, vector in enumerate(vectors):
            parts = [
                np.ravel(each.arrays[device].astype(complex)).view(float)
                if each.dtype.kind == "c"
                else each.arrays[device]
                for each in self._entries
            ]
            np.concatenate(parts, axis=None, out=vector, casting="unsafe")
        return vectors

    def _differing(self, vectors: Real, starts: Integers) -> Mask:
        """For each entry, whether it differs between the devices that count."""
        first, *others = np.flatnonzero(self._shares)
        differs = np.isnan(vectors[first])
        for device in others:
            differs |= vectors[device] != vectors[first]
        return np.logical_or.reduceat(differs, starts)

    def _normalise(self, spans: Real, is_flat: Mask) -> None:
        """The unit gives each array's symbols the variance 1, averaged over the devices."""
        lengths = self._lengths
        K = len(self.vectors)
        starts = np.cumsum(lengths) - lengths
        by_span = (1 / spans).repeat(lengths)
        offsets, squares = np.zeros((2, len(lengths)))
        for vector, share, flat in zip(self.vectors, self._shares, is_flat, strict=True):
            own = vector.astype(float) if share else np.zeros(len(vector))
            self.exact += share * own
            means = np.where(flat, own[starts], np.add.reduceat(own, starts) / lengths)
            own -= means.repeat(lengths)
            own *= by_span  # in which no square overflows or vanishes
            vector[:] = own
            offsets += share * means
            squares += (K * share) ** 2 * np.add.reduceat(np.square(own, out=own), starts)
        sizes = np.sqrt(squares / (K * lengths))
        sizes[sizes == 0] = 1.0
        self.vectors *= (1 / sizes).repeat(lengths).astype(self.vectors.dtype)
        self.units = (sizes * spans).repeat(lengths)
        self._offsets = offsets.repeat(lengths)

    def restored(self, mean: Real) -> Real:
        """[sample], from the weighted mean of the vectors to the arrays' own numbers."""
        return self._offsets + self.units * mean

    def split(self, samples: Real) -> list[Numbers]:
        """One flat array for each entry that is sent."""
        kinds = (each.dtype.kind for each in compress(self._entries, self.is_sent))
        parts = np.split(samples, np.cumsum(self._lengths))
        return [
            p.view(complex) if kind == "c" else p for p, kind in zip(parts, kinds, strict=False)
        ]
