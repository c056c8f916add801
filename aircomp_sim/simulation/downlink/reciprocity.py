"""Channel reciprocity: each device estimates its effective channel, and finds its own precoder.

1. The access point sends T slots of orthogonal pilots through (F / ‖F‖₂)ᵀ, with the power P_ap.
   If its own CSI is uncertain, the controller has enlarged F; see `headroom`.
2. Each device estimates A_k = F H_k / 4 from them. It is told ‖F‖₂, and has the same noise
   variance σ² as the access point, so each entry has the error variance ‖F‖₂² L σ² / (4 P_ap T).
3. The device minimises its own expected misalignment, within its power budget.
4. If the access point's RF chains are badly calibrated, all devices send a joint pilot through
   their new precoders. From it, the access point estimates each chain's mismatch and corrects it.

A calibration error ε multiplies the downlink of one device antenna, or of one RF chain, by 1 + ε.
"""

from dataclasses import replace

import numpy as np

from aircomp_sim.beamforming.band_cost import BandCost
from aircomp_sim.core.arrays import Complex, Real, complex_normal, herm, keyed_rng, squared_norms
from aircomp_sim.hardware.response import Response
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver
from aircomp_sim.simulation.decision import Decision
from aircomp_sim.simulation.downlink.path import DownlinkPath
from aircomp_sim.tuning.phase_robust import pose_equivalent_problem
from aircomp_sim.tuning.refitting import replace_baseband

_MIN_PILOT_SNR = 0.1  # a device assumes at least this SNR, whatever it measures


def equivalent_csi_error(point: Point, noise_variance: Real) -> Real:
    """Returns the CSI error variance `[subcarrier, 1]` that costs as much as the devices' errors.

    A design for this error gives F more array gain and the precoders less power, which suits noisy
    downlink pilots. The variance is 4 L σ² / (P_ap T), and is exact if F has equal singular values.
    `noise_variance` `[subcarrier]` is σ² in the design problem.
    """
    L = point.system.streams
    pilot_energy = point.downlink.source_power(point.system) * point.downlink.count_pilot_slots(L)
    return 4 * L * noise_variance[:, None] / pilot_energy


def _dft_pilots(slots: int, streams: int) -> Complex:
    """Returns orthogonal sequences `[slot, stream]` of the modulus 1."""
    return np.exp(2j * np.pi * np.outer(np.arange(slots), np.arange(streams)) / slots)


def _solve_ridge(A: Complex, b: Complex, prior_std: float) -> Complex:
    """Returns the LMMSE estimate of x from b = A x + CN(0, I), for x ~ CN(0, `prior_std`² I)."""
    U, singular_values, Vh = np.linalg.svd(A, full_matrices=False)
    return herm(Vh) @ (singular_values / (singular_values**2 + prior_std**-2) * (herm(U) @ b))


