"""A reconfigurable intelligent surface (RIS), as a plug-in channel model.

    aircomp-sim run examples/ris.toml --plugin examples/ris.py

Device k reaches the access point directly and through the surface:

    H_k = D_k + G diag(exp(jφ)) R_k

All three channels are Rayleigh fading. In each coherence block the phases φ are chosen for a fully
digital receiver, with perfect channel state information (CSI). The simulator sees only the
resulting H, and designs each receiver's beamformer and precoders for it as usual.
"""

import numpy as np
from scipy.optimize import minimize

import aircomp_sim as ac

MAX_ITERATIONS = 150
NEWTON_STEPS = 12


def rayleigh(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Draws independent CN(0, 1) entries."""
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def hermitian(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def optimal_precoders(A: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Returns W_k = A_kᴴ (A_k A_kᴴ + λ_k I)⁻¹, equation (16) of the paper, for A_k = F H_k / 4.

    Newton's method finds the least λ_k >= 0 for which ‖W_k‖² <= power[k].
    """
    gains, U = np.linalg.eigh(A @ hermitian(A))
    gains = np.maximum(gains, 1e-30)
    multipliers = np.zeros((len(A), 1))
    for _ in range(NEWTON_STEPS):
        used = (gains / (gains + multipliers) ** 2).sum(1)
        slope = (gains / (gains + multipliers) ** 3).sum(1)
        multipliers[:, 0] += np.maximum(used * (np.sqrt(used / power) - 1) / slope, 0)
    return hermitian(A) @ (U / (gains + multipliers)[:, None]) @ hermitian(U)


def cost_and_gradients(
    F: np.ndarray,
    phases: np.ndarray,
    channels: tuple[np.ndarray, np.ndarray, np.ndarray],
    power: np.ndarray,
    noise_variance: float,
) -> tuple[float, np.ndarray, np.ndarray]:
    """Returns K² MSE with the optimal precoders, and its gradients in F and in the phases.

    The MSE is equation (9) of the paper. `channels` is (D, G, R). The precoders are optimal, so
    their dependence on F and φ adds nothing to the gradients.
    """
    D, G, R = channels
    via_surface = G * np.exp(1j * phases)
    H = D + via_surface @ R
    A = F @ H / 4
    W = optimal_precoders(A, power)
    Z = A @ W - np.eye(len(F))
    cost = np.linalg.norm(Z) ** 2 + noise_variance / 4 * np.linalg.norm(F) ** 2
    in_F = (Z @ hermitian(H @ W)).sum(0) / 2 + noise_variance / 2 * F
    E = (Z @ hermitian(R @ W)).sum(0) / 4
    in_phases = 2 * (1j * (F @ via_surface) * E.conj()).real.sum(0)
    return cost, in_F, in_phases


def optimise_phases(
    phases: np.ndarray,
    channels: tuple[np.ndarray, np.ndarray, np.ndarray],
    streams: int,
    power: np.ndarray,
    noise_variance: float,
) -> np.ndarray:
    """Minimises the MSE over F and the phases together by L-BFGS, starting from these phases.

    At a high SNR the power constraints make the cost nearly non-smooth, while the best phases
    hardly change. So the search runs at a received SNR of at most 0 dB after the array gain.
    """
    D, G, R = channels
    H = D + (G * np.exp(1j * phases)) @ R
    noise_variance = max(noise_variance, power.mean() * D.shape[1] / 4)
    start = ac.design(H, streams, power, noise_variance, "digital").aggregation
    unit = np.linalg.norm(start) / np.sqrt(len(phases))  # so that F and φ move at a similar pace

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        F = unit * x[len(phases) :].view(complex).reshape(start.shape)
        cost, in_F, in_phases = cost_and_gradients(
            F, x[: len(phases)], channels, power, noise_variance
        )
        return np.log(cost), np.concatenate([in_phases, unit * in_F.ravel().view(float)]) / cost

    x = np.concatenate([phases, (start / unit).ravel().view(float)])
    found = minimize(objective, x, method="L-BFGS-B", jac=True, options={"maxiter": MAX_ITERATIONS})
    return found.x[: len(phases)]


def ris_channel(
    rng: np.random.Generator,
    shape: tuple[int, int, int],
    streams: int,
    power: np.ndarray,
    noise_variance: float,
    elements: int = 64,
    element_gain_db: float = -24.0,
    phases: str = "optimised",
) -> np.ndarray:
    """Returns H [device, ap_antenna, device_antenna] for one coherence block.

    The simulator fills in the first five arguments, and the others are `[channel.options]`.

    Args:
        rng: The source of all randomness.
        shape: (K, M, N).
        streams: L.
        power: The devices' power budgets [device].
        noise_variance: σ².
        elements: The number of reflecting elements; 0 leaves the surface out.
        element_gain_db: The power of the path through one element, relative to the direct path.
        phases: "optimised" or "random".
    """
    if phases not in ("optimised", "random"):
        raise ac.InputError(f'channel.options.phases = {phases!r}: must be "optimised" or "random"')
    K, M, N = shape
    D = rayleigh(rng, K, M, N)
    G = rayleigh(rng, M, elements) * 10 ** (element_gain_db / 20)
    R = rayleigh(rng, K, elements, N)
    angles = rng.uniform(0, 2 * np.pi, elements)
    if elements and phases == "optimised":
        angles = optimise_phases(angles, (D, G, R), streams, power, noise_variance)
    return D + (G * np.exp(1j * angles)) @ R


ac.register_channel("ris", ris_channel)
