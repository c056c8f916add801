"""A network as text for other tools: SPICE or Touchstone."""

from collections.abc import Sequence

import numpy as np

from aircomp_sim.circuit.elements import Component, admittance_over
from aircomp_sim.circuit.network import scattering
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.core.errors import import_extra

_COMMENT_WIDTH = 200


def _comments(lines: Sequence[str]) -> list[str]:
    """Printable ASCII on one line each. A trailing backslash would join the next line in SPICE."""
    escaped = (line.encode("unicode_escape").decode()[:_COMMENT_WIDTH] for line in lines)
    return [line + " ." if line.endswith("\\") else line for line in escaped]


def spice(components: Sequence[Component], ports: int, comments: Sequence[str]) -> str:
    """A subcircuit named milac. Each comment must begin with fixed text, never a user's."""
    lines = [f"* {line}" for line in _comments(comments)]
    lines.append(f".subckt milac {' '.join(f'p{port + 1}' for port in range(ports))}")
    for component in components:
        lines += (f"{name} {a} {b} {value:.15e}" for name, a, b, value in component.elements())
    return "\n".join([*lines, ".ends milac", ""])


def spice_antennas(Z: Complex, carrier_hz: float) -> str:
    """A subcircuit with this impedance matrix in ohms, which holds at the carrier only.

    Each antenna's current drives an inductor of 1 Ω, whose voltage is j times that current. All
    that the currents induce in an antenna is summed in a resistor of 1 Ω.
    """
    numbers = range(1, len(Z) + 1)
    lines = [
        "* The coupled antennas at the carrier. Join pN to the MiLAC's port N, and put antenna N's",
        "* open-circuit voltage between sN and ground",
        f".subckt antennas {' '.join(f'{side}{n}' for side in 'ps' for n in numbers)}",
    ]
    for n, row in zip(numbers, Z, strict=True):
        lines += [f"V{n} p{n} inner{n} 0", f"E{n} inner{n} s{n} sum{n} 0 1", f"R{n} sum{n} 0 1"]
        lines += [f"F{n} 0 turned{n} V{n} 1", f"L{n} turned{n} 0 {0.5 / np.pi / carrier_hz:.15e}"]
        for other, z in zip(numbers, row, strict=True):
            lines.append(f"F{n}_{other} 0 sum{n} V{other} {z.real:.15e}")
            lines.append(f"G{n}_{other} 0 sum{n} turned{other} 0 {z.imag:.15e}")
    return "\n".join([*lines, ".ends antennas", ""])


def touchstone(
    components: Sequence[Component], ports: int, z0: float, hz: Real, comments: Sequence[str]
) -> str:
    """The scattering matrix at these frequencies. Each comment must begin with fixed text."""
    skrf = import_extra("skrf", "rf")
    S = scattering(z0 * admittance_over(components, ports, hz))
    network = skrf.Network(frequency=skrf.Frequency.from_f(hz, unit="Hz"), s=S, z0=z0, name="milac")
    body: str = network.write_touchstone(return_string=True, form="ri", skrf_comment=False)
    return "".join(f"! {line}\n" for line in _comments(comments)) + body
