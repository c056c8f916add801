"""Lets users add their own design methods, through `register_receiver`.

A user's function becomes a `Solver` for one of the built-in kinds of hardware. Every design that it
returns is checked against the power budgets and against what that hardware can realise.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from aircomp_sim.beamforming.problem import Design, Options, Problem
from aircomp_sim.beamforming.solvers import Solver
from aircomp_sim.core.arrays import Complex, energy, spectral_norm
from aircomp_sim.core.errors import InputError, RunError, parse_choice, short_repr
from aircomp_sim.core.keys import key
from aircomp_sim.core.outputs import output
from aircomp_sim.core.plugins import Plugin, check_plugin_array, find_option_errors, register
from aircomp_sim.core.values import TABLE
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.phase_shifters import PhaseShifters
from aircomp_sim.receivers import RECEIVER_TYPES
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.receivers.digital import Digital
from aircomp_sim.receivers.hybrid import Hybrid
from aircomp_sim.receivers.milac import Milac

_FACTORISATION_TOLERANCE = 1e-6  # a relative error, loose enough for single precision
_CONSTRAINT_TOLERANCE = 1e-8  # the relative amount by which a power or a norm may exceed its limit
_POSITIONAL_ARGUMENTS = 4  # a user's function takes H, streams, power and noise_variance

# The further arguments that a user's function gets if it has parameters of these names.
_EXTRA_ARGUMENTS: dict[str, Callable[[Problem], Complex]] = {
    "error_variance": lambda problem: problem.error_variance.copy(),
    "noise_covariance": lambda problem: problem.noise.at_outputs(
        np.eye(problem.H.shape[1], dtype=complex)
    ),
}


def _unpack_result(result: Any, name: str) -> tuple[Any, Any, Any]:
    """Returns F, W and the analog factor of F or None, from what a user's function returned.

    The arrays are not yet validated. `name` is the registered name, for messages.

    Raises:
        RunError: If the result is not a `Design`, `(F, W)` or `((baseband, analog), W)`.
    """
    match result:
        case Design():
            return result.aggregation, result.precoders, result.analog
        case [[baseband, analog], W] if np.ndim(analog) == 2:
            if np.shape(baseband) != (len(analog),) * 2:
                raise RunError(f"the baseband matrix of the receiver {name} must be L x L")
            return np.matmul(baseband, analog), W, analog
        case Iterable():
            items = tuple(result)
            if len(items) == 2:
                return items[0], items[1], None
    raise RunError(f"the receiver {name} returned {short_repr(result)}: must be (F, W) or a Design")


def _factorise_hybrid(design: Design, analog: Any, name: str, network: PhaseShifters) -> Design:
    """Returns the design with the phase shifts and the baseband matrix whose product is its F.

    The phases are those of the user's `analog`, or those of F itself if that is None.

    Raises:
        RunError: If no baseband matrix turns these phase shifts into F.
    """
    F = design.aggregation
    if analog is None:
        transfer = F
    else:
        transfer = check_plugin_array(f"the phases of the receiver {name}", analog, F.shape)
    phase_shifts = network.phase_shift_matrix(network.settings_for(transfer))
    baseband = F @ np.linalg.pinv(phase_shifts)
    if np.linalg.norm(baseband @ phase_shifts - F) > _FACTORISATION_TOLERANCE * np.linalg.norm(F):
        raise RunError(
            f"the F of the receiver {name} is not what phase shifters give. On hybrid hardware, "
            "return a hybrid Design or ((baseband, analog), W), where all entries of analog have "
            "one modulus, or with subarrays are zero outside each RF chain's own antennas"
        )
    return replace(design, analog=phase_shifts, baseband=baseband)


def _find_best_rescaling(config: Configuration) -> tuple[complex, float]:
    """Returns the best factor α on the user's F for the same W, and MSE(F) / MSE(α F).

    α is the scalar LMMSE gain: the conjugate of the outputs' correlation with the wanted sum, over
    the outputs' power. Both results are NaN if the user's precoders have been replaced, as they are
    after pilots for the effective channel F H_k.
    """
    if not (config.problem and config.design):
        return complex(np.nan, np.nan), np.nan
    problem = config.problem
    F = config.design.aggregation
    W = config.design.precoders
    signal_gains = F @ problem.H @ W / 4 * problem.symbol_std
    output_power = energy(signal_gains) + problem.noise_variance / 4 * energy(F)
    output_power += float(problem.noise.interference_power(F)) / 4
    correlation = np.trace((signal_gains * problem.symbol_std).sum(0))
    scale = correlation.conj() / output_power if output_power else 1.0
    return scale, problem.mse(F, W) / problem.mse(scale * F, W)


def _keeps_precoders(method: "RegisteredMethod") -> bool:
    """Returns whether the user's W is used. With a shared network, only the user's F is."""
    return not method.hardware.shares_network


@dataclass(frozen=True, kw_only=True)
class RegisteredMethod:
    """A user's design method. `register_receiver` creates a subclass with the registered name.

    Attributes:
        hardware: The hardware on which the method's designs run.
        plugin: The user's function.
        runs_on: The class of `hardware`, whose keys the receiver accepts too.
        stated_chains: The number of RF chains that the user stated at registration, or None.
    """

    hardware: Hardware
    options: dict[str, Any] = key(TABLE, {}, "Keyword arguments for the registered function")

    plugin: ClassVar[Plugin]
    runs_on: ClassVar[type] = Hardware
    stated_chains: ClassVar[int | None] = None

    @cached_property
    def _extra_parameters(self) -> set[str]:
        """Those of `_EXTRA_ARGUMENTS` that the function has as parameters, and no option sets."""
        parameters = list(inspect.signature(type(self).plugin).parameters)[_POSITIONAL_ARGUMENTS:]
        return (_EXTRA_ARGUMENTS.keys() & parameters) - self.options.keys()

    @property
    def takes_error_variance(self) -> bool:
        """Whether the function is told the variance of the CSI error."""
        return "error_variance" in self._extra_parameters

    @property
    def takes_noise_covariance(self) -> bool:
        """Whether the function is told the covariance of the noise and the interference."""
        return "noise_covariance" in self._extra_parameters

    def faults(self) -> Iterator[str]:
        """Yields a message if the options do not suit the function, or it has too few RF chains."""
        arguments = self.options | dict.fromkeys(self._extra_parameters)
        yield from find_option_errors(type(self).plugin, _POSITIONAL_ARGUMENTS, arguments)
        if self.stated_chains and self.stated_chains < self.hardware.streams:
            yield (
                f"type = {type(self).__name__!r} is registered with rf_chains = "
                f"{self.stated_chains}, too few for system.streams = {self.hardware.streams}"
            )

    def solver(self) -> Solver:
        """Returns the user's function as a `Solver` that reads no options and takes one step."""
        is_passive = isinstance(self.hardware, Milac)
        run = partial(self._call_and_check, is_passive)
        without_norm_limit = partial(self._call_and_check, False) if is_passive else None
        return Solver(run, frozenset(), (1, 0), 0.01, without_norm_limit, is_user_design=True)

    @output(dtype=complex, when=_keeps_precoders)
    def best_scale(self, config: Configuration) -> complex:
        """The factor on the user's F that would minimise the MSE, with the same precoders."""
        return _find_best_rescaling(config)[0]

    @output(when=_keeps_precoders)
    def rescaling_gain(self, config: Configuration) -> float:
        """The factor by which multiplying F by `best_scale` would lower the MSE."""
        return _find_best_rescaling(config)[1]

    def _call_and_check(self, has_norm_limit: bool, problem: Problem, _: Options) -> Design:
        """Calls the user's function with copies of the problem's arrays, and returns its design.

        Raises:
            RunError: If the result has a wrong form or shape, exceeds a power budget, has ‖F‖₂ > 1
                despite `has_norm_limit`, or is beyond a hybrid receiver's phase shifters.
        """
        K, M, N = problem.H.shape
        L = problem.streams
        power = problem.power
        name = type(self).__name__
        solve = type(self).plugin
        extras = {each: _EXTRA_ARGUMENTS[each](problem) for each in self._extra_parameters}
        arguments = self.options | extras
        result = solve(problem.H.copy(), L, power.copy(), problem.noise_variance, **arguments)
        F, W, analog = _unpack_result(result, name)
        F = check_plugin_array(f"the F of the receiver {name}", F, (L, M))
        W = check_plugin_array(f"the W of the receiver {name}", W, (K, N, L))
        transmit_power = (np.abs(W) ** 2).sum((1, 2))
        if (transmit_power > power * (1 + _CONSTRAINT_TOLERANCE)).any():
            raise RunError(
                f"the W of the receiver {name} exceeds a device's power budget, by the factor "
                f"{(transmit_power / power).max():.6g}"
            )
        if has_norm_limit and spectral_norm(F) > 1 + _CONSTRAINT_TOLERANCE:
            raise RunError(
                f"the F of the receiver {name} has a spectral norm above 1, which a passive MiLAC "
                'cannot realise; set gain = "auto"'
            )
        design = problem.design(F, W, converged=getattr(result, "converged", True))
        if isinstance(self.hardware, Hybrid):
            return _factorise_hybrid(design, analog, name, self.hardware.combiner.network)
        return design


