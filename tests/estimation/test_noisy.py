import numpy as np
import pytest
from support import CHEAP, RECORD, assert_mean, assert_positive_mean, db, length, run, sizes

import aircomp_sim as ac

NOISY = {"csi.estimator": "noisy", "csi.error_variance": 0.2}
GAINS = np.array([1, 0.1, 10])


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "channel",
    [
        {},
        {"channel.ap_correlation": 0.9},
        {"channel.model": "rician", "channel.k_factor": 2},
        {"channel.model": "rician", "channel.k_factor": 20},
        {"channel.model": "cdl", "channel.redraw_positions": True},
    ],
)
def test_the_error_has_its_variance_and_is_uncorrelated_with_the_estimate(channel):
    link = CHEAP | RECORD | channel | {"channel.gain_db": 10 * np.log10(GAINS)} | length(150, 2)
    results = run(link | NOISY)
    H, estimate = (
        results["points/0/channel"][:],
        results["points/0/receivers/digital/channel_estimate"][:],
    )
    assert_mean((np.abs(H - estimate) ** 2).mean((2, 3)), 0.2 * GAINS)
    assert_mean(((H - estimate) * estimate.conj()).real.mean((2, 3)), 0)
    np.testing.assert_array_equal(H, run(link)["points/0/channel"])
    assert not results["pilot_slots"][:].any()


@pytest.mark.slow
def test_a_robust_design_knows_its_mse_and_beats_a_trusting_one():
    receivers = {"digital": {}, "robust": {"type": "digital", "robust": True}}
    results = run(NOISY | sizes(3, 2, 8, 1) | {"receivers": receivers} | length(400, 2))
    trusting, robust = results.mse_analytic[0]
    assert_positive_mean(trusting - robust)
    assert_mean(robust - results["mse_expected"][0, 1], 0)


@pytest.mark.parametrize("estimator", ["perfect", "noisy", "lmmse", "wiener"])
def test_a_registered_receiver_learns_the_variance_of_the_error(estimator):
    told = []

    def method(H, streams, power, noise_variance, error_variance):
        told.append(error_variance)
        return ac.design(
            H, streams, power, noise_variance, "digital", error_variance=error_variance
        )

    ac.register_receiver("told", method)
    receivers = {"told": {}, "digital": {"robust": estimator != "perfect"}}
    results = run(RECORD | {"receivers": receivers, "csi.estimator": estimator})
    own = "points/0/receivers/told/estimate_error_variance"
    np.testing.assert_array_equal(
        told, np.zeros((4, 3)) if estimator == "perfect" else results[own]
    )
    np.testing.assert_allclose(*results.mse_analytic[0], rtol=0.01)


RICIAN = {"channel.model": "rician", "channel.k_factor": 10, "system.snr_db": 20}
ROBUST = {"receivers": {"digital": {"robust": True}}}


def test_the_mse_is_continuous_where_the_error_outgrows_the_scattering():
    """The scattering has 1/11 of the power. The error beyond it turns the line of sight.

    A relative error of variance v in each device's line of sight adds v / K to the MSE.
    """
    variances = [0.0909, 0.091, 0.1]
    link = NOISY | RICIAN | ROBUST | sizes(4, 2, 32, 1) | {"sweep.csi.error_variance": variances}
    below, just_above, above = run(link | length(40, 1)).mse_analytic[:, 0]
    assert db(just_above.mean() / below.mean()) < 0.5
    assert_mean(above - below, (0.1 - 1 / 11) / (10 / 11) / 4)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "link",
    [
        {
            "csi.estimator": "noisy",
            "channel.ap_correlation": 0.9,
            "channel.device_correlation": 0.7,
        },
        {"csi.estimator": "noisy", "channel.redraw_positions": True} | RICIAN,
        {"csi.estimator": "lmmse", "channel.ap_correlation": 0.95, "system.snr_db": -5},
    ],
)
def test_a_robust_design_knows_its_mse_when_the_error_is_correlated(link):
    results = run(link | ROBUST | sizes(3, 2, 16, 1) | length(100, 7))
    assert_mean(results.mse_analytic[0, 0] / results["mse_expected"][0, 0], 1)


@pytest.mark.parametrize("receiver", [{"type": "digital"}, {"type": "hybrid", "adc_bits": 8}])
def test_the_expected_mse_of_data_includes_the_csi_error(receiver):
    np.save("x.npy", np.random.default_rng(0).normal(size=(8000, 3)) * [1, 2, 0.5])
    link = NOISY | sizes(3, 2, 8, 1) | {"data.path": "x.npy", "data.axes": ["sample", "device"]}
    results = run(link | {"receivers": {"own": receiver | {"robust": True}}} | length(80, 50))
    assert_mean(results.mse_analytic[0, 0] / results["mse_expected"][0, 0], 1)
