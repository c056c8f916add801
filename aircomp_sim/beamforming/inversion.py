"""Channel inversion, plain and truncated: the usual baselines for power control in AirComp.

Every device that transmits arrives as the same multiple of I, so the weakest one sets the noise.
F has the shape that the fast solver finds for those devices at high SNR, where it inverts too.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from aircomp_sim.beamforming import fast
from aircomp_sim.beamforming.modes import without_null_gains
from aircomp_sim.beamforming.problem import Design, Options, Problem
from aircomp_sim.core.arrays import Complex, Mask, row_space, spectral_norm

_Shaper = Callable[[Problem, Options], Design]

_LOW_NOISE = 1e-4  # of the weakest device's power at each antenna, over K L


def _quiet(problem: Problem, sends: Mask) -> Problem:
    """For these devices alone, with an exact channel and almost without noise."""
    H = problem.H * sends[:, None, None]
    received = problem.power * (np.abs(H) ** 2).mean((1, 2))
    if not received.any():
        return problem
    noise = _LOW_NOISE * received[received > 0].min() / (len(H) * problem.streams)
    return Problem(H, problem.streams, problem.power, noise, np.zeros(len(H)))


def _transmitting(problem: Problem, F: Complex, truncation: float) -> Mask:
    """The devices whose weakest stream has at least this gain, in the directions that F takes."""
    gains = np.linalg.svd(row_space(F) @ problem.H, compute_uv=False) ** 2
    weakest = without_null_gains(gains)[:, -1]
    return (weakest > 0) & (weakest >= truncation)


def _inverted(problem: Problem, options: Options, shaper: _Shaper) -> Design:
    limits = Options(*fast.LIMITS, seed=options.seed, solved=options.solved)
    shape = shaper(_quiet(problem, np.ones(len(problem.H), bool)), limits)
    sends = _transmitting(problem, shape.aggregation, options.truncation)
    if sends.any() and not sends.all():
        shape = shaper(_quiet(problem, sends), limits)
    W = np.linalg.pinv(shape.aggregation @ problem.H / 4) * sends[:, None, None]
    scale = float(np.sqrt(((np.abs(W) ** 2).sum((1, 2)) / problem.power).max()))
    found = problem.design(scale * shape.aggregation, W / (scale or 1.0), converged=shape.converged)
    baseband = None if shape.baseband is None else scale * shape.baseband
    return replace(found, analog=shape.analog, baseband=baseband)


def digital(problem: Problem, options: Options) -> Design:
    """F H_k W_k = 4 I for each device that transmits, with the hardest pressed at full power."""
    return _inverted(problem, options, fast.digital)


def hybrid(problem: Problem, options: Options) -> Design:
    """The same behind phase shifters."""
    return _inverted(problem, options, fast.hybrid)


def milac(problem: Problem, options: Options) -> Design:
    """Where the digital F would break ‖F‖₂ <= 1, all devices arrive equally short."""
    free = digital(problem, options)
    F = free.aggregation / max(spectral_norm(free.aggregation), 1.0)
    return problem.design(F, free.precoders, converged=free.converged)
