"""Follows gains and covariances along the path of `signal_path.py`, for the analytic MSE.

No sample passes through here on its way to the empirical MSE, so the two MSEs check each other.
"""

from dataclasses import InitVar, dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from aircomp_sim import model
from aircomp_sim.channels.base import ChannelSpan
from aircomp_sim.core.arrays import Complex, Integers, Mask, Real, herm, hstack_matrices
from aircomp_sim.hardware.cascade import Cascade, CascadeStatistics
from aircomp_sim.hardware.ports import Ports
from aircomp_sim.hardware.response import Response
from aircomp_sim.simulation.decision import Decision
from aircomp_sim.simulation.slow_statistics import compute_in_batches, interpolate_over_slots

_AGC_SETTLING_SAMPLES = 8  # after which the AGC trusts its measurement as much as the design


class OutputModel(NamedTuple):
    """The outputs are `link_gains` @ symbols + noise, which includes interference and distortion.

    Attributes:
        link_gains: [slot or 1, subcarrier, stream, device × stream], the end-to-end gains
            F H_k W_k / 4 of the active devices side by side, times any Bussgang gains.
        noise: [..., subcarrier, stream, stream], the covariance of the noise and the distortion.
        receive_powers: The mean input power [slot or 1, rf_chain] of each receive nonlinearity.
        clipping: The covariance of the receive nonlinearity's clipping error at the outputs.
    """

    link_gains: Complex
    noise: Complex
    receive_powers: list[Real]
    clipping: Complex | None = None

    def clipping_energies(self, error: Complex) -> Real:
        """Returns [2, slot], the energy of this clipping error and its expectation."""
        assert self.clipping is not None
        return _compare_energies(error, self.clipping)


def _compare_energies(signals: Complex, covariance: Complex) -> Real:
    """Returns [2, slot], the signals' energy and its expectation, as means over the subcarriers."""
    measured = (np.abs(signals) ** 2).sum(2).mean(1)
    expected = covariance.trace(0, -2, -1).real.mean(-1)
    return np.array(np.broadcast_arrays(measured, expected))


def _sum_covariances(links: Complex, covariances: Complex | None) -> Complex:
    """Returns Σ A_k C_k A_kᴴ, for links A [..., device, output, input]. None means C_k = I."""
    side_by_side = hstack_matrices(links)
    shaped = side_by_side if covariances is None else hstack_matrices(links @ covariances)
    return shaped @ herm(side_by_side)


def _measure_covariance(expected: Complex, signals: Complex) -> Complex:
    """Returns the signals' sample covariance, shrunk towards `expected` if there are few slots."""
    slots, subcarriers, _ = signals.shape
    measured = signals.transpose(1, 2, 0) @ signals.swapaxes(0, 1).conj() / slots
    trust = 1 / (1 + _AGC_SETTLING_SAMPLES / (slots * subcarriers))
    return trust * measured + (1 - trust) * expected.mean(0, keepdims=True)


