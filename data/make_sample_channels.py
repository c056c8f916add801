"""Writes sample-channels.npy, which the bundled scenario `channel-file` reads.

The file holds 40 coherence blocks of synthetic channels, as `[block, device, ap_antenna,
device_antenna]`. Each channel is the sum of three plane waves with Rayleigh-fading amplitudes, and
includes its device's path loss.
"""

from pathlib import Path

import numpy as np

from aircomp_sim.channels.antennas.array import AntennaArray
from aircomp_sim.channels.geometry import draw_line_of_sight
from aircomp_sim.core.arrays import complex_normal

BLOCKS = 40
DEVICES = 4
AP_ANTENNAS = 16
DEVICE_ANTENNAS = 2
PATH_POWERS = np.array([0.6, 0.3, 0.1])  # each path's mean share of the power
PATH_LOSSES_DB = np.linspace(80, 86, DEVICES)

rng = np.random.default_rng(2026)
shape = (BLOCKS, DEVICES, AP_ANTENNAS, DEVICE_ANTENNAS)
H = np.zeros(shape, complex)
for power in PATH_POWERS:
    plane_waves = draw_line_of_sight(
        rng, BLOCKS * DEVICES, AntennaArray(antennas=AP_ANTENNAS), DEVICE_ANTENNAS
    ).reshape(shape)
    H += complex_normal(rng, (BLOCKS, DEVICES, 1, 1), power) * plane_waves
H *= 10 ** (-PATH_LOSSES_DB / 20)[:, None, None]
np.save(Path(__file__).with_name("sample-channels.npy"), H.astype(np.complex64))
