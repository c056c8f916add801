"""Packs a model's arrays into one vector for each device, which `Link` then sends over the air.

Each array is normalised with its own mean and scale. Under one common scale, the noise that suits
the largest array would swamp all others. The means and the scales are assumed to be exchanged
without error. This module also averages, without error, the arrays that are not sent.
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
from aircomp_sim.core.errors import InputError, InputWarning, short_repr, suggest_name
from aircomp_sim.payload.samples import MAX_MAGNITUDE, Numbers, measure_spread, normalise_weights

RUNNING_VARIANCES = ("*running_var", "*moving_variance*")
"""The default `error_free` patterns: the running variances of batch normalisation in PyTorch and
Keras. Noise could make such a variance negative, and the model's output would then be NaN."""


def match_error_free(arrays: Sequence[ModelArray], error_free: Any) -> list[bool]:
    """Returns for each array whether its name matches the `error_free` of `Link.aggregate`.

    A pattern of the caller's that matches no array draws a warning. An integer is a pattern too,
    because the arrays in a list are named by their positions.
    """
    requested = RUNNING_VARIANCES if error_free is None else error_free
    is_collection = isinstance(requested, Iterable) and not isinstance(requested, str)
    patterns = list(requested) if is_collection else [requested]
    if not all(isinstance(each, str | int) and not isinstance(each, bool) for each in patterns):
        raise InputError(
            f'error_free = {short_repr(error_free)}: must be patterns such as "*.bias"'
        )
    names = [array.name for array in arrays]
    matched_names = set[str]()
    for pattern in map(str, patterns):
        matches = [name for name in names if name == pattern or fnmatchcase(name, pattern)]
        matched_names.update(matches)
        if not matches and error_free is not None:
            message = f"error_free: {pattern!r} matches no array. {suggest_name(pattern, names)}"
            warnings.warn(message.strip(), InputWarning, stacklevel=5)
    return [name in matched_names for name in names]


def integer_mean(values: Sequence[Numbers], weights: Real) -> Numbers:
    """Returns the flat weighted mean of the devices' integer arrays, in exact arithmetic.

    The mean is rounded to the nearest integer, and in a tie to the even one.

    Examples:
        >>> integer_mean([np.array([2**63 - 1, 0]), np.array([2**63 - 3, 1])], np.ones(2)).tolist()
        [9223372036854775806, 0]
    """
    fractions = list(map(Fraction, weights.tolist()))
    denominator = lcm(*(fraction.denominator for fraction in fractions))
    integer_weights = [int(fraction * denominator) for fraction in fractions]
    total_weight = sum(integer_weights)
    largest = max(max(int(value.max(initial=1)), -int(value.min(initial=0))) for value in values)
    dtype = np.int64 if largest * total_weight < 2**62 else object  # Python's int cannot overflow
    weighted_sum = sum(
        weight * value.reshape(-1).astype(dtype)
        for weight, value in zip(integer_weights, values, strict=True)
    )
    floor = weighted_sum // total_weight
    twice_remainder = 2 * (weighted_sum % total_weight)
    is_tie = twice_remainder == total_weight
    rounds_up = (twice_remainder > total_weight) | (is_tie & (floor % 2 == 1))
    return np.where(rounds_up, floor + 1, floor)


def _invalid_entry_error(array: ModelArray, only_nan: bool = False) -> InputError | None:
    """Returns an error that names the array's first NaN or too large entry, if it has one."""
    for device, value in enumerate(array.values):
        magnitudes = np.abs(value).astype(float)
        is_invalid = np.isnan(magnitudes) if only_nan else ~(magnitudes <= MAX_MAGNITUDE)
        if is_invalid.any():
            index = np.argwhere(np.atleast_1d(is_invalid))[0]
            return InputError(
                f"{array.name!r} of device {device} is {np.atleast_1d(value)[*index]} at "
                f"{index.tolist()}: must be finite, not missing, and at most {MAX_MAGNITUDE:g} in "
                "size. Only an array that is the same on all devices may hold infinite or larger "
                "entries"
            )
    return None


def error_free_mean(array: ModelArray, weights: Real) -> Numbers:
    """Returns the array's exact weighted mean, flattened. Raises InputError if that holds NaN."""
    values = [array.values[device] for device in np.flatnonzero(weights).tolist()]
    if array.dtype.kind in "biu":
        return integer_mean(values, weights[weights > 0])
    stack = np.array(values, np.result_type(array.dtype, float)).reshape(len(values), -1)
    if (stack == stack[0]).all():
        return stack[0]
    with np.errstate(invalid="ignore"):
        mean = normalise_weights(weights[weights > 0]) @ stack
    if np.isnan(mean).any():  # from a NaN, or else from infinities of opposite signs
        raise (
            _invalid_entry_error(array, only_nan=True)
            or _invalid_entry_error(array)
            or InputError(array.name)
        )
    return mean


