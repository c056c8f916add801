"""Evaluates the references, such as the lower bound, on the channels that the receivers had.

A reference is an analytic MSE to compare with. No signals are simulated for it.
"""

import numpy as np

from aircomp_sim.core.arrays import Real
from aircomp_sim.hardware.ports import CoupledPorts, Ports
from aircomp_sim.references.base import ReferenceBand
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.interferers import interference_matrix
from aircomp_sim.simulation.medium import Medium


def reference_mse(point: Point, medium: Medium, blocks: range) -> Real:
    """Returns the MSE `[block, reference]`, with perfect CSI of each block's first slot.

    Coupled antennas are given an ideal matching network, and the path gains are those behind it.
    The interferers' channels are known exactly too.
    """
    system = point.system
    ports = Ports()
    if load := point.array.load:
        impedances = load.impedances_at(np.array(point.array.relative_offsets))
        ports = CoupledPorts(impedances, True, system.noise_power)
    symbol_variance = np.ones((point.ofdm.count, system.devices))
    power = symbol_variance * system.budgets
    noise = np.full(point.ofdm.count, system.noise_power, float)
    csi_error = np.zeros(symbol_variance.shape)
    is_pooled = point.ofdm.is_pooled

    rows = []
    for block in blocks:
        H = ports.map_channel(medium.channel_at_start_of(block))
        path_gain = ports.map_statistics(medium.statistics(block)).path_gain
        interference = None
        if medium.interferers:
            U = interference_matrix(ports.map_channel(medium.interferers.at_start_of(block)))
            interference = np.broadcast_to(U, (len(H), *U.shape[1:]))
        band = ReferenceBand(
            H,
            system.streams,
            power,
            noise,
            csi_error,
            symbol_variance,
            is_pooled,
            interference,
            path_gain=path_gain,
        )
        rows.append([reference.mse(band) for reference in point.references])
    return np.array(rows)
