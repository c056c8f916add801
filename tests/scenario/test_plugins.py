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


def test_a_users_channel_model_gets_the_links_parameters_that_it_names():
    calls = []

    def draw(rng, shape, noise_variance, streams, *, power):
        calls.append((power.tolist(), noise_variance, streams))
        power *= 0  # which must not reach the link
        return keyhole(rng, shape)

    ac.register_channel("own", draw)
    link = {"channel.model": "own", "system.power": [1, 2, 3], "system.streams": 1}
    run(link | length(2, 5) | {"sweep.system.snr_db": [0, 10]})
    assert calls[0] == ([1, 2, 3], 2.0, 1)
    assert calls[-1] == ([1, 2, 3], 0.2, 1)


def test_a_default_or_an_option_overrules_the_links_parameter():
    calls = set()

    def draw(rng, shape, streams, power=0.5):
        calls.add((streams, power))
        return keyhole(rng, shape)

    ac.register_channel("own", draw)
    run({"channel.model": "own", "channel.options.streams": 7} | length(1, 5))
    assert calls == {(7, 0.5)}


@pytest.mark.parametrize("hardware", ["digital", "milac"])
def test_a_users_receiver_runs_on_digital_and_milac_hardware(hardware):
    ac.register_receiver("mine", ac.design, hardware)
    results = run({"receivers": {"mine": {}, "milac": {}}})
    np.testing.assert_allclose(results.mse_analytic[0, 0], results.mse_analytic[0, 1], rtol=0.02)
    assert results.validate()


def as_factors(*problem):
    design = ac.design(*problem, "hybrid")
    return (3 * design.baseband, design.analog / 3), design.precoders


@pytest.mark.parametrize("solve", [lambda *problem: ac.design(*problem, "hybrid"), as_factors])
def test_a_users_receiver_on_hybrid_hardware_equals_the_built_in_one(solve):
    ac.register_receiver("mine", solve, "hybrid")
    settings = {"receivers": {"mine": {}, "hybrid": {}}, "receivers.*.tuning": "round", "seed": 0}
    results = run(settings | RECORD | {"sweep.receivers.*.bits": [3, "ideal"]})
    np.testing.assert_allclose(results.mse_empirical[:, 0], results.mse_empirical[:, 1], rtol=1e-6)
    phases = results["points/0/receivers/mine/analog"][:]
    np.testing.assert_allclose(phases**8, 1, atol=1e-9)
    assert results.summary()[0]["tunable_components"] == 12


@pytest.mark.parametrize(
    "settings",
    [
        {"receivers.mine.bits": 4, "receivers.mine.thermal_noise": True, "csi.estimator": "ls"},
        {"ofdm.subcarriers": 3, "channel.model": "tdl"},
    ],
)
def test_on_hybrid_hardware_it_has_that_hardwares_effects(settings):
    ac.register_receiver("mine", as_factors, "hybrid")
    assert run({"receivers": {"mine": {}}} | settings).validate()


def test_phase_shifters_take_rows_of_one_modulus_and_no_other_f():
    W = np.ones((3, 2, 2))
    ac.register_receiver("mine", lambda *_: (np.fft.fft(np.eye(2, 6)) * [[1], [2]], W), "hybrid")
    assert run({"receivers": {"mine": {}}}).validate()
    ac.register_receiver("mine", lambda *problem: ac.design(*problem, "digital"), "hybrid")
    with pytest.raises(ac.RunError, match="not what phase shifters give"):
        run({"receivers": {"mine": {}}})


@pytest.mark.slow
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
