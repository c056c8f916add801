"""An antenna array's scattering matrices from a Touchstone file, checked against the link.

`touchstone_syntax.py` parses the file, and `touchstone_network.py` converts its numbers. This
module checks that they can be those of an antenna array, and that they cover the link's band.
"""

import hashlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from aircomp_sim.channels.antennas.touchstone_network import read_network
from aircomp_sim.circuit.load import Load
from aircomp_sim.core.arrays import Complex, Mask, Real
from aircomp_sim.core.errors import InputError
from aircomp_sim.files.faults import label_input_errors

Z0 = 50.0
"""The reference impedance in ohms: of the array's loads, and of the source whose noise is σ²."""

_PASSIVITY_TOLERANCE = 1e-3  # Measurement error can explain a norm of S this far above 1.
_RECIPROCITY_TOLERANCE = 0.02  # Measurement error can explain this difference of S_ij and S_ji.
_MEASURABLE_MAGNITUDE = 1e-4  # No network analyser would round a larger entry of S to zero.
_MAX_INTERPOLATION_ERROR = 0.01  # A larger error in an entry of S draws a warning.
_MAX_NEIGHBOUR_STEPS = 3  # A frequency within this many steps shows the curvature of S in a step.
_FREQUENCY_TOLERANCE = 1e-9  # Frequencies with a smaller relative difference count as equal.
_MAX_NAMED_ENTRIES = 4  # A message names at most this many entries of S.


def _name_entries(mask: Mask) -> str:
    """Names the entries in a mask `[port, port]` for a message, such as "S(1,2), S(2,2) are".

    The ports count from 1.
    """
    names = [f"S({row},{column})" for row, column in np.argwhere(mask)[:_MAX_NAMED_ENTRIES] + 1]
    more = f" and {mask.sum() - len(names)} more" if mask.sum() > len(names) else ""
    verb = "are" if len(names) > 1 else "is"
    return f"{', '.join(names)}{more} {verb}"


def _estimate_interpolation_error(hz: Real, S: Complex, lower: int, fractions: Real) -> float:
    """Estimates the largest error in an entry of S from linear interpolation in one frequency step.

    The straight line is compared with a parabola through a third frequency, below or above the
    step. If none is near, the entries are assumed to rotate about zero, so that the error is the
    magnitude that they lose on the straight line.

    Args:
        hz: The file's frequencies.
        S: The file's scattering matrices `[frequency, port, port]`.
        lower: The index of the frequency at which the step begins.
        fractions: The subcarriers' positions within the step, from 0 to 1. The error is estimated
            at the one that is nearest to the middle.
    """
    fraction = fractions[np.abs(fractions - 0.5).argmin()]
    start, end = S[lower : lower + 2]
    positions = (hz - hz[lower]) / (hz[lower + 1] - hz[lower])  # The step runs from 0 to 1.
    errors = []
    for third in (lower - 1, lower + 2):
        if not 0 <= third < len(hz):
            continue
        position = positions[third]
        if -_MAX_NEIGHBOUR_STEPS <= position <= 1 + _MAX_NEIGHBOUR_STEPS:
            curvature = (S[third] - start - position * (end - start)) / (position * (position - 1))
            errors.append(fraction * (1 - fraction) * np.abs(curvature))
    if errors:
        return float(np.max(errors))
    magnitudes = (1 - fraction) * np.abs(start) + fraction * np.abs(end)
    return float(np.max(magnitudes - np.abs(start + fraction * (end - start))))


