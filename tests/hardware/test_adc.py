import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import multivariate_normal, norm
from support import assert_mean, gaussian

from aircomp_sim.hardware.adc import Adc
from aircomp_sim.hardware.quantiser import quantiser
from aircomp_sim.hardware.waveform import Waveform

RHO = np.concatenate([np.linspace(-1, 1, 201), 1 - np.geomspace(1e-12, 0.1, 50)])


def kappa(each, rho):
    return each.distortion(np.asarray(rho, float)) + each.gain**2 * rho


def test_one_bit_follows_the_arcsine_law():
    each = quantiser(1)
    np.testing.assert_allclose(kappa(each, RHO), each.power * 2 / np.pi * np.arcsin(RHO), atol=1e-7)


@pytest.mark.parametrize(
    ("bits", "step", "distortion"), [(1, 1.596, 0.3634), (2, 0.9957, 0.1188), (4, 0.3352, 0.01154)]
)
def test_the_steps_are_those_of_max_1960(bits, step, distortion):
    each = quantiser(bits)
    assert each.step == pytest.approx(step, rel=1e-3)
    assert 1 - 2 * each.gain + each.power == pytest.approx(distortion, rel=1e-3)


@pytest.mark.parametrize("rho", [-0.3, 0.9, 0.999])
def test_two_bits_agree_with_the_probabilities_of_their_cells(rho):
    each, law = quantiser(2, 1.5), multivariate_normal(cov=[[1, rho], [rho, 1]])
    edges = np.array([-9, -0.75, 0, 0.75, 9])
    cells = np.diff(np.diff(law.cdf(np.dstack(np.meshgrid(edges, edges))), axis=0), axis=1)
    levels = 0.75 * (np.arange(4) - 1.5)
    assert kappa(each, rho) == pytest.approx(levels @ cells @ levels, abs=1e-4)


@pytest.mark.parametrize("bits", [3, 8, 12, 16])
@pytest.mark.parametrize("full_scale", [None, 1.0, 12.0])
def test_the_integral_ends_at_the_power_of_the_distortion(bits, full_scale):
    each = quantiser(bits, full_scale)
    assert each.distortion(np.ones(1))[0] == pytest.approx(each.power - each.gain**2, rel=1e-3)


def test_the_excess_has_the_power_of_a_gaussian_tail():
    each = quantiser(4)
    level = 7.5 * each.step
    power = 2 * quad(lambda x: (x - level) ** 2 * norm.pdf(x), level, np.inf)[0]
    assert each.excess_covariance(np.ones(1))[0] == pytest.approx(power, rel=1e-5)


@pytest.mark.parametrize("waveform", [Waveform(), Waveform(5, (0, 1, 3))])
def test_its_statistics_are_those_of_its_samples(waveform):
    S, stage = len(waveform.used), Adc(2, None, waveform)
    mixing = gaussian(0, S, 2, 1) + 0.3 * gaussian(1, S, 2, 2)
    u = (mixing @ gaussian(2, 20_000, S, 2, 1))[..., 0]
    law = stage.statistics(mixing @ mixing.conj().swapaxes(1, 2), with_clipping=True)
    distortion, excess = (
        stage.apply(u, law.power) - law.gain * u,
        stage.clipping_error(u, law.power),
    )
    for a, b, wanted in (
        (distortion, u, 0),
        (distortion, distortion, law.distortion),
        (excess, excess, law.clipping),
    ):
        assert_mean(a[..., None] * b[..., None, :].conj(), wanted)
