"""[array]: the access point's panel, with the fading and the impedance that go with it."""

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
from aircomp_sim.circuit.load import LEAST_RESISTANCE, Load
from aircomp_sim.circuit.network import scattering
from aircomp_sim.core.arrays import Complex, Real, matrix_power
from aircomp_sim.core.errors import InputError
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import PATH, choice, count, number, pair
from aircomp_sim.files.sources import located
from aircomp_sim.host.memory import available_memory, refuse_excess

_NONE = "none"
_DIPOLES = "dipoles"
_NARROW_GAP = 0.02  # wavelengths between the tips of two dipoles
_SUPERDIRECTIVE = 1e-3  # a mode's resistance over an antenna's own
_LOSS_SLACK = 0.01  # the same, by which a file may have less loss than `efficiency` says
_CORRELATION_BYTES = 56  # for each pair of antennas, while their correlation is worked out
_DIPOLE_BYTES = 160  # the same for their mutual impedance


@lru_cache(maxsize=4)
def _isotropic(panel: Panel, of_dipoles: bool) -> Real:
    """Returns the correlation in an isotropic field, with a floor that lets it be inverted."""
    rise, distance = panel.separations()
    if of_dipoles:
        return dipoles.matched_impedance(rise, distance).real
    return np.sinc(2 * np.hypot(rise, distance)) + 1e-12 * np.eye(len(rise))


@lru_cache(maxsize=4)
def _isotropic_root(panel: Panel, of_dipoles: bool) -> Real:
    return matrix_power(_isotropic(panel, of_dipoles), 0.5)


def _radiation(Z: Complex, efficiency: float) -> Real:
    return Z.real - (1 - efficiency) * np.diag(Z.real.diagonal())


@lru_cache(maxsize=2)
def _radiation_roots(load: Load, efficiency: float, offsets: tuple[float, ...]) -> Real:
    impedances = load.across(np.array(offsets))
    return matrix_power(np.array([_radiation(each.Z, efficiency) for each in impedances]), 0.5)


