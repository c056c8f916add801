"""The references' formulas, on the channels that the medium had."""

import numpy as np

from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Real
from aircomp_sim.hardware.ports import CoupledPorts, Ports
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.medium import Medium


def reference_mse(point: Point, medium: Medium, blocks: range) -> Real:
    """[block, reference], for H at each block's start. Coupled antennas are ideally matched."""
    system = point.system
    ports = Ports()
    if load := point.array.load:
        ports = CoupledPorts(
            load.impedances_at(np.array(point.array.relative_offsets)), True, system.noise
        )
    ones = np.ones((point.ofdm.count, system.devices))
    terms = ones * system.budgets, ones[:, 0] * system.noise, 0 * ones, ones, point.ofdm.is_pooled
    channels = (ports.map_channel(medium.at_start_of(block)) for block in blocks)
    bands = (Band(H, system.streams, *terms) for H in channels)
    return np.array([[each.mse(band) for each in point.references] for band in bands])
