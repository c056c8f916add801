"""The Wiener filter of each beam, for fading with the Jakes spectrum."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from scipy.special import j0

from aircomp_sim.core.arrays import Integers, Real
from aircomp_sim.estimation.wiener.schedule import Schedule, Terms

_BLUR = (
    0.02  # of the Doppler shift; a predictor that trusts a sharp edge of the spectrum is brittle
)
_WHITE_SHARES = 1e-13, 1e-6  # of the power, for a still channel's rounding and a moving one's kinks
_MOST_SINUSOIDS = 256


class Accuracy(NamedTuple):
    """What the filter achieves for unit fading, at each of some SNRs.

    A *target* is the mean channel over some slots: first those of the data, then those through F.

    Attributes:
        explained: [snr, beam, target, target], the covariance of the estimates.
        shared: [snr, target], the part of their mean variance that all beams would have in common
            if they had one channel. The rest is noise, and what differs between their times.
    """

    explained: Real
    shared: Real


def _sinusoids(terms: Terms, stretches: Integers, periods: float) -> Real:
    """Returns [..., sinusoid], whose products are the covariances of the means over stretches.

    The frequencies are Gauss-Chebyshev nodes, which give J₀ at all lags up to `periods`.
    """
    middles = stretches.mean(-1, keepdims=True)
    lengths = np.diff(stretches)
    if not terms.context.channel.motion_hz:  # it stands still within each block
        middles = middles - middles % terms.context.slots_per_block
        lengths = 0 * lengths
    count = min(int(np.pi * periods / 2) + 5, _MOST_SINUSOIDS)
    rates = terms.rate * np.add.outer(chebpts1(2 * count)[count:], (_BLUR, -_BLUR)).ravel()
    waves = np.exp(2j * np.pi * middles * rates) * np.sinc(lengths * rates)
    return waves.view(float) / np.sqrt(len(rates))


class TimeFilter:
    """From each beam's looks to its targets. The looks are scaled to have the noise of one round.

    Attributes:
        covariance: [target, target], that of the targets themselves.
    """

    def __init__(self, schedule: Schedule) -> None:
        terms = schedule.terms
        window = schedule.window.T
        data = schedule.data
        looks = schedule.times(window)
        lengths = np.diff(data)[:, 0]
        periods = terms.rate * (data.max() - looks.min())
        targets = [lengths @ _sinusoids(terms, data, periods) / lengths.sum()]
        targets += [_sinusoids(terms, schedule.through, periods)] * bool(schedule.refining)
        dwells = schedule.dwells[window % len(schedule.dwells), None]
        seen = _sinusoids(terms, looks, periods) * np.sqrt(dwells)
        self._U, self._strengths, self._Vt = np.linalg.svd(seen, full_matrices=False)
        self._reach = self._Vt @ np.transpose(targets)
        self._floor = np.clip(1e-4 * terms.rate * terms.context.slots_per_block, *_WHITE_SHARES)
        self.covariance = np.inner(targets, targets)

    def _factors(self, snr: Real) -> Real:
        """Returns [snr, beam, mode, target], the weights of the looks' independent mixtures."""
        snr = (snr / (1 + self._floor * snr))[:, None, None]
        return (snr * self._strengths / (snr * self._strengths**2 + 1))[..., None] * self._reach

    def weights(self, snr: Real) -> Real:
        """Returns [look, target, beam, snr], for these SNRs of a round."""
        return (self._U @ self._factors(snr)).transpose(2, 3, 1, 0)

    def accuracy(self, snr: Real) -> Accuracy:
        """Returns what those weights achieve."""
        passed = self._factors(snr) * self._strengths[..., None]
        shared = ((np.tensordot(passed, self._Vt, ((1, 2), (0, 1))) / len(self._U)) ** 2).sum(-1)
        return Accuracy(passed.swapaxes(-1, -2) @ self._reach, shared)


def leakage(terms: Terms, gains: Real) -> Real:
    """Returns [device], the variance that the others' pilots add to each entry of its channel.

    Sequences are orthogonal only while the channel stands still. One that moves during a round has
    harmonics, and the d-th of them falls on the sequence d rows further on.
    """
    pilots = terms.pilots
    count = terms.pilots.sequences
    if not terms.context.channel.motion_hz:
        return np.zeros(len(gains))
    lags = np.arange(count)
    changes = (j0(2 * np.pi * terms.rate * lags) - 1) * (count - lags) / count**2
    harmonics = np.append(0, 2 * np.fft.fft(changes).real[1:])
    own = (pilots.power * gains).repeat(pilots.device_antennas)
    received = np.pad(own, (0, count * pilots.comb - len(own))).reshape(count, -1)
    leaked = np.fft.ifft(np.fft.fft(received, axis=0) * np.fft.fft(harmonics)[:, None], axis=0)
    by_device = leaked.real.ravel()[: len(own)].reshape(len(gains), -1)
    return by_device.mean(1).clip(min=0) / pilots.power
