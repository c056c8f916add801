"""The cost of `BandCost` as a function of a network's settings, in compiled loops.

A search over real components evaluates it hundreds of times. On subcarrier s,

    X_s = D_s Σ_a w_sa S_a,    D_s = D⁰_s + Z_s P_s,

where S_a holds the RF chains' rows of the scattering matrix at the anchor frequency a, w are the
interpolation weights, and the first M columns of X_s are F_s. The variables are the settings and
the changes Z_s of the baseband matrices, which P_s scales. Gradients are taken with respect to the
conjugate.

The channels are kept in single precision, with each entry's real and imaginary parts side by side,
so that the loops over the antennas use vector instructions.
"""

from math import log

import numpy as np

from aircomp_sim.beamforming.band_cost import BandCost
from aircomp_sim.beamforming.modes import decompose
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Integers, Real, energy
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.networks import Adjustable
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.host.compiled import compiled
from aircomp_sim.tuning.dispersion import Dispersion

_POWER_TOLERANCE = 1e-7  # by this share, a device may exceed its budget


@compiled
def _combine_rows(
    X: Complex,
    D: Complex,
    F_energy: Real,
    start: Complex,
    Z: Complex,
    P: Complex,
    weights: Real,
    rows: Complex,
    antennas: int,
) -> None:
    """Fills in D, X and each ‖F‖², from the baseband matrices `start` and the anchors' `rows`."""
    S, L, R = D.shape
    for s in range(S):
        F_energy[s] = 0.0
        for i in range(L):
            output = X[s, i]
            for port in range(len(output)):
                output[port] = 0j
            for r in range(R):
                entry = start[s, i, r]
                for q in range(R):
                    entry += Z[s, i, q] * P[s, q, r]
                D[s, i, r] = entry
                for anchor in range(len(rows)):
                    factor = entry * weights[s, anchor]
                    row = rows[anchor, r]
                    for port in range(len(output) if weights[s, anchor] else 0):
                        output[port] += factor * row[port]
            total = 0.0
            for m in range(antennas):
                total += output[m].real * output[m].real + output[m].imag * output[m].imag
            F_energy[s] += total


