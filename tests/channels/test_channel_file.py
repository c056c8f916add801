"""From a stored array to the blocks of a run."""

import hashlib
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CHEAP, RECORD, gaussian, run

import aircomp_sim as ac

AXES = ["block", "device", "ap_antenna", "device_antenna"]
H = gaussian(0, 5, 3, 4, 2)


def simulate(array, axes=AXES, overrides=None, **keys):
    np.save("H.npy", array)
    channel = {"model": "file", "path": "H.npy", "axes": axes, **keys}
    tables = {"system": {"streams": 1}, "channel": channel, "run": {"slots_per_block": 5}}
    return ac.simulate(ac.Scenario(tables | CHEAP | RECORD, overrides), workers=1)


def read(*arguments, **keys):
    return simulate(*arguments, **keys)["points/0/channel"][:]


@pytest.mark.slow
@settings(max_examples=30)
@given(st.permutations(range(7)))
def test_axes_may_come_in_any_order(order):
    stored = gaussian(1, 2, 3, 3, 4, 2, 2, 2).real
    roles = ["block", *AXES, "sum", "real_imag"]
    expected = (stored[..., 0] + 1j * stored[..., 1]).sum(-1)
    if order.index(1) < order.index(0):
        expected = expected.swapaxes(0, 1)
    found = read(stored.transpose(order), [roles[axis] for axis in order])
    np.testing.assert_allclose(found, expected.reshape(6, 3, 4, 2))


def test_axes_of_length_one_may_be_left_out():
    found = read(H[None, :, :1, :, None, :1], ["block", "ap_antenna"])
    np.testing.assert_array_equal(found, H[:, :1, :, :1])


def test_a_part_of_an_axis_can_be_selected():
    select = {"block": "1::2", "device": [2, 0], "device_antenna": 1}
    np.testing.assert_array_equal(read(H, select=select), H[1::2][:, [2, 0]][..., 1:])
    by_number = read(H, ["block", "block", "ap_antenna", "device"], select={"1": 2})
    np.testing.assert_array_equal(by_number[..., 0], H[:, 2].swapaxes(1, 2))


def test_conjugation_happens_only_on_request():
    np.testing.assert_array_equal([read(H), read(H, conjugate=True)], [H, H.conj()])


@pytest.mark.parametrize(("mode", "axes"), [("mean", None), ("device", (0, 2, 3))])
def test_normalisation_is_applied_and_recorded_with_the_checksum(mode, axes):
    raw = H * np.array([1e-3, 1e-5, 1e-4])[:, None, None]
    results = simulate(raw, normalize=mode, gain_db=20)
    scale = np.mean(np.abs(raw) ** 2, axes) ** -0.5 * np.ones(3)
    np.testing.assert_allclose(results["points/0/channel"], 10 * raw * scale[:, None, None])
    np.testing.assert_allclose(results["points/0/channel_scale"], scale)
    about = results.attributes("points/0")
    assert about["channel_normalize"] == mode
    assert about["channel_sha256"] == hashlib.sha256(Path("H.npy").read_bytes()).hexdigest()


def test_a_pool_draws_distinct_positions_and_skips_those_with_nan():
    pool = gaussian(2, 4, 9)
    pool[1, 2] = pool[0, 7] = np.nan
    with pytest.warns(ac.InputWarning, match="skipped 2 of 9 positions"):
        found = read(pool, ["ap_antenna", "position"], {"system.devices": 3, "run.blocks": 40})
    drawn = np.argwhere((found == pool).all(2))[:, 2].reshape(40, 3)
    assert set(drawn.ravel()) == {0, 1, 3, 4, 5, 6, 8}
    assert all(len(set(row)) == 3 for row in drawn)


def test_nan_in_a_fixed_block_gives_its_index():
    broken = H.copy()
    broken[3, 1, 0, 0] = np.nan
    with pytest.raises(ac.InputError, match=r"block 3, device 1, at the index \[3, 1, :, :\]"):
        read(broken)


