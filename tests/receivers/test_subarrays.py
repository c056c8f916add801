from itertools import product

import numpy as np
import pytest
from support import RECORD, assert_mean, db, length, mse, run, scenario, sizes

import aircomp_sim as ac

SUBARRAYS = {"type": "hybrid", "topology": "subarrays"}
OWN = "points/0/receivers/hybrid/"


def alone(**keys):
    return RECORD | {"receivers": {"hybrid": SUBARRAYS | keys}}


@pytest.mark.parametrize("band", [{}, {"ofdm.subcarriers": 3, "channel.model": "tdl"}])
def test_each_chain_has_its_own_run_of_shifters_on_their_steps(band):
    results = run(alone(bits=3, rf_chains=3) | sizes(3, 2, 8, 2) | band | length(1, 200))
    analog, baseband, F = (results[OWN + name][0] for name in ("analog", "baseband", "aggregation"))
    runs = np.eye(3).repeat([3, 3, 2], 1)
    np.testing.assert_allclose(analog**8, runs, atol=1e-12)
    np.testing.assert_allclose(baseband @ analog, F, atol=1e-12)
    assert results.summary()[0]["tunable_components"] == 8
    assert results.validate()


def test_they_lose_only_their_insertion_loss():
    """A passive loss at the antennas' temperature lowers the SNR by as much."""
    lossy = run(alone(insertion_loss_db=3, thermal_noise=True) | length(4, 500))
    weaker = run(alone() | {"system.snr_db": 7})
    np.testing.assert_allclose(lossy.mse_analytic, weaker.mse_analytic, rtol=0.01)
    assert lossy.validate()


def test_subarrays_of_one_antenna_are_a_digital_receiver():
    results = run({"receivers": {"hybrid": SUBARRAYS | {"rf_chains": 6}, "digital": {}}})
    np.testing.assert_allclose(*results.mse_analytic[0], rtol=0.01)


def test_with_one_chain_they_are_the_full_hybrid():
    results = run({"receivers": {"sub": SUBARRAYS, "hybrid": {}}, "system.streams": 1})
    assert abs(db(np.divide(*results.mse_analytic[0].mean(1)))) < 0.1


def test_coarse_shifters_reach_the_best_of_all_settings():
    results = run(alone(bits=1) | length(2, 2))
    noise = results.attributes("points/0")["noise_variance"]
    for H, reached in zip(results["points/0/channel"], results.mse_analytic[0, 0], strict=True):
        signs = np.array([(1, *s[:2], 1, *s[2:]) for s in product((1, -1), repeat=4)])
        A = np.eye(2).repeat(3, 1) * signs[:, None] / np.sqrt(3)
        assert reached <= 1.01 * ac.design(A[:, None] @ H, 2, 10.0, noise, "digital").mse.min()


@pytest.mark.slow_after_first
@pytest.mark.parametrize("antennas", [6, 7])
def test_their_scan_sees_every_antenna_as_well_as_a_dft(antennas):
    link = {"csi.estimator": "ls", "system.ap_antennas": antennas, "receivers.*.max_iterations": 1}
    results = run(alone() | link | length(20, 30))
    missed = results[OWN + "channel_estimate"][:] - results["points/0/channel"]
    assert_mean((np.abs(missed) ** 2).mean((1, 2, 3)), 4 / (10 * 3))


def test_a_registered_method_must_keep_to_the_runs():
    def equal(H, streams, power, noise_variance, joined=False):
        analog = np.ones((2, 6)) + np.eye(2, 6) * -2 if joined else np.eye(2).repeat(3, 1)
        return (np.eye(2), analog), np.ones((3, 2, 2))

    ac.register_receiver("equal", equal, "hybrid")
    results = run(alone(type="equal"))
    wanted = mse(np.eye(2).repeat(3, 1), np.ones((3, 2, 2)), results["points/0/channel"][0], 1.0)
    assert results.mse_analytic[0, 0, 0] == pytest.approx(wanted)
    with pytest.raises(ac.RunError, match="zero outside each RF chain's own antennas"):
        run(alone(type="equal", options={"joined": True}))


def test_a_topology_for_every_receiver_passes_a_hybrid_by_as_in_the_releases():
    both = {"receivers": {"milac": {}, "hybrid": {}}} | length(1, 2)
    results = run(both | {"sweep.receivers.*.topology": ["full", "stem"]})
    assert results.mse_analytic[0, 1] == results.mse_analytic[1, 1]
    with pytest.raises(ac.InputError, match="has no effect"):
        scenario(alone(topology="stem"))
    with pytest.raises(ac.InputError, match='needs solver = "fast"'):
        scenario(alone(solver="ao"))
