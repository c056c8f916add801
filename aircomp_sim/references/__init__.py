"""Reference curves to compare AirComp with: other multiple-access schemes, and a lower bound.

Their MSE is computed analytically on a run's own channels, and is not simulated.
"""

from aircomp_sim.references.base import Reference
from aircomp_sim.references.bound import LowerBound
from aircomp_sim.references.multiplexing import CodedMultiplexing
from aircomp_sim.references.noncoherent import Noncoherent
from aircomp_sim.references.tdma import AnalogTdma, CodedTdma

REFERENCE_TYPES: dict[str, type[Reference]] = {
    "analog_tdma": AnalogTdma,
    "coded_tdma": CodedTdma,
    "coded_multiplexing": CodedMultiplexing,
    "lower_bound": LowerBound,
    "noncoherent": Noncoherent,
}
"""The class of reference for each value of the key `references.NAME.type`."""
