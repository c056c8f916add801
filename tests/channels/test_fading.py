import numpy as np
import pytest
from scipy import stats
from scipy.special import j0
from support import CHEAP, assert_mean, db, length, run, sizes

from aircomp_sim.channels.base import Statistics
from aircomp_sim.channels.fading import JakesFading

FALSE_ALARM = 1e-5


def drawn(overrides, blocks=300, shape=(4, 2, 4, 1)):
    settings = sizes(*shape) | length(blocks, 1) | CHEAP | {"record.channels": True} | overrides
    return run(settings)["points/0/channel"][:]


def jakes(entries, periods_per_slot, seed=0):
    """Gives h [slot, entry] from one slot to another."""
    fading = JakesFading(seed, (1, entries, 1), Statistics(np.ones(1)), periods_per_slot)

    def read(start, stop):
        span = fading.read_slots(0, start, stop)
        return span.interpolate(span.nodes)[:, 0, 0, :, 0]

    return read


def test_rayleigh_fading_is_circular_gaussian_with_each_devices_gain():
    gain_db = np.array([0.0, -10, 20, -100])
    H = drawn({"channel.gain_db": gain_db}) / 10 ** (gain_db[:, None, None] / 20)
    assert stats.kstest(np.abs(H.ravel()) ** 2, "expon").pvalue > FALSE_ALARM
    assert stats.kstest(np.angle(H.ravel()), "uniform", (-np.pi, 2 * np.pi)).pvalue > FALSE_ALARM
    assert_mean((H[1:] * H[:-1].conj()).ravel(), 0)


def test_rician_fading_has_the_rice_law_around_steering_vectors():
    k = 4.0
    H = drawn({"channel.model": "rician", "channel.k_factor": k})
    rice = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (1 + k)))
    assert stats.kstest(np.abs(H.ravel()), rice.cdf).pvalue > FALSE_ALARM

    direct = drawn({"channel.model": "rician", "channel.k_factor": 1e12}, blocks=1)[0]
    assert_mean(H, np.sqrt(k / (1 + k)) * direct)
    step = direct[:, 1:] / direct[:, :-1]
    np.testing.assert_allclose(step, step[:, :1, :1] * np.ones_like(step), atol=1e-4)
    np.testing.assert_allclose(np.abs(direct), 1, atol=1e-4)


def test_correlation_is_the_kronecker_product_of_two_exponential_ones():
    H = drawn({"channel.ap_correlation": 0.8, "channel.device_correlation": 0.5}).reshape(-1, 8)
    at_ap = 0.8 ** np.abs(np.subtract.outer(range(4), range(4)))
    assert_mean(H[:, :, None] * H[:, None].conj(), np.kron(at_ap, [[1, 0.5], [0.5, 1]]))


def cell_losses_db(**keys):
    direct = {"channel.model": "rician", "channel.k_factor": 1e12, "channel.redraw_positions": True}
    H = drawn(direct | {f"channel.{k}": v for k, v in keys.items()}, 20, (100, 1, 1, 1))
    free_space_at_one_metre = 20 * np.log10(3.5e9) - 147.552
    return -db(np.abs(H.ravel()) ** 2) - free_space_at_one_metre


def test_devices_are_uniform_over_the_cell():
    distance = 10 ** (cell_losses_db(cell_radius_m=200, min_distance_m=50) / 30)
    assert stats.kstest(distance**2, "uniform", (50**2, 200**2 - 50**2)).pvalue > FALSE_ALARM


def test_shadowing_is_log_normal():
    losses = cell_losses_db(cell_radius_m=10, path_loss_exponent=2, shadowing_db=6)
    assert stats.kstest(losses, stats.norm(20, 6).cdf).pvalue > FALSE_ALARM


def test_powers_in_dbm_meet_thermal_noise():
    budget = {"system.power_dbm": 10, "system.bandwidth_hz": 1e6, "system.noise_figure_db": 7}
    results = run(budget | length(1, 1))
    noise_dbm = db(results.attributes("points/0")["noise_variance"])
    assert noise_dbm == pytest.approx(-173.975 + 60 + 7, abs=1e-3)
    np.testing.assert_allclose(results["points/0/power"][:] / 4, 10.0)


