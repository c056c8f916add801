"""The scenario's [array] table: the geometry and the mutual coupling of the access point's array.

Coupled antennas are modelled as open-circuit voltages behind an impedance matrix
Z = Z_rad + R_loss, where R_loss is diagonal. Impedances here are in units of Z0. A "mode" is an
eigenvector of the resistance matrix Re Z, and the mode's resistance is its eigenvalue.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from math import prod
from pathlib import Path
from typing import Self

import numpy as np

from aircomp_sim.channels.antennas import dipoles
from aircomp_sim.channels.antennas.panel import Panel
from aircomp_sim.channels.antennas.touchstone import TouchstoneFile
from aircomp_sim.circuit.load import MIN_MODE_RESISTANCE, Load
from aircomp_sim.circuit.network import scattering
from aircomp_sim.core.arrays import Complex, Real, matrix_power
from aircomp_sim.core.errors import InputError
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import PATH, choice, count, number, pair
from aircomp_sim.files.sources import resolve_path
from aircomp_sim.host.memory import available_memory, check_capacity

# The values of `array.coupling` that are not a path.
_NONE = "none"
_DIPOLES = "dipoles"

# The dipoles' formula is unreliable if their tips are closer than this, in wavelengths.
_MIN_TIP_GAP = 0.02
# An array counts as superdirective if a mode has less than this share of the self-resistance.
_SUPERDIRECTIVE_RESISTANCE = 1e-3
# A Touchstone file may have less loss than `efficiency` says, by this share of the self-resistance.
_LOSS_TOLERANCE = 0.01

# The bytes of memory for each pair of antennas, to compute their correlation or mutual impedance.
_CORRELATION_BYTES = 56
_MUTUAL_IMPEDANCE_BYTES = 160


@lru_cache(maxsize=4)
def _isotropic_correlation(panel: Panel, has_dipoles: bool) -> Real:
    """Returns the elements' correlation `[antenna, antenna]` under isotropic scattering.

    For dipoles, that is their normalised mutual resistance. Isotropic elements that are d
    wavelengths apart correlate by sin(2πd) / (2πd), and a tiny diagonal keeps that invertible.
    """
    vertical, horizontal = panel.separations()
    if has_dipoles:
        return dipoles.matched_impedance(vertical, horizontal).real
    return np.sinc(2 * np.hypot(vertical, horizontal)) + 1e-12 * np.eye(len(vertical))


@lru_cache(maxsize=4)
def _isotropic_root(panel: Panel, has_dipoles: bool) -> Real:
    return matrix_power(_isotropic_correlation(panel, has_dipoles), 0.5)


def _radiation_resistance(Z: Complex, efficiency: float) -> Real:
    """Returns Re Z_rad: Re Z without the share 1 − `efficiency` of each self-resistance."""
    return Z.real - (1 - efficiency) * np.diag(Z.real.diagonal())


@lru_cache(maxsize=2)
def _radiation_roots(load: Load, efficiency: float, relative_offsets: tuple[float, ...]) -> Real:
    impedances = load.impedances_at(np.array(relative_offsets))
    resistances = np.array([_radiation_resistance(each.Z, efficiency) for each in impedances])
    return matrix_power(resistances, 0.5)


@dataclass(frozen=True, kw_only=True)
class AntennaArray:
    """The access point's antenna array, with the keys of the [array] table.

    The attributes below are not scenario keys; `bind_to_link` fills them in.

    Attributes:
        antennas: M, the number of antennas.
        load: The array as a circuit, with its impedance matrix; None without coupling.
        sha256: The checksum of the Touchstone file; None without one.
        relative_offsets: Each subcarrier's offset from the carrier, over the carrier frequency.
    """

    shape: list[int] | None = key(
        pair(count(1, 16_384)),
        None,
        "The number of rows and of columns of antennas in a [vertical panel](arrays.md)",
        otherwise="one row",
    )
    order: str = key(
        choice(("rows", "columns")),
        "rows",
        "Whether the antennas are numbered along the rows or along the columns. That decides which "
        "of them share a [subarray](hardware.md#subarrays)",
        Need("array.shape", lambda array: array.shape),
    )
    spacing: float | list[float] = key(
        pair(number(1e-4, 1e4), may_be_one=True),
        0.5,
        "The distance between neighbouring antennas: one number, or [vertical, horizontal]",
        unit="wavelengths",
    )
    coupling: str = key(
        replace(PATH, text="`none`, `dipoles`, or a path"),
        _NONE,
        "The antennas' [mutual coupling](arrays.md#mutual-coupling), computed for half-wave "
        "dipoles or read from a Touchstone file",
    )
    efficiency: float = key(
        number(1e-6, 1),
        1.0,
        "The radiation efficiency: the share of an antenna's self-resistance that radiates",
        Need("array.coupling", lambda array: array.load),
    )

    antennas: int = 1
    load: Load | None = None
    sha256: str | None = None
    relative_offsets: tuple[float, ...] = (0.0,)

    @property
    def panel(self) -> Panel:
        """The grid on which the elements stand."""
        rows, columns = self.shape or (1, self.antennas)
        vertical, horizontal = np.broadcast_to(self.spacing, 2).tolist()
        return Panel(rows, columns, vertical, horizontal, self.order == "columns")

    @property
    def has_dipoles(self) -> bool:
        """Whether the elements are coupled half-wave dipoles."""
        return self.coupling == _DIPOLES

    @property
    def has_touchstone_file(self) -> bool:
        """Whether the coupling comes from a Touchstone file."""
        return self.coupling not in (_NONE, _DIPOLES)

    def implied_defaults(self) -> dict[str, int]:
        """Returns the default that `array.shape` gives to `system.ap_antennas`, by that key."""
        return {"system.ap_antennas": prod(self.shape)} if self.shape else {}

    def open_file(
        self, folder: Path, files: dict[str, TouchstoneFile]
    ) -> tuple[Self, TouchstoneFile | None]:
        """Opens the array's Touchstone file, if it has one.

        Args:
            folder: The folder from which a relative path starts.
            files: The files that are open already, which the points of a sweep share. A newly
                opened file is added.

        Returns:
            The array, with `coupling` as a lower-case word or a full path, and the file or None.
        """
        word = self.coupling.strip().lower()
        if word in (_NONE, _DIPOLES):
            return replace(self, coupling=word), None
        path = str(resolve_path(self.coupling, folder))
        if path not in files:
            files[path] = TouchstoneFile(Path(path))
        return replace(self, coupling=path), files[path]

    def bind_to_link(
        self, file: TouchstoneFile | None, antennas: int, carrier_hz: float, offsets_hz: Real
    ) -> Self:
        """Returns the array, completed with the attributes that depend on the link.

        Args:
            file: The array's Touchstone file, if it has one.
            antennas: M.
            carrier_hz: The carrier frequency.
            offsets_hz: `[subcarrier]`, each subcarrier's offset from the carrier.

        Raises:
            InputError: If the shape or the file does not suit the link, or if dipoles would touch.
        """
        if self.shape and prod(self.shape) != antennas:
            raise InputError(
                f"array.shape = {self.shape} has {prod(self.shape)} antennas, but "
                f"system.ap_antennas = {antennas}"
            )
        relative_offsets = tuple((offsets_hz / carrier_hz).tolist())
        array = replace(self, antennas=antennas, relative_offsets=relative_offsets)
        if file:
            load = file.build_load(antennas, carrier_hz, offsets_hz)
            return replace(array, load=load, sha256=file.sha256)
        dipole_load = _build_dipole_load(array.panel, self.efficiency) if self.has_dipoles else None
        return replace(array, load=dipole_load)

    def steering_vectors(self, direction_y: Real, direction_z: Real) -> Complex:
        """Returns `Panel.steering_vectors` `[..., antenna]`, times the elements' pattern."""
        vectors = self.panel.steering_vectors(direction_y, direction_z)
        return vectors * dipoles.pattern(direction_z)[..., None] if self.has_dipoles else vectors

    def isotropic_root(self) -> Real | None:
        """Returns the square root of the elements' correlation under isotropic scattering.

        The result is `[antenna, antenna]`, or None if the elements are uncorrelated.
        """
        return _isotropic_root(self.panel, self.has_dipoles) if self._is_correlated else None

    @property
    def _is_correlated(self) -> bool:
        """Whether isotropic scattering correlates the elements.

        It does, except in one line of isotropic elements at a multiple of half a wavelength.
        """
        spacings = self.panel.spacings
        is_planar = len(spacings) > 1
        return self.has_dipoles or is_planar or any(spacing % 0.5 for spacing in spacings)

    def correlation_bytes(self) -> dict[str, float]:
        """Estimates the bytes of memory that `isotropic_root` needs, by the responsible key."""
        cause = f"array.shape = {self.shape}" if self.shape else f"array.spacing = {self.spacing}"
        return {cause: _CORRELATION_BYTES * self.antennas**2 if self._is_correlated else 0}

    def radiation_roots(self) -> Real:
        """Returns (Re Z_rad)^½ `[subcarrier or 1, antenna, antenna]` for a coupled array.

        Under isotropic scattering, the open-circuit voltages have the correlation Re Z_rad.
        """
        assert self.load
        return _radiation_roots(self.load, self.efficiency, self.relative_offsets)

    def open_circuit_transfer(self) -> Real:
        """Returns the map from the channel of isolated elements to the open-circuit voltages.

        For dipoles it is the scalar √efficiency, and otherwise matrices
        `[subcarrier or 1, antenna, antenna]`. A Touchstone file has no radiation patterns, so its
        elements get the patterns that are nearest to isotropic and agree with its resistances.
        Patterns that disagree with the resistances could collect power from nothing.
        """
        if self.has_dipoles:
            return np.sqrt(self.efficiency)
        root = self.isotropic_root()
        if root is None:
            return self.radiation_roots()
        return self.radiation_roots() @ np.linalg.inv(root)

    def _min_mode_resistance(self, efficiency: float) -> float:
        """Returns the least eigenvalue of Re Z_rad, over the antennas' mean self-resistance.

        It is the least on the first, the middle and the last subcarrier. An `efficiency` of 1 takes
        no loss out, and so gives the least eigenvalue of Re Z.
        """
        assert self.load
        band = np.array(self.relative_offsets)
        ratios = []
        for each in self.load.impedances_at(band[[0, len(band) // 2, -1]]):
            least_eigenvalue = np.linalg.eigvalsh(_radiation_resistance(each.Z, efficiency))[0]
            ratios.append(float(least_eigenvalue / each.Z.real.diagonal().mean()))
        return min(ratios)

    def faults(self) -> Iterator[str]:
        """Yields a message if `efficiency` claims more loss than the Touchstone file has."""
        if (
            self.has_touchstone_file
            and self._min_mode_resistance(self.efficiency) < -_LOSS_TOLERANCE
        ):
            min_efficiency = 1 - self._min_mode_resistance(1)
            yield (
                f"array.efficiency = {self.efficiency:g}: the Touchstone file's antennas have less "
                "loss than that. Its resistances allow an efficiency from about "
                f"{min_efficiency:.3f} to 1"
            )

    def warnings(self) -> Iterator[str]:
        """Yields a warning for each property of the array that would make the results mislead."""
        panel = self.panel
        if not self.load:
            if min(panel.spacings, default=0.5) < 0.5:
                yield (
                    f"array.spacing = {self.spacing} without array.coupling: below half a "
                    "wavelength, modelling only the correlation shows a false gain of up to 3 dB. "
                    "Give array.coupling"
                )
            return
        if self._min_mode_resistance(1) < _SUPERDIRECTIVE_RESISTANCE:
            yield (
                "the array is superdirective: some of its modes have almost no resistance, and are "
                f"given a loss of at least {MIN_MODE_RESISTANCE:g} Z0. What a matched receiver "
                "gains from them rests on lossless antennas; try array.efficiency = 0.95"
            )
        if self.has_dipoles and panel.rows > 1 and panel.vertical < dipoles.LENGTH + _MIN_TIP_GAP:
            yield (
                f"at a vertical array.spacing of {panel.vertical:g} the dipoles' tips nearly "
                "touch, and the induced-EMF formula leaves out the coupling between the tips. Real "
                "panels have more room, such as array.spacing = [0.7, 0.5]"
            )


@lru_cache(maxsize=16)
def _build_dipole_load(panel: Panel, efficiency: float) -> Load:
    """Returns the circuit of a panel of dipoles, which is the same at all frequencies.

    Raises:
        InputError: If the dipoles would touch, or their impedance matrix does not fit in memory.
    """
    do_rows_overlap = panel.rows > 1 and panel.vertical < dipoles.LENGTH
    do_columns_touch = panel.columns > 1 and panel.horizontal <= dipoles.THICKNESS
    if do_rows_overlap or do_columns_touch:
        raise InputError(
            f"array.spacing = [{panel.vertical:g}, {panel.horizontal:g}]: the dipoles would touch. "
            f"They are {dipoles.LENGTH} wavelengths tall and {dipoles.THICKNESS} thick; give "
            "[vertical, horizontal], such as [0.7, 0.25]"
        )
    antennas = panel.rows * panel.columns
    cause = f'array.coupling = "{_DIPOLES}" with system.ap_antennas = {antennas}'
    check_capacity({cause: _MUTUAL_IMPEDANCE_BYTES * antennas**2}, available_memory())
    Z_lossless = dipoles.matched_impedance(*panel.separations())
    Z = efficiency * Z_lossless + (1 - efficiency) * np.eye(len(Z_lossless))
    S = -scattering(Z)  # That function takes an admittance; for an impedance, the sign flips.
    return Load.from_scattering(np.ones(1), S[None])
