"""Channels that bring their own frequency response: files of paths, and registered models."""

import warnings

import numpy as np
import pytest
from scipy.io import savemat
from support import CHEAP, gaussian, length, run, scenario

import aircomp_sim as ac

OFFSETS = (np.arange(4) - 2) * 200e3
BAND = CHEAP | length(2, 30) | {"ofdm.subcarriers": 4, "ofdm.spacing_hz": 200e3}
BAND |= {"record.channels": True}
PATHS = gaussian(0, 2, 3, 6, 2, 5)  # block, device, ap_antenna, device_antenna, path
DELAYS = np.random.default_rng(1).uniform(0, 3e-7, (2, 3, 1, 1, 5))
AXES = ["block", "device", "ap_antenna", "device_antenna", "sum"]
FILE = {"model": "file", "path": "p.npz", "variable": "a", "axes": AXES, "delays": "tau"}


def response(paths=PATHS, delays=DELAYS):
    return np.stack([(paths * np.exp(-2j * np.pi * f * delays)).sum(-1) for f in OFFSETS], 1)


def stored(channel, **more):
    with warnings.catch_warnings(action="error"):
        return run(BAND | {"channel": channel} | more)["points/0/channel"][:]


def test_sionnas_arrays_with_time_steps_and_absent_paths():
    moved = np.stack([PATHS, 1j * PATHS], -1)
    moved[:, 1, :, :, 3:], delays = 0, DELAYS.copy()
    delays[:, 1, :, :, 3:] = -1
    np.savez("p.npz", a=moved.transpose(0, 2, 1, 3, 4, 5)[:, None], tau=delays[:, None, :, 0, 0])
    axes = {"axes": ["block", "ap_antenna", "device", "device_antenna", "sum", "block"]}
    axes |= {"delay_axes": ["block", "device", "sum"], "select": {"block": [1, 2]}}
    expected = [response(moved[..., 1], delays)[0], response(moved[..., 0], delays)[1]]
    np.testing.assert_allclose(stored(FILE | axes), expected)


def test_quadrigas_structs_with_a_delay_for_each_antenna_and_unequal_paths():
    delays = DELAYS + np.random.default_rng(2).uniform(0, 1e-8, PATHS.shape)
    users, paths = np.empty((1, 3), [("coeff", object), ("delay", object)]), PATHS.copy()
    for k in range(3):
        users[0, k] = tuple(np.moveaxis(x[:, k, ..., : 3 + k], 0, -1) for x in (PATHS, delays))
        paths[:, k, ..., 3 + k :] = 0
    savemat("q.mat", {"c": users})
    keys = {
        "path": "q.mat",
        "variable": "c.coeff",
        "delays": "c.delay",
        "axes": [*AXES[1:], "block"],
    }
    np.testing.assert_allclose(stored(FILE | keys), response(paths, delays))


def test_conjugating_keeps_the_delays_and_normalising_is_over_the_band():
    np.savez("p.npz", a=1e-4 * PATHS, tau=DELAYS)
    H = response(PATHS.conj())
    found = stored(FILE | {"conjugate": True, "normalize": "mean"})
    np.testing.assert_allclose(found, H / np.sqrt((np.abs(H) ** 2).mean()))


def test_nan_pads_whole_paths_and_is_refused_in_a_part_of_one():
    paths, delays = PATHS.copy(), DELAYS.copy()
    paths[:, 0, ..., 2:] = delays[:, 0, ..., 2:] = np.nan
    np.savez("p.npz", a=paths, tau=delays)
    np.testing.assert_allclose(stored(FILE), response(np.nan_to_num(paths), DELAYS))
    paths[1, 2, 0, 0, 0] = np.nan
    np.savez("p.npz", a=paths, tau=delays)
    with pytest.raises(ac.InputError, match="NaN or infinite in block 1, device 2"):
        stored(FILE)


@pytest.mark.parametrize(
    ("delays", "keys", "cause"),
    [
        (1e9 * DELAYS, {}, "Delays are in seconds"),
        (DELAYS[..., :4], {}, "has a sum axis of length 4"),
        (DELAYS + 0j, {}, "must be real"),
        (DELAYS[:, :, 0, 0], {}, r"channel.delay_axes = .* has 5 names"),
        (DELAYS, {"delays": "t"}, "tau"),
        (DELAYS, {"axes": [*AXES[:4], "block"]}, "must have sum"),
    ],
)
def test_wrong_delays_are_refused_with_their_cause(delays, keys, cause):
    np.savez("p.npz", a=PATHS, tau=delays)
    with pytest.raises(ac.InputError, match=cause):
        scenario(BAND | {"channel": FILE | keys})


def test_a_files_delays_are_held_against_the_cyclic_prefix():
    np.savez("p.npz", a=PATHS, tau=10 * DELAYS)
    with pytest.warns(ac.InputWarning, match="the delays exceed the cyclic prefix"):
        run(BAND | {"channel": FILE})


def echoes(rng, shape, offsets_hz):
    return response(gaussian(rng, 1, *shape, 5), DELAYS[:1])[0] * (offsets_hz == OFFSETS).all()


@pytest.mark.parametrize(
    ("channel", "remedy"),
    [
        (FILE | {"delays": None}, "give channel.delays"),
        ({"model": "level"}, "may return .subcarrier"),
        ({"model": "rician"}, '"tdl" and "cdl"'),
    ],
)
def test_a_flat_band_draws_a_warning(channel, remedy):
    np.savez("p.npz", a=PATHS)
    ac.register_channel("level", lambda rng, shape: gaussian(rng, *shape))
    channel = {name: value for name, value in channel.items() if value}
    with pytest.warns(ac.InputWarning, match=f"the channel is frequency-flat.*no delays.*{remedy}"):
        run(BAND | {"channel": channel})


def test_a_registered_model_may_have_subcarriers_and_a_cell():
    ac.register_channel("echoes", echoes)
    alone = stored({"model": "echoes"})
    assert np.abs(alone[:, 0] - alone[:, 3]).mean() > 0.1
    cell = {"cell_radius_m": 50, "redraw_positions": True, "gain_db": 60}
    results = run(BAND | {"channel": cell | {"model": "echoes"}})
    gains, metres = (results[f"points/0/{name}"][:] for name in ("large_scale_gain", "distance_m"))
    np.testing.assert_allclose(gains, 1e6 * (299_792_458 / (4 * np.pi * 3.5e9)) ** 2 / metres**3)
    np.testing.assert_allclose(
        results["points/0/channel"], alone * gains[:, None, :, None, None] ** 0.5
    )
    assert (metres[0] != metres[1]).all()
    built_in = run(CHEAP | length(2, 5) | {"channel": cell})
    np.testing.assert_array_equal(built_in["points/0/distance_m"], metres)


def test_wiener_must_be_told_the_delay_spread_of_a_registered_band():
    ac.register_channel("echoes", echoes)
    settings = BAND | {"channel.model": "echoes", "csi.estimator": "wiener"}
    with pytest.raises(ac.InputError, match=r"give csi\.assumed_delay_spread_s"):
        scenario(settings)
    assert run(settings | {"csi.assumed_delay_spread_s": 1e-7}).validate()


def test_a_registered_band_of_another_length_stops_the_run():
    ac.register_channel("short", lambda rng, shape: gaussian(rng, 3, *shape))
    with pytest.raises(ac.RunError, match=r"must be \(3, 6, 2\) or \(4, 3, 6, 2\)"):
        run(BAND | {"channel.model": "short"})
