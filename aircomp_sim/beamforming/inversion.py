"""Channel inversion, plain and truncated: the usual baselines for power control in AirComp.

Every device that transmits arrives with the same multiple of I as its end-to-end gain, so the
weakest one sets the noise. Up to its scale, F is the fast solver's design for those devices at a
high SNR, where the optimal precoders invert the channels too.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from aircomp_sim.beamforming import fast
from aircomp_sim.beamforming.modes import without_null_gains
from aircomp_sim.beamforming.problem import Design, Options, Problem
from aircomp_sim.core.arrays import Complex, Mask, row_space, spectral_norm

# The noise variance for the design of F, as a fraction of the weakest device's P_k |h|² / (K L).
_RELATIVE_NOISE = 1e-4


def _high_snr_problem(problem: Problem, is_transmitting: Mask) -> Problem:
    """Returns the problem for only the transmitting devices, with perfect CSI and little noise."""
    H = problem.H * is_transmitting[:, None, None]
    received = problem.power * (np.abs(H) ** 2).mean((1, 2))
    if not received.any():
        return problem
    noise = _RELATIVE_NOISE * received[received > 0].min() / (len(H) * problem.streams)
    quiet = problem.with_noise_times(noise / problem.noise_variance)  # keeps the INR
    return Problem(
        H, problem.streams, problem.power, noise, np.zeros(len(H)), interference=quiet.interference
    )


def _select_devices(problem: Problem, F: Complex, truncation: float) -> Mask:
    """Returns `[device]`, which is True where the channel gain is nonzero and reaches `truncation`.

    The channel gain is the smallest squared singular value of H_k within the row space of F.
    """
    gains = np.linalg.svd(row_space(F) @ problem.H, compute_uv=False) ** 2
    weakest = without_null_gains(gains)[:, -1]
    return (weakest > 0) & (weakest >= truncation)


def _invert_channels(
    problem: Problem, options: Options, design_aggregation: Callable[[Problem, Options], Design]
) -> Design:
    """Returns zero-forcing precoders, and the F of `design_aggregation` scaled to the budgets."""
    fast_options = Options(*fast.LIMITS, seed=options.seed, design_cache=options.design_cache)
    all_devices = np.ones(len(problem.H), bool)
    unscaled = design_aggregation(_high_snr_problem(problem, all_devices), fast_options)
    is_transmitting = _select_devices(problem, unscaled.aggregation, options.truncation)
    if is_transmitting.any() and not is_transmitting.all():
        unscaled = design_aggregation(_high_snr_problem(problem, is_transmitting), fast_options)
    F = unscaled.aggregation
    W = np.linalg.pinv(F @ problem.H / 4) * is_transmitting[:, None, None]
    scale = float(np.sqrt(((np.abs(W) ** 2).sum((1, 2)) / problem.power).max()))
    design = problem.design(scale * F, W / (scale or 1.0), converged=unscaled.converged)
    baseband = None if unscaled.baseband is None else scale * unscaled.baseband
    return replace(design, analog=unscaled.analog, baseband=baseband)


def design_digital(problem: Problem, options: Options) -> Design:
    """Returns a design with F H_k W_k / 4 = I for each device that transmits.

    F is as small as the power budgets allow, so one device transmits at full power.
    """
    return _invert_channels(problem, options, fast.design_digital)


def design_hybrid(problem: Problem, options: Options) -> Design:
    """Returns the channel-inversion design for an F that phase shifters can realise."""
    return _invert_channels(problem, options, fast.design_hybrid)


def design_milac(problem: Problem, options: Options) -> Design:
    """Returns the digital channel-inversion design, with F scaled down if ‖F‖₂ exceeds 1.

    All devices then arrive too weak by the same factor.
    """
    unconstrained = design_digital(problem, options)
    F = unconstrained.aggregation / max(spectral_norm(unconstrained.aggregation), 1.0)
    return problem.design(F, unconstrained.precoders, converged=unconstrained.converged)
