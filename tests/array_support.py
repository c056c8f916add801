"""Arrays whose impedances come from the tests' own integration, and Touchstone files of them."""

from pathlib import Path

import numpy as np
from numpy.polynomial.legendre import leggauss

CARRIER = 3.5e9
NODES, WEIGHTS = leggauss(400)


def induced_emf(rise, distance):
    """In ohms: one half-wave dipole's near field, integrated along the current of another."""
    z = NODES / 4
    paths = np.hypot(distance, rise + z[:, None] + [-0.25, 0.25])
    field = (np.exp(-2j * np.pi * paths) / paths).sum(1)
    return 30j * (field * np.cos(2 * np.pi * z)) @ WEIGHTS / 4


def dipole_ohms(shape, vertical, horizontal, efficiency=1.0):
    """Z of dipoles that are each matched to 50 Ω."""
    places = [(r * vertical, c * horizontal) for r in range(shape[0]) for c in range(shape[1])]
    Z = np.array([[induced_emf(a - c, abs(b - d)) for a, b in places] for c, d in places])
    Z *= 50 * efficiency / Z[0, 0].real
    np.fill_diagonal(Z, 50)
    return Z


def drifting_ohms(M, hz):
    """A row at 0.3 wavelengths whose antennas are detuned away from the carrier."""
    ratio = hz / CARRIER
    return dipole_ohms((1, M), 1, 0.3 * ratio, 0.9) + 400j * (ratio - 1) * np.eye(M)


def write_touchstone(name, hz, matrices, reference=50.0):
    """Version 1, from impedances in ohms."""
    lines = [f"# Hz S RI R {reference}"]
    for f, Z in zip(hz, matrices, strict=True):
        unit = reference * np.eye(len(Z))
        S = (Z - unit) @ np.linalg.inv(Z + unit)
        rows = [" ".join(f"{x.real:.15e} {x.imag:.15e}" for x in row) for row in S]
        lines += [f"{f:.12e} {rows[0]}", *rows[1:]]
    Path(name).write_text("\n".join([*lines, ""]))
    return name


def write_array(name, M, hz=CARRIER + np.array([-50e6, 0, 50e6]), reference=75.0):  # noqa: B008
    return write_touchstone(name, hz, [drifting_ohms(M, f) for f in hz], reference)


def circuit_transfer(Y, Z, z0=50.0):
    """From the open-circuit voltages to twice those at the RF ports, by dense nodal analysis."""
    loads, M = np.eye(len(Y), dtype=complex) / z0, len(Z)
    loads[:M, :M] = np.linalg.inv(Z)
    return 2 * np.linalg.inv(Y + loads)[M:, :M] @ loads[:M, :M]
