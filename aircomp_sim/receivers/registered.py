"""Users' own design methods, each of which is one more solver for the built-in hardware."""

import inspect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from aircomp_sim.beamforming.problem import Design, Options, Problem
from aircomp_sim.beamforming.solvers import Solver
from aircomp_sim.core.arrays import Real, energy, spectral_norm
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

_ROUNDING = 1e-6  # single precision passes


def _parts(found: Any, name: str) -> tuple[Any, Any, Any]:
    """F, W and any analog factor of F, unchecked, from each form that a function may return."""
    match found:
        case Design():
            return found.aggregation, found.precoders, found.analog
        case [[baseband, analog], W] if np.ndim(analog) == 2:
            if np.shape(baseband) != (len(analog),) * 2:
                raise RunError(f"the baseband stage of the receiver {name} must be L x L")
            return np.matmul(baseband, analog), W, analog
        case Iterable() if len(pair := tuple(found)) == 2:
            return pair[0], pair[1], None
    raise RunError(f"the receiver {name} returned {short_repr(found)}: must be (F, W) or a Design")


def _factored(design: Design, analog: Any, name: str, shifters: PhaseShifters) -> Design:
    """With the phase shifts and the baseband stage that give exactly its F."""
    F = design.aggregation
    rows = (
        F
        if analog is None
        else check_plugin_array(f"the phases of the receiver {name}", analog, F.shape)
    )
    phases = shifters.shifts(shifters.phases(rows))
    baseband = F @ np.linalg.pinv(phases)
    if np.linalg.norm(baseband @ phases - F) > _ROUNDING * np.linalg.norm(F):
        raise RunError(
            f"the F of the receiver {name} is not what phase shifters give. On hybrid hardware, "
            "return a hybrid Design or ((baseband, analog), W), where all entries of analog have "
            "one modulus, or with subarrays are zero outside each chain's own antennas"
        )
    return replace(design, analog=phases, baseband=baseband)


def _best_scale(config: Configuration) -> tuple[complex, float]:
    """Returns NaN where a round of pilots has replaced the user's precoders."""
    if not (config.problem and config.design):
        return complex(np.nan, np.nan), np.nan
    problem = config.problem
    F = config.design.aggregation
    W = config.design.precoders
    arrived = F @ problem.H @ W / 4 * problem.spreads
    total = energy(arrived) + problem.noise_variance / 4 * energy(F)
    total += float(problem.noise.interference_power(F)) / 4
    scale = np.trace((arrived * problem.spreads).sum(0)).conj() / total if total else 1.0
    return scale, problem.mse(F, W) / problem.mse(scale * F, W)


def _keeps_precoders(method: "RegisteredMethod") -> bool:
    return not method.hardware.shares_network


@dataclass(frozen=True, kw_only=True)
class RegisteredMethod:
    """Its class has the name and the function that the user registered.

    Attributes:
        runs_on: The kind of hardware, whose keys the receiver has too.
    """

    hardware: Hardware
    options: dict[str, Any] = key(TABLE, {}, "Arguments for the registered function")

    plugin: ClassVar[Plugin]
    runs_on: ClassVar[type] = Hardware
    stated_chains: ClassVar[int | None] = None

    @cached_property
    def takes_errors(self) -> bool:
        """Whether the function has the parameter `error_variance`, and no option fills that."""
        named = list(inspect.signature(type(self).plugin).parameters)[4:]
        return "error_variance" in named and "error_variance" not in self.options

    def _arguments(self, error_variance: Real) -> dict[str, Any]:
        return self.options | (
            {"error_variance": error_variance.copy()} if self.takes_errors else {}
        )

    def faults(self) -> Iterator[str]:
        yield from find_option_errors(type(self).plugin, 4, self._arguments(np.zeros(0)))
        if (self.stated_chains or self.hardware.streams) < self.hardware.streams:
            yield (
                f"type = {type(self).__name__!r} is registered with rf_chains = "
                f"{self.stated_chains}, too few for system.streams = {self.hardware.streams}"
            )

    def solver(self) -> Solver:
        """Returns the function as a solver, whose designs are checked."""
        passive = isinstance(self.hardware, Milac)
        unlimited = partial(self._design, False) if passive else None
        run = partial(self._design, passive)
        return Solver(run, frozenset(), (1, 0), 0.01, unlimited, is_user_design=True)

    @output(dtype=complex, when=_keeps_precoders)
    def best_scale(self, config: Configuration) -> complex:
        """The factor on the user's F with which the same W would have the least MSE."""
        return _best_scale(config)[0]

    @output(when=_keeps_precoders)
    def rescaling_gain(self, config: Configuration) -> float:
        """The factor by which that would lower the MSE."""
        return _best_scale(config)[1]

    def _design(self, passive: bool, problem: Problem, _: Options) -> Design:
        K, M, N = problem.H.shape
        L = problem.streams
        power = problem.power
        name = type(self).__name__
        solve = type(self).plugin
        further = self._arguments(problem.error_variance)
        found = solve(problem.H.copy(), L, power.copy(), problem.noise_variance, **further)
        F, W, analog = _parts(found, name)
        F = check_plugin_array(f"the F of the receiver {name}", F, (L, M))
        W = check_plugin_array(f"the W of the receiver {name}", W, (K, N, L))
        if ((np.abs(W) ** 2).sum((1, 2)) > power * (1 + 1e-8)).any():
            raise RunError(f"the W of the receiver {name} exceeds a device's power budget")
        if passive and spectral_norm(F) > 1 + 1e-8:
            raise RunError(f'the F of the receiver {name} has a norm above 1; set gain = "auto"')
        design = problem.design(F, W, converged=getattr(found, "converged", True))
        if isinstance(self.hardware, Hybrid):
            return _factored(design, analog, name, self.hardware.combiner.network)
        return design


def register_receiver(
    name: str, solve: Plugin, hardware: str = "digital", rf_chains: int | None = None
) -> None:
    """Makes `type = name` call `solve(H, streams, power, noise_variance, **options)` every block.

    `solve` returns a `Design` or the pair (F, W), which then runs on the "digital", "milac" or
    "hybrid" hardware. For the last, give F as its factors: ((baseband, analog), W), where all
    entries of `analog` have one modulus. `power` has one entry for each device; `options` is
    [receivers.NAME.options]. If `solve` has the parameter `error_variance`, that gets the variance
    [K] of the error in each entry of H.

    `rf_chains` states how many RF chains a design on digital hardware needs, if not one for each
    antenna.

    H is [K, M, N], F is [L, M] and W is [K, N, L]. The estimate is F y / (2K), with
    y = ½ Σ H_k W_k s_k + n, so an exact design has F H_k W_k = 4 I.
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
                f"rf_chains = {short_repr(rf_chains)}: must be a whole number from 1 on"
            )
    register(
        RECEIVER_TYPES, name, solve, RegisteredMethod, runs_on=runs_on, stated_chains=rf_chains
    )
