"""The public functions `design` and `lower_bound`, and the checks of their arguments.

They turn a caller's arrays into design problems, and pass those to the solvers in `beamforming`.
"""

from __future__ import annotations  # which keeps the signatures short

from collections.abc import Collection, Iterable
from itertools import product, repeat
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aircomp_sim.beamforming.bound import dual_bound
from aircomp_sim.beamforming.problem import STARTS, Design, Options, Problem
from aircomp_sim.beamforming.solvers import GAINS, SOLVERS
from aircomp_sim.beamforming.stacks import stack_designs, unstack_designs
from aircomp_sim.core.arrays import Complex, Real, masked_to_nan, to_complex_array
from aircomp_sim.core.errors import InputError, parse_choice, short_repr
from aircomp_sim.designs.real_parts import build_hardware, design_for_hardware, with_ideal_start


def _check_count(name: str, value: object, minimum: int) -> None:
    """Raises InputError unless the argument is a whole number of at least `minimum`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < minimum:
        raise InputError(
            f"{name} = {short_repr(value)}: must be a whole number of at least {minimum}"
        )


def _parse_numbers(
    name: str,
    value: ArrayLike,
    shape: tuple[int, ...],
    last_axis: str = "",
    zero_allowed: bool = False,
) -> Real:
    """Checks that an argument holds finite, positive numbers, and broadcasts it to `shape`.

    Args:
        name: The argument's name, for error messages.
        value: The argument. It may lack leading axes of `shape`.
        shape: The shape of the result.
        last_axis: What the last axis of `shape` counts, for error messages.
        zero_allowed: Whether to accept zeros too.
    """
    array = np.asarray(masked_to_nan(value))
    if array.dtype.kind not in "iuf" or array.shape != shape[len(shape) - array.ndim :]:
        expected = "one number" + (f" or {shape[-1]}, one for each {last_axis}" if shape else "")
        or_full_shape = f", or of the shape {shape}" if len(shape) > 1 else ""
        raise InputError(f"{name} = {short_repr(value)}: must be {expected}{or_full_shape}")
    is_in_range = array >= 0 if zero_allowed else array > 0
    if not (np.isfinite(array) & is_in_range).all():
        limit = "at least 0" if zero_allowed else "above 0"
        raise InputError(f"{name} = {short_repr(value)}: must be finite and {limit}")
    return np.full(shape, array, float)


def _parse_problems(
    H: ArrayLike, streams: int, power: ArrayLike, noise: ArrayLike, errors: ArrayLike
) -> tuple[tuple[int, ...], list[Problem]]:
    """Checks the arguments, and returns the stack's shape and one problem for each of its channels.

    The shape is empty for a single channel. The problems are in row-major order.
    """
    channels = to_complex_array("H", H, ("...", "device", "ap_antenna", "device_antenna"))
    stack = channels.shape[:-3]
    K, M, N = channels.shape[-3:]
    _check_count("streams", streams, 1)
    if streams > min(M, N):
        raise InputError(
            f"streams = {streams}: must be at most {min(M, N)}, for H has {M} ap_antennas "
            f"and {N} device_antennas"
        )
    power = _parse_numbers("power", power, (*stack, K), "device")
    noise = _parse_numbers("noise_variance", noise, stack, "channel")
    errors = _parse_numbers("error_variance", errors, (*stack, K), "device", zero_allowed=True)
    return stack, [
        Problem(channels[index], int(streams), power[index], float(noise[index]), errors[index])
        for index in product(*map(range, stack))
    ]


def _parse_starts(
    start: str | ArrayLike | Design, stack: tuple[int, ...], problem: Problem
) -> Iterable[str | Complex | Design]:
    """Checks the argument `start`, and returns a starting point for each channel of the stack."""
    if isinstance(start, str):
        return repeat(parse_choice("start", start, STARTS))
    given = start.aggregation if isinstance(start, Design) else start
    F = to_complex_array("start", given, ("...", "stream", "ap_antenna"))
    shape = (problem.streams, problem.H.shape[1])
    if F.shape == shape:
        return repeat(start if isinstance(start, Design) else F)
    if F.shape != stack + shape:
        or_full_shape = f", or {stack + shape}" if stack else ""
        raise InputError(
            f"start has shape {F.shape}: must be {shape}, [stream, ap_antenna]{or_full_shape}"
        )
    return unstack_designs(start) if isinstance(start, Design) else F.reshape(-1, *shape)


def _check_options(options: dict[str, float | None], used: Collection[str], solver: str) -> None:
    """Raises InputError if a given option is out of range, or not among those the solver uses."""
    for name, value in options.items():
        if value is None:
            continue
        if name not in used:
            raise InputError(f'{name} has no effect with solver = "{solver}"')
        if name.endswith(("tolerance", "scale", "truncation")):
            _parse_numbers(name, value, (), zero_allowed=name != "start_scale")
        else:
            _check_count(name, value, 1)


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

    The objective is equation (9) of the paper, for the aggregation matrix F and the precoders W_k:

        MSE = (Σ ‖F H_k W_k / 4 - I‖² + σ² ‖F‖² / 4) / K²,    with ‖W_k‖² <= P_k

    A digital receiver can have any F, and a passive MiLAC any F with ‖F‖₂ <= 1. A hybrid receiver's
    F is a baseband matrix times a matrix of phase shifts. The problem is not convex, so no solver
    promises the global optimum; `lower_bound` limits how much better that can be.

    Args:
        H: The complex channel `[device, ap_antenna, device_antenna]`, or a stack of channels with
            any further axes in front. Each channel of a stack gets the design that it would get
            alone. `power`, `noise_variance`, `error_variance` and `start` may have the stack's axes
            too.
        streams: L, the length of each device's symbol vector. It can be at most the number of
            antennas at either end.
        power: P_k, the budget for ‖W_k‖², as one number or as `[device]`. It is linear, in the same
            unit as `noise_variance`. A matched antenna radiates a quarter of it.
        noise_variance: σ², the variance of the complex noise at each antenna.
        receiver: "milac", "digital" or "hybrid".
        solver: "fast" or "inversion" (channel inversion) for any receiver. A MiLAC also has
            "ao-pgd", which is the paper's alternating optimisation with projected gradient descent,
            and "ao-sdp", which uses a semidefinite program instead and needs CVXPY. The digital
            receiver also has "ao" (alternating optimisation) and "centroid" (a closed form), and
            the hybrid receiver also has "ao".
        gain: What follows a MiLAC's RF chains: "none", "auto" for one scalar baseband gain, or
            "matrix" for a baseband matrix. With ideal components, the last two both just lift the
            limit on ‖F‖₂. The other receivers never have that limit.
        error_variance: If H is an estimate, the variance of each entry's error, as one number or as
            `[device]`. The design then minimises the MSE expected over those errors.
        start: The first F of an iterative solver. "strongest" takes the channels' L strongest
            directions, "random" a random matrix, and "converged" the fast solver's digital design.
            For a warm start, give an F `[stream, ap_antenna]` or an earlier `Design`. Only a
            `Design` holds the settings of any tunable components.
        start_scale: For the alternating solvers, the spectral norm of the first F. A MiLAC without
            a gain limits it to 1. By default it is chosen from the channel and the budgets.
        restarts: The number of further starts that the fast solver tries. The best result is kept.
        seed: The seed for the starts, and for any random defects of the components. It matters
            with "strongest" too, because the fast solver seeks those directions from a random draw.
        max_iterations: The limit on the iterations. A design that hits it is not `converged`. The
            default is 500 for "fast", and 200 for the alternating solvers.
        tolerance: The solver stops once the relative decrease of the MSE falls below this. The
            default is 5e-4 for "fast", and 1e-6 for the alternating solvers.
        inner_iterations: For "ao-pgd", the limit on the gradient steps in each iteration. The
            default is 200.
        inner_tolerance: For "ao-pgd", the relative change of F at which the gradient steps stop.
            The default is 1e-6.
        truncation: For "inversion", the channel's power gain |h|² below which a device stays
            silent. The default is 0.
        **hardware: Any keys of a scenario's table `[receivers.NAME]` that describe the hardware,
            such as `part="varactor"`, `bits=4` or `adc_bits=6`, and also `carrier_hz`. F is then
            the matrix that this hardware realises, and `mse` includes the hardware's own noise.

    Returns:
        The design. Its `aggregation` is F `[stream, ap_antenna]`, its `precoders` are W
            `[device, device_antenna, stream]`, and its `mse` is summed over the streams. For a
            stack of channels, every attribute has the stack's axes in front.

    Raises:
        InputError: If an argument has the wrong shape or is out of range, if an option has no
            effect with the chosen solver, or if that solver needs a package that is missing.

    Examples:
        One device with one antenna has the closed form MSE = 1 / (1 + P |h|² / (4σ²)):

        >>> import numpy as np
        >>> import aircomp_sim as ac
        >>> single = ac.design([[[2.0]]], 1, power=9.0, noise_variance=1.0, receiver="digital")
        >>> round(single.mse, 4)
        0.1

        Design a passive MiLAC with 8 antennas, for 3 devices that each send 2 streams:

        >>> rng = np.random.default_rng(0)
        >>> H = (rng.normal(size=(3, 8, 2)) + 1j * rng.normal(size=(3, 8, 2))) / np.sqrt(2)
        >>> milac = ac.design(H, streams=2, power=10.0, noise_variance=1.0)
        >>> milac.aggregation.shape, milac.precoders.shape
        ((2, 8), (3, 2, 2))
        >>> bool(np.linalg.norm(milac.aggregation, 2) <= 1 + 1e-9)
        True

        Design for a stack of two channels, each with its own noise variance:

        >>> ac.design([H, 2 * H], streams=2, power=10.0, noise_variance=[1.0, 0.1]).mse.shape
        (2,)
    """
    stack, problems = _parse_problems(H, streams, power, noise_variance, error_variance)
    receiver = parse_choice("receiver", receiver, SOLVERS)
    solver = parse_choice("solver", solver, SOLVERS[receiver])
    method = SOLVERS[receiver][solver]
    _check_count("restarts", restarts, 0)
    _check_count("seed", seed, 0)
    given_options = {
        "start_scale": start_scale,
        "max_iterations": max_iterations,
        "tolerance": tolerance,
        "inner_iterations": inner_iterations,
        "inner_tolerance": inner_tolerance,
        "restarts": restarts or None,
        "truncation": truncation,
    }
    _check_options(given_options, method.option_names, solver)
    has_gain = parse_choice("gain", gain, GAINS) != "none"
    unit = None
    if hardware:
        unit = build_hardware(problems[0], receiver, solver, seed, hardware | {"gain": gain})

    def solve(problem: Problem, options: Options) -> Design:
        if unit:
            return design_for_hardware(unit, method, problem, options)
        return method.solve(problem, with_ideal_start(options), has_gain)

    starts = _parse_starts(start, stack, problems[0])
    designs = [
        solve(problem, method.options(**given_options, start=own_start, seed=seed))
        for problem, own_start in zip(problems, starts, strict=False)
    ]
    return stack_designs(designs, stack) if stack else designs[0]


