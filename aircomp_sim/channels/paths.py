"""Sums the propagation paths in a channel file to get its channel matrices.

`Paths` adds them as they are stored. `DelayedPaths` also has their delays, and so gives a frequency
response. `ChannelFile` reads through one of the two. A "member" is a device, or a position if the
file is a pool of positions.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from aircomp_sim.channels.delay_checks import MAX_DELAY_S, find_path_warnings
from aircomp_sim.channels.delay_line import tap_phases
from aircomp_sim.core.arrays import Complex, Integers, Real
from aircomp_sim.core.errors import InputError
from aircomp_sim.files.array_file import ArrayFile, ReadPart
from aircomp_sim.files.stored import StoredArray

_DELAY_BIN_EDGES_S = np.geomspace(1e-11, MAX_DELAY_S, 500)  # for the power delay profile


class Paths:
    """The paths along a file's `sum` axes. A file without such an axis has a single path.

    Attributes:
        array: The array in the file.
        subcarriers: The length of the subcarrier axis of the channels that are read.
        entries_per_member: How many numbers are handled to read one member in one block.
    """

    def __init__(self, array: ArrayFile, conjugate: bool) -> None:
        self.array = array
        self._conjugate = conjugate
        self.subcarriers = array.arrangement.shape[-1]
        self.entries_per_member = array.arrangement.stored_entries

    def _prepare_paths(self, paths: Complex) -> Complex:
        """Returns the paths with their padding set to zero, and conjugated if that was asked for.

        A path that is NaN at all antennas is padding, unless all of the member's paths are NaN.

        Args:
            paths: `[block, member, ap_antenna, device_antenna, subcarrier, path]`.
        """
        if paths.shape[-1] > 1:
            is_absent = np.isnan(paths).all((2, 3, 4), keepdims=True)
            is_padding = is_absent & ~is_absent.all(-1, keepdims=True)
            paths = np.where(is_padding, 0, paths)
        return paths.conj() if self._conjugate else paths

    @contextmanager
    def open_reader(self, measures_delay_profile: bool = False) -> Iterator[ReadPart]:
        """Opens the file, and yields a function that reads channels from it.

        The function takes the indices of blocks and of members, and returns
        H `[block, member, ap_antenna, device_antenna, subcarrier]`.

        Args:
            measures_delay_profile: Whether the channels that are read count towards
                `delay_profile`. The caller should then read each channel exactly once.
        """
        with self.array.open_terms() as read, np.errstate(all="ignore"):
            yield lambda blocks, members: self._prepare_paths(read(blocks, members)).sum(-1)

    def delay_profile(self) -> tuple[Real, Real]:
        """Returns the delays in seconds, and their mean shares of a channel's power."""
        return np.zeros(1), np.ones(1)

    def find_warnings(self) -> list[str]:
        """Returns warnings if the paths seem to be misread, or to lack the carrier's phase."""
        return []


class DelayedPaths(Paths):
    """Paths with delays, whose frequency response is H(f) = Σ path · exp(−2πj f delay).

    Args:
        array: The paths' complex amplitudes.
        conjugate: Whether to conjugate those amplitudes.
        delays: The paths' delays in seconds, with a number for each entry of `array`.
        offsets_hz: `[subcarrier]`, the frequencies f, counted from the carrier.
    """

    def __init__(
        self, array: ArrayFile, conjugate: bool, delays: StoredArray, offsets_hz: Real
    ) -> None:
        super().__init__(array, conjugate)
        self._delays = delays
        self._offsets_hz = offsets_hz
        M, N = array.arrangement.shape[2:4]
        self.subcarriers = len(offsets_hz)
        # Reading handles the amplitudes, as many delays, and the frequency response.
        self.entries_per_member = 2 * self.entries_per_member + M * N * len(offsets_hz)
        # For each delay bin, row 0 sums the paths' power, and row 1 their power times their delay.
        self._delay_moments = np.zeros((2, len(_DELAY_BIN_EDGES_S) + 1))

    def _check_delays(self, paths: Complex, delays: Real) -> Real:
        """Returns the delays, with 0 in place of any placeholder for an absent path's delay.

        Raises:
            InputError: If a path that is not zero has a delay that is NaN or too long.
        """
        is_invalid = ~(np.abs(delays) <= MAX_DELAY_S)
        invalid = delays[is_invalid & (np.abs(paths) > 0)]
        if len(invalid):
            raise InputError(
                f"channel.delays gives {invalid[0]:g} for a path that is not zero. Delays are in "
                f"seconds, up to {MAX_DELAY_S:g}; check their unit, and channel.delay_axes"
            )
        return np.where(is_invalid, 0, delays)

    def _add_to_delay_profile(self, paths: Complex, delays: Real) -> None:
        """Adds each path's share of its channel's power to the bin of its delay."""
        powers = np.abs(paths) ** 2
        shares = np.nan_to_num(powers / powers.sum((2, 3, 4), keepdims=True)).ravel()
        bins = np.searchsorted(_DELAY_BIN_EDGES_S, delays.ravel())
        weighted_delays = shares * delays.ravel()
        for moment, weights in zip(self._delay_moments, (shares, weighted_delays), strict=True):
            moment += np.bincount(bins, weights, len(moment))

    def _frequency_response(self, paths: Complex, delays: Real) -> Complex:
        """Returns H `[block, member, ap_antenna, device_antenna, subcarrier]`.

        Both arguments are `[block, member, ap_antenna, device_antenna, path]`.
        """

        def phasors(delays_s: Real) -> Complex:
            """Returns exp(−2πj f delay) `[..., subcarrier]` for the delays `[...]`."""
            # The formula is symmetric, so swapping the arguments puts the subcarrier axis last.
            return tap_phases(delays_s.ravel(), self._offsets_hz).reshape(*delays_s.shape, -1)

        # Usually a path has the same delay at all antennas, and then one matrix product suffices.
        if (delays == delays[:, :, :1, :1]).all():
            return paths @ phasors(delays[:, :, :1, 0])
        responses = (paths[..., [n]] * phasors(delays[..., n]) for n in range(paths.shape[-1]))
        return sum(responses)  # type: ignore[return-value]

    @contextmanager
    def open_reader(self, measures_delay_profile: bool = False) -> Iterator[ReadPart]:
        def read(blocks: Integers, members: Integers) -> Complex:
            paths = self._prepare_paths(read_paths(blocks, members))[..., 0, :]
            delays = self._check_delays(paths, read_delays(blocks, members)[..., 0, :].real)
            if measures_delay_profile:
                self._add_to_delay_profile(paths, delays)
            return self._frequency_response(paths, delays)

        with (
            self.array.open_terms(self._delays) as read_delays,
            self.array.open_terms() as read_paths,
            np.errstate(all="ignore"),
        ):
            yield read

    def delay_profile(self) -> tuple[Real, Real]:
        is_occupied = self._delay_moments[0] > 0
        powers, weighted_delays = self._delay_moments[:, is_occupied]
        return weighted_delays / powers, powers / powers.sum()

    def find_warnings(self) -> list[str]:
        return list(find_path_warnings(self.array, self._delays))
