"""The analog networks that can be tuned, as the search sees them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from aircomp_sim.circuit.load import Impedance, Load
from aircomp_sim.circuit.network import Network, Wiring
from aircomp_sim.circuit.parts import Defects, Susceptance, TunableComponent, TuningRange
from aircomp_sim.circuit.sensitivity import CoupledSensitivity, UncoupledSensitivity
from aircomp_sim.circuit.synthesis import (
    MAX_COMPONENT_SUSCEPTANCE,
    realise,
    regularise_hub_columns,
    synthesise_candidates,
)
from aircomp_sim.core.arrays import Complex, Integers, Real, herm, spectral_norm, whitening_matrix

_START_NORM = 0.95  # of the transfer; a lossy network cannot reach 1
_STARTS_ENTRIES = 2**14  # the components of the circuits that are synthesised at once
_DAMPED_Q = 100.0
_IDEAL_HUB_SHARES, _REAL_HUB_SHARES = (1e-3, 1e-2), (0.02, 1.0)  # see `regularise_hub_columns`

PullBack = Callable[[Complex, Integers], Real]
"""Turns gradients in the rows [n, stream, port] into gradients in some settings [n, setting]."""


class Adjustable(Protocol):
    """A network with one setting for each part."""

    @property
    def dial(self) -> TuningRange:
        """What a part can be set to."""

    def at(self, settings: Real) -> tuple[Complex, PullBack]:
        """Returns the RF chains' rows of the scattering matrix; the antennas come first."""


class Tunable(Adjustable, Protocol):
    """A network that is passive, and can be built."""

    def rounded(self, transfer: Complex) -> Real:
        """Returns the settings nearest to the ideal ones for this transfer."""

    def starts(self, transfer: Complex, count: int) -> Iterator[Real]:
        """Yields up to `count` settings in the parts' range, whose rows span nearly its space."""

    def at_frequency_ratio(self, ratio: float) -> "Tunable":
        """Returns the same parts at this multiple of the carrier."""

    def damped(self) -> "Tunable | None":
        """Returns it with lossy parts, if their loss grows with the voltages across them."""


@dataclass(frozen=True)
class TunableCircuit:
    """A MiLAC. It has a `load` if it is wired straight to coupled antennas."""

    wiring: Wiring
    part: TunableComponent
    defects: Defects | None = None
    load: Load | None = None

    @property
    def array(self) -> Impedance | None:
        return self.load.impedance if self.load else None

    @property
    def dial(self) -> TuningRange:
        return self.part.dial

    @cached_property
    def is_ideal(self) -> bool:
        return self.part == Susceptance() and not self.defects

    @cached_property
    def deviations(self) -> Real:
        """Each part's actual setting over its nominal one."""
        count = self.wiring.component_count
        return self.defects.deviations(count) if self.defects else np.ones(count)

    def at_frequency_ratio(self, ratio: float) -> "TunableCircuit":
        if ratio == 1:
            return self
        return replace(
            self,
            part=self.part.at_frequency_ratio(ratio),
            load=self.load and self.load.at_frequency_ratio(ratio),
        )

    def _values(self, settings: Real) -> Complex:
        part = self.part
        return (
            part.admittance_with_defects(settings, self.deviations)
            if self.defects
            else part.admittance(settings)
        )

    def network(self, settings: Real) -> Network:
        return Network.from_values(self.wiring, self._values(settings))

    def within_reach(self, transfer: Complex) -> Complex:
        """The transfer to aim at. Real parts need more weight on a dead hub than ideal ones do."""
        shares = _IDEAL_HUB_SHARES if self.part == Susceptance() else _REAL_HUB_SHARES
        return regularise_hub_columns(transfer, self.wiring, *shares, self.array)

    def rounded(self, transfer: Complex) -> Real:
        ideal = realise(self.within_reach(transfer), self.wiring, self.array)
        return self.part.quantised_setting_for(ideal.network.values().imag)

    def starts(self, transfer: Complex, count: int) -> Iterator[Real]:
        """The ideal circuits of several rotations and phases, cut to the parts' range."""
        transfer = self.within_reach(transfer)
        transfer = transfer * (_START_NORM / max(spectral_norm(transfer), _START_NORM))
        at_once = max(1, _STARTS_ENTRIES // self.wiring.component_count)
        for first in range(0, count, at_once):
            found = synthesise_candidates(
                transfer, self.wiring, range(count)[first:][:at_once], self.array
            )[0]
            yield from self.part.setting_for(
                found[np.abs(found).max(1) <= MAX_COMPONENT_SUSCEPTANCE]
            )

    def damped(self) -> "TunableCircuit":
        if isinstance(self.part, Susceptance) and self.part.quality_factor > _DAMPED_Q:
            return replace(self, part=replace(self.part, quality_factor=_DAMPED_Q))
        return self

    def at(self, settings: Real) -> tuple[Complex, PullBack]:
        values = self._values(settings)
        array = self.array
        analysis = (
            CoupledSensitivity(self.wiring, values, array)
            if array
            else UncoupledSensitivity(self.wiring, values)
        )

        def pull_back(gradients: Complex, which: Integers) -> Real:
            if not self.defects:
                return analysis.pull_back(gradients, which, self.part.slope(settings[which]))
            factors = self.deviations[which]
            slopes = factors * self.part.slope(factors * settings[which])
            return analysis.pull_back(gradients, which, slopes)

        return analysis.rows, pull_back


@dataclass(frozen=True)
class AnyMatrix:
    """An ideal network whose settings are the real and imaginary parts of its transfer."""

    chains: int
    dial = TuningRange()

    def at(self, settings: Real) -> tuple[Complex, PullBack]:
        def pull_back(gradients: Complex, which: Integers) -> Real:
            return gradients.reshape(len(gradients), -1).view(float)[:, which]

        return settings.view(complex).reshape(self.chains, -1), pull_back


@dataclass(frozen=True)
class Lossless(AnyMatrix):
    """Its rows are the settings' made orthonormal. The cost may depend only on their span."""

    def at(self, settings: Real) -> tuple[Complex, PullBack]:
        given, in_entries = super().at(settings)
        whiten = whitening_matrix(given @ herm(given))
        rows = whiten @ given

        def pull_back(gradients: Complex, which: Integers) -> Real:
            return in_entries(herm(whiten) @ (gradients - gradients @ herm(rows) @ rows), which)

        return rows, pull_back
