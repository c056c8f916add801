"""The leakage between pilot sequences that a changing channel or oscillator causes.

The sequences are rows of a DFT matrix, and are orthogonal only while the channel is constant. If it
or an oscillator's phase changes during a round, the d-th harmonic of that change falls on the
sequence d rows further on, just like inter-carrier interference in OFDM. All devices send their
pilots at full power, so a near device can drown a far one.
"""

import numpy as np

from aircomp_sim.core.arrays import Real
from aircomp_sim.estimation.pilots import Pilots


def leakage_variance(pilots: Pilots, autocorrelation: Real, variances: Real) -> Real:
    """Returns the variance `[device]` that other antennas' pilots add to each entry of a channel.

    Args:
        pilots: The sequences of one round.
        autocorrelation: `[lag]`, the autocorrelation of the channel times its oscillator's
            rotation, for the lags within a round.
        variances: `[device]`, the variance of each channel entry.
    """
    count = pilots.sequence_count

    # The harmonics' powers are the DFT of the autocorrelation under a triangular window. If the
    # sequences are repeated, they lie only on some of the harmonics.
    lags = np.arange(pilots.length)
    windowed = (autocorrelation - 1) * (pilots.length - lags) / pilots.length**2
    harmonics = np.append(0, 2 * np.fft.fft(windowed).real[:: pilots.repeats][1:])

    # At each comb offset, the sequences' powers are convolved circularly with the harmonics.
    antenna_powers = (pilots.power * variances).repeat(pilots.device_antennas)
    antennas = len(antenna_powers)
    by_sequence = np.pad(antenna_powers, (0, count * pilots.comb - antennas)).reshape(count, -1)
    leaked = np.fft.ifft(np.fft.fft(by_sequence, axis=0) * np.fft.fft(harmonics)[:, None], axis=0)
    by_device = leaked.real.ravel()[:antennas].reshape(len(variances), -1)
    return by_device.mean(1).clip(min=0) / pilots.power
