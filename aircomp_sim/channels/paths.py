"""Adds up the paths in a channel file: as they are, or each turned by its delay."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from aircomp_sim.channels.delay_checks import LONGEST_DELAY, find_doubts
from aircomp_sim.channels.delay_line import tap_phases
from aircomp_sim.core.arrays import Complex, Integers, Real
from aircomp_sim.core.errors import InputError
from aircomp_sim.files.array_file import ArrayFile, ReadPart
from aircomp_sim.files.stored import Stored

_BINS = np.geomspace(1e-11, LONGEST_DELAY, 500)  # the edges for a profile's delays


class Paths:
    """The terms along a file's `sum` axes; without such an axis, there is one.

    Attributes:
        subcarriers: The length of the last axis that it gives.
        entries: How many numbers it handles for each row and column.
    """

    def __init__(self, array: ArrayFile, conjugate: bool) -> None:
        self.array = array
        self._conjugate = conjugate
        self.subcarriers = array.arrangement.shape[-1]
        self.entries = array.arrangement.stored_entries

    def _existing(self, terms: Complex) -> Complex:
        """A path that is NaN at all antennas is padding, unless there is no other."""
        if terms.shape[-1] > 1:
            is_absent = np.isnan(terms).all((2, 3, 4), keepdims=True)
            terms = np.where(is_absent & ~is_absent.all(-1, keepdims=True), 0, terms)
        return terms.conj() if self._conjugate else terms

    @contextmanager
    def opened(self, is_survey: bool = False) -> Iterator[ReadPart]:
        """Reads H [block, member, ap_antenna, device_antenna, subcarrier].

        A survey reads each of them once, and the `delay_profile` is of that.
        """
        with self.array.terms() as read, np.errstate(all="ignore"):
            yield lambda blocks, members: self._existing(read(blocks, members)).sum(-1)

    def delay_profile(self) -> tuple[Real, Real]:
        """Returns the delays in seconds, and their mean shares of a channel's power."""
        return np.zeros(1), np.ones(1)

    def doubts(self) -> list[str]:
        """Returns warnings about paths that may not be what they are read as."""
        return []


class DelayedPaths(Paths):
    """H(f) = Σ path × exp(−2πj f delay), at these offsets from the carrier."""

    def __init__(self, array: ArrayFile, conjugate: bool, delays: Stored, offsets_hz: Real) -> None:
        super().__init__(array, conjugate)
        self._delays = delays
        self._offsets = offsets_hz
        M, N = array.arrangement.shape[2:4]
        self.subcarriers, self.entries = len(offsets_hz), 2 * self.entries + M * N * len(offsets_hz)
        self._moments = np.zeros((2, len(_BINS) + 1))  # the power in each bin, and that times delay

    def _checked(self, paths: Complex, delays: Real) -> Real:
        """Whatever stands for the delay of a path that is absent becomes 0."""
        is_wrong = ~(np.abs(delays) <= LONGEST_DELAY)
        if len(wrong := delays[is_wrong & (np.abs(paths) > 0)]):
            raise InputError(
                f"channel.delays gives {wrong[0]:g} for a path that is not zero. Delays are in "
                f"seconds, up to {LONGEST_DELAY:g}; check their unit, and channel.delay_axes"
            )
        return np.where(is_wrong, 0, delays)

    def _count(self, paths: Complex, delays: Real) -> None:
        powers = np.abs(paths) ** 2
        shares = np.nan_to_num(powers / powers.sum((2, 3, 4), keepdims=True)).ravel()
        bins = np.searchsorted(_BINS, delays.ravel())
        for moment, weights in zip(self._moments, (shares, shares * delays.ravel()), strict=True):
            moment += np.bincount(bins, weights, len(moment))

    def _on_band(self, paths: Complex, delays: Real) -> Complex:
        """Takes [block, member, ap_antenna, device_antenna, path] of both."""

        def turns(each: Real) -> Complex:
            return tap_phases(each.ravel(), self._offsets).reshape(*each.shape, -1)

        if (delays == delays[:, :, :1, :1]).all():  # as usual, so that one product does it
            return paths @ turns(delays[:, :, :1, 0])
        return sum(paths[..., [n]] * turns(delays[..., n]) for n in range(paths.shape[-1]))  # type: ignore[return-value]

    @contextmanager
    def opened(self, is_survey: bool = False) -> Iterator[ReadPart]:
        def read(blocks: Integers, members: Integers) -> Complex:
            paths = self._existing(read_paths(blocks, members))[..., 0, :]
            delays = self._checked(paths, read_delays(blocks, members)[..., 0, :].real)
            if is_survey:
                self._count(paths, delays)
            return self._on_band(paths, delays)

        terms = self.array.terms
        ignoring = np.errstate(all="ignore")
        with terms(self._delays) as read_delays, terms() as read_paths, ignoring:
            yield read

    def delay_profile(self) -> tuple[Real, Real]:
        powers, moments = self._moments[:, self._moments[0] > 0]
        return moments / powers, powers / powers.sum()

    def doubts(self) -> list[str]:
        return list(find_doubts(self.array, self._delays))
