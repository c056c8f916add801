import numpy as np
import pytest
from support import RECORD, length, run, scenario

import aircomp_sim as ac


def keyhole(rng, shape, scale=1.0):
    K, M, N = shape
    return scale * rng.standard_normal((K, M, 1)) * np.exp(2j * np.pi * rng.random((K, 1, N)))


def test_a_users_channel_model_gets_its_options_and_a_seeded_generator():
    ac.register_channel("keyhole", keyhole)
    settings = RECORD | {"channel.model": "keyhole", "sweep.channel.options.scale": [1, 3]}
    results = run(settings)
    H = results["points/0/channel"][:]
    assert (np.linalg.matrix_rank(H) == 1).all()
    assert not np.allclose(H[0], H[1])
    np.testing.assert_allclose(results["points/1/channel"], 3 * H)
    assert results.validate()


@pytest.mark.parametrize("hardware", ["digital", "milac"])
def test_a_users_receiver_runs_on_either_hardware(hardware):
    ac.register_receiver("mine", ac.design, hardware)
    results = run({"receivers": {"mine": {}, "milac": {}}})
    np.testing.assert_allclose(results.mse_analytic[0, 0], results.mse_analytic[0, 1], rtol=0.02)
    assert results.validate()


def test_functions_that_live_in_no_module_reach_the_workers():
    ac.register_channel("local", lambda rng, shape: rng.standard_normal(shape))
    ac.register_receiver("own", lambda *problem: ac.design(*problem, "digital", "centroid"))
    settings = {"channel.model": "local", "receivers": {"own": {}}, "sweep.seed": [1, 2]}
    pooled = run(settings, workers=2)
    np.testing.assert_array_equal(pooled.mse_empirical, run(settings).mse_empirical)


@pytest.mark.parametrize(
    ("F", "W", "message"),
    [
        (np.eye(2, 5), np.ones((3, 2, 2)), r"has shape \(2, 5\): must be \(2, 6\)"),
        (np.eye(2, 6), np.full((3, 2, 2), 9), "power budget"),
        (2 * np.eye(2, 6), np.ones((3, 2, 2)), "norm above 1"),
        (np.eye(2, 6), np.full((3, 2, 2), np.nan), "must be finite"),
    ],
)
def test_a_design_that_cheats_stops_the_run(F, W, message):
    ac.register_receiver("cheat", lambda *_: (F, W), "milac")
    with pytest.raises(ac.RunError, match=message):
        run({"receivers": {"cheat": {}}} | length(1, 1))


def test_bad_registrations_and_options_are_refused():
    with pytest.raises(ac.InputError, match="built in"):
        ac.register_channel("Rayleigh", keyhole)
    ac.register_channel("keyhole", keyhole)
    with pytest.raises(ac.InputError, match="unexpected keyword argument 'skale'"):
        scenario({"channel.model": "keyhole", "channel.options.skale": 2})
