"""Describes a tuned MiLAC as capacitors, inductors and resistors, for export to other tools.

Unlike the rest of the package, this module works in SI units and at any frequency. Ports count from
1 here, and port 0 is ground.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from aircomp_sim.circuit.parts import Varactor
from aircomp_sim.core.arrays import Complex, Real

SpiceElement = tuple[str, str, str, float]
"""One line of a SPICE netlist: the element's name, its two nodes, and its value in F, H or Ω."""


@dataclass(frozen=True)
class _Branch:
    """A component between two ports, with its admittance at the carrier in siemens."""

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
class FixedComponent(_Branch):
    """A capacitor or an inductor, with a loss resistor in parallel. An absent element is None."""

    capacitance_f: float | None
    inductance_h: float | None
    resistance_ohm: float | None

    def admittance(self, frequencies_hz: Real) -> Complex:
        """Returns Y = G + jωC + 1 / (jωL) in siemens, at each frequency."""
        jw = 2j * np.pi * frequencies_hz
        inductive = 1 / (jw * self.inductance_h) if self.inductance_h else 0.0
        return self.conductance_s + jw * (self.capacitance_f or 0.0) + inductive

    def spice_elements(self) -> Iterator[SpiceElement]:
        """Yields the elements that are present, all in parallel between the two ports."""
        values = {"C": self.capacitance_f, "L": self.inductance_h, "R": self.resistance_ohm}
        for letter, value in values.items():
            if value is not None:
                yield letter + self._label, *self._nodes, value


@dataclass(frozen=True)
class VaractorComponent(_Branch):
    """A `Varactor` that is set to one capacitance, with its two inductors and its resistance."""

    capacitance_f: float
    parallel_inductance_h: float
    series_inductance_h: float
    series_resistance_ohm: float

    def admittance(self, frequencies_hz: Real) -> Complex:
        """Returns Y = 1 / (jωL₁) + 1 / (R + jωL₂ + 1 / (jωC)) in siemens, at each frequency."""
        jw = 2j * np.pi * frequencies_hz
        series = self.series_resistance_ohm + jw * self.series_inductance_h
        return 1 / (jw * self.parallel_inductance_h) + 1 / (series + 1 / (jw * self.capacitance_f))

    def spice_elements(self) -> Iterator[SpiceElement]:
        """Yields L₁ and then the series branch R, L₂, C. An R or L₂ of zero is left out."""
        node, end_node = self._nodes
        yield f"LP{self._label}", node, end_node, self.parallel_inductance_h
        for name, value in (("R", self.series_resistance_ohm), ("LS", self.series_inductance_h)):
            if value:
                inner_node = f"{name.lower()}_end{self._label}"
                yield name + self._label, node, inner_node, value
                node = inner_node
        yield f"C{self._label}", node, end_node, self.capacitance_f


Component = FixedComponent | VaractorComponent


def _port_numbers(row: int, column: int) -> tuple[int, int]:
    """Returns the two ports of a matrix entry's component. A diagonal one leads to ground."""
    return row + 1, 0 if row == column else column + 1


def fixed_components(Y: Complex, carrier_hz: float) -> Iterator[FixedComponent]:
    """Yields the nonzero components of an admittance matrix Y `[port, port]` in siemens.

    By equation (24) of the paper, the component between the ports i and j is -Y[i, j], and the one
    from port j to ground is the sum of column j. A sum within its rounding error counts as zero.
    """
    admittances = -np.triu(Y, 1)
    shunts = Y.sum(0)
    rounding_error = 4e-16 * len(Y) * np.abs(Y).max(0)
    shunt_conductances = np.where(np.abs(shunts.real) > rounding_error, shunts.real, 0)
    shunt_susceptances = np.where(np.abs(shunts.imag) > rounding_error, shunts.imag, 0)
    np.fill_diagonal(admittances, shunt_conductances + 1j * shunt_susceptances)
    omega = 2 * np.pi * carrier_hz
    for row, column in np.argwhere(admittances).tolist():
        conductance = float(admittances[row, column].real) + 0.0  # turns -0.0 into 0.0
        susceptance = float(admittances[row, column].imag)
        yield FixedComponent(
            *_port_numbers(row, column),
            susceptance_s=susceptance,
            conductance_s=conductance,
            capacitance_f=susceptance / omega if susceptance > 0 else None,
            inductance_h=-1 / (omega * susceptance) if susceptance < 0 else None,
            resistance_ohm=1 / conductance if conductance > 0 else None,
        )


def varactor_components(capacitances: Real, varactor: Varactor) -> Iterator[VaractorComponent]:
    """Yields a component for each capacitance above zero.

    Args:
        capacitances: `[port, port]` in farads. The diagonal holds the components to ground.
        varactor: The varactor model that all components share.
    """
    in_siemens = replace(varactor, z0=1.0)
    for row, column in np.argwhere(np.triu(capacitances > 0)).tolist():
        admittance = in_siemens.admittance(capacitances[row, column])
        yield VaractorComponent(
            *_port_numbers(row, column),
            susceptance_s=float(admittance.imag),
            conductance_s=float(admittance.real),
            capacitance_f=float(capacitances[row, column]),
            parallel_inductance_h=varactor.parallel_inductance,
            series_inductance_h=varactor.series_inductance,
            series_resistance_ohm=varactor.series_resistance,
        )


def admittance_matrices(
    components: Sequence[Component], ports: int, frequencies_hz: Real
) -> Complex:
    """Returns the network's admittance matrix Y `[frequency, port, port]` in siemens."""
    Y = np.zeros((len(frequencies_hz), 1 + ports, 1 + ports), complex)  # index 0 is ground
    for component in components:
        i = component.first_port
        j = component.second_port
        admittance = component.admittance(frequencies_hz)[:, None]
        Y[:, [i, j, i, j], [i, j, j, i]] += admittance * [1, 1, -1, -1]
    return Y[:, 1:, 1:]
