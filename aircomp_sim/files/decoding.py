"""Turns stored numbers into the values that they stand for, and warns if the encoding seems wrong.

The encoding is given by the keys `missing`, `offset` and `polar`.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from aircomp_sim.core.arrays import Complex, Mask, Real

_SAMPLE_SIZE = 2**16
"""The warnings rest on at most this many entries: the first that are finite and not zero."""

_MIN_SAMPLE_SIZE = 12
"""The fewest entries that tell anything. By chance, 12 entries of a zero-mean channel have no
negative real part in one of about 4000 files."""

_MAX_PHASE_RAD = 2 * np.pi * (1 + 1e-3)  # a full turn, with a margin for rounding


def is_missing_marker(numbers: Complex, markers: Sequence[float]) -> Mask:
    """Returns a mask of the numbers whose real part is one of the markers of a missing value.

    A marker also matches when it is rounded to single precision, as the file may hold it.
    """
    with np.errstate(over="ignore"):
        return np.isin(numbers.real, [*markers, *np.array(markers, np.float32).tolist()])


class Decoder:
    """Applies the keys `missing`, `offset` and `polar` to numbers, and keeps a sample of them.

    The two stored parts of an entry must have been joined into one complex number already.

    Args:
        table: The name of the scenario's table that has the keys, for messages.
        offset: The constant to subtract from each stored part.
        polar: Whether the two parts are an amplitude and a phase in radians.
        is_real: Whether the entries have only one part.
        markers: The stored numbers that stand for a missing value.
    """

    def __init__(
        self, table: str, offset: float, polar: bool, is_real: bool, markers: Sequence[float]
    ) -> None:
        self._table = table
        self._is_polar = polar
        self._is_real = is_real
        self._missing_markers = markers
        self._offset = offset if is_real else complex(offset, offset)
        self._sample_parts = [np.empty(0, complex)]
        self._entries_to_sample = _SAMPLE_SIZE

    def apply_markers_and_offset(self, numbers: Complex) -> Complex:
        """Returns the numbers with NaN for each missing value, and with the offset subtracted."""
        if self._missing_markers:
            numbers = np.where(is_missing_marker(numbers, self._missing_markers), np.nan, numbers)
        return numbers - self._offset if self._offset else numbers

    def __call__(self, numbers: Complex) -> Complex:
        """Returns the decoded values, and adds to the sample that `find_warnings` examines."""
        numbers = self.apply_markers_and_offset(numbers)
        if self._entries_to_sample:
            is_informative = np.isfinite(numbers) & (numbers != 0)
            sample = numbers[is_informative][: self._entries_to_sample].copy()
            self._sample_parts.append(sample)
            self._entries_to_sample -= len(sample)
        return numbers.real * np.exp(1j * numbers.imag) if self._is_polar else numbers

    def _find_polar_warnings(self, amplitudes: Real, phases: Real) -> Iterator[str]:
        """Yields a warning for each part that does not look like an amplitude or like radians."""
        if (amplitudes < 0).any():
            yield (
                f"with {self._table}.polar the first part is an amplitude, but it goes down to "
                f"{amplitudes.min():.3g}. Is it in dB, a real part, or the phase?"
            )
        if np.abs(phases).max() > _MAX_PHASE_RAD:
            yield (
                f"with {self._table}.polar the second part is read as radians, but it reaches "
                f"{np.abs(phases).max():.3g}. Unless it is unwrapped, it may be in degrees"
            )

    def find_warnings(self, is_centred: bool) -> Iterator[str]:
        """Yields a warning if the entries read so far suggest another `offset` or `polar`.

        Later reads are no longer sampled.

        Args:
            is_centred: Whether the values should have a mean near zero, as a channel's do.
        """
        sample = np.concatenate(self._sample_parts)
        self._entries_to_sample = 0
        if self._is_polar and len(sample):
            yield from self._find_polar_warnings(sample.real, sample.imag)
        if self._is_polar or len(sample) < _MIN_SAMPLE_SIZE:
            return
        with np.errstate(all="ignore"):
            mean = sample.mean()
            std = sample.std()
            imag_range = np.ptp(sample.imag)
        real_is_like_amplitude = not self._is_real and sample.real.min() >= 0
        imag_is_like_phase = (
            np.pi / 2 < imag_range <= _MAX_PHASE_RAD and np.abs(sample.imag).max() <= _MAX_PHASE_RAD
        )
        looks_polar = real_is_like_amplitude and imag_is_like_phase
        is_in_first_quadrant = real_is_like_amplitude and sample.imag.min() > 0
        looks_offset = abs(mean) > 3 * std or is_in_first_quadrant
        if is_centred and looks_offset and not looks_polar:
            yield (
                f"the entries lie around {mean.real if self._is_real else mean:.3g}, give or take "
                f"{std:.2g}, and not around zero. If they are stored with an offset, give "
                f"{self._table}.offset"
            )
        elif looks_polar or (is_centred and real_is_like_amplitude):
            yield (
                "the real part is never negative. If the two parts are an amplitude and a phase "
                f"in radians, give {self._table}.polar = true"
            )