@compiled
def _apply_to_channels(A: Complex, X: Complex, G: Real, scale: float, work: Real) -> None:
    """Fills in A = scale F G [subcarrier, device, stream, device_antenna].

    G is [subcarrier, device, device_antenna, 2 M], and `work` is scratch space [stream, 2, 2 M].
    """
    S, K, L, N = A.shape
    size = G.shape[3]
    for s in range(S):
        for i in range(L):
            for m in range(size // 2):
                work[i, 0, 2 * m] = work[i, 1, 2 * m + 1] = scale * X[s, i, m].real
                work[i, 1, 2 * m] = scale * X[s, i, m].imag
                work[i, 0, 2 * m + 1] = -scale * X[s, i, m].imag
        for k in range(K):
            for n in range(N):
                for i in range(L):
                    real = imag = np.float32(0.0)
                    for m in range(size):
                        real += G[s, k, n, m] * work[i, 0, m]
                        imag += G[s, k, n, m] * work[i, 1, m]
                    A[s, k, i, n] = complex(real, imag)


@compiled
def _add_channel_gradients(
    gradients: Complex, in_A: Complex, G: Real, scale: float, work: Real
) -> None:
    """Adds scale · `in_A` Gᴴ to the `gradients` in X. This is the adjoint of the last function."""
    S, K, L, N = in_A.shape
    by_real = work[0, 0]
    by_imag = work[0, 1]
    for s in range(S - 1, -1, -1):  # the last subcarriers' channels are still in the cache
        for i in range(L):
            for m in range(len(by_real)):
                by_real[m] = by_imag[m] = 0.0
            for k in range(K):
                for n in range(N):
                    real = np.float32(in_A[s, k, i, n].real)
                    imag = np.float32(in_A[s, k, i, n].imag)
                    for m in range(len(by_real) if real or imag else 0):
                        by_real[m] += real * G[s, k, n, m]
                        by_imag[m] += imag * G[s, k, n, m]
            for m in range(len(by_real) // 2):
                in_phase = by_real[2 * m] + by_imag[2 * m + 1]
                quadrature = by_imag[2 * m] - by_real[2 * m + 1]
                gradients[s, i, m] += scale * complex(in_phase, quadrature)


@compiled
def _sum_device_terms(
    in_A: Complex,
    error_noise: Real,
    U: Complex,
    rows: Complex,
    gains: Real,
    mu: Real,
    csi_penalty: Real,
    variances: Real,
) -> float:
    """Returns the sum over the subcarriers and the devices in `BandCost`.

    It fills in that sum's gradient in each A_k, and the cost [subcarrier] of the CSI errors.
    """
    S, K, L, N = in_A.shape
    total = 0.0
    for s in range(S):
        error_noise[s] = 0.0
        for k in range(K):
            matrix = s * K + k
            total += variances[s, k] * (csi_penalty[s, k] - mu[s, k])
            for j in range(L):
                for n in range(N):
                    in_A[s, k, j, n] = 0j
            for i in range(L):
                if not gains[matrix, i] > 0:
                    total += variances[s, k]
                    continue
                inverse = 1 / (gains[matrix, i] + mu[s, k])
                weight = variances[s, k] * inverse * inverse
                total += variances[s, k] * mu[s, k] * inverse
                error_noise[s] += csi_penalty[s, k] * gains[matrix, i] * weight
                for j in range(L if mu[s, k] else 0):
                    coefficient = -mu[s, k] * weight * U[matrix, j, i]
                    for n in range(N):
                        in_A[s, k, j, n] += coefficient * rows[matrix, i, n]
    return total


@compiled
def _start_gradients(
    gradients: Complex,
    X: Complex,
    F_energy: Real,
    error_noise: Real,
    noise: Real,
    losses: float,
    antennas: int,
) -> float:
    """Returns Σ noise (‖F‖² − `losses` ‖X‖²), and fills in its gradient with the CSI errors'."""
    total = 0.0
    for s in range(len(X)):
        in_ports = -losses * noise[s]
        in_antennas = in_ports + noise[s] + error_noise[s] / (F_energy[s] + 1e-300)
        total += noise[s] * F_energy[s]
        for i in range(X.shape[1]):
            for port in range(X.shape[2]):
                x = X[s, i, port]
                total += in_ports * (x.real * x.real + x.imag * x.imag)
                gradients[s, i, port] = x * (in_antennas if port < antennas else in_ports)
    return total


@compiled
def _split_gradients(
    in_rows: Complex,
    in_Z: Complex,
    in_X: Complex,
    D: Complex,
    P: Complex,
    weights: Real,
    rows: Complex,
    noise: Real,
    own_noise: float,
) -> float:
    """Returns Σ noise `own_noise` ‖D‖², and fills in the gradients in the rows and in Z."""
    S, L, R = D.shape
    for anchor in range(len(rows)):
        for r in range(R):
            for port in range(rows.shape[2]):
                in_rows[anchor, 0, r, port] = 0j
    total = 0.0
    for s in range(S):
        for i in range(L):
            gradient = in_X[s, i]
            for q in range(R):
                in_Z[s, i, q] = 0j
            for r in range(R):
                in_D = noise[s] * own_noise * D[s, i, r]
                total += (in_D * D[s, i, r].conjugate()).real
                for anchor in range(len(rows)):
                    factor = D[s, i, r].conjugate() * weights[s, anchor]
                    row = rows[anchor, r]
                    in_row = in_rows[anchor, 0, r]
                    overlap = 0j
                    for port in range(len(row) if weights[s, anchor] else 0):
                        in_row[port] += factor * gradient[port]
                        overlap += gradient[port] * row[port].conjugate()
                    in_D += weights[s, anchor] * overlap
                for q in range(R):
                    in_Z[s, i, q] += in_D * P[s, q, r].conjugate()
    return total


def interleave(channels: Complex) -> Real:
    """Returns [..., ap_antenna] as [..., 2 M] in single precision."""
    return np.ascontiguousarray(channels, np.complex64).view(np.float32)


class SettingsCost:
    """The logarithm of the subcarriers' mean K² MSE, with the receiver's own noise.

    Its variables are all settings, and then the real and imaginary parts of Z.

    Args:
        band_cost: The cost as a function of F.
        channels: `interleave(band_cost.channels)`.
        combiner: The RF chains, and the noise that they and the network add.
        dispersion: The network's response on the subcarriers.
        noise_factor: The factor on the noise, the interference and the CSI errors.
        P: [subcarrier, rf_chain, rf_chain].
        shape: That of X, [subcarrier, stream, port].

    Attributes:
        origin: [subcarrier, stream, rf_chain], the baseband matrices D⁰, which the caller fills in.
    """

    def __init__(
        self,
        band_cost: BandCost,
        channels: Real,
        combiner: Combiner[Adjustable],
        dispersion: Dispersion,
        noise_factor: float,
        P: Complex,
        shape: tuple[int, int, int],
    ) -> None:
        S, L, ports = shape
        _, K, N, _ = channels.shape
        R = P.shape[1]
        M = combiner.antennas
        anchors = len(dispersion.anchors)
        self._band_cost = band_cost
        self._G = channels
        self._combiner = combiner
        self._anchors = dispersion.anchors
        self._weights = dispersion.weights * np.ones((S, 1))
        self._P = P
        self._noise = noise_factor * band_cost.noise
        self._errors = noise_factor * band_cost.error_variances
        self._is_scalar = combiner.chains.baseband is Baseband.SCALAR
        self._U = None
        sources = 0
        if (
            band_cost.interference is not None
        ):  # it acts as a device with an antenna for each source
            sources = band_cost.interference.shape[2]
            factor = noise_factor**0.5 / 2 / band_cost.channel_scale
            self._U = interleave(factor * band_cost.interference.mT[:, None])
        self._macs = S * L * (8 * (K * N * (M + L) + M * sources) + 12 * R * M * min(anchors, 2))

        self.origin = np.empty((S, L, R), complex)
        self._D = np.empty((S, L, R), complex)
        self._rows = np.empty((anchors, R, ports), complex)
        self._in_rows = np.empty((anchors, 1, R, ports), complex)
        self._X = np.empty(shape, complex)
        self._in_X = np.empty(shape, complex)
        self._A = np.empty((S, K, L, N), complex)
        self._leak = np.empty((S, 1, L, sources), complex)
        self._F_energy = np.empty(S)
        self._error_noise = np.empty(S)
        self._work = np.empty((L, 2, 2 * M), np.float32)

    def _view_changes(self, variables: Real) -> Complex:
        """Returns the part of the variables, or of their gradient, that belongs to Z."""
        return variables[-2 * self._D.size :].view(complex).reshape(self._D.shape)

    def baseband_at(self, variables: Real) -> Complex:
        """Returns the baseband matrices D [subcarrier, stream, rf_chain]."""
        return self.origin + self._view_changes(variables) @ self._P

    def _evaluate_outputs(self) -> float:
        """Returns the part of the summed cost that depends only on X, and fills in its gradient."""
        band_cost = self._band_cost
        scale = band_cost.channel_scale
        A, X, in_X = self._A, self._X, self._in_X
        _apply_to_channels(A, X, self._G, scale, self._work)
        modes = decompose(A)
        penalty = self._errors * self._F_energy[:, None]
        mu = band_cost.solve_multipliers(
            modes.gains.reshape(A.shape[:3]), penalty, _POWER_TOLERANCE
        )
        variances = band_cost.symbol_variances
        cost = _sum_device_terms(A, self._error_noise, *modes, mu, penalty, variances)
        losses = float(self._combiner.noise.losses)
        cost += _start_gradients(
            in_X, X, self._F_energy, self._error_noise, self._noise, losses, self._combiner.antennas
        )
        _add_channel_gradients(in_X, A, self._G, scale, self._work)
        if self._U is not None:
            _apply_to_channels(self._leak, X, self._U, scale, self._work)
            _add_channel_gradients(in_X, self._leak, self._U, scale, self._work)
            cost += energy(self._leak)
        return cost

    def evaluate(self, components: Integers, variables: Real, gradient: Real) -> float:
        """Returns the value, and fills in the `gradient` in Z and in these components' settings."""
        count_macs(self._macs)
        D, P, weights = self._D, self._P, self._weights
        rows, in_rows = self._rows, self._in_rows
        settings = variables[: -2 * D.size]
        pull_backs = []
        for anchor, network in enumerate(self._anchors):
            rows[anchor], pull_back = network.at(settings)
            pull_backs.append(pull_back)
        Z = self._view_changes(variables)
        M = self._combiner.antennas
        _combine_rows(self._X, D, self._F_energy, self.origin, Z, P, weights, rows, M)
        cost = self._evaluate_outputs()

        in_Z = self._view_changes(gradient)
        own = float(self._combiner.noise.chains + self._combiner.noise.losses)
        cost += _split_gradients(in_rows, in_Z, self._in_X, D, P, weights, rows, self._noise, own)
        if self._is_scalar:  # Z then stays a real multiple of the identity
            L = D.shape[1]
            in_Z[:] = in_Z.real.trace(axis1=1, axis2=2)[:, None, None] * (np.eye(L) / L)
        in_settings = pull_backs[0](in_rows[0], components)
        for anchor in range(1, len(rows)):
            in_settings += pull_backs[anchor](in_rows[anchor], components)
        gradient[components] = in_settings[0]
        gradient *= 2 / cost
        return log(cost / len(D))