def lower_bound(
    H: ArrayLike,
    streams: int,
    power: ArrayLike,
    noise_variance: float,
    receiver: str = "digital",
    *,
    max_iterations: int = 200,
) -> float:
    """Returns an MSE that no design can beat on one channel.

    The bound is the value of a Lagrange dual function at one point, which L-BFGS searches for. It
    is tight for one stream. It is looser for more streams, for about as many devices as antennas or
    more, and where a MiLAC's limit on ‖F‖₂ binds.

    Args:
        H: The complex channel `[device, ap_antenna, device_antenna]`. It cannot be a stack.
        streams: L, the length of each device's symbol vector.
        power: P_k, the linear budget for ‖W_k‖², as one number or as `[device]`.
        noise_variance: σ², the variance of the complex noise at each antenna.
        receiver: "digital" and "hybrid" give the same bound, which holds for every receiver.
            "milac" also uses ‖F‖₂ <= 1, so its bound holds only for a MiLAC without a gain.
        max_iterations: The limit on the iterations in each of the search's five passes. It only
            decides how tight the bound is; the result is a true bound for any value.

    Returns:
        The lower bound on the MSE, summed over the streams as in `Design.mse`.

    Raises:
        InputError: If an argument has the wrong shape or is out of range.

    Examples:
        For one device with one antenna, the bound is the optimum 1 / (1 + P |h|² / (4σ²)):

        >>> import aircomp_sim as ac
        >>> round(float(ac.lower_bound([[[2.0]]], streams=1, power=9.0, noise_variance=1.0)), 3)
        0.1
    """
    H = to_complex_array("H", H, ("device", "ap_antenna", "device_antenna"))
    _, (problem,) = _parse_problems(H, streams, power, noise_variance, 0.0)
    is_passive = parse_choice("receiver", receiver, SOLVERS) == "milac"
    _check_count("max_iterations", max_iterations, 1)
    method = SOLVERS["milac" if is_passive else "digital"]["fast"]
    achieved_mse = method.solve(problem, method.options()).mse
    return dual_bound([problem], achieved_mse, is_passive, max_iterations)
