"""The channel models and receiver types that a scenario can name, the user's own included."""

import hashlib
import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from aircomp_sim.beamforming.problem import Design, Options, Problem
from aircomp_sim.beamforming.solvers import SOLVERS, Solver
from aircomp_sim.channels.base import Channel, GivenChannel
from aircomp_sim.core.arrays import Complex, Real, checked_complex, spectral_norm, stream
from aircomp_sim.core.errors import InputError, RunError, brief, checked_choice
from aircomp_sim.receivers import HARDWARE
from aircomp_sim.receivers.base import Receiver
from aircomp_sim.scenario import channel_models
from aircomp_sim.scenario.channel_models import StoredBlocks
from aircomp_sim.scenario.schema import Settings

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,63}")


@dataclass(frozen=True)
class ChannelModel:
    """How to build a channel, the keys of [channel] that it reads, and any user's function."""

    build: Callable[[Settings, StoredBlocks], Channel]
    keys: frozenset[str]
    plugin: Callable[..., Any] | None = None


@dataclass(frozen=True)
class ReceiverType:
    """Hardware, the solvers that suit it, and any user's function."""

    hardware: type[Receiver]
    solvers: Callable[[Mapping[str, Any]], Mapping[str, Solver]]
    plugin: Callable[..., Any] | None = None


CHANNEL_MODELS = {
    "rayleigh": ChannelModel(channel_models.rayleigh, channel_models.FADING_KEYS),
    "rician": ChannelModel(channel_models.rician, channel_models.FADING_KEYS | {"k_factor"}),
    "file": ChannelModel(channel_models.from_file, channel_models.FILE_KEYS),
}


def _built_in_solvers(name: str, _: Mapping[str, Any]) -> Mapping[str, Solver]:
    return SOLVERS[name]


RECEIVER_TYPES = {
    name: ReceiverType(hardware, partial(_built_in_solvers, name))
    for name, hardware in HARDWARE.items()
}


def source_digest(plugin: Callable[..., Any]) -> str:
    """Tells one version of a user's function from another, as far as its source is known."""
    try:
        source = inspect.getsource(plugin)
    except (OSError, TypeError):
        code = getattr(plugin, "__code__", None)
        source = code.co_code.hex() if code else type(plugin).__qualname__
    return hashlib.sha256(source.encode()).hexdigest()[:16]


def _check_plugin(name: str, function: object, table: Mapping[str, Any]) -> None:
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise InputError(f"name = {brief(name)}: must be a letter, then letters, digits, - or _")
    if any(name.lower() == taken.lower() and not table[taken].plugin for taken in table):
        raise InputError(f"name = {name!r} is built in; choose another")
    if not callable(function):
        raise InputError(f"{brief(function)} is not a function")


def _returned(what: str, value: Any, shape: tuple[int, ...]) -> Complex:
    try:
        array = checked_complex(what, value, tuple(map(str, shape)))
    except InputError as error:
        raise RunError(str(error)) from None
    if array.shape != shape:
        raise RunError(f"{what} has shape {array.shape}: must be {shape}")
    return array


def register_channel(name: str, draw: Callable[..., Any]) -> None:
    """Makes `channel.model = name` call `draw(rng, shape, **options)` for each block.

    `draw` returns H of shape (devices, ap_antennas, device_antennas) and takes all its randomness
    from the NumPy generator `rng`. `options` is the scenario's [channel.options] table.
    """
    _check_plugin(name, draw, CHANNEL_MODELS)

    def build(settings: Settings, _: StoredBlocks) -> Channel:
        shape = channel_models.shape_of(settings)

        @lru_cache(maxsize=2)
        def read(block: int) -> tuple[Complex, Real]:
            H = draw(stream(settings.seed, "fading", block), shape, **settings.channel.options)
            return _returned(f"the H of the channel model {name}", H, shape), np.ones(shape[0])

        return GivenChannel(read, channel_models.gain_of(settings))

    CHANNEL_MODELS[name] = ChannelModel(build, frozenset({"options"}), draw)


def register_receiver(name: str, solve: Callable[..., Any], hardware: str = "digital") -> None:
    """Makes `type = name` call `solve(H, streams, power, noise_variance, **options)` every block.

    `solve` returns a `Design` or the pair (F, W), which then runs on the "digital" or "milac"
    hardware. `power` has one entry for each device; `options` is [receivers.NAME.options].
    """
    _check_plugin(name, solve, RECEIVER_TYPES)
    hardware = checked_choice("hardware", hardware, ("digital", "milac"))

    def run(options: Mapping[str, Any], passive: bool, problem: Problem, _: Options) -> Design:
        K, M, N = problem.H.shape
        L, power = problem.streams, problem.power
        found = solve(problem.H.copy(), L, power.copy(), problem.noise_variance, **options)
        F, W = (found.aggregation, found.precoders) if isinstance(found, Design) else found
        F = _returned(f"the F of the receiver {name}", F, (L, M))
        W = _returned(f"the W of the receiver {name}", W, (K, N, L))
        if ((np.abs(W) ** 2).sum((1, 2)) > power * (1 + 1e-8)).any():
            raise RunError(f"the W of the receiver {name} exceeds a device's power budget")
        if passive and spectral_norm(F) > 1 + 1e-8:
            raise RunError(f'the F of the receiver {name} has a norm above 1; set gain = "auto"')
        return problem.design(F, W, converged=getattr(found, "converged", True))

    def solvers(options: Mapping[str, Any]) -> Mapping[str, Solver]:
        passive = hardware == "milac"
        unlimited = partial(run, options, False) if passive else None
        return {
            "fast": Solver(partial(run, options, passive), frozenset(), (1, 0), 0.01, unlimited)
        }

    RECEIVER_TYPES[name] = ReceiverType(HARDWARE[hardware], solvers, solve)