def test_a_blocked_device_is_simulated():
    with pytest.warns(ac.InputWarning, match="1 of 3 devices is zero"):
        results = simulate(H * np.array([1, 0, 1])[:, None, None], normalize="device")
    assert results.validate()
    assert (results.mse_analytic > 1 / 9).all()


def test_repeated_blocks_get_a_warning():
    with pytest.warns(ac.InputWarning, match="2 of 5 blocks are identical"):
        read(H[[0, 1, 0, 2, 1]])


def test_more_blocks_than_the_file_has_need_cycle():
    with pytest.raises(ac.InputError, match=r"run.blocks = 7: .* the 5 .*channel.cycle"):
        read(H, AXES, {"run.blocks": 7})
    with pytest.warns(ac.InputWarning, match="repeats the channel file's 5 blocks"):
        found = read(H, AXES, {"run.blocks": 7}, cycle=True)
    np.testing.assert_array_equal(found, H[[0, 1, 2, 3, 4, 0, 1]])


@pytest.mark.parametrize(
    ("array", "axes", "keys", "message"),
    [
        (H, None, {}, r"must name the axes of the shape \(5, 3, 4, 2\)"),
        (H, AXES[1:], {}, r"has 3 names, but the array's shape is \(5, 3, 4, 2\)"),
        (H[:1, :, :, :1], AXES[1:], {}, "ambiguous"),
        (H, ["subcarrier", "subcarrier", "block", "sum"], {}, "names subcarrier twice"),
        (H, ["position", *AXES[1:]], {}, "device or position"),
        (H, [*AXES[:3], "real_imag"], {}, "in a real array"),
        (H, AXES, {"select": {"block": "3:9"}}, "a part of 0:5"),
        (H, AXES, {"select": {"block": "1:2:5"}}, "looks like MATLAB's order"),
        (H, AXES, {"select": {"blok": 1}}, "did you mean block"),
        (H, AXES, {"overrides": {"system.devices": 4}}, r"system.devices = 4, but .* has 3"),
        (0 * H, AXES, {}, "every entry is zero"),
    ],
)
def test_what_does_not_fit_is_refused(array, axes, keys, message):
    with pytest.raises(ac.InputError, match=message):
        read(array, axes, **keys)


def test_a_results_file_replays_as_a_channel_file():
    first = run(RECORD, "first.h5")
    again = run({"channel": {"model": "file", "path": "first.h5"}})
    np.testing.assert_array_equal(again.mse_empirical, first.mse_empirical)


def test_a_run_that_stopped_early_replays_the_blocks_that_it_has():
    first = run(RECORD | {"run.target_interval_db": 50, "run.min_blocks": 3}, "first.h5")
    again = run({"channel": {"model": "file", "path": "first.h5"}, "run.blocks": None})
    np.testing.assert_array_equal(again.mse_empirical, first.mse_empirical[..., :3])


def test_the_output_says_how_the_file_was_read_and_what_mends_raw_path_loss():
    notes = " ".join(simulate(1e-6 * H, AXES, {"receivers": {"milac": {}}}).validate().notes)
    assert "read as devices = 3, ap_antennas = 4, device_antennas = 2" in notes
    assert 'channel.normalize = "mean"' in notes


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["npy", "hdf5", "v7.3"])
def test_a_large_file_is_read_block_by_block(kind):
    array = gaussian(3, 1300, 8, 128, 4)
    if kind == "npy":
        np.save("big.npy", array)
    else:
        with h5py.File("big.npy", "w", userblock_size=512) as file:
            file["H"] = array.T if kind == "v7.3" else array
    if kind == "v7.3":
        with open("big.npy", "r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    channel = {"model": "file", "path": "big.npy", "axes": AXES, "select": {"block": "1::2"}}
    tables = {"system": {"streams": 1}, "channel": channel, "run": {"blocks": 2}} | CHEAP | RECORD
    tracemalloc.start()
    results = ac.simulate(tables, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    Path("big.npy").unlink()
    np.testing.assert_array_equal(results["points/0/channel"], array[1:4:2])
    assert peak < array.nbytes / 3