@dataclass(frozen=True, kw_only=True)
class AntennaArray:
    """The keys of [array]. The built-in models give the channel to its elements, each as if alone.

    Attributes:
        antennas: M.
        load: The array as a circuit; None without coupling.
        sha256: That of any Touchstone file.
        offsets: Those of the link's subcarriers, as shares of the carrier.
    """

    shape: list[int] | None = key(
        pair(count(1, 16_384)),
        None,
        "The rows and the columns of a [vertical panel](arrays.md)",
        otherwise="one row",
    )
    order: str = key(
        choice(("rows", "columns")),
        "rows",
        "The antennas count along these, which shapes [subarrays](hardware.md#subarrays)",
        Need("array.shape", lambda array: array.shape),
    )
    spacing: float | list[float] = key(
        pair(number(1e-4, 1e4), may_be_one=True),
        0.5,
        "From one antenna to the next; or [vertical, horizontal]",
        unit="wavelengths",
    )
    coupling: str = key(
        replace(PATH, text="`none`, `dipoles`, or a path"),
        _NONE,
        "The [mutual coupling](arrays.md#coupling): of half-wave dipoles, or a Touchstone file's",
    )
    efficiency: float = key(
        number(1e-6, 1),
        1.0,
        "The share of an antenna's own resistance that radiates",
        Need("array.coupling", lambda array: array.load),
    )

    antennas: int = 1
    load: Load | None = None
    sha256: str | None = None
    offsets: tuple[float, ...] = (0.0,)

    @property
    def panel(self) -> Panel:
        rows, columns = self.shape or (1, self.antennas)
        vertical, horizontal = np.broadcast_to(self.spacing, 2).tolist()
        return Panel(rows, columns, vertical, horizontal, self.order == "columns")

    @property
    def has_dipoles(self) -> bool:
        return self.coupling == _DIPOLES

    @property
    def is_measured(self) -> bool:
        return self.coupling not in (_NONE, _DIPOLES)

    def implied(self) -> dict[str, int]:
        """The defaults that it gives to other dotted keys."""
        return {"system.ap_antennas": prod(self.shape)} if self.shape else {}

    def opened(
        self, folder: Path, files: dict[str, TouchstoneFile]
    ) -> tuple[Self, TouchstoneFile | None]:
        """The array once it knows any file, and that. The points of a sweep share `files`."""
        if (word := self.coupling.strip().lower()) in (_NONE, _DIPOLES):
            return replace(self, coupling=word), None
        if (path := str(located(self.coupling, folder))) not in files:
            files[path] = TouchstoneFile(Path(path))
        return replace(self, coupling=path), files[path]

    def on_link(
        self, file: TouchstoneFile | None, antennas: int, carrier_hz: float, offsets_hz: Real
    ) -> Self:
        """The array with the attributes that are no keys. Raises if it does not suit the link."""
        if self.shape and prod(self.shape) != antennas:
            raise InputError(
                f"array.shape = {self.shape} has {prod(self.shape)} antennas, but "
                f"system.ap_antennas = {antennas}"
            )
        array = replace(self, antennas=antennas, offsets=tuple((offsets_hz / carrier_hz).tolist()))
        if file:
            load = file.load(antennas, carrier_hz, offsets_hz)
            return replace(array, load=load, sha256=file.sha256)
        return replace(
            array, load=_dipole_load(array.panel, self.efficiency) if self.has_dipoles else None
        )

    def steering(self, across: Real, up: Real) -> Complex:
        """Returns `Panel.phases` times an element's pattern."""
        phases = self.panel.phases(across, up)
        return phases * dipoles.pattern(up)[..., None] if self.has_dipoles else phases

    def isotropic_root(self) -> Real | None:
        """Returns the root of the elements' correlation in an isotropic field; None for I."""
        return _isotropic_root(self.panel, self.has_dipoles) if self._is_correlated else None

    @property
    def _is_correlated(self) -> bool:
        """Only a line of isotropic elements, half-wavelengths apart, fades independently."""
        spacings = self.panel.spacings
        return self.has_dipoles or len(spacings) > 1 or any(each % 0.5 for each in spacings)

    def correlation_bytes(self) -> dict[str, float]:
        """Estimates the memory that `isotropic_root` takes, by the key that causes it."""
        cause = f"array.shape = {self.shape}" if self.shape else f"array.spacing = {self.spacing}"
        return {cause: _CORRELATION_BYTES * self.antennas**2 * self._is_correlated}

    def radiation_roots(self) -> Real:
        """Returns (Re Z_rad)^½ [subcarrier or 1, ·, ·], which an isotropic field gives."""
        assert self.load
        return _radiation_roots(self.load, self.efficiency, self.offsets)

    def pickup(self) -> Real:
        """Returns the way from the channel of its elements alone to the open-circuit voltages.

        For dipoles that is a number. A file has no patterns, so its elements get those nearest to
        isotropic ones that agree with its resistances. Others could collect power from nothing.
        """
        if self.has_dipoles:
            return np.sqrt(self.efficiency)
        if (root := self.isotropic_root()) is None:
            return self.radiation_roots()
        return self.radiation_roots() @ np.linalg.inv(root)

    def _least_shares(self, efficiency: float) -> float:
        """Returns the least resistance of any mode over the antennas' own, without their loss."""
        assert self.load
        impedances = self.load.across(np.array(self.offsets)[[0, len(self.offsets) // 2, -1]])
        return min(
            float(
                np.linalg.eigvalsh(_radiation(each.Z, efficiency))[0]
                / each.Z.real.diagonal().mean()
            )
            for each in impedances
        )

    def faults(self) -> Iterator[str]:
        if self.is_measured and self._least_shares(self.efficiency) < -_LOSS_SLACK:
            yield (
                f"array.efficiency = {self.efficiency:g}: the Touchstone file's antennas have less "
                f"loss than that. Its resistances allow about {1 - self._least_shares(1):.3f} to 1"
            )

    def warnings(self) -> Iterator[str]:
        """What would make its numbers mislead."""
        panel = self.panel
        if not self.load:
            if min(panel.spacings, default=0.5) < 0.5:
                yield (
                    f"array.spacing = {self.spacing} without array.coupling: so close, the "
                    "correlation alone shows a false gain of up to 3 dB. Give array.coupling"
                )
            return
        if self._least_shares(1) < _SUPERDIRECTIVE:
            yield (
                "the array is superdirective: some of its modes have almost no resistance, and are "
                f"given a loss of at least {LEAST_RESISTANCE:g} Z0. What a matched receiver gains "
                "from them rests on lossless antennas; try array.efficiency = 0.95"
            )
        if self.has_dipoles and panel.rows > 1 and panel.vertical < dipoles.LENGTH + _NARROW_GAP:
            yield (
                f"at a vertical array.spacing of {panel.vertical:g} the dipoles' tips all but "
                "touch, and the formula leaves out the coupling between them. Real panels have "
                "more room, such as array.spacing = [0.7, 0.5]"
            )


@lru_cache(maxsize=16)
def _dipole_load(panel: Panel, efficiency: float) -> Load:
    is_stacked = panel.rows > 1 and panel.vertical < dipoles.LENGTH
    if is_stacked or (panel.columns > 1 and panel.horizontal <= dipoles.THICKNESS):
        raise InputError(
            f"array.spacing = [{panel.vertical:g}, {panel.horizontal:g}]: the dipoles would touch. "
            f"They are {dipoles.LENGTH} wavelengths tall and {dipoles.THICKNESS} thick; give "
            "[vertical, horizontal], such as [0.7, 0.25]"
        )
    antennas = panel.rows * panel.columns
    cause = f'array.coupling = "{_DIPOLES}" with system.ap_antennas = {antennas}'
    refuse_excess({cause: _DIPOLE_BYTES * antennas**2}, available_memory())
    lossless = dipoles.matched_impedance(*panel.separations())
    Z = efficiency * lossless + (1 - efficiency) * np.eye(len(lossless))
    return Load.of(np.ones(1), -scattering(Z)[None])