class Reciprocity:
    """The downlink of one receiver, in the steps that the module's docstring lists."""

    def __init__(self, point: Point, receiver: Receiver, path: DownlinkPath) -> None:
        self._point = point
        self._keys = point.downlink
        self._frame = receiver.frame
        self._path = path
        self._pilot_slots = self._keys.count_pilot_slots(point.system.streams)
        self._refits_baseband = bool(self._keys.count_joint_pilot_slots(receiver.hardware))

        K, _, N = point.system.shape
        device_errors = complex_normal(keyed_rng(point.seed, "devices' calibration"), (K, 1, N))
        self._device_mismatch = 1 + self._keys.calibration_error * device_errors
        chains = (receiver.hardware.chains,)
        chain_errors = complex_normal(keyed_rng(point.seed, "RF chains' calibration"), chains)
        self._chain_mismatch = 1 + self._keys.ap_calibration_error * chain_errors

    def deliver_precoders(self, block: int, decision: Decision) -> Decision:
        """Returns the decision with the devices' own precoders, and any refitted baseband."""
        at_chains = decision.chain_response
        error_variance = self._pilot_error_variance(decision, at_chains)
        estimates = self._estimate_at_devices(block, decision, at_chains, error_variance)
        W = self._solve_at_devices(decision, estimates, error_variance)
        config = replace(decision.configuration, precoders=W)
        if not self._refits_baseband:
            return replace(decision, configuration=config)
        correction = self._estimate_chain_mismatch(block, decision, W, at_chains)
        combiner = decision.hardware.combiner
        config, response = replace_baseband(combiner, config, config.baseband * correction)
        return replace(
            decision, configuration=config, response=response, chain_correction=correction
        )

    def _pilot_error_variance(self, decision: Decision, at_chains: Response) -> Real:
        """Returns the error variance `[subcarrier]` of each entry of a device's estimate of A_k."""
        system = self._point.system
        F = 2 * decision.baseband_for_precoders @ at_chains.believed.transfer
        pilot_energy = self._keys.source_power(system) * self._pilot_slots
        norms = np.linalg.norm(F, 2, axis=(1, 2))
        return norms**2 * system.streams * system.noise_power / (4 * pilot_energy)

    def _estimate_at_devices(
        self, block: int, decision: Decision, at_chains: Response, error_variance: Real
    ) -> Complex:
        """Returns the least-squares estimates of A_k `[subcarrier, device, stream, antenna]`.

        The path is linear, so the pilots are sent with the modulus 1. Their true amplitude
        √(P_ap / L) / ‖F‖₂ enters through the `error_variance` `[subcarrier]` of the noise instead.
        """
        pilots = _dft_pilots(self._pilot_slots, self._point.system.streams)
        D = decision.baseband_for_precoders
        true_F = 2 * (D * self._chain_mismatch) @ at_chains.actual.transfer
        start = self._frame.downlink_start(block)
        correlation = self._path.correlate_at_devices(start, pilots, true_F)
        estimates = correlation * self._device_mismatch / (2 * len(pilots))
        rng = keyed_rng(self._point.seed, "noise on the downlink pilots", block)
        noise = complex_normal(rng, estimates.shape)
        return estimates + np.sqrt(error_variance)[:, None, None, None] * noise

    def _solve_at_devices(
        self, decision: Decision, estimates: Complex, error_variance: Real
    ) -> Complex:
        """Returns the precoders that minimise E ‖A_k W_k − I‖² given the devices' estimates.

        Each device measures its SNR on the pilots, and shrinks its estimate to the LMMSE one. A
        device that the design keeps silent stays silent.
        """
        S, _, L, N = estimates.shape
        noise = np.where(error_variance > 0, error_variance, np.inf)[:, None]
        snr = np.maximum((squared_norms(estimates) / noise).mean(0) / (L * N) - 1, _MIN_PILOT_SNR)
        shrinkage = snr / (1 + snr)
        is_sending = decision.configuration.precoders.any((2, 3))

        # With F = I, the problem's channel is 4 A_k.
        problem = replace(
            decision.band,
            H=4 * (shrinkage * is_sending)[..., None, None] * estimates,
            error_variance=16 * shrinkage * error_variance[:, None],
            interference=None,
        )
        problem = pose_equivalent_problem(problem, decision.coherence * np.ones(S))
        return BandCost(problem).precoders(np.tile(np.eye(L, dtype=complex), (S, 1, 1)))

    def _estimate_chain_mismatch(
        self, block: int, decision: Decision, W: Complex, at_chains: Response
    ) -> Complex:
        """Sends the joint pilot, and returns the estimate of 1 + ε `[rf_chain]`.

        The joint pilot measures Y, the sum of the devices' gains at the RF chains. The devices have
        inverted the channel through the baseband matrix D diag(1 + ε), so on each subcarrier

            D diag(1 + ε) Y = the sum of the end-to-end gains that the design expects.

        These are L² linear equations for ε, which all subcarriers have in common.
        """
        S, _, _, L = W.shape
        D = decision.configuration.baseband
        budget_use = squared_norms(W) * decision.symbol_std**2 / self._point.system.budgets
        if decision.is_pooled:
            budget_use = budget_use.mean(0)
        amplitudes = decision.symbol_std / np.sqrt(max(budget_use.max(), 1.0))

        # Random phases keep the subcarriers from adding up to one spike in time.
        rng = keyed_rng(self._point.seed, "joint pilot", block)
        pilots = _dft_pilots(L, L)[:, None] * np.exp(2j * np.pi * rng.random((S, L)))
        sent = np.einsum("sk,sknl,tsl->tskn", amplitudes, W, pilots)
        start = self._frame.downlink_start(block) + self._pilot_slots
        samples, distortion = self._path.carry_to_chains(start, sent, at_chains.actual)
        Y = np.einsum("tsr,tsl->srl", samples, pilots.conj()) / L
        expected_gains = decision.link_gains() / np.reshape(decision.coherence, (-1, 1, 1, 1))
        residual = np.einsum("sk,sklm->slm", amplitudes, expected_gains) - D @ Y

        # The equations are disturbed by the receiver's noise, and by each device's own errors.
        front_end = decision.interference.add_to(at_chains.believed)
        chain_noise = front_end.total_noise(decision.hardware.noise_variance)
        output_noise = (D @ (chain_noise + np.diag(distortion)) @ herm(D)).trace(0, 1, 2).real
        device_errors = decision.csi_error().trace(0, 2, 3).real
        device_errors += self._keys.calibration_error**2 * squared_norms(expected_gains)
        stds = np.sqrt(output_noise + np.vecdot(amplitudes**2, device_errors)) / L
        weights = np.divide(1, stds, np.zeros(S), where=stds > 0)

        equations = np.einsum("s,slr,srm->slmr", weights, D, Y).reshape(S * L * L, -1)
        measured = (weights[:, None, None] * residual).ravel()
        return 1 + _solve_ridge(equations, measured, self._keys.ap_calibration_error)