@dataclass(kw_only=True, eq=False)
class PathModel:
    """The statistics of the signal path in some slots, under one design.

    Attributes:
        H: The channel of the active devices.
        interferers: The interferers' channels, or None.
        precoders: W [subcarrier, device, device_antenna, stream], with the devices' phase errors.
        drift: [slot, device], the further rotation that changes from slot to slot, or None.
        active: Selects the active devices from all.
        decision: The design in force.
        response: The receiver's linear part. It ends at the RF chains if `receive` is not empty.
        ports: Where the receiver meets its antennas.
        transmit: The active devices' nonlinearities.
        receive: The RF chains' nonlinearities.
        is_exact: Whether the analytic MSE is exact. Only then is the clipping modelled.
        batch_slots: The most slots for which the receive statistics are computed at once.
        previous: The model of earlier slots, whose transmit statistics may still hold.
    """

    H: ChannelSpan
    interferers: ChannelSpan | None
    precoders: Complex
    drift: Complex | None
    active: slice | Mask
    decision: Decision
    response: Response
    ports: Ports
    transmit: Cascade
    receive: Cascade
    is_exact: bool
    batch_slots: int
    previous: InitVar["PathModel | None"]

    def __post_init__(self, previous: "PathModel | None") -> None:
        H = self.H
        W = self.precoders
        F = self.ports.aggregation_from_antennas(self.response.aggregation)
        covariance = self.decision.symbol_covariance
        self._symbol_covariance = None if covariance is None else covariance[:, self.active]
        self._noise = model.noise_covariance(
            self.response.aggregation,
            self.decision.hardware.noise_variance,
            self.response.added_noise,
        )
        if g := self.interferers:
            leaks = g.interpolate(F[:, None] @ g.nodes / 2)
            self._noise = self._noise + _sum_covariances(leaks, None)
        if self.transmit:
            self._sent: CascadeStatistics = self._transmit_statistics(previous)
            self._links = H.interpolate(F[:, None] @ H.nodes / 4)
            W = self._sent.gain[..., None] * W
            distortion = self._sent.distortion.swapaxes(0, 1)
            self._noise = self._noise + _sum_covariances(self._links, distortion)
        self._link_gains = H.interpolate(model.end_to_end_gains(F, W, H.nodes))
        self._outputs: OutputModel | None = None

    def _transmit_statistics(self, previous: "PathModel | None") -> CascadeStatistics:
        """Returns the transmit cascade's statistics, which last as long as its inputs do."""
        W = self.precoders
        has_same_symbols = (
            previous and previous.decision.symbol_covariance is self.decision.symbol_covariance
        )
        if previous and has_same_symbols and np.array_equal(previous.precoders, W):
            return previous._sent
        shaped = W if self._symbol_covariance is None else W @ self._symbol_covariance
        return self.transmit.statistics((shaped @ herm(W)).swapaxes(0, 1), self.is_exact)

    @property
    def transmit_powers(self) -> list[Real]:
        """The mean input power [device, device_antenna] of each transmit nonlinearity."""
        return self._sent.powers

    def transmit_clipping(self, error: Complex) -> Real:
        """Returns [2, slot], the energy of the devices' clipping error and its expectation.

        `error` is [slot, subcarrier, device, device_antenna]. The energy is that at the outputs.
        """
        assert self._sent.clipping is not None
        covariance = _sum_covariances(self._links, self._sent.clipping.swapaxes(0, 1))
        at_outputs = model.noiseless_outputs(hstack_matrices(self._links), error)
        return _compare_energies(at_outputs, covariance)

    def at_outputs(self, symbols: Complex) -> OutputModel:
        """Returns the statistics at the outputs, for the slots in which these symbols are sent.

        The symbols matter only to an AGC on users' data. That data is correlated between the
        devices, so the AGC has to measure the power of their sum.
        """
        is_measured = self.receive and self._symbol_covariance is not None
        if self._outputs is None or is_measured:
            outputs = OutputModel(self._link_gains, self._noise, [])
            if self.receive:
                outputs = self._pass_receive_cascade(symbols if is_measured else None)
            if self.drift is not None:
                rotation = self.drift.repeat(symbols.shape[-1], 1)[:, None, None]
                outputs = outputs._replace(link_gains=outputs.link_gains * rotation)
            self._outputs = outputs
        return self._outputs

    def _pass_receive_cascade(self, measured_symbols: Complex | None) -> OutputModel:
        """Follows the statistics through the RF chains' cascade and the baseband matrix."""
        compute = partial(self._compute_receive_statistics, measured_symbols)
        slots = len(self._link_gains)
        statistics = None
        if self.H.weights is not None and measured_symbols is None:
            statistics = interpolate_over_slots(compute, slots)
        if statistics is None:
            statistics = compute_in_batches(compute, slots, self.batch_slots)
        clipping = statistics.pop() if self.is_exact else None
        linear, noise, *powers = statistics
        return OutputModel(linear @ self._link_gains, noise, powers, clipping)

    def _compute_receive_statistics(
        self, measured_symbols: Complex | None, slots: Integers | slice
    ) -> list[Complex]:
        """Returns the statistics behind the cascade in these slots.

        They are the baseband matrix times the Bussgang gains, the covariance of the noise, each
        nonlinearity's input power and, if the analytic MSE is exact, the clipping's covariance.
        """
        _, K, _, L = self.precoders.shape
        link_gains = self._link_gains[slots]
        has_noise_per_slot = self._noise.ndim == link_gains.ndim and len(self._noise) > 1
        input_noise = self._noise[slots] if has_noise_per_slot else self._noise
        per_device = link_gains.reshape(*link_gains.shape[:-1], K, L).swapaxes(-3, -2)
        covariance = self._symbol_covariance
        if self.decision.back_off is not None:  # The AGC starts from the planned powers.
            std = (self.decision.symbol_std / self.decision.back_off)[:, self.active]
            covariance = std[..., None, None] ** 2 * np.eye(L, dtype=complex)
        signal = _sum_covariances(per_device, covariance)
        if measured_symbols is not None:
            noiseless = model.noiseless_outputs(link_gains, measured_symbols)
            signal = _measure_covariance(signal, noiseless)
        cascade = self.receive.statistics(signal + input_noise, self.is_exact)

        D = self.decision.configuration.baseband
        linear = D * cascade.gain[:, None, None]
        noise = linear @ input_noise @ herm(linear) + D @ cascade.distortion @ herm(D)
        clipping = [] if cascade.clipping is None else [D @ cascade.clipping @ herm(D)]
        return [linear, noise, *cascade.powers, *clipping]