def register_receiver(
    name: str, solve: Plugin, hardware: str = "digital", rf_chains: int | None = None
) -> None:
    """Adds a method that designs F and the precoders, which a receiver then selects with `type`.

    For each design, the simulation calls `solve(H, streams, power, noise_variance, **options)`
    with:

    - `H`, the channel `[device, ap_antenna, device_antenna]` of the size K × M × N. If the scenario
      estimates the channel, this is the estimate. With coupled antennas or fixed subarrays, H and F
      refer to the receiver's ports, where the noise is white.
    - `streams`, the number of streams L.
    - `power`, the power budgets P_k `[device]`.
    - `noise_variance`, the noise variance σ² at each antenna, in the unit of `power`. It includes
      the receiver's own noise, as far as that acts like noise at the antennas.
    - `options`, the entries of the scenario's `[receivers.NAME.options]` table.
    - `error_variance`, but only if the function has a parameter of that name which no option sets.
      It is the variance `[device]` of the estimation error in each entry of H, and is zero with
      perfect channel state information.
    - `noise_covariance`, on the same condition. It is the covariance `[ap_antenna, ap_antenna]` of
      the noise and the interference, which is `noise_variance` times I without interferers.

    The function returns a `Design` or the pair `(F, W)`, with the aggregation matrix F
    `[stream, ap_antenna]` and the precoders W `[device, device_antenna, stream]`. They are used as
    in equations (3) and (4) of the paper:

        ŝ = F y / (2K),    y = ½ Σ H_k W_k s_k + n

    So a design without error has F H_k W_k = 4 I, and not the textbook's I. The run stops with a
    `RunError` if an array has another shape or is not finite, if ‖W_k‖² exceeds P_k, or if the
    hardware cannot realise F.

    With OFDM, digital hardware calls the function for each subcarrier. The other two kinds have one
    network for all subcarriers, so they call it once, with the subcarriers stacked along the device
    axis. They keep only F, and compute the precoders themselves.

    Args:
        name: The method's name: a letter, followed by up to 63 letters, digits, `-` or `_`.
            Registering a name again replaces its function.
        solve: The function that makes a design.
        hardware: The hardware on which the design runs, all of whose scenario keys apply.
            "digital" can realise any F. "milac" needs ‖F‖₂ ≤ 1, unless the receiver has a `gain`.
            "hybrid" needs F as its factors, `((baseband, analog), W)`: `baseband` is L × L, and
            `analog` is L × M with entries of one modulus, or zero outside any subarrays. A plain F
            will do if the entries in each of its rows have one modulus.
        rf_chains: The number of RF chains that a design on digital hardware needs, as for antenna
            selection. It is reported in the results and counts for the power consumption. By
            default there is one for each antenna.

    Raises:
        InputError: If `name` is not valid or belongs to a built-in type, if `solve` is not
            callable, if `hardware` is unknown, or if `rf_chains` is not a positive integer or is
            given for other than digital hardware.

    Examples:
        This method selects the first L antennas. Each device inverts its channel to them, as far as
        its power budget allows:

        >>> import numpy as np
        >>> import aircomp_sim as ac
        >>> def first_antennas(H, streams, power, noise_variance):
        ...     F = 4 * np.eye(streams, H.shape[1])
        ...     W = np.linalg.pinv(F @ H / 4)
        ...     needed = (np.abs(W) ** 2).sum((1, 2))
        ...     return F, W * np.sqrt(np.minimum(1, power / needed))[:, None, None]
        >>> ac.register_receiver("selection", first_antennas, rf_chains=1)
        >>> scenario = {
        ...     "seed": 1,
        ...     "system": {"devices": 3, "device_antennas": 2, "ap_antennas": 4, "streams": 1},
        ...     "receivers": {"mine": {"type": "selection"}},
        ...     "run": {"blocks": 2},
        ... }
        >>> results = ac.simulate(scenario, workers=1)
        >>> bool(results.validate())
        True
    """
    kinds = {"digital": Digital, "milac": Milac, "hybrid": Hybrid}
    runs_on = kinds[parse_choice("hardware", hardware, kinds)]
    if rf_chains is not None:
        if runs_on is not Digital:
            raise InputError(
                f"rf_chains = {short_repr(rf_chains)} is for digital hardware; give {hardware} "
                "hardware the key receivers.NAME.rf_chains"
            )
        if not isinstance(rf_chains, Integral) or isinstance(rf_chains, bool) or rf_chains < 1:
            raise InputError(
                f"rf_chains = {short_repr(rf_chains)}: must be a positive whole number"
            )
    register(
        RECEIVER_TYPES, name, solve, RegisteredMethod, runs_on=runs_on, stated_chains=rf_chains
    )