class TouchstoneFile:
    """A Touchstone file that describes the access point's antennas. The constructor reads it whole.

    Attributes:
        path: The file's path.
        files: A list of that one path, in the form in which a `ChannelFile` lists its files.
        sha256: The file's checksum.
        notes: Warnings about the file, for the user. `build_load` adds any that depend on the band.
        frequencies_hz: `[frequency]`, in rising order.
        S: `[frequency, port, port]`, the scattering matrices against Z0.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files = [path]
        self._error_prefix = f"array.coupling: the Touchstone file {path}"
        if not path.is_file():
            raise InputError(
                f'{self._error_prefix} does not exist; besides a path, the key may be "none" or '
                '"dipoles"'
            )
        with label_input_errors(self._error_prefix):
            content = path.read_bytes()
            network = read_network(content, path.suffix, Z0)
        self.sha256 = hashlib.sha256(content).hexdigest()
        self.frequencies_hz = network.frequencies_hz
        self.S = network.S
        self._is_zero = network.is_zero
        self.notes = list(network.warnings)
        if network.is_zero.any():
            self.notes.append(
                f"{_name_entries(network.is_zero)} zero at every frequency, which is how an "
                "analyser writes what it did not measure. A zero counts as a perfect match, or as "
                "no coupling"
            )

    def _find_covering_range(self, band_hz: Real) -> slice:
        """Returns the shortest range of the file's frequencies that encloses the subcarriers.

        Raises:
            InputError: If a subcarrier lies outside the file's frequencies.
        """
        hz = self.frequencies_hz
        low = band_hz[0] * (1 + _FREQUENCY_TOLERANCE)
        high = band_hz[-1] * (1 - _FREQUENCY_TOLERANCE)
        if low < hz[0] or high > hz[-1]:
            raise InputError(
                f"covers {hz[0]:.9g} to {hz[-1]:.9g} Hz, but the link's band is outside that, at "
                f"{band_hz[0]:.9g} to {band_hz[-1]:.9g} Hz; see system.carrier_hz and [ofdm]"
            )
        return slice(np.searchsorted(hz, low, "right") - 1, np.searchsorted(hz, high) + 1)

    def _check_physics(self, hz: Real, S: Complex) -> None:
        """Raises InputError unless S is passive and reciprocal, and has no open-circuited port."""
        is_measurable = ~self._is_zero & (np.abs(S).max(0) > _MEASURABLE_MAGNITUDE)
        is_missing = self._is_zero & is_measurable.T
        if is_missing.any():
            raise InputError(
                f"is not reciprocal: {_name_entries(is_missing)} zero at every frequency, but not "
                "in the other direction. An analyser that drives only one port writes such zeros. "
                "Measure the array from every port"
            )
        spectral_norms = np.linalg.norm(S, 2, (1, 2))
        if spectral_norms.max() > 1 + _PASSIVITY_TOLERANCE:
            raise InputError(
                f"is an active network: at {hz[spectral_norms.argmax()]:.9g} Hz it reflects up to "
                f"{spectral_norms.max() ** 2:.4g} times the power that it is sent, and antennas "
                f"are passive{self._explain_zeros()}"
            )
        asymmetry = np.abs(S - S.mT).max()
        if asymmetry > _RECIPROCITY_TOLERANCE:
            raise InputError(f"is not reciprocal: S_ij and S_ji differ by {asymmetry:.2g}")
        # An open circuit makes I − S singular, so that Z = (I + S)(I − S)⁻¹ does not exist.
        if np.linalg.svd(np.eye(S.shape[1]) - (S + S.mT) / 2, compute_uv=False).min() < 1e-9:
            raise InputError(
                f"has a port that is an open circuit, and so no antenna{self._explain_zeros()}"
            )

    def _explain_zeros(self) -> str:
        """Returns a sentence to append to an error if entries are 0 dB throughout, or else "".

        An analyser writes zeros for an entry that it did not measure. In a file in dB, they mean 1.
        """
        is_one = self._is_zero & (np.abs(self.S).min(0) > 0.5)
        return f". {_name_entries(is_one)} zero dB at every frequency" if is_one.any() else ""

    def _check_frequency_steps(self, band_hz: Real) -> Iterator[str]:
        """Yields a warning if the file's frequencies are too far apart to interpolate the band."""
        hz = self.frequencies_hz
        fractional_indices = np.interp(band_hz, hz, np.arange(len(hz)))
        steps, fractions = np.divmod(fractional_indices, 1)
        errors = {
            step: _estimate_interpolation_error(hz, self.S, step, fractions[steps == step])
            for step in np.unique(steps[fractions > 0]).astype(int).tolist()
        }
        if errors and max(errors.values()) > _MAX_INTERPOLATION_ERROR:
            worst = max(errors, key=errors.__getitem__)
            yield (
                f"its frequencies are too far apart: between {hz[worst]:.9g} and "
                f"{hz[worst + 1]:.9g} Hz, linear interpolation may be off by "
                f"{errors[worst]:.2g} or more in S, which tends to make the antennas seem better "
                "matched. Export a finer sweep, or on one carrier set system.carrier_hz to a "
                "frequency of the file"
            )

    def build_load(self, antennas: int, carrier_hz: float, offsets_hz: Real) -> Load:
        """Returns the array as a circuit across a link's band, with S made exactly symmetric.

        Args:
            antennas: M, which must be the file's number of ports.
            carrier_hz: The carrier frequency.
            offsets_hz: `[subcarrier]`, the subcarriers' rising offsets from the carrier.

        Raises:
            InputError: If the file does not suit the link, or cannot describe antennas.
        """
        band_hz = carrier_hz + offsets_hz
        with label_input_errors(self._error_prefix):
            ports = self.S.shape[1]
            if ports != antennas:
                raise InputError(f"has {ports} ports, but system.ap_antennas = {antennas}")
            covering_range = self._find_covering_range(band_hz)
            hz = self.frequencies_hz[covering_range]
            S = self.S[covering_range]
            self._check_physics(hz, S)
        warnings = self._check_frequency_steps(band_hz)
        self.notes += [warning for warning in warnings if warning not in self.notes]
        return Load.from_scattering(hz / carrier_hz, (S + S.mT) / 2)
