"""Lets the fast solver optimise a network's settings and its baseband matrix on one carrier.

The solver works on X = σ F / 2 (see `beamforming/fast/lagrangian.py`), through the `Geometry`
protocol. Here X = D A, where A is the network's transfer matrix at its settings and the baseband
matrix D includes the factor σ / 2. This file applies the chain rule from X to the settings and D.

A network's "rows" are the RF chains' rows [rf_chain, port] of its scattering matrix. Their first M
columns are A, and the rest are needed for the thermal noise of its losses. Complex gradients are
taken with respect to the conjugate, so gradients in real coordinates are half the derivative.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Integers, Real, complex_normal, energy, herm, keyed_rng
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.networks import Adjustable, PullBack
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.host.compiled import compiled
from aircomp_sim.tuning.candidate import Candidate

_PROBES = 32  # the random directions from which the sensitivities are estimated
# The floor on a component's sensitivity, relative to the RMS over all components. Steps grow as the
# sensitivity falls, and would otherwise leave the range in which the response is nearly linear.
MIN_SENSITIVITY = 0.3


@dataclass(frozen=True)
class _Coordinates:
    """The variables of a search, each scaled so that a unit step moves X by about one unit.

    Attributes:
        components: The indices of the components that may move.
        setting_units: The change in each of their settings for a unit step.
        baseband_unit: The change in an entry of the baseband matrix for a unit step.
    """

    components: Integers
    setting_units: Real
    baseband_unit: float


@lru_cache(maxsize=4)
def draw_probes(streams: int, antennas: int) -> Complex:
    """Returns fixed random matrices [probe, stream, ap_antenna] whose I and Q have variance 1."""
    return complex_normal(keyed_rng(0, "probes"), (_PROBES, streams, antennas), 2.0)


@compiled
def _add_product_gradients(
    rows_gradients: Complex,
    baseband_gradients: Complex,
    gradients: Complex,
    D: Complex,
    rows: Complex,
    noise_gradient: Complex,
) -> None:
    """Adds Dᴴ G to `rows_gradients` and G rowsᴴ to `baseband_gradients`, for each gradient G.

    `noise_gradient` counts as part of the first G. It covers all ports, not only the antennas.
    """
    for n in range(len(gradients) + 1):
        G = gradients[n - 1] if n else noise_gradient
        index = max(n - 1, 0)
        for output in range(len(D)):
            for chain in range(len(D)):
                weight = D[output, chain].conjugate()
                total = 0j
                for port in range(G.shape[1]):
                    rows_gradients[index, chain, port] += weight * G[output, port]
                    total += G[output, port] * rows[chain, port].conjugate()
                baseband_gradients[index, output, chain] += total


class NetworkIterate:
    """One iterate X = D A of a search, which implements the fast solver's `Geometry`.

    Args:
        combiner: The network and its RF chains.
        settings: [component], the network's settings.
        baseband: The square baseband matrix D.
        coordinates: The variables of the search, as `with_free_components` chooses them.
        analysis: `combiner.network.at(settings)`, if the caller has it already.

    Attributes:
        transfer: [rf_chain, ap_antenna], the network's transfer matrix A.
        X: [stream, ap_antenna], the product D A.
        noise: The cost of the receiver's own noise, in the units of ‖X‖².
        is_scalable: Whether the baseband gain is free, so that every multiple of X is realisable.
    """

    def __init__(
        self,
        combiner: Combiner[Adjustable],
        settings: Real,
        baseband: Complex,
        coordinates: _Coordinates | None = None,
        analysis: tuple[Complex, PullBack] | None = None,
    ) -> None:
        self._combiner = combiner
        self.settings = settings
        self.baseband = baseband
        self._coordinates = coordinates or _Coordinates(np.arange(0), np.ones(0), 1.0)
        self._analysis = analysis or combiner.network.at(settings)
        self._rows, self._pull_back = self._analysis
        self._output_rows = baseband.dot(self._rows)
        self.transfer = self._rows[:, : combiner.antennas]
        self.X = self._output_rows[:, : combiner.antennas]
        self.noise = float(combiner.noise.output_power(energy(baseband), energy(self._output_rows)))
        self.is_scalable = combiner.chains.baseband.has_adjustable_gain

    def _split_gradients(self, gradients: Complex, loss_noise: float) -> tuple[Complex, Complex]:
        """Turns gradients in X into gradients in the network's rows and in the baseband matrix.

        The first also gets the gradient of -`loss_noise` ‖D rows‖². By Bosma's theorem, that is the
        part of the network's thermal noise that depends on the settings.
        """
        n, L, _ = gradients.shape
        count_macs(8 * L * gradients.size)
        D = np.ascontiguousarray(self.baseband)
        rows_gradients = np.zeros((n, *self._rows.shape), complex)
        baseband_gradients = np.zeros((n, L, L), complex)
        noise_gradient = -loss_noise * self._output_rows
        _add_product_gradients(
            rows_gradients, baseband_gradients, gradients, D, self._rows, noise_gradient
        )
        return rows_gradients, baseband_gradients

    def estimate_sensitivity(self) -> Real:
        """Returns an estimate of ‖∂X / ∂setting‖ for each component, with a floor.

        It is the RMS of the derivative's projections on fixed random directions. The exact norms
        would need the whole inverse of the network's matrix.
        """
        components = np.arange(len(self.settings))
        squares = np.zeros(len(self.settings))
        for probes in np.split(draw_probes(*self.X.shape), 4):  # in batches, to save memory
            rows_gradients, _ = self._split_gradients(probes, 0.0)
            squares += (self._pull_back(rows_gradients, components) ** 2).sum(0) / _PROBES
        return np.sqrt(squares + MIN_SENSITIVITY**2 * squares.mean() + 1e-300)

    def with_free_components(self, components: Integers, sensitivity: Real) -> "NetworkIterate":
        """Returns this iterate with only these components and the baseband matrix as variables.

        Args:
            components: The indices of the components that may move.
            sensitivity: The sensitivity of every component, by which the coordinates are scaled.
        """
        rows = len(self.X) if self._combiner.chains.baseband is Baseband.MATRIX else 1
        baseband_unit = rows**0.5 / (float(np.linalg.norm(self.transfer)) or 1.0)
        coordinates = _Coordinates(components, 1 / sensitivity[components], baseband_unit)
        return NetworkIterate(
            self._combiner, self.settings, self.baseband, coordinates, self._analysis
        )

    def with_settings(self, settings: Real) -> "NetworkIterate":
        """Returns the iterate with other settings and the same baseband matrix."""
        return NetworkIterate(self._combiner, settings, self.baseband, self._coordinates)

    def scale_baseband(self, factor: float) -> "NetworkIterate":
        """Returns the iterate whose baseband matrix is multiplied by this factor."""
        baseband = factor * self.baseband
        return NetworkIterate(
            self._combiner, self.settings, baseband, self._coordinates, self._analysis
        )

    def pull_back(self, gradients: Complex) -> Real:
        """Turns gradients in X [n, stream, ap_antenna] into gradients [n, coordinate].

        The first gradient is that of the cost, to which the gradient of `noise` is added. A
        component at an end of its tuning range gets zero while the cost would push it beyond.
        """
        coordinates = self._coordinates
        tuning_range = self._combiner.network.dial
        noise = self._combiner.noise
        rows_gradients, baseband_gradients = self._split_gradients(gradients, noise.losses)
        setting_gradients = self._pull_back(rows_gradients, coordinates.components)
        settings = self.settings[coordinates.components]
        can_move = np.where(
            setting_gradients[0] > 0, settings > tuning_range.low, settings < tuning_range.high
        )
        if not self.is_scalable:
            return setting_gradients * (coordinates.setting_units * can_move)

        baseband_gradients[0] += (noise.chains + noise.losses) * self.baseband
        if self._combiner.chains.baseband is Baseband.MATRIX:
            entries = baseband_gradients.reshape(len(gradients), -1).view(float)
        else:
            entries = baseband_gradients.trace(axis1=1, axis2=2).real[:, None]
        count = len(coordinates.components)
        result = np.empty((len(gradients), count + entries.shape[1]))
        np.multiply(setting_gradients, coordinates.setting_units * can_move, out=result[:, :count])
        np.multiply(entries, coordinates.baseband_unit, out=result[:, count:])
        return result

    def take_step(self, step: Real) -> "NetworkIterate":
        """Returns the iterate after a step [coordinate], with the settings clipped to their range.

        The coordinates are the free components, followed by the real and imaginary parts of a
        baseband matrix or by one scalar gain.
        """
        coordinates = self._coordinates
        components = coordinates.components
        count = len(components)
        L = len(self.X)
        settings = self.settings.copy()
        unclipped = settings[components] + coordinates.setting_units * step[:count]
        settings[components] = self._combiner.network.dial.clip(unclipped)
        baseband = self.baseband
        change = coordinates.baseband_unit * step[count:]
        if self._combiner.chains.baseband is Baseband.MATRIX:
            baseband = baseband + change.view(complex).reshape(L, L)
        elif self.is_scalable:
            baseband = baseband + change[0] * np.eye(L)
        return NetworkIterate(self._combiner, settings, baseband, coordinates)


def estimate_band_sensitivity(combiner: Combiner[Adjustable], candidate: Candidate) -> Real:
    """Returns how far a unit of each setting moves F, as the RMS over the subcarriers.

    It takes the network at the carrier, behind a square root of the mean of Dᴴ D.
    """
    D = candidate.baseband
    values, vectors = np.linalg.eigh((herm(D) @ D).mean(0))
    rms_baseband = herm(vectors * np.sqrt(np.maximum(values, 0)))
    return NetworkIterate(combiner, candidate.settings, rms_baseband).estimate_sensitivity()
