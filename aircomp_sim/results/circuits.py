"""Reads a recorded MiLAC back as a list of components, and writes it as SPICE or Touchstone."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from aircomp_sim.channels.antennas.touchstone import Z0
from aircomp_sim.circuit import elements, export
from aircomp_sim.circuit.parts import Varactor
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.core.errors import InputError, short_repr
from aircomp_sim.results import layout
from aircomp_sim.results.reader import ResultsReader

_MAX_TOUCHSTONE_ENTRIES = 20_000_000  # in all of a file's matrices together: about 1 GB of text


def _find_receiver_with_circuit(reader: ResultsReader, point: int, receiver: str | None) -> str:
    """Returns the name of the one selected receiver that has a circuit, or raises InputError."""
    names = reader.select_receivers(receiver)
    found = [name for name in names if reader.has(layout.receiver_path(point, name, "admittance"))]
    if not found:
        raise InputError(
            f"{reader.label} holds no circuit for {', '.join(names)}: a circuit needs a MiLAC "
            "receiver and record.circuits = true"
        )
    if len(found) > 1:
        raise InputError(
            f"several receivers have circuits; choose one with --receiver: {', '.join(found)}"
        )
    return found[0]


def _check_frequencies(given: ArrayLike, ports: int) -> Real:
    """Returns the frequencies in Hz as floats. Raises InputError unless Touchstone can use them."""
    hz = np.atleast_1d(given)
    is_number_list = hz.dtype.kind in "iuf" and hz.ndim == 1 and hz.size > 0
    is_finite = is_number_list and np.isfinite(hz).all()
    is_increasing = is_finite and (np.diff(hz.astype(float), prepend=0) > 0).all()
    if not is_increasing:
        raise InputError(f"frequencies_hz = {short_repr(given)}: must be numbers above 0 that rise")
    limit = max(_MAX_TOUCHSTONE_ENTRIES // ports**2, 1)
    if len(hz) > limit:
        raise InputError(f"{len(hz)} frequencies: a circuit of {ports} ports takes at most {limit}")
    return hz.astype(float)


def _external_gain_comments(reader: ResultsReader, group: str, block: int) -> list[str]:
    """Returns comments on the gains that turn the network's transfer matrix into the recorded F.

    They are those of the low-noise amplifiers (LNAs) before it and of the baseband after it.
    """
    lna_db = reader.attributes(group).get("lna_gain_db", 0.0)
    comments = [f"An LNA of {lna_db:g} dB precedes each antenna port"] if lna_db else []
    if reader.has(f"{group}/gain"):
        baseband_gain = reader.read(f"{group}/gain", block) / 10 ** (lna_db / 20)
        if np.ndim(baseband_gain):
            comments.append(f"Each subcarrier's whole gain outside the network is in /{group}/gain")
        else:
            comments.append(f"A gain of {baseband_gain:.12g} follows the RF chains")
    if reader.has(f"{group}/baseband"):
        comments.append(f"A baseband matrix follows the RF chains; it is in /{group}/baseband")
    return comments


@dataclass(frozen=True)
class RecordedCircuit:
    """The MiLAC of one coherence block, as a results file recorded it.

    Attributes:
        component_class: The class of the components.
        components: The components between the ports, and from each port to ground.
        ports: The number of ports: first the antennas, then the RF chains.
        z0: The reference impedance, in ohms.
        carrier_hz: The frequency for which the components were tuned.
        comments: The lines for the head of an exported file.
        array_impedance: The impedance matrix [antenna, antenna], in ohms, of coupled antennas that
            are wired straight to the network. It is None without coupling, and with LNAs.
    """

    component_class: type[elements.Component]
    components: list[elements.Component]
    ports: int
    z0: float
    carrier_hz: float
    comments: list[str]
    array_impedance: Complex | None

    @classmethod
    def read(
        cls, reader: ResultsReader, point: int, receiver: str | None, block: int
    ) -> "RecordedCircuit":
        """Reads one block's circuit. `receiver` may be None if only one receiver has circuits."""
        name = _find_receiver_with_circuit(reader, point, receiver)
        group = layout.receiver_path(point, name)
        attributes = reader.attributes(group)
        block = reader.check_block(point, block)
        z0 = attributes["z0"]
        carrier_hz = reader.points[point]["carrier_hz"]
        # In files from before version 0.7, only the point has a number of antennas.
        M = attributes.get("antennas", reader.points[point]["ap_antennas"])
        ports = M + attributes["rf_chains"]
        array_impedance = None
        loads = f"each terminated in {z0:g} ohm"
        path = layout.point_path(point, "array_impedance")
        if reader.has(path) and not attributes["lna_gain_db"]:
            if reader.has(f"{group}/feed_impedance"):
                path = f"{group}/feed_impedance"
                impedance = reader.read(path, block)
            else:
                impedance = reader.read(path)[:M, :M]
            # The stored impedance is for Z0, and the dipoles are matched to this network's own z0.
            array_impedance = impedance * (z0 / Z0)
            loads = f"the chains terminated in {z0:g} ohm and the antennas coupled as in /{path}"
        comments = [
            f"MiLAC from aircomp-sim, scenario: {reader.name}",
            f"Sweep point {point}, receiver {name}, block {block}",
            f"Antennas on 1 to {M}, RF chains on {M + 1} to {ports}, {loads}",
            f"Tuned for {carrier_hz:.12g} Hz",
            *_external_gain_comments(reader, group, block),
        ]
        common_fields = ports, z0, carrier_hz, comments, array_impedance
        if attributes.get("part") == "varactor":
            varactor = Varactor.from_keys(attributes, None, carrier_hz)
            capacitance = reader.read(f"{group}/capacitance", block)
            varactors = elements.varactor_components(capacitance, varactor)
            return cls(elements.VaractorComponent, list(varactors), *common_fields)
        admittance = reader.read(f"{group}/admittance", block)
        components = elements.fixed_components(admittance, carrier_hz)
        return cls(elements.FixedComponent, list(components), *common_fields)

    def to_text(self, path: Path, frequencies_hz: ArrayLike | None) -> str:
        """Returns a SPICE netlist if `path` ends in .cir, and otherwise a Touchstone file.

        Touchstone has the S-parameters at `frequencies_hz`, by default only at the carrier.
        """
        suffix = path.suffix.lower()
        ports = self.ports
        if suffix == ".cir":
            antennas = ""
            if self.array_impedance is not None:
                antennas = export.format_spice_antennas(self.array_impedance, self.carrier_hz)
            return export.format_spice(self.components, ports, self.comments) + antennas
        if suffix != f".s{ports}p":
            raise InputError(
                f"{path}: the circuit has {ports} ports, so the name must end in .s{ports}p"
            )
        given = self.carrier_hz if frequencies_hz is None else frequencies_hz
        hz = _check_frequencies(given, ports)
        return export.format_touchstone(self.components, ports, self.z0, hz, self.comments)
