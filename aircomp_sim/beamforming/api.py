"""`design` and `lower_bound`: the checked entry points for one channel."""

from collections.abc import Collection
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from aircomp_sim.beamforming.bound import dual_bound
from aircomp_sim.beamforming.problem import STARTS, Design, Problem
from aircomp_sim.beamforming.solvers import GAINS, SOLVERS
from aircomp_sim.core.arrays import Complex, Real, checked_complex
from aircomp_sim.core.errors import InputError, brief, checked_choice


def _count(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} = {brief(value)}: must be a whole number of at least {least}")


def _numbers(name: str, value: ArrayLike, count: int, zero_allowed: bool = False) -> Real:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or array.shape not in ((), (count,)):
        expected = "one number" if count == 1 else f"one number or {count}, one for each device"
        raise InputError(f"{name} = {brief(value)}: must be {expected}")
    if not (np.isfinite(array) & (array >= 0 if zero_allowed else array > 0)).all():
        least = "at least 0" if zero_allowed else "above 0"
        raise InputError(f"{name} = {brief(value)}: must be finite and {least}")
    return np.full(count, array, float)


def _problem(
    H: ArrayLike, streams: int, power: ArrayLike, noise_variance: float, error_variance: ArrayLike
) -> Problem:
    channel = checked_complex("H", H, ("device", "ap_antenna", "device_antenna"))
    K, M, N = channel.shape
    _count("streams", streams, 1)
    if streams > min(M, N):
        raise InputError(
            f"streams = {streams}: must be at most {min(M, N)}, for H has {M} ap_antennas "
            f"and {N} device_antennas"
        )
    return Problem(
        channel,
        int(streams),
        _numbers("power", power, K),
        float(_numbers("noise_variance", noise_variance, 1)[0]),
        _numbers("error_variance", error_variance, K, zero_allowed=True),
    )


def _start(start: str | ArrayLike | Design, problem: Problem) -> str | Complex | Design:
    if isinstance(start, str):
        return checked_choice("start", start, STARTS)
    given = start.aggregation if isinstance(start, Design) else start
    F = checked_complex("start", given, ("stream", "ap_antenna"))
    shape = (problem.streams, problem.H.shape[1])
    if F.shape != shape:
        raise InputError(f"start has shape {F.shape}: must be {shape}, [stream, ap_antenna]")
    return start if isinstance(start, Design) else F


def _check_settings(settings: dict[str, float | None], read: Collection[str], solver: str) -> None:
    for name, value in settings.items():
        if value is None:
            continue
        if name not in read:
            raise InputError(f'{name} has no effect with solver = "{solver}"')
        if name.endswith(("tolerance", "scale", "truncation")):
            _numbers(name, value, 1, zero_allowed=name != "start_scale")
        else:
            _count(name, value, 1)


def design(
    H: ArrayLike,
    streams: int,
    power: ArrayLike,
    noise_variance: float,
    receiver: str = "milac",
    solver: str = "fast",
    *,
    gain: str = "none",
    error_variance: ArrayLike = 0.0,
    start: str | ArrayLike | Design = "strongest",
    start_scale: float | None = None,
    restarts: int = 0,
    seed: int = 0,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    inner_iterations: int | None = None,
    inner_tolerance: float | None = None,
    truncation: float | None = None,
) -> Design:
    """Chooses the precoders and the aggregation matrix that minimise the MSE on one channel.

    Args:
        H: The channels, [device, ap_antenna, device_antenna].
        streams: L, the length of each device's symbol vector.
        power: The budget for ‖W_k‖², one number or one for each device.
        noise_variance: σ², of the complex noise at each antenna.
        receiver: "milac", "digital" or "hybrid".
        solver: "fast" or "inversion"; for a MiLAC also "ao-pgd" or "ao-sdp"; for the digital
            receiver also "ao" or "centroid"; for the hybrid one also "ao".
        gain: "auto" gives a MiLAC one scalar gain after its RF chains. The others have it anyway.
            With ideal parts "matrix" is the same.
        error_variance: If H is an estimate, the variance of each entry's error: one number or one
            for each device. The design then minimises the MSE expected over those errors.
        start: "strongest", "random", "converged" for the fast solver's digital design, or a warm
            start: an F or an earlier design.
        start_scale: For the alternating solvers, the first F's spectral norm, of which a MiLAC
            without a gain takes at most 1. By default it follows the channel and the budgets.
        restarts: How many further starts the fast solver tries.
        seed: For the starts. The fast solver draws its first one too, before it improves it.
        max_iterations: The limit on iterations; a design that hits it is not `converged`.
        tolerance: The share of the MSE below which progress counts as ended.
        inner_iterations: For "ao-pgd", the limit on gradient steps in each iteration.
        inner_tolerance: For "ao-pgd", the relative change of F at which they stop.
        truncation: For "inversion", the channel gain, as |h|², below which a device stays silent.

    One device with one antenna has a closed form, 1 / (1 + P |h|² / 4σ²):

    >>> round(design([[[2.0]]], 1, power=9.0, noise_variance=1.0, receiver="digital").mse, 4)
    0.1
    """
    problem = _problem(H, streams, power, noise_variance, error_variance)
    solvers = SOLVERS[checked_choice("receiver", receiver, SOLVERS)]
    method = solvers[checked_choice("solver", solver, solvers)]
    _count("restarts", restarts, 0)
    _count("seed", seed, 0)
    settings = {
        "start_scale": start_scale,
        "max_iterations": max_iterations,
        "tolerance": tolerance,
        "inner_iterations": inner_iterations,
        "inner_tolerance": inner_tolerance,
        "restarts": restarts or None,
        "truncation": truncation,
    }
    _check_settings(settings, method.settings, solver)
    options = method.options(**settings, start=_start(start, problem), seed=seed)
    return method.solve(problem, options, checked_choice("gain", gain, GAINS) != "none")


def lower_bound(
    H: ArrayLike,
    streams: int,
    power: ArrayLike,
    noise_variance: float,
    receiver: str = "digital",
    *,
    max_iterations: int = 200,
) -> float:
    """An MSE that no design can beat on this channel; the arguments are those of `design`.

    The digital receiver's bound holds for all three. With "milac" it also uses ‖F‖₂ <= 1. It is a
    true bound for every `max_iterations`, which only decides how tight it is.
    """
    problem = _problem(H, streams, power, noise_variance, 0.0)
    passive = checked_choice("receiver", receiver, SOLVERS) == "milac"
    _count("max_iterations", max_iterations, 1)
    method = SOLVERS["milac" if passive else "digital"]["fast"]
    return dual_bound(problem, method.solve(problem, method.options()).mse, passive, max_iterations)
