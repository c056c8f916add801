"""Curves to hold AirComp against, worked out by formula on a run's own channels."""

from aircomp_sim.references.base import Reference
from aircomp_sim.references.bound import LowerBound
from aircomp_sim.references.multiplexing import CodedMultiplexing
from aircomp_sim.references.tdma import AnalogTdma, CodedTdma

REFERENCE_TYPES: dict[str, type[Reference]] = {
    "analog_tdma": AnalogTdma,
    "coded_tdma": CodedTdma,
    "coded_multiplexing": CodedMultiplexing,
    "lower_bound": LowerBound,
}
"""What `references.NAME.type` can name."""
