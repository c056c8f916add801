"""A recorded circuit, read back as components and written for RF tools."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from aircomp_sim.channels.antennas.touchstone import Z0
from aircomp_sim.circuit import elements, export
from aircomp_sim.circuit.parts import Varactor
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.core.errors import InputError, brief
from aircomp_sim.results import layout
from aircomp_sim.results.reader import ResultsReader

_MOST_ENTRIES = 20_000_000  # of a Touchstone file's matrices together: about 1 GB of text


def _receiver_with_circuit(reader: ResultsReader, point: int, receiver: str | None) -> str:
    names = reader.chosen_receivers(receiver)
    found = [n for n in names if reader.has(layout.receiver_path(point, n, "admittance"))]
    if not found:
        raise InputError(
            f"{reader.label} holds no circuit for {', '.join(names)}: that takes a MiLAC receiver "
            "and record.circuits = true"
        )
    if len(found) > 1:
        raise InputError(
            f"several receivers have circuits; choose one with --receiver: {', '.join(found)}"
        )
    return found[0]


def _checked_frequencies(given: ArrayLike, ports: int) -> Real:
    hz = np.atleast_1d(given)
    is_list = hz.dtype.kind in "iuf" and hz.ndim == 1 and hz.size > 0
    if not (is_list and np.isfinite(hz).all() and (np.diff(hz.astype(float), prepend=0) > 0).all()):
        raise InputError(f"frequencies_hz = {brief(given)}: must be numbers above 0 that rise")
    if len(hz) > (most := max(_MOST_ENTRIES // ports**2, 1)):
        raise InputError(f"{len(hz)} frequencies: a circuit of {ports} ports takes at most {most}")
    return hz.astype(float)


def _outside_gains(reader: ResultsReader, group: str, block: int) -> list[str]:
    """What turns the network's transfer into the recorded F."""
    lna_db = reader.attributes(group).get("lna_gain_db", 0.0)
    notes = [f"An amplifier of {lna_db:g} dB precedes each antenna port"] if lna_db else []
    if reader.has(f"{group}/gain"):
        gain = reader.read(f"{group}/gain", block) / 10 ** (lna_db / 20)
        if np.ndim(gain):
            notes.append(f"Each subcarrier's whole gain outside the network is in /{group}/gain")
        else:
            notes.append(f"A gain of {gain:.12g} follows the RF chains")
    if reader.has(f"{group}/baseband"):
        notes.append(f"A baseband stage follows the RF chains; it is in /{group}/baseband")
    return notes


@dataclass(frozen=True)
class RecordedCircuit:
    """One block's MiLAC; `kind` is the class of its components.

    `array` is the impedance matrix of coupled antennas that are wired straight to it, in ohms.
    """

    kind: type[elements.Component]
    components: list[elements.Component]
    ports: int
    z0: float
    carrier_hz: float
    comments: list[str]
    array: Complex | None

    @classmethod
    def read(
        cls, reader: ResultsReader, point: int, receiver: str | None, block: int
    ) -> "RecordedCircuit":
        name = _receiver_with_circuit(reader, point, receiver)
        group = layout.receiver_path(point, name)
        about = reader.points[point]
        keys = reader.attributes(group)
        block = reader.checked_block(point, block)
        z0 = keys["z0"]
        carrier_hz = about["carrier_hz"]
        M = keys.get("antennas", about["ap_antennas"])  # files before version 0.7 have only that
        ports = M + keys["rf_chains"]
        array = None
        loads = f"each terminated in {z0:g} ohm"
        stored = layout.point_path(point, "array_impedance")
        if reader.has(stored) and not keys["lna_gain_db"]:
            array = reader.read(stored)[:M, :M] * (z0 / Z0)  # dipoles are matched to its own z0
            loads = f"the chains terminated in {z0:g} ohm and the antennas coupled as in /{stored}"
        comments = [
            f"MiLAC from aircomp-sim, scenario: {reader.name}",
            f"Sweep point {point}, receiver {name}, block {block}",
            f"Antennas on 1 to {M}, RF chains on {M + 1} to {ports}, {loads}",
            f"Tuned for {carrier_hz:.12g} Hz",
            *_outside_gains(reader, group, block),
        ]
        rest = ports, z0, carrier_hz, comments, array
        if keys.get("part") == "varactor":
            part = Varactor.from_keys(keys, None, carrier_hz)
            tuned = elements.varactor_components(reader.read(f"{group}/capacitance", block), part)
            return cls(elements.VaractorComponent, list(tuned), *rest)
        fixed = elements.fixed_components(reader.read(f"{group}/admittance", block), carrier_hz)
        return cls(elements.FixedComponent, list(fixed), *rest)

    def text(self, path: Path, frequencies_hz: ArrayLike | None) -> str:
        """SPICE or Touchstone, as the name's ending says."""
        suffix = path.suffix.lower()
        ports = self.ports
        if suffix == ".cir":
            antennas = (
                "" if self.array is None else export.spice_antennas(self.array, self.carrier_hz)
            )
            return export.spice(self.components, ports, self.comments) + antennas
        if suffix != f".s{ports}p":
            raise InputError(
                f"{path}: the circuit has {ports} ports, so the name must end in .s{ports}p"
            )
        given = self.carrier_hz if frequencies_hz is None else frequencies_hz
        hz = _checked_frequencies(given, ports)
        return export.touchstone(self.components, ports, self.z0, hz, self.comments)
