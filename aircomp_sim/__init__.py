"""A link-level simulator for over-the-air computation with MiLAC, digital and hybrid receivers."""

from aircomp_sim.aggregation.link import Aggregate, Link
from aircomp_sim.beamforming.problem import Design
from aircomp_sim.campaign.inspection import info
from aircomp_sim.campaign.runner import simulate
from aircomp_sim.channels.models.registered import register_channel
from aircomp_sim.circuit.synthesis import Circuit, synthesize
from aircomp_sim.core.errors import InputError, InputWarning, RunError
from aircomp_sim.designs.api import design, lower_bound
from aircomp_sim.receivers.registered import register_receiver
from aircomp_sim.results.api import Results, load
from aircomp_sim.results.validation import Validation
from aircomp_sim.scenario.bundled import scenarios
from aircomp_sim.scenario.scenario import Scenario
from aircomp_sim.version import __version__

__all__ = [
    "Aggregate",
    "Circuit",
    "Design",
    "InputError",
    "InputWarning",
    "Link",
    "Results",
    "RunError",
    "Scenario",
    "Validation",
    "__version__",
    "design",
    "info",
    "load",
    "lower_bound",
    "register_channel",
    "register_receiver",
    "scenarios",
    "simulate",
    "synthesize",
]
