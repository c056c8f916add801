import numpy as np
import pytest
from scipy.special import erfc
from support import assert_mean, gaussian

from aircomp_sim.hardware.power_amplifier import PowerAmplifier
from aircomp_sim.hardware.waveform import Waveform


@pytest.mark.parametrize("backoff_db", [-20, -3, 3, 9, 12])
def test_a_limiter_has_its_closed_form(backoff_db):
    ratio = 10 ** (backoff_db / 10)
    law = PowerAmplifier(np.full((1, 1), 2 * ratio), np.inf, Waveform()).statistics(
        np.full((1, 1, 1, 1), 2.0)
    )
    gain = 1 - np.exp(-ratio) + np.sqrt(np.pi * ratio) / 2 * erfc(ratio**0.5)
    assert law.gain.item() == pytest.approx(gain, rel=1e-9)
    assert law.distortion.item() == pytest.approx(2 * (1 - np.exp(-ratio) - gain**2), rel=1e-6)


def test_rapps_curve_is_the_textbooks():
    x = 3 * gaussian(0, 1, 1, 50)
    bent = PowerAmplifier(np.full((1, 1), 4.0), 1.5, Waveform()).apply(x, np.ones((1, 50)))
    np.testing.assert_allclose(bent, x / (1 + (np.abs(x) / 2) ** 3) ** (1 / 3))


@pytest.mark.parametrize("waveform", [Waveform(), Waveform(4, (0, 1, 3))])
@pytest.mark.parametrize("smoothness", [1, np.inf])
@pytest.mark.parametrize("streams", [1, 2])
def test_its_statistics_are_those_of_its_samples(waveform, smoothness, streams):
    """One stream on one carrier correlates the antennas fully, where the series is slowest."""
    S, stage = len(waveform.used), PowerAmplifier(np.array([[0.3], [2.0]]), smoothness, waveform)
    W = gaussian(0, 2, S, 3, streams) * [[1], [2], [0]]
    x = (W @ gaussian(2, 20_000, 2, S, streams, 1))[..., 0]
    law = stage.statistics(W @ W.conj().swapaxes(-1, -2), with_clipping=True)
    distortion, excess = (
        stage.apply(x, law.power) - law.gain[:, None] * x,
        stage.clipping_error(x, law.power),
    )
    for a, b, wanted in (
        (distortion, x, 0),
        (distortion, distortion, law.distortion),
        (excess, excess, law.clipping),
    ):
        assert_mean(a[..., None] * b[..., None, :].conj(), wanted)
