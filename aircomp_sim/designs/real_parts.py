"""Makes a design for non-ideal hardware, when `design` is given keys of [receivers.NAME].

The hardware is built and tuned by the same code as in a simulation, so both get the same design.
"""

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
from aircomp_sim.tuning.network_tuner import mse_with_receiver_noise
from aircomp_sim.tuning.refitting import Refitter

# The keys for random defects of the components, which only a calibrated receiver knows of.
_DEFECT_KEYS = ("component_tolerance", "stuck_open")


def build_hardware(
    problem: Problem, receiver: str, solver: str, seed: int, keys: Mapping[str, Any]
) -> Hardware:
    """Returns the hardware that the keys describe, by way of a scenario of the problem's size.

    Raises:
        InputError: If a key is unknown or invalid, or asks for defects that are not calibrated.
    """
    owners = [RECEIVER_TYPES[receiver], *RECEIVE_IMPAIRMENTS]
    allowed = [*(name for owner in owners for name in keys_of(owner)), "carrier_hz"]
    for name in sorted(keys.keys() - allowed):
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
        # The caller gave keyword arguments, so the message must not name the tables.
        text = str(error).replace(f"receivers.{receiver}.", "").replace("system.", "")
        raise InputError(text) from None
    hardware = plan_of(scenario).points[0].receivers[0].hardware
    for name in _DEFECT_KEYS:
        if vars(hardware).get(name) and not vars(hardware)["calibrated"]:
            raise InputError(
                f"{name} needs calibrated=True here, because design cannot compute the MSE of "
                "defects that the receiver does not know of. Use simulate for uncalibrated hardware"
            )
    return hardware


def with_ideal_start(options: Options) -> Options:
    """Returns the options with a warm start that a solver for lossless phase shifters can take.

    The `analog` of varactor phase shifters includes their losses, so only its phases are kept.
    """
    start = options.start
    if not isinstance(start, Design) or start.analog is None:
        return options
    analog = np.sign(start.analog)
    if np.allclose(analog, start.analog):
        return options
    baseband = start.aggregation @ np.linalg.pinv(analog)
    ideal = replace(start, aggregation=baseband @ analog, analog=analog, baseband=baseband)
    return replace(options, start=ideal)


def _warm_start_candidates(
    hardware: Hardware, problem: Problem, start: Design
) -> Iterator[Configuration]:
    """Yields the settings of a warm start unchanged, with the best precoders for them.

    The start's own precoders are a second candidate, because they can be better behind ADCs. They
    are scaled down to the power budgets if necessary. A start for other hardware yields nothing.
    """
    config = hardware.restore(start)
    if config is None:
        return
    response = hardware.combiner.respond(config)
    F = response.aggregation[0]
    added_noise = np.zeros((1, len(F), len(F))) + response.added_noise
    candidates = [optimal_precoders(problem, F)]
    if start.precoders.shape == candidates[0].shape:
        budget_use = np.maximum(energies(start.precoders) / problem.power, 1.0)
        candidates.append(start.precoders / np.sqrt(budget_use)[:, None, None])
    for W in candidates:
        mse = np.array([mse_with_receiver_noise(problem, F, W, added_noise[0])])
        yield replace(config, precoders=W[None], aggregation=F[None], expected=mse, history=mse)


def design_for_hardware(
    hardware: Hardware, method: Solver, problem: Problem, options: Options
) -> Design:
    """Returns the better of the hardware's own search and the warm start, if there is one.

    The design's F is the one that the components realise, and its MSE includes their noise.
    """
    hardware = replace(hardware, noise_variance=problem.noise_variance)
    H = problem.H[None]
    errors = problem.error_variance[None]
    noise = np.array([problem.noise_variance])
    band = Band(H, problem.streams, problem.power[None], noise, errors, np.ones(errors.shape))
    searched = hardware.tune(band, method, with_ideal_start(options))
    configs = [searched]
    if isinstance(options.start, Design) and "start" in method.option_names:
        from_start = _warm_start_candidates(hardware, problem, options.start)
        configs += (replace(each, converged=searched.converged) for each in from_start)
    refitter = Refitter(hardware.combiner, hardware.adc, is_user_design=False)
    candidates = (refitter.complete(each, band) for each in configs)
    best = min(candidates, key=lambda each: each.configuration.mse)
    config = best.configuration
    hardware_outputs = {
        name: output.make(hardware, config)
        for name, output in outputs_of(type(hardware)).items()
        if name in Design.__dataclass_fields__ and output.when(hardware)
    }
    for name in hardware_outputs.keys() & {"gain", "baseband"}:  # These have a subcarrier axis.
        hardware_outputs[name] = hardware_outputs[name][0]
    F = best.response.aggregation[0]
    W = config.precoders[0]
    return Design(F, W, config.mse, config.history, config.converged, **hardware_outputs)
