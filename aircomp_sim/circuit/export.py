"""Writes a tuned MiLAC as a SPICE netlist or as a Touchstone file, for use in RF tools.

Both formats take comments. Each comment must begin with fixed text and never with a user's, because
a tool may read the start of a comment as a directive.
"""

from collections.abc import Sequence

import numpy as np

from aircomp_sim.circuit.elements import Component, admittance_matrices
from aircomp_sim.circuit.network import scattering
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.core.errors import import_extra

_COMMENT_WIDTH = 200  # a longer comment is cut to this many characters


def _escape_comments(comments: Sequence[str]) -> list[str]:
    """Returns each comment as one line of printable ASCII.

    A full stop follows any trailing backslash, which in SPICE would join the next line.
    """
    escaped = (line.encode("unicode_escape").decode()[:_COMMENT_WIDTH] for line in comments)
    return [line + " ." if line.endswith("\\") else line for line in escaped]


def format_spice(components: Sequence[Component], ports: int, comments: Sequence[str]) -> str:
    """Returns a SPICE subcircuit named milac, whose nodes p1, p2, ... are the network's ports."""
    lines = [f"* {line}" for line in _escape_comments(comments)]
    lines.append(f".subckt milac {' '.join(f'p{port + 1}' for port in range(ports))}")
    for component in components:
        for name, first_node, second_node, value in component.spice_elements():
            lines.append(f"{name} {first_node} {second_node} {value:.15e}")
    return "\n".join([*lines, ".ends milac", ""])


def format_spice_antennas(Z: Complex, carrier_hz: float) -> str:
    """Returns a SPICE subcircuit for coupled antennas, which is valid at the carrier only.

    Z `[antenna, antenna]` is the array's impedance matrix in ohms. Controlled sources model it.
    Each antenna's current drives an inductor with a reactance of 1 Ω, whose voltage is j times that
    current. A resistor of 1 Ω for each antenna then sums the voltages that all currents induce in
    that antenna.
    """
    antennas = range(1, len(Z) + 1)
    lines = [
        "* The coupled antennas at the carrier. Join pN to the MiLAC's port N, and put antenna N's",
        "* open-circuit voltage between sN and ground",
        f".subckt antennas {' '.join(f'{side}{n}' for side in 'ps' for n in antennas)}",
    ]
    for n, row in zip(antennas, Z, strict=True):
        lines += [f"V{n} p{n} inner{n} 0", f"E{n} inner{n} s{n} sum{n} 0 1", f"R{n} sum{n} 0 1"]
        lines += [f"F{n} 0 turned{n} V{n} 1", f"L{n} turned{n} 0 {0.5 / np.pi / carrier_hz:.15e}"]
        for other, impedance in zip(antennas, row, strict=True):
            lines.append(f"F{n}_{other} 0 sum{n} V{other} {impedance.real:.15e}")
            lines.append(f"G{n}_{other} 0 sum{n} turned{other} 0 {impedance.imag:.15e}")
    return "\n".join([*lines, ".ends antennas", ""])


def format_touchstone(
    components: Sequence[Component],
    ports: int,
    z0: float,
    frequencies_hz: Real,
    comments: Sequence[str],
) -> str:
    """Returns a Touchstone file of the S-parameters, for the reference impedance `z0` in ohms."""
    skrf = import_extra("skrf", "rf")
    S = scattering(z0 * admittance_matrices(components, ports, frequencies_hz))
    frequency = skrf.Frequency.from_f(frequencies_hz, unit="Hz")
    network = skrf.Network(frequency=frequency, s=S, z0=z0, name="milac")
    body: str = network.write_touchstone(return_string=True, form="ri", skrf_comment=False)
    return "".join(f"! {line}\n" for line in _escape_comments(comments)) + body
