"""An array's measured scattering matrices, from a Touchstone file."""

import hashlib
from pathlib import Path

import numpy as np

from aircomp_sim.circuit.load import Load
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.core.errors import InputError, import_extra
from aircomp_sim.files.faults import reading

Z0 = 50.0
"""In ohms: the loads that the array feeds, and the source whose noise is σ²."""

_ACTIVE = 1e-3  # the gain in amplitude that a measurement's error can explain
_ASYMMETRY = 0.02  # the same for the difference between S_ij and S_ji
_SAME_HZ = 1e-9


def _parsed(path: Path) -> tuple[Real, Complex]:
    """Returns the frequencies and the scattering matrices against Z0."""
    network = import_extra("skrf", "rf").Network()
    try:
        network.read_touchstone(str(path))  # the constructor would load a pickle too
    except (ValueError, IndexError, KeyError, TypeError, NotImplementedError) as error:
        raise InputError(f"is no Touchstone file that scikit-rf can read: {error}") from error
    if not (len(network.f) and np.isfinite(network.s).all()):
        raise InputError("has no frequencies, or a number that is not finite")
    if (np.diff(network.f) <= 0).any() or not (network.z0.real > 0).all():
        raise InputError("must have rising frequencies, and reference impedances above 0")
    network.renormalize(Z0)
    return network.f, network.s


class TouchstoneFile:
    """Opening it reads it whole.

    Attributes:
        files, notes, sha256: As those of a channel file.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.files, self.notes = path, [path], list[str]()
        self._label = f"array.coupling: the Touchstone file {path}"
        if not path.is_file():
            raise InputError(f'{self._label} does not exist; the others are "none" and "dipoles"')
        with reading(self._label):
            self.sha256 = hashlib.sha256(path.read_bytes()).hexdigest()
            self._hz, self._S = _parsed(path)

    def _covering(self, band_hz: Real) -> slice:
        """Returns the file's frequencies between which those of the band lie."""
        hz, low, high = self._hz, band_hz[0] * (1 + _SAME_HZ), band_hz[-1] * (1 - _SAME_HZ)
        if low < hz[0] or high > hz[-1]:
            raise InputError(
                f"covers {hz[0]:.9g} to {hz[-1]:.9g} Hz, but the link's band is outside that, at "
                f"{band_hz[0]:.9g} to {band_hz[-1]:.9g} Hz; see system.carrier_hz and [ofdm]"
            )
        return slice(np.searchsorted(hz, low, "right") - 1, np.searchsorted(hz, high) + 1)

    def load(self, antennas: int, carrier_hz: float, offsets_hz: Real) -> Load:
        """Returns the array for a link, if the file suits that."""
        with reading(self._label):
            if (ports := self._S.shape[1]) != antennas:
                raise InputError(f"has {ports} ports, but system.ap_antennas = {antennas}")
            part = self._covering(carrier_hz + offsets_hz)
            hz, S = self._hz[part], self._S[part]
            if (gains := np.linalg.norm(S, 2, (1, 2))).max() > 1 + _ACTIVE:
                raise InputError(
                    f"is an active network: at {hz[gains.argmax()]:.9g} Hz it reflects up to "
                    f"{gains.max() ** 2:.4g} times the power that it is sent, and antennas are "
                    "passive"
                )
            if (asymmetry := np.abs(S - S.swapaxes(1, 2)).max()) > _ASYMMETRY:
                raise InputError(f"is not reciprocal: S_ij and S_ji differ by {asymmetry:.2g}")
            S = (S + S.swapaxes(1, 2)) / 2
            if np.linalg.svd(np.eye(ports) - S, compute_uv=False).min() < 1e-9:
                raise InputError("has a port that is an open circuit, and so no antenna")
        return Load.of(hz / carrier_hz, S)
