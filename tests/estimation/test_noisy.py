import numpy as np
import pytest
from support import CHEAP, RECORD, assert_mean, assert_positive_mean, length, run, sizes

import aircomp_sim as ac

NOISY = {"csi.estimator": "noisy", "csi.error_variance": 0.2}
GAINS = np.array([1, 0.1, 10])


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
