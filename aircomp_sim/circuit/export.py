"""A network as text for other tools: Touchstone, SPICE, or a list of components."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from aircomp_sim.circuit.network import scattering
from aircomp_sim.core.arrays import Complex
from aircomp_sim.core.errors import import_extra

_COMMENT_WIDTH = 200


@dataclass(frozen=True)
class Component:
    """A capacitor or inductor with its loss resistor in parallel; port 0 is ground."""

    first_port: int
    second_port: int
    susceptance_s: float
    conductance_s: float
    capacitance_f: float | None
    inductance_h: float | None
    resistance_ohm: float | None


def components(Y: Complex, carrier_hz: float) -> Iterator[Component]:
    """The components that are present in the admittance matrix Y, by the paper's recovery."""
    values = -np.triu(Y, 1)
    shunts, noise = Y.sum(0), 4e-16 * len(Y) * np.abs(Y).max(0)
    real, imag = (np.where(np.abs(part) > noise, part, 0) for part in (shunts.real, shunts.imag))
    np.fill_diagonal(values, real + 1j * imag)
    omega = 2 * np.pi * carrier_hz
    for p, q in np.argwhere(values).tolist():
        g, b = float(values[p, q].real) + 0.0, float(values[p, q].imag)
        yield Component(
            p + 1,
            0 if p == q else q + 1,
            b,
            g,
            b / omega if b > 0 else None,
            -1 / (omega * b) if b < 0 else None,
            1 / g if g > 0 else None,
        )


def _comments(lines: Sequence[str]) -> list[str]:
    """Printable ASCII on one line each. A trailing backslash would join the next line in SPICE."""
    escaped = (line.encode("unicode_escape").decode()[:_COMMENT_WIDTH] for line in lines)
    return [line + " ." if line.endswith("\\") else line for line in escaped]


def spice(Y: Complex, carrier_hz: float, comments: Sequence[str]) -> str:
    """A subcircuit named milac. Each comment must begin with fixed text, never a user's."""
    ports = [f"p{port}" for port in range(1, len(Y) + 1)]
    lines = [f"* {line}" for line in _comments(comments)]
    lines.append(f".subckt milac {' '.join(ports)}")
    for part in components(Y, carrier_hz):
        first, second = part.first_port, part.second_port
        nodes = f"p{first} {f'p{second}' if second else 0}"
        elements = {"C": part.capacitance_f, "L": part.inductance_h, "R": part.resistance_ohm}
        lines += [
            f"{letter}{first}_{second} {nodes} {value:.15e}"
            for letter, value in elements.items()
            if value is not None
        ]
    return "\n".join([*lines, ".ends milac", ""])


def touchstone(Y: Complex, z0: float, carrier_hz: float, comments: Sequence[str]) -> str:
    """The scattering matrix at the carrier. Each comment must begin with fixed text."""
    skrf = import_extra("skrf", "rf")
    frequency = skrf.Frequency.from_f([carrier_hz], unit="Hz")
    network = skrf.Network(frequency=frequency, s=scattering(z0 * Y)[None], z0=z0, name="milac")
    body: str = network.write_touchstone(return_string=True, form="ri", skrf_comment=False)
    return "".join(f"! {line}\n" for line in _comments(comments)) + body
