"""The interfaces through which `tuning/` sees an analog network, and the model of a MiLAC.

A network maps its settings to its "rows": the rows of its scattering matrix that belong to the RF
chains. Their first M columns are the transfer matrix A from the antennas to the RF chains. The
networks of a hybrid receiver are in `phase_shifters.py`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol, Self

import numpy as np

from aircomp_sim.circuit.load import Impedance, Load
from aircomp_sim.circuit.network import Network, Wiring
from aircomp_sim.circuit.parts import Defects, Susceptance, TunableComponent, TuningRange, Varactor
from aircomp_sim.circuit.sensitivity import (
    CoupledSensitivity,
    Sensitivity,
    StemSensitivity,
    UncoupledSensitivity,
)
from aircomp_sim.circuit.synthesis import (
    MAX_COMPONENT_SUSCEPTANCE,
    realise,
    regularise_hub_columns,
    synthesise_candidates,
)
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Integers, Real, herm, spectral_norm, whitening_matrix

_MAX_START_NORM = 0.95  # the largest ‖A‖₂ at a search's start, since a lossy network cannot reach 1
_MAX_BATCH_COMPONENTS = 2**14  # the most components in all circuits that are synthesised at once
_MACS_PER_COMPONENT = 20  # for its admittance and the slope of that
_FEW_HUBS = 8  # up to this many, plain loops analyse a circuit faster than LAPACK does
# The Q of a circuit's lossier copy; see `PhysicalNetwork.with_lossy_components`.
_DAMPED_QUALITY_FACTOR = 100.0

# The `threshold` and the `replacement` of `regularise_hub_columns`, for each kind of component.
_IDEAL_HUB_REGULARISATION = (1e-3, 1e-2)
_REAL_HUB_REGULARISATION = (0.02, 1.0)

PullBack = Callable[[Complex, Integers], Real]
"""Applies the chain rule from a network's rows S back to its settings.