@pytest.mark.parametrize("start", [0, 123_456_789])
def test_a_moving_channel_has_the_jakes_autocorrelation(start):
    h = jakes(4000, 0.05)(start, start + 50).T
    assert stats.kstest(np.abs(h[:, 7]) ** 2, "expon").pvalue > FALSE_ALARM
    assert_mean(h * h[:, :1].conj(), j0(2 * np.pi * 0.05 * np.arange(50)))


def test_a_moving_channel_is_ergodic():
    fading = jakes(40, 0.1)
    h = np.concatenate([fading(t, t + 500) for t in range(0, 20_000, 500)])
    assert_mean((h[3:] * h[:-3].conj()).mean(0), j0(2 * np.pi * 0.3))
    # For a Gaussian process the variance of a time average of |h|² is the mean of J₀² over pairs.
    lags = np.arange(-len(h) + 1, len(h))
    variance = ((1 - np.abs(lags) / len(h)) * j0(2 * np.pi * 0.1 * lags) ** 2).sum() / len(h)
    scatter = (((np.abs(h) ** 2).mean(0) - 1) ** 2).sum() / variance
    assert stats.chi2(40).sf(scatter) > FALSE_ALARM


@pytest.mark.parametrize("rate", [1e-5, 1e-3, 0.04, 0.3])
def test_a_moving_channel_does_not_depend_on_how_it_is_read(rate):
    whole = jakes(500, rate)(900, 1200)
    single = [jakes(500, rate)(slot, slot + 1)[0] for slot in (900, 1033, 1199)]
    np.testing.assert_allclose(whole[[0, 133, 299]], single, atol=1e-10)


def test_a_slow_channel_is_the_fast_one_stretched_in_time():
    interpolated, summed = jakes(40, 0.01)(0, 4000), jakes(40, 0.1)(0, 400)
    np.testing.assert_allclose(interpolated[::10], summed, rtol=0, atol=1e-11)


def test_a_run_moves_continuously_across_its_blocks():
    moving = sizes(2, 1, 3, 1) | CHEAP | {"channel.doppler_hz": 50, "record.channels": True}
    short, long = (run(moving | length(*each))["points/0/channel"] for each in [(12, 5), (3, 20)])
    np.testing.assert_allclose(short[::4], long[:], atol=1e-10)


DIRECT = {"channel.model": "rician", "channel.k_factor": 1e12, "channel.doppler_hz": 500}


def test_each_line_of_sight_turns_at_its_own_share_of_the_doppler_shift():
    H = drawn(DIRECT, blocks=30, shape=(1000, 2, 2, 1))
    steps = H[1:] / H[:-1]
    np.testing.assert_allclose(steps, steps[:1, :, :1, :1] * np.ones_like(steps), atol=1e-4)
    cosines = np.angle(steps[0, :, 0, 0]) / (2 * np.pi * 0.05)
    assert stats.kstest(cosines, stats.arcsine(-1, 2).cdf).pvalue > FALSE_ALARM


def test_a_line_of_sight_can_be_held_still():
    H = drawn(DIRECT | {"channel.line_of_sight": "still"}, blocks=30)
    np.testing.assert_allclose(H, H[:1] * np.ones_like(H), atol=1e-4)


@pytest.mark.slow
def test_a_turning_line_of_sight_ages_a_design_as_theory_says():
    """Device k arrives as exp(j 2 pi f t cos theta_k), so the MSE is 2 (1 - J0(2 pi f t)) / K."""
    link = sizes(4, 1, 8, 1) | CHEAP | {"system.snr_db": 100, "sweep.seed": range(80)}
    results = run(DIRECT | link | length(1, 8))
    expected = (2 * (1 - j0(2 * np.pi * 0.05 * np.arange(8))) / 4).mean()
    assert_mean(results.mse_analytic.ravel(), expected)
    assert results.validate()