class PackedModel:
    """A model's floating-point arrays, normalised and concatenated into one vector for each device.

    A complex entry becomes two real samples. An array is left out if it is the same on all devices
    with a nonzero weight, or if it is constant on each of them.

    Attributes:
        vectors: `[device, sample]`. Each array has the device's mean of it removed, and is divided
            by its scale. The weights are not applied, but a device of weight 0 has only zeros.
        scales: `[sample]`, the scale of the array that each sample belongs to.
        exact: `[sample]`, the weighted mean over the devices before the normalisation.
        is_sent: `[array]`, true for each array that is in the vectors.
        differing_samples: The number of samples in the arrays that differ between the devices.
        free_samples: How many of those are in arrays whose means differ between the devices by
            more than their entries vary.
    """

    def __init__(self, arrays: Sequence[ModelArray], weights: Real) -> None:
        self._arrays = arrays
        self._weights = normalise_weights(weights)
        lengths = [2 * array.size if array.dtype.kind == "c" else array.size for array in arrays]
        self._lengths: Integers = np.array(lengths, int)
        vectors = self._concatenate()
        starts = np.cumsum(self._lengths) - self._lengths
        minima = np.minimum.reduceat(vectors, starts, 1).astype(float)  # [device, array]
        maxima = np.maximum.reduceat(vectors, starts, 1).astype(float)

        differs = self._differs_between_devices(vectors, starts)
        # The range is checked on all devices, even on those of weight 0.
        is_in_range = (np.maximum(-minima, maxima) <= MAX_MAGNITUDE).all(0)
        if invalid := np.flatnonzero(differs & ~is_in_range).tolist():
            array = arrays[invalid[0]]
            raise _invalid_entry_error(array) or InputError(array.name)

        with np.errstate(invalid="ignore"):
            spans = (maxima - minima)[self._weights > 0].max(0)
        self.is_sent: Mask = differs & (spans > 0)
        self.differing_samples = int(self._lengths[differs].sum())
        self.free_samples = int(self._lengths[differs & ~self.is_sent].sum())
        if not self.is_sent.all():
            vectors = vectors.compress(self.is_sent.repeat(self._lengths), 1)
        self.vectors = vectors
        self._lengths = self._lengths[self.is_sent]  # From here on, only the sent arrays count.
        self.exact, self.scales, self._offsets = np.zeros((3, vectors.shape[1]))
        if self.is_sent.any():
            self._normalise(spans[self.is_sent], (minima == maxima)[:, self.is_sent])

    def _concatenate(self) -> Real:
        """Returns all arrays as `[device, sample]`, in single precision if none has more."""
        is_single = all(np.finfo(array.dtype).bits <= 32 for array in self._arrays)
        vectors = np.empty((len(self._weights), self._lengths.sum()), "f4" if is_single else "f8")
        for device, vector in enumerate(vectors):
            real_values = [
                np.ravel(array.values[device].astype(complex)).view(float)
                if array.dtype.kind == "c"
                else array.values[device]
                for array in self._arrays
            ]
            np.concatenate(real_values, axis=None, out=vector, casting="unsafe")
        return vectors

    def _differs_between_devices(self, vectors: Real, starts: Integers) -> Mask:
        """Returns for each array whether it holds NaN or differs among weighted devices."""
        first, *others = np.flatnonzero(self._weights)
        differs = np.isnan(vectors[first])
        for device in others:
            differs |= vectors[device] != vectors[first]
        return np.logical_or.reduceat(differs, starts)

    def _normalise(self, spans: Real, is_constant: Mask) -> None:
        """Normalises `vectors` in place, and fills in `exact`, `scales` and the offsets.

        Device k will send K w_k x_k, for its weight w_k and its samples x_k, so that the plain
        mean of those is the weighted mean. An array's scale gives them a variance of 1, averaged
        over the devices.

        Args:
            spans: `[sent array]`, the largest peak-to-peak range of the array on any one device.
            is_constant: `[device, sent array]`, true where all entries are equal. Their mean is
                then taken without a rounding error.
        """
        lengths = self._lengths
        K = len(self.vectors)
        starts = np.cumsum(lengths) - lengths
        inverse_spans = (1 / spans).repeat(lengths)
        offsets, energies = np.zeros((2, len(lengths)))
        device_means = []
        for vector, weight, constant in zip(self.vectors, self._weights, is_constant, strict=True):
            samples = vector.astype(float) if weight else np.zeros(len(vector))
            self.exact += weight * samples
            means = np.where(constant, samples[starts], np.add.reduceat(samples, starts) / lengths)
            device_means.append(means)
            samples -= means.repeat(lengths)
            samples *= inverse_spans  # so that no square overflows or underflows
            vector[:] = samples
            offsets += weight * means
            energies += (K * weight) ** 2 * np.add.reduceat(np.square(samples, out=samples), starts)
        rms = np.sqrt(energies / (K * lengths))
        is_mostly_free = measure_spread(np.array(device_means), self._weights) >= rms * spans
        self.free_samples += int(lengths[is_mostly_free].sum())
        rms[rms == 0] = 1.0
        self.vectors *= (1 / rms).repeat(lengths).astype(self.vectors.dtype)
        self.scales = (rms * spans).repeat(lengths)
        self._offsets = offsets.repeat(lengths)

    def denormalise(self, mean: Real) -> Real:
        """Converts the weighted mean `[sample]` of the vectors back to the arrays' own units."""
        return self._offsets + self.scales * mean

    def split(self, samples: Real) -> list[Numbers]:
        """Splits a vector `[sample]` into one flat array for each model array that is sent."""
        sent_arrays = compress(self._arrays, self.is_sent)
        segments = np.split(samples, np.cumsum(self._lengths))  # the last one is empty
        return [
            segment.view(complex) if array.dtype.kind == "c" else segment
            for segment, array in zip(segments, sent_arrays, strict=False)
        ]
