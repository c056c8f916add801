"""From stored numbers to those that the user means, with doubts where they look like others."""

from collections.abc import Iterator, Sequence

import numpy as np

from aircomp_sim.core.arrays import Complex, Mask, Real

_SAMPLE = 2**16  # the first entries that are finite and not zero, on which doubts rest
_FEWEST = 12  # so many entries of a channel have no negative real part once in 4000 files
_TURN = 2 * np.pi * (1 + 1e-3)


def is_marker(numbers: Complex, markers: Sequence[float]) -> Mask:
    """Whether each stands for no reading. The file may hold a marker in single precision."""
    with np.errstate(over="ignore"):
        return np.isin(numbers.real, [*markers, *np.array(markers, np.float32).tolist()])


class Decoder:
    """Applies `missing`, `offset` and `polar` to entries whose two parts are one number by now."""

    def __init__(
        self, table: str, offset: float, polar: bool, is_real: bool, markers: Sequence[float]
    ) -> None:
        self._table = table
        self._polar = polar
        self._is_real = is_real
        self._markers = markers
        self._offset = offset if is_real else complex(offset, offset)
        self._parts = [np.empty(0, complex)]
        self._room = _SAMPLE

    def shifted(self, numbers: Complex) -> Complex:
        """With NaN for each marker, and without the offset."""
        if self._markers:
            numbers = np.where(is_marker(numbers, self._markers), np.nan, numbers)
        return numbers - self._offset if self._offset else numbers

    def __call__(self, numbers: Complex) -> Complex:
        numbers = self.shifted(numbers)
        if self._room:
            self._parts.append(numbers[np.isfinite(numbers) & (numbers != 0)][: self._room].copy())
            self._room -= len(self._parts[-1])
        return numbers.real * np.exp(1j * numbers.imag) if self._polar else numbers

    def _polar_doubts(self, first: Real, second: Real) -> Iterator[str]:
        if (first < 0).any():
            yield (
                f"with {self._table}.polar the first part is an amplitude, but it goes down to "
                f"{first.min():.3g}. Is it in dB, a real part, or the phase?"
            )
        if np.abs(second).max() > _TURN:
            yield (
                f"with {self._table}.polar the second part is read as radians, but it reaches "
                f"{np.abs(second).max():.3g}. Unless it is unwrapped, it may be in degrees"
            )

    def doubts(self, is_centred: bool) -> Iterator[str]:
        """About what has been read so far; later reads are not sampled.

        `is_centred` says whether the entries should lie around zero.
        """
        sample = np.concatenate(self._parts)
        self._room = 0
        if self._polar and len(sample):
            yield from self._polar_doubts(sample.real, sample.imag)
        if self._polar or len(sample) < _FEWEST:
            return
        with np.errstate(all="ignore"):
            mean = sample.mean()
            spread = sample.std()
            phases = np.ptp(sample.imag)
        is_positive = not self._is_real and sample.real.min() >= 0
        is_angle = np.pi / 2 < phases <= _TURN and np.abs(sample.imag).max() <= _TURN
        is_shifted = abs(mean) > 3 * spread or (is_positive and sample.imag.min() > 0)
        if is_centred and is_shifted and not (is_positive and is_angle):
            yield (
                f"the entries lie around {mean.real if self._is_real else mean:.3g}, give or take "
                f"{spread:.2g}, and not around zero. If they are stored with an offset, give "
                f"{self._table}.offset"
            )
        elif is_positive and (is_angle or is_centred):
            yield (
                "the real part is never negative. If the two parts are an amplitude and a phase "
                f"in radians, give {self._table}.polar = true"
            )
