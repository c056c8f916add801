"""Plausibility checks for a channel file of propagation paths and their delays.

In a real channel, the delays differ from path to path, and hardly from antenna to antenna. That
reveals axis names that are shifted by one axis. The paths' phases reveal whether they lack the
carrier's phase. Both checks look only at a sample: the first devices of the first block.
"""

from collections.abc import Iterator

import numpy as np

from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.core.errors import InputError
from aircomp_sim.files.array_file import ArrayFile
from aircomp_sim.files.stored import StoredArray

MAX_DELAY_S = 1e-2
"""The longest plausible delay. A longer one is in another unit, or marks an absent path."""

_SAMPLED_MEMBERS = 16  # the devices or positions in the sample
_PATH_AXES = (3,)  # of the sample
_ANTENNA_AXES = (1, 2)  # of the sample
_DECISIVE_RATIO = 5  # One range of delays outweighs another if it is this many times as large.
_APERTURE_S = 3e-8  # Light crosses 9 m in this time, which is more than a compact array.
_MIN_MEAN_COSINE = 0.7  # Paths count as real if the mean of cos(2 · phase) is above this.
_MIN_STANDARD_ERRORS = 4.5  # Random phases give a mean this far above 0 once in 300,000 files.


def _read_sample(array: ArrayFile, delays: StoredArray) -> tuple[Complex, Real]:
    """Returns the sample's paths and delays, both `[member, ap_antenna, device_antenna, path]`.

    The delays are in seconds, and NaN for a path that is absent.
    """
    first_block = np.zeros(1, int)
    members = np.arange(min(array.arrangement.shape[1], _SAMPLED_MEMBERS))
    with array.open_terms(delays) as read_delays, array.open_terms() as read_paths:
        paths = read_paths(first_block, members)[0, ..., 0, :]
        delays_s = read_delays(first_block, members)[0, ..., 0, :].real
    is_present = np.isfinite(paths) & (paths != 0) & (np.abs(delays_s) <= MAX_DELAY_S)
    return paths, np.where(is_present, delays_s, np.nan)


def _measure_range(delays_s: Real, axes: tuple[int, ...]) -> float:
    """Returns the largest difference between two delays along these axes, ignoring NaN."""
    ranges = np.fmax.reduce(delays_s, axes) - np.fmin.reduce(delays_s, axes)
    return float(np.nan_to_num(ranges).max())


def attach_delays(
    array: ArrayFile, variable: str, axes: list[str]
) -> tuple[ArrayFile, StoredArray]:
    """Returns the array of paths, and the array of their delays from the same file.

    The names of the paths' axes may fit the file in two ways: the likely one, and one that is
    shifted by an axis of length 1. The shifted one is chosen if only it suits the shape of the
    delays, or if only with it the delays differ mainly from path to path.

    Args:
        array: The paths.
        variable: The name of the array of delays.
        axes: The role of each axis of the delays.

    Raises:
        InputError: If the delays fit the paths in neither way.
    """
    candidates = []
    errors = []
    for candidate in array.list_interpretations():
        try:
            delays = candidate.broadcast_companion(variable, axes, "channel.delay_axes")
        except InputError as error:
            errors.append(error)
        else:
            candidates.append((candidate, delays))
    if not candidates:
        raise errors[0]
    if len(candidates) == 1:
        return candidates[0]
    likely_delays, shifted_delays = (_read_sample(*each)[1] for each in candidates)
    range_for_shift = _measure_range(shifted_delays, _PATH_AXES)
    range_against_shift = max(
        _measure_range(likely_delays, _PATH_AXES), _measure_range(shifted_delays, _ANTENNA_AXES)
    )
    is_shifted = range_for_shift > _DECISIVE_RATIO * range_against_shift
    return candidates[1] if is_shifted else candidates[0]


def _lacks_carrier_phase(paths: Complex, delays_s: Real) -> bool:
    """Returns whether the delayed paths are nearly real at the centres of the antenna arrays.

    Reflections shift a ray's phase by about 0 or 180 degrees, while the carrier's phase over the
    delay can be any angle. The first and the last antennas lie opposite each other, so the sum of
    their phases is twice the phase at the centre.
    """
    is_delayed = (delays_s[:, 0, 0] > 0) & (delays_s[:, -1, -1] > 0)
    doubled_phases = np.angle(paths[:, 0, 0]) + np.angle(paths[:, -1, -1])
    cosines = np.cos(doubled_phases[is_delayed])
    deviation_if_random = (len(cosines) / 2) ** 0.5  # of the cosines' sum
    threshold = max(_MIN_MEAN_COSINE * len(cosines), _MIN_STANDARD_ERRORS * deviation_if_random)
    return bool(cosines.sum() > threshold)


def find_path_warnings(array: ArrayFile, delays: StoredArray) -> Iterator[str]:
    """Yields warnings if the axes seem to be misnamed, or the paths lack the carrier's phase."""
    paths, delays_s = _read_sample(array, delays)
    between_paths = _measure_range(delays_s, _PATH_AXES)
    between_antennas = _measure_range(delays_s, _ANTENNA_AXES)
    if between_antennas > max(_DECISIVE_RATIO * between_paths, _APERTURE_S):
        yield (
            f"the delays differ by {between_antennas:.2g} s between antennas, but only by "
            f"{between_paths:.2g} s between paths. Unless the antennas are that far apart, "
            f"channel.axes is wrong: it reads the file as {array.arrangement.naming.describe()}"
        )
    if not array.is_real and _lacks_carrier_phase(paths, delays_s):
        yield (
            "the paths are nearly real at the centres of the arrays, so they seem to lack the "
            "carrier's phase exp(-2πj carrier delay), which channel.delays does not add. From "
            'Sionna RT, save paths.cir(out_type="numpy") and not paths.a'
        )