It takes n gradients G `[n, rf_chain, port]` with respect to S, and the indices of some settings. It
returns Re tr(Gᴴ dS) `[n, selected setting]`, where dS is the derivative of S with respect to each.
"""


class Adjustable(Protocol):
    """An analog network whose rows are a function of a vector of real settings."""

    @property
    def dial(self) -> TuningRange:
        """The tuning range of each setting."""

    def at(self, settings: Real) -> tuple[Complex, PullBack]:
        """Returns the rows `[rf_chain, port]` at these settings, and the `PullBack` there.

        The antennas' ports come first. A network may leave out the RF ports' columns.
        """


class PhysicalNetwork(Adjustable, Protocol):
    """A passive network of physical components, each of which has one setting.

    `transfer` is always a wanted transfer matrix A `[rf_chain, ap_antenna]`.
    """

    def quantised_settings_for(self, transfer: Complex) -> Real:
        """Returns the ideal settings for `transfer`, rounded to what the components can take."""

    def generate_starts(self, transfer: Complex, count: int) -> Iterator[Real]:
        """Yields up to `count` starting points for a search.

        Each is a vector of unquantised settings within the tuning range, whose transfer matrix has
        nearly the row space of `transfer`.
        """

    def at_frequency_ratio(self, ratio: float) -> Self:
        """Returns the same network at `ratio` times the carrier frequency."""

    def with_lossy_components(self) -> Self | None:
        """Returns a version of the network with lossy components, in which a search may run.

        Loss penalises large internal voltages, which make a circuit sensitive to quantisation. The
        result is None if the network's loss does not depend on such voltages.
        """


@dataclass(frozen=True)
class TunableCircuit:
    """The circuit of a MiLAC, which implements `PhysicalNetwork`.

    Attributes:
        wiring: The topology, which says which ports each component connects.
        component: The model of all its tunable components.
        defects: The components' manufacturing defects, or None if they have none.
        load: The coupled antennas, if the MiLAC is wired straight to them. Otherwise it is None,
            and each antenna port is terminated in Z0.
    """

    wiring: Wiring
    component: TunableComponent
    defects: Defects | None = None
    load: Load | None = None

    @property
    def array(self) -> Impedance | None:
        """The impedance matrix of the coupled antennas, or None if there is no `load`."""
        return self.load.impedance if self.load else None

    @property
    def dial(self) -> TuningRange:
        return self.component.dial

    @cached_property
    def is_ideal(self) -> bool:
        """Whether the components are lossless, unquantised, unlimited and without defects."""
        return self.component == Susceptance() and not self.defects

    @cached_property
    def deviations(self) -> Real:
        """The ratio `[component]` of each component's actual setting to its nominal setting."""
        count = self.wiring.component_count
        return self.defects.deviations(count) if self.defects else np.ones(count)

    def at_frequency_ratio(self, ratio: float) -> Self:
        """Returns the same circuit, with any coupled antennas, at `ratio` times its frequency."""
        if ratio == 1:
            return self
        load = self.load.at_frequency_ratio(ratio) if self.load else None
        return replace(self, component=self.component.at_frequency_ratio(ratio), load=load)

    def _admittances(self, settings: Real) -> Complex:
        """Returns the admittances `[component]` in units of 1 / Z0, including any defects."""
        if self.defects:
            return self.component.admittance_with_defects(settings, self.deviations)
        return self.component.admittance(settings)

    def _slopes(self, settings: Real, indices: Integers) -> Complex:
        """Returns the derivatives of these components' admittances, including any defects."""
        if self.defects:
            deviations = self.deviations[indices]
            return deviations * self.component.slope(deviations * settings[indices])
        return self.component.slope(settings[indices])

    def network(self, settings: Real) -> Network:
        """Returns the network of fixed admittances that these settings give."""
        return Network.from_values(self.wiring, self._admittances(settings))

    def make_realisable(self, transfer: Complex) -> Complex:
        """Returns `transfer` itself, or a nearby matrix if this topology cannot realise it.

        A stem-connected MiLAC cannot ignore a hub antenna; see `regularise_hub_columns`. Real
        components need more weight on such an antenna than ideal ones do.
        """
        has_ideal_components = self.component == Susceptance()
        threshold, replacement = (
            _IDEAL_HUB_REGULARISATION if has_ideal_components else _REAL_HUB_REGULARISATION
        )
        return regularise_hub_columns(transfer, self.wiring, threshold, replacement, self.array)

    def quantised_settings_for(self, transfer: Complex) -> Real:
        """Synthesises the ideal circuit for `transfer`, and returns the nearest settings."""
        ideal = realise(self.make_realisable(transfer), self.wiring, self.array)
        return self.component.quantised_setting_for(ideal.network.values().imag)

    def generate_starts(self, transfer: Complex, count: int) -> Iterator[Real]:
        """Yields the settings of up to `count` ideal circuits, clipped to the tuning range.

        The circuits differ in the rotation Q and the phase φ, which the synthesis leaves free.
        Circuits that would need nearly infinite susceptances are skipped.
        """
        transfer = self.make_realisable(transfer)
        transfer = transfer * (_MAX_START_NORM / max(spectral_norm(transfer), _MAX_START_NORM))
        batch_size = max(1, _MAX_BATCH_COMPONENTS // self.wiring.component_count)
        for first in range(0, count, batch_size):
            indices = range(first, min(first + batch_size, count))
            susceptances, _ = synthesise_candidates(transfer, self.wiring, indices, self.array)
            is_usable = np.abs(susceptances).max(1) <= MAX_COMPONENT_SUSCEPTANCE
            yield from self.component.setting_for(susceptances[is_usable])

    def with_lossy_components(self) -> Self:
        """Returns the circuit with the Q of its susceptances capped. Varactors stay as they are."""
        if (
            isinstance(self.component, Susceptance)
            and self.component.quality_factor > _DAMPED_QUALITY_FACTOR
        ):
            return replace(
                self, component=replace(self.component, quality_factor=_DAMPED_QUALITY_FACTOR)
            )
        return self

    @cached_property
    def _analyse(self) -> Callable[[Complex], Sensitivity]:
        """The quickest nodal analysis for this circuit, given its components' admittances."""
        if array := self.array:
            return partial(CoupledSensitivity, self.wiring, array=array)
        if len(self.wiring.hubs) <= _FEW_HUBS and not self.dial.is_free:
            return partial(StemSensitivity, self.wiring)
        return partial(UncoupledSensitivity, self.wiring)

    @cached_property
    def _macs(self) -> tuple[float, float]:
        """The real multiply-adds of `at`, and of the adjoint voltages of one gradient."""
        wiring = self.wiring
        is_coupled = bool(self.load)
        components = _MACS_PER_COMPONENT * wiring.component_count
        return components + wiring.analysis_macs(is_coupled), wiring.solution_macs(is_coupled)

    def at(self, settings: Real) -> tuple[Complex, PullBack]:
        """Returns the rows by nodal analysis, and their `PullBack` by the adjoint method."""
        analysis_macs, adjoint_macs = self._macs
        count_macs(analysis_macs)
        slopes = None
        if isinstance(self.component, Varactor) and not self.defects:
            admittances, slopes = self.component.admittance_and_slope(settings)
        else:
            admittances = self._admittances(settings)
        analysis = self._analyse(admittances)

        def pull_back(gradients: Complex, indices: Integers) -> Real:
            count_macs(len(gradients) * (adjoint_macs + 2 * len(analysis.rows) * len(indices)))
            selected = self._slopes(settings, indices) if slopes is None else slopes[indices]
            return analysis.pull_back(gradients, indices, selected)

        return analysis.rows, pull_back


@dataclass(frozen=True)
class UnconstrainedNetwork:
    """An ideal network that can have any transfer matrix.

    Its settings are the real and imaginary parts of that matrix's entries, row by row.

    Attributes:
        chains: The number of RF chains, which is the number of rows.
    """

    chains: int
    dial = TuningRange()

    def at(self, settings: Real) -> tuple[Complex, PullBack]:
        """Returns the settings as a complex matrix `[rf_chain, ap_antenna]`, and its `PullBack`."""

        def pull_back(gradients: Complex, indices: Integers) -> Real:
            return gradients.reshape(len(gradients), -1).view(float)[:, indices]

        return settings.view(complex).reshape(self.chains, -1), pull_back


@dataclass(frozen=True)
class OrthonormalNetwork(UnconstrainedNetwork):
    """An ideal network whose transfer matrix has orthonormal rows, so that A Aᴴ = I.

    The settings give any matrix of full row rank, whose rows are then orthonormalised.
    """

    def at(self, settings: Real) -> tuple[Complex, PullBack]:
        """Returns the orthonormalised rows, and their `PullBack`.

        The `PullBack` drops the part of a gradient that lies within the row space. So it is valid
        only for a cost that depends on nothing but that space.
        """
        matrix, pull_back_matrix = super().at(settings)
        whitening = whitening_matrix(matrix @ herm(matrix))
        rows = whitening @ matrix
        count_macs(8 * len(rows) * rows.size)

        def pull_back(gradients: Complex, indices: Integers) -> Real:
            count_macs(12 * len(rows) * gradients.size)
            outside_row_space = gradients - gradients @ herm(rows) @ rows
            return pull_back_matrix(herm(whitening) @ outside_row_space, indices)

        return rows, pull_back
