"""Describes a Touchstone file for `aircomp-sim info`, and suggests the keys that use it."""

from pathlib import Path

import numpy as np

from aircomp_sim.channels.antennas.touchstone import TouchstoneFile
from aircomp_sim.core.errors import InputError, format_count
from aircomp_sim.core.values import to_toml_string


def survey_touchstone(path: Path) -> str:
    """Describes a file's ports, frequencies and problems, and suggests keys for a scenario.

    The suggested carrier is the frequency above 0 at which the ports reflect the least power.
    """
    file = TouchstoneFile(path)
    hz = file.frequencies_hz
    ports = file.S.shape[1]
    reflected_share = (np.abs(file.S) ** 2).sum(1).mean(1)
    best = np.where(hz > 0, reflected_share, np.inf).argmin()
    carrier_hz = float(hz[best])
    problems = [f"# Check: {note}." for note in file.notes]
    try:
        file.build_load(ports, carrier_hz, np.zeros(1))
    except InputError as error:
        problems.append(f"# A run will refuse it. {error}.")
    lines = [
        f"{path}: Touchstone, {format_count(ports, 'port')}",
        "",
        f"  Frequencies: {len(hz)}, from {hz[0]:.9g} to {hz[-1]:.9g} Hz",
        f"  Best match to 50 ohms: at {carrier_hz:.9g} Hz, where {reflected_share[best]:.1%} of "
        "the power is reflected",
        "",
        *problems,
        '# If it holds a channel, convert it: np.save("H.npy", skrf.Network(FILE).s)',
        "# If it describes the access point's antennas, give it as array.coupling.",
        "# The path is relative to the scenario, and the carrier may be any within the file.",
        "[system]",
        f"ap_antennas = {ports}",
        f"carrier_hz = {carrier_hz:.12g}",
        "",
        "[array]",
        f"coupling = {to_toml_string(str(path))}",
    ]
    return "\n".join(lines)
