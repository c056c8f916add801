"""Converts a network's S-, Z-, Y-, H- or G-parameters to S-parameters against a real resistance.

Each kind of parameter describes N independent states of the network's N ports. Every conversion
writes down the ports' voltages and currents in those states, and forms the new waves from them.
All matrices are `[frequency, port, port]`.
"""

import numpy as np

from aircomp_sim.core.arrays import Complex
from aircomp_sim.core.errors import InputError

WAVE_DEFINITIONS = ("traveling", "pseudo", "power")
"""The definitions of the waves a and b, which differ only at a complex reference impedance."""

_IS_CURRENT_DRIVEN = {"z": [True], "y": [False], "h": [True, False], "g": [False, True]}
"""For each kind of parameter, whether its matrix takes a port's current and gives its voltage.

A list has either an entry for each port, or one entry for all ports.
"""


def _solve_scattering(voltages: Complex, currents: Complex, ohms: float) -> Complex:
    """Returns S against `ohms`, from the ports' voltages and currents `[frequency, port, state]`.

    S solves V − R I = S (V + R I), where R is `ohms`. Raises InputError if there is no solution.
    """
    incident = voltages + ohms * currents
    reflected = voltages - ohms * currents
    try:
        return np.linalg.solve(incident.mT, reflected.mT).mT
    except np.linalg.LinAlgError as error:
        raise InputError(
            "is an active network: it has no scattering matrix at one of its frequencies"
        ) from error


def convert_to_scattering(matrices: Complex, parameter: str, ohms: float) -> Complex:
    """Returns S against `ohms` for matrices of the `parameter` "z", "y", "h" or "g"."""
    identity = np.eye(matrices.shape[-1])
    is_current_driven = np.array(_IS_CURRENT_DRIVEN[parameter])[:, None]
    voltages = np.where(is_current_driven, matrices, identity)
    currents = np.where(is_current_driven, identity, matrices)
    return _solve_scattering(voltages, currents, ohms)


def renormalise(S: Complex, references: Complex, wave_definition: str, ohms: float) -> Complex:
    """Returns S against `ohms`, given S against the impedances `references` `[frequency, port]`.

    At a port with the reference z, the waves are a = k (V + z I) / 2 and b = k (V − z I) / 2.
    Traveling waves have k = 1 / √z, and pseudo-waves have k = √(Re z) / |z|. Power waves have
    k = 1 / √(Re z), and the conjugate of z in b.
    """
    if (references == ohms).all():
        return S
    identity = np.eye(S.shape[-1])
    z = references[..., None]
    z_reflected = z.conj() if wave_definition == "power" else z
    scales = {"traveling": z**-0.5, "pseudo": z.real**0.5 / np.abs(z), "power": z.real**-0.5}
    k = scales[wave_definition]
    currents = 2 * (identity - S) / (k * (z + z_reflected))
    voltages = 2 * identity / k - z * currents
    return _solve_scattering(voltages, currents, ohms)
