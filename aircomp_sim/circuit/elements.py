"""A network's components as capacitors, inductors and resistors, at any frequency.

Ports count from 1 here, and port 0 is ground.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from aircomp_sim.circuit.parts import Varactor
from aircomp_sim.core.arrays import Complex, Real

Element = tuple[str, str, str, float]
"""A SPICE name, its two nodes and its value."""


@dataclass(frozen=True)
class _Placed:
    first_port: int
    second_port: int
    susceptance_s: float
    conductance_s: float

    @property
    def _label(self) -> str:
        return f"{self.first_port}_{self.second_port}"

    @property
    def _nodes(self) -> tuple[str, str]:
        return f"p{self.first_port}", f"p{self.second_port}" if self.second_port else "0"


@dataclass(frozen=True)
class FixedComponent(_Placed):
    """A capacitor or an inductor, with its loss resistor in parallel."""

    capacitance_f: float | None
    inductance_h: float | None
    resistance_ohm: float | None

    def admittance(self, hz: Real) -> Complex:
        s = 2j * np.pi * hz
        inductive = 1 / (s * self.inductance_h) if self.inductance_h else 0.0
        return self.conductance_s + s * (self.capacitance_f or 0.0) + inductive

    def elements(self) -> Iterator[Element]:
        values = {"C": self.capacitance_f, "L": self.inductance_h, "R": self.resistance_ohm}
        for letter, value in values.items():
            if value is not None:
                yield letter + self._label, *self._nodes, value


@dataclass(frozen=True)
class VaractorComponent(_Placed):
    """A varactor at one capacitance, with its two inductors and its resistance."""

    capacitance_f: float
    parallel_inductance_h: float
    series_inductance_h: float
    series_resistance_ohm: float

    def admittance(self, hz: Real) -> Complex:
        s = 2j * np.pi * hz
        series = self.series_resistance_ohm + s * self.series_inductance_h
        return 1 / (s * self.parallel_inductance_h) + 1 / (series + 1 / (s * self.capacitance_f))

    def elements(self) -> Iterator[Element]:
        node, last = self._nodes
        yield f"LP{self._label}", node, last, self.parallel_inductance_h
        for name, value in (("R", self.series_resistance_ohm), ("LS", self.series_inductance_h)):
            if value:
                inner = f"{name.lower()}_end{self._label}"
                yield name + self._label, node, inner, value
                node = inner
        yield f"C{self._label}", node, last, self.capacitance_f


Component = FixedComponent | VaractorComponent


def _ports(row: int, column: int) -> tuple[int, int]:
    return row + 1, 0 if row == column else column + 1


def fixed_components(Y: Complex, carrier_hz: float) -> Iterator[FixedComponent]:
    """The components that are present in the admittance matrix Y, by the paper's recovery."""
    values = -np.triu(Y, 1)
    shunts = Y.sum(0)
    noise = 4e-16 * len(Y) * np.abs(Y).max(0)
    real, imag = (np.where(np.abs(part) > noise, part, 0) for part in (shunts.real, shunts.imag))
    np.fill_diagonal(values, real + 1j * imag)
    omega = 2 * np.pi * carrier_hz
    for p, q in np.argwhere(values).tolist():
        g = float(values[p, q].real) + 0.0
        b = float(values[p, q].imag)
        yield FixedComponent(
            *_ports(p, q),
            b,
            g,
            b / omega if b > 0 else None,
            -1 / (omega * b) if b < 0 else None,
            1 / g if g > 0 else None,
        )


def varactor_components(capacitances: Real, part: Varactor) -> Iterator[VaractorComponent]:
    """Those with a capacitance [port, port] above zero; the diagonal is to ground."""
    in_siemens = replace(part, z0=1.0)
    for p, q in np.argwhere(np.triu(capacitances > 0)).tolist():
        y = in_siemens.admittance(capacitances[p, q])
        yield VaractorComponent(
            *_ports(p, q),
            float(y.imag),
            float(y.real),
            float(capacitances[p, q]),
            part.parallel_inductance,
            part.series_inductance,
            part.series_resistance,
        )


def admittance_over(components: Sequence[Component], ports: int, hz: Real) -> Complex:
    """Y [frequency, port, port] in siemens."""
    Y = np.zeros((len(hz), 1 + ports, 1 + ports), complex)
    for each in components:
        i = each.first_port
        j = each.second_port
        y = each.admittance(hz)[:, None]
        Y[:, [i, j, i, j], [i, j, j, i]] += y * [1, 1, -1, -1]
    return Y[:, 1:, 1:]
