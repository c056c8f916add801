"""A link-level simulator for over-the-air computation with MiLAC, digital and hybrid receivers.

In over-the-air computation (AirComp), K devices transmit at the same time, so that the channel adds
their signals, and an access point estimates the mean of their symbols. A microwave linear analog
computer (MiLAC) combines the access point's antennas in a tunable analog network, and so needs only
one RF chain for each stream. The figure of merit is the mean squared error (MSE) of the estimate.

Where to start:

- To simulate a link, call `simulate` with a scenario: a TOML file, a dict, a `Scenario`, or one of
  the bundled names that `scenarios` lists. It returns `Results`, which can summarise, validate,
  plot and export themselves, and choose the cheapest receiver that meets a target. `load` opens a
  results file, and `info` describes one.
- To optimise the precoders and the aggregation matrix for your own channel, call `design`.
  `lower_bound` gives an MSE that no design can beat, and `synthesize` turns an aggregation matrix
  into the `Circuit` of a MiLAC.
- To send your own arrays over the air, as in federated learning, create a `Link` and call its
  `aggregate`.
- To add a channel model or a design method, call `register_channel` or `register_receiver`.

Input that cannot be used raises `InputError`. The names in `__all__` are public, and the submodules
are not. In a terminal, `aircomp-sim run quickstart` runs a first scenario.

Examples:
    Simulate a MiLAC and a digital receiver, and test their empirical MSE against the analytic one:

    >>> import aircomp_sim as ac
    >>> scenario = {
    ...     "seed": 1,
    ...     "system": {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1},
    ...     "run": {"blocks": 2, "slots_per_block": 100},
    ...     "receivers": {"milac": {}, "digital": {}},
    ... }
    >>> results = ac.simulate(scenario, workers=1, progress=False)
    >>> results.mse_empirical.shape  # [point, receiver, block]
    (1, 2, 2)
    >>> results.validate().passed
    True
"""

# Importing Numba first saves about 50 ms on CPython 3.11, against importing it from a submodule.
import numba as _numba  # noqa: F401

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
