"""Hands a design's precoders to the devices, as the scenario's table [downlink] says.

The access point's controller makes a `Decision` with ideal precoders. A downlink replaces them with
those that the devices really use, so both the simulated and the analytic MSE include its errors.
"""

from collections.abc import Callable

from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver
from aircomp_sim.simulation.decision import Decision
from aircomp_sim.simulation.downlink.feedback import feed_back
from aircomp_sim.simulation.downlink.path import DownlinkPath
from aircomp_sim.simulation.downlink.reciprocity import Reciprocity

DeliverPrecoders = Callable[[int, Decision], Decision]
"""Takes a block and its decision, and returns the decision as the devices carry it out."""


def build_downlink(point: Point, receiver: Receiver, path: DownlinkPath) -> DeliverPrecoders:
    """Returns the downlink of one receiver."""
    if point.downlink.uses_reciprocity:
        return Reciprocity(point, receiver, path).deliver_precoders
    if point.downlink.uses_feedback:
        return lambda _, decision: feed_back(decision, point.downlink.feedback_bits)
    return lambda _, decision: decision
