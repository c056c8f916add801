"""A design for hardware that has the keys of [receivers.NAME], made as a run makes it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from aircomp_sim.beamforming.precoders import optimal_precoders
from aircomp_sim.beamforming.problem import Band, Design, Options, Problem
from aircomp_sim.beamforming.solvers import Solver
from aircomp_sim.core.arrays import energies
from aircomp_sim.core.errors import InputError, describe_choices
from aircomp_sim.core.keys import keys_of
from aircomp_sim.core.outputs import outputs_of
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.impairments import RECEIVE_IMPAIRMENTS
from aircomp_sim.receivers import RECEIVER_TYPES
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.scenario.scenario import Scenario, plan_of
from aircomp_sim.tuning.network_tuner import mse_with
from aircomp_sim.tuning.refitting import Refitter

_UNKNOWN_FAULTS = ("component_tolerance", "stuck_open")


def hardware_for(
    problem: Problem, receiver: str, solver: str, seed: int, keys: Mapping[str, Any]
) -> Hardware:
    """Checks the keys as a scenario does."""
    owners = [RECEIVER_TYPES[receiver], *RECEIVE_IMPAIRMENTS]
    allowed = [*(name for owner in owners for name in keys_of(owner)), "carrier_hz"]
    for name in keys.keys() - allowed:
        raise InputError(
            f"{name} is no key of a {receiver} receiver: {describe_choices(name, allowed)}"
        )
    table = {**keys, "type": receiver, "solver": solver}
    K, M, N = problem.H.shape
    system = {"devices": K, "ap_antennas": M, "device_antennas": N, "streams": problem.streams}
    system["carrier_hz"] = table.pop("carrier_hz", None)
    try:
        scenario = Scenario({"seed": seed, "system": system, "receivers": {receiver: table}})
    except InputError as error:
        text = str(error).replace(f"receivers.{receiver}.", "").replace("system.", "")
        raise InputError(text) from None
    hardware = plan_of(scenario).points[0].receivers[0].hardware
    for name in _UNKNOWN_FAULTS:
        if vars(hardware).get(name) and not vars(hardware)["calibrated"]:
            raise InputError(
                f"{name} needs calibrated=True here, for a design cannot tell what faults cost "
                "that it does not know of; simulate can"
            )
    return hardware


def _keep_start(hardware: Hardware, problem: Problem, start: Design) -> Iterator[Configuration]:
    """Yields the settings of a warm start unchanged, with the best precoders for them.

    The start's own precoders are a second candidate, because they can be better behind ADCs.
    """
    if (config := hardware.restore(start)) is None:
        return
    response = hardware.combiner.respond(config)
    F = response.aggregation[0]
    added_noise = np.zeros((1, len(F), len(F))) + response.added_noise
    candidates = [optimal_precoders(problem, F)]
    if start.precoders.shape == candidates[0].shape:
        excess = np.maximum(energies(start.precoders) / problem.power, 1.0)
        candidates.append(start.precoders / np.sqrt(excess)[:, None, None])
    for W in candidates:
        mse = np.array([mse_with(problem, F, W, added_noise[0])])
        yield replace(config, precoders=W[None], aggregation=F[None], expected=mse, history=mse)


def tuned(hardware: Hardware, method: Solver, problem: Problem, options: Options) -> Design:
    """Returns the better of the hardware's own search and the warm start, if there is one.

    The design's F is the one that the parts realise, and its MSE includes their noise.
    """
    hardware = replace(hardware, noise_variance=problem.noise_variance)
    H = problem.H[None]
    errors = problem.error_variance[None]
    noise = np.array([problem.noise_variance])
    band = Band(H, problem.streams, problem.power[None], noise, errors, np.ones(errors.shape))
    searched = hardware.tune(band, method, options)
    configs = [searched]
    if isinstance(options.start, Design) and "start" in method.settings:
        kept = _keep_start(hardware, problem, options.start)
        configs += (replace(each, converged=searched.converged) for each in kept)
    refitter = Refitter(hardware.combiner, hardware.adc, is_user_design=False)
    candidates = (refitter.complete(each, band) for each in configs)
    best = min(candidates, key=lambda each: each.configuration.mse)
    config = best.configuration
    own = {
        name: output.make(hardware, config)
        for name, output in outputs_of(type(hardware)).items()
        if name in Design.__dataclass_fields__ and output.when(hardware)
    }
    own |= {name: own[name][0] for name in own.keys() & {"gain", "baseband"}}  # one subcarrier
    F = best.response.aggregation[0]
    W = config.precoders[0]
    return Design(F, W, config.mse, config.history, config.converged, **own)
