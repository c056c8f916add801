"""`design` and `lower_bound`: the checked entry points for a channel or a stack of them."""

from __future__ import annotations  # which keeps the signatures short

from collections.abc import Collection, Iterable
from functools import partial
from itertools import product, repeat
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aircomp_sim.beamforming.bound import dual_bound
from aircomp_sim.beamforming.problem import STARTS, Design, Problem
from aircomp_sim.beamforming.solvers import GAINS, SOLVERS
from aircomp_sim.beamforming.stacks import stacked, unstacked
from aircomp_sim.core.arrays import Complex, Real, masked_to_nan, to_complex_array
from aircomp_sim.core.errors import InputError, parse_choice, short_repr
from aircomp_sim.designs.real_parts import hardware_for, tuned


def _count(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(
            f"{name} = {short_repr(value)}: must be a whole number of at least {least}"
        )


def _numbers(
    name: str, value: ArrayLike, shape: tuple[int, ...], each: str = "", zero_allowed: bool = False
) -> Real:
    """`value` may leave out the first axes of `shape`. `each` names what its last one counts."""
    array = np.asarray(masked_to_nan(value))
    if array.dtype.kind not in "iuf" or array.shape != shape[len(shape) - array.ndim :]:
        expected = "one number" + (f" or {shape[-1]}, one for each {each}" if shape else "")
        whole = f", or of the shape {shape}" if len(shape) > 1 else ""
        raise InputError(f"{name} = {short_repr(value)}: must be {expected}{whole}")
    if not (np.isfinite(array) & (array >= 0 if zero_allowed else array > 0)).all():
        least = "at least 0" if zero_allowed else "above 0"
        raise InputError(f"{name} = {short_repr(value)}: must be finite and {least}")
    return np.full(shape, array, float)


def _problems(
    H: ArrayLike, streams: int, power: ArrayLike, noise: ArrayLike, errors: ArrayLike
) -> tuple[tuple[int, ...], list[Problem]]:
    """The shape of the stack, which is empty for one channel, and its problems in order."""
    channels = to_complex_array("H", H, ("...", "device", "ap_antenna", "device_antenna"))
    stack = channels.shape[:-3]
    K, M, N = channels.shape[-3:]
    _count("streams", streams, 1)
    if streams > min(M, N):
        raise InputError(
            f"streams = {streams}: must be at most {min(M, N)}, for H has {M} ap_antennas "
            f"and {N} device_antennas"
        )
    power = _numbers("power", power, (*stack, K), "device")
    noise = _numbers("noise_variance", noise, stack, "channel")
    errors = _numbers("error_variance", errors, (*stack, K), "device", zero_allowed=True)
    return stack, [
        Problem(channels[at], int(streams), power[at], float(noise[at]), errors[at])
        for at in product(*map(range, stack))
    ]


def _starts(
    start: str | ArrayLike | Design, stack: tuple[int, ...], problem: Problem
) -> Iterable[str | Complex | Design]:
    """One for each channel of the stack."""
    if isinstance(start, str):
        return repeat(parse_choice("start", start, STARTS))
    given = start.aggregation if isinstance(start, Design) else start
    F = to_complex_array("start", given, ("...", "stream", "ap_antenna"))
    shape = (problem.streams, problem.H.shape[1])
    if F.shape == shape:
        return repeat(start if isinstance(start, Design) else F)
    if F.shape != stack + shape:
        whole = f", or {stack + shape}" if stack else ""
        raise InputError(f"start has shape {F.shape}: must be {shape}, [stream, ap_antenna]{whole}")
    return unstacked(start) if isinstance(start, Design) else F.reshape(-1, *shape)


def _check_settings(settings: dict[str, float | None], read: Collection[str], solver: str) -> None:
    for name, value in settings.items():
        if value is None:
            continue
        if name not in read:
            raise InputError(f'{name} has no effect with solver = "{solver}"')
        if name.endswith(("tolerance", "scale", "truncation")):
            _numbers(name, value, (), zero_allowed=name != "start_scale")
        else:
            _count(name, value, 1)


def design(
    H: ArrayLike,
    streams: int,
    power: ArrayLike,
    noise_variance: ArrayLike,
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
    **hardware: Any,
) -> Design:
    """Chooses the precoders and the aggregation matrix that minimise the MSE on a channel.

    Args:
        H: [device, ap_antenna, device_antenna], or a stack with any further axes in front. Each
            channel of a stack gets the design that it would get alone, and every attribute of the
            result gets those axes. `power`, `noise_variance`, `error_variance` and `start` may have
            them too.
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
        **hardware: Keys of [receivers.NAME] that describe its parts, such as part="varactor",
            bits=4 or adc_bits=6, and `carrier_hz`. F is then what those parts realise, and `mse`
            includes their noise.

    One device with one antenna has a closed form, 1 / (1 + P |h|² / 4σ²):

    >>> round(design([[[2.0]]], 1, power=9.0, noise_variance=1.0, receiver="digital").mse, 4)
    0.1
    """
    stack, problems = _problems(H, streams, power, noise_variance, error_variance)
    solvers = SOLVERS[receiver := parse_choice("receiver", receiver, SOLVERS)]
    method = solvers[solver := parse_choice("solver", solver, solvers)]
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
    has_gain = parse_choice("gain", gain, GAINS) != "none"
    solve = partial(method.solve, auto_gain=has_gain)
    if hardware:
        unit = hardware_for(problems[0], receiver, solver, seed, hardware | {"gain": gain})
        solve = partial(tuned, unit, method)
    designs = [
        solve(problem, method.options(**settings, start=first, seed=seed))
        for problem, first in zip(problems, _starts(start, stack, problems[0]), strict=False)
    ]
    return stacked(designs, stack) if stack else designs[0]


def lower_bound(
    H: ArrayLike,
    streams: int,
    power: ArrayLike,
    noise_variance: float,
    receiver: str = "digital",
    *,
    max_iterations: int = 200,
) -> float:
    """An MSE that no design can beat on one channel; the arguments are those of `design`.

    The digital receiver's bound holds for all three. With "milac" it also uses ‖F‖₂ <= 1. It is a
    true bound for every `max_iterations`, which only decides how tight it is.
    """
    H = to_complex_array("H", H, ("device", "ap_antenna", "device_antenna"))
    _, (problem,) = _problems(H, streams, power, noise_variance, 0.0)
    passive = parse_choice("receiver", receiver, SOLVERS) == "milac"
    _count("max_iterations", max_iterations, 1)
    method = SOLVERS["milac" if passive else "digital"]["fast"]
    return dual_bound(
        [problem], method.solve(problem, method.options()).mse, passive, max_iterations
    )
