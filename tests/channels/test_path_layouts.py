"""The layouts in which Sionna RT and QuaDRiGa give their paths, and MATLAB's dropped axes."""

import re
import shutil
import subprocess
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from file_support import MATLAB, cells, save_v5, structs
from support import ROOT, gaussian

import aircomp_sim as ac
from aircomp_sim.channels.models.from_file import FromFile

PAGE = (ROOT / "docs/channel-files.md").read_text("utf-8")
OFFSETS = (np.arange(4) - 2) * 1e6
AS_ONE_AXIS = ["device", "ap_antenna", "device_antenna", "sum", "block"]
STRUCTS = {"variable": "c.coeff", "delays": "c.delay"}


def documented_keys(source):
    """Returns the keys in the manual's row for this source."""
    row = re.search(rf"^\| {re.escape(source)}[ ,|].*", PAGE, re.M)[0]
    names, axes, delay_axes = (each.strip().split(", ") for each in row.split("|")[2:5])
    keys = {"variable": names[0].strip("`"), "delays": names[1].strip("`"), "axes": axes}
    return keys if delay_axes == ["not needed"] else keys | {"delay_axes": delay_axes}


def draw_paths(sizes, per_antenna=True):
    """Returns the paths and their delays as [block, device, ap_antenna, device_antenna, path]."""
    T, K, M, N, P = sizes
    rng = np.random.default_rng(1)
    delays = rng.uniform(0, 3e-7, (T, K, 1, 1, P)) + per_antenna * rng.uniform(0, 1e-9, sizes)
    return gaussian(0, T, K, M, N, P), delays


def response(paths, delays):
    return np.stack([(paths * np.exp(-2j * np.pi * f * delays)).sum(-1) for f in OFFSETS], 1)


def read(path, **keys):
    """Returns H [block, subcarrier, device, ap_antenna, device_antenna], and the warnings."""
    file = FromFile(path=path, **keys).open_file(Path(), {}, OFFSETS)[1]
    blocks = file.read(range(file.blocks), 0, file.members)
    return np.array([H for H, _ in blocks.values()]), " ".join(file.notes)


def assert_same(found, expected):
    assert found.shape == expected.shape
    np.testing.assert_allclose(found, expected, atol=1e-9)


def as_in_matlab(array):
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def by_user(array):
    """Returns each user's [receive antenna, transmit antenna, path, snapshot]."""
    return [as_in_matlab(each) for each in np.moveaxis(array, 0, -1)]


def save_quadriga(paths, delays, is_row=True, save=save_v5):
    users = structs(coeff=by_user(paths), delay=by_user(delays))
    save("q.mat", c=users.T if is_row else users)


@pytest.mark.parametrize("sizes", [(1, 3, 4, 2, 7), (2, 3, 4, 1, 3), (1, 1, 1, 1, 1)])
@pytest.mark.parametrize("source", ["Sionna RT |", "Sionna RT with", "Sionna RT's plain"])
def test_the_manuals_rows_read_sionna_rts_layouts(source, sizes):
    is_synthetic = "with" not in source
    paths, delays = draw_paths(sizes, per_antenna=not is_synthetic)
    a = paths.transpose(2, 1, 3, 4, 0)[None]
    tau = delays[0, None, :, 0, 0] if is_synthetic else delays[0, None].swapaxes(1, 2)
    np.savez("p.npz", a=(a.real, a.imag) if "plain" in source else a, tau=tau)
    H, notes = read("p.npz", **documented_keys(source.removesuffix(" |")))
    assert_same(H, response(paths, delays[:1]))
    assert not notes


def test_paths_without_the_carriers_phase_draw_a_warning():
    rng = np.random.default_rng(2)
    places = (np.arange(4) - 1.5)[:, None, None]
    rays = rng.standard_normal((3, 1, 1, 6)) * np.exp(
        3j * places * rng.uniform(-1, 1, (3, 1, 1, 6))
    )
    delays = rng.uniform(1e-7, 3e-7, (3, 1, 1, 6))
    keys = {"variable": "a", "delays": "tau", "axes": AS_ONE_AXIS[:4]}
    np.savez("p.npz", a=rays, tau=delays)
    assert "lack the carrier's phase" in read("p.npz", **keys)[1]
    np.savez("p.npz", a=rays * np.exp(-2j * np.pi * 3.5e9 * delays), tau=delays)
    assert not read("p.npz", **keys)[1]


@pytest.mark.parametrize("devices", [2, pytest.param(1, marks=pytest.mark.slow)])
def test_the_manuals_rows_read_quadrigas_layouts_whichever_axes_have_length_one(devices):
    for sizes in product((1, 2), [devices], (1, 2), (1, 2), (1, 2)):
        paths, delays = draw_paths(sizes, per_antenna=False)
        shared = [np.array(each[:, 0, 0].T) for each in delays.swapaxes(0, 1)]
        for source, coeffs, own_delays in (
            ("QuaDRiGa", by_user(paths), by_user(delays)),
            ("QuaDRiGa's downlink", by_user(paths.swapaxes(2, 3)), by_user(delays.swapaxes(2, 3))),
            ("QuaDRiGa with", by_user(paths), shared),
        ):
            users = [{"coeff": c, "delay": d} for c, d in zip(coeffs, own_delays, strict=True)]
            save_v5("q.mat", c=cells(users).T)
            H, notes = read("q.mat", **documented_keys(source))
            assert_same(H, response(paths, delays))
            assert not notes


@pytest.mark.parametrize("is_row", [True, False])
@pytest.mark.parametrize(
    "sizes", [(1, 3, 4, 2, 7), (1, 3, 4, 1, 7), (2, 3, 4, 1, 7), (1, 3, 3, 3, 3)]
)
def test_structs_named_as_one_axis_are_not_shifted_by_a_dropped_snapshot(sizes, is_row):
    paths, delays = draw_paths(sizes)
    save_quadriga(paths, delays, is_row)
    H, notes = read("q.mat", axes=AS_ONE_AXIS, **STRUCTS)
    assert_same(H, response(paths, delays))
    assert f"It is read as device 3, ap_antenna {sizes[2]}" in notes
    advice = re.search(r"longer than 1: \[(.*?)\]", notes)[1]
    H, notes = read("q.mat", axes=re.findall(r"\w+", advice), **STRUCTS)
    assert_same(H, response(paths, delays))
    assert not notes


@pytest.mark.parametrize("save", MATLAB)
def test_a_downlink_of_one_snapshot_in_each_of_matlabs_formats(save):
    paths, delays = draw_paths((1, 3, 4, 2, 7))
    save_quadriga(paths.swapaxes(2, 3), delays.swapaxes(2, 3), False, save)
    axes = ["device", "device_antenna", "ap_antenna", "sum", "block"]
    assert_same(read("q.mat", axes=axes, **STRUCTS)[0], response(paths, delays))


@pytest.mark.parametrize("is_row", [True, False])
def test_shared_delays_or_unequal_paths_of_one_snapshot(is_row):
    paths, delays = draw_paths((1, 3, 4, 2, 7), per_antenna=False)
    coeffs = [paths[0, k, ..., : 5 + k].copy() for k in range(3)]
    users = structs(coeff=coeffs, delay=[delays[0, k, 0, :1, : 5 + k].T for k in range(3)])
    save_v5("q.mat", c=users.T if is_row else users)
    for k in range(3):
        paths[:, k, ..., 5 + k :] = 0
    H, _ = read("q.mat", axes=AS_ONE_AXIS, delay_axes=["device", "sum", "block"], **STRUCTS)
    assert_same(H, response(paths, delays))
    H, _ = read("q.mat", axes=AS_ONE_AXIS, variable="c.coeff")
    assert_same(H, paths.sum(-1)[:, None])


def test_a_name_for_the_cells_spare_axis_keeps_its_meaning_but_draws_a_warning():
    paths, delays = draw_paths((2, 3, 4, 1, 7))
    users = structs(coeff=by_user(paths[:, :, :, 0]), delay=by_user(delays[:, :, :, 0]))
    save_v5("q.mat", c=users)
    axes = ["device", "device_antenna", "ap_antenna", "sum", "block"]
    H, notes = read("q.mat", axes=axes, **STRUCTS)
    assert_same(H, response(paths, delays))
    assert "read as device 3, ap_antenna 4, sum 7, block 2, and not as device 3, device_" in notes


def test_without_delays_the_cells_are_never_the_antennas_of_one_device():
    H = gaussian(0, 3, 4, 2)
    save_v5("m", c=cells(list(H)).T)
    found, notes = read("m", axes=["device", "ap_antenna", "device_antenna", "block"])
    assert_same(found[0, 0], H)
    assert "ambiguous" in notes
    found, notes = read("m", axes=["device", "block", "ap_antenna", "device_antenna"])
    assert_same(found[:, 0, 0], H)
    assert "ambiguous" in notes


def test_names_that_fit_the_stored_axes_in_several_ways_are_refused():
    save_v5("m", c=cells(list(gaussian(0, 3, 4, 1))))
    for axes in (["device", "device_antenna", "ap_antenna"], ["device", "device_antenna", "block"]):
        with pytest.raises(ac.InputError, match="is ambiguous"):
            read("m", axes=axes)


def test_a_fault_in_select_does_not_shift_the_axes():
    save_v5("m", c=cells(list(gaussian(0, 3, 8, 2))).T)
    with pytest.raises(ac.InputError, match="must be a part of 0:3"):
        read("m", axes=["block", *AS_ONE_AXIS[:3]], select={"device": "0:5"})


def test_a_plain_array_draws_the_warning_only_where_it_has_one_device_or_antenna():
    H = gaussian(0, 3, 1, 4, 2)
    save_v5("m", H=H)
    assert not read("m", axes=["device", "device_antenna", "ap_antenna", "block"])[1]
    found, notes = read("m", axes=["device", "ap_antenna", "device_antenna", "block"])
    assert_same(found[:, 0], np.moveaxis(H, -1, 0))
    assert "not as device 3, ap_antenna 4, device_antenna 2" in notes


def test_delays_that_differ_between_antennas_and_not_between_paths_draw_a_warning():
    """A lone struct has no axis for the devices."""
    paths, delays = draw_paths((1, 1, 4, 2, 7))
    save_v5("q.mat", c={"coeff": paths[0, 0], "delay": delays[0, 0]})
    channel = {"model": "file", "path": "q.mat", "axes": AS_ONE_AXIS} | STRUCTS
    tables = {"system": {"streams": 1}, "channel": channel, "ofdm": {"subcarriers": 2}}
    tables |= {"receivers": {"digital": {"solver": "centroid"}}, "run": {"slots_per_block": 1}}
    with warnings.catch_warnings(record=True, action="always") as caught:
        ac.simulate(tables, workers=1)
    assert any("channel.axes is wrong" in str(each.message) for each in caught)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
@pytest.mark.parametrize("sizes", [(1, 3, 4, 2, 7), (2, 3, 4, 1, 7), (1, 1, 4, 1, 1)])
def test_the_manuals_lines_for_quadriga_in_octave(sizes):
    """Structs with the same fields stand in for QuaDRiGa's objects."""
    paths, delays = draw_paths(sizes)
    save_v5("in.mat", a=np.moveaxis(paths, (0, 1), (3, 4)), tau=np.moveaxis(delays, (0, 1), (3, 4)))
    setup = """load in.mat
        for k = 1:size(a, 5), made(k) = struct('coeff', a(:,:,:,:,k), 'delay', tau(:,:,:,:,k)); end
        layout.get_channels = @() made;
    """
    lines = re.search(r"^```matlab\n(.*?)^```", PAGE, re.M | re.S)[1]
    subprocess.run(["octave-cli", "--norc", "--eval", setup + lines], check=True, timeout=60)
    H, notes = read("paths.mat", **documented_keys("QuaDRiGa"))
    assert_same(H, response(paths, delays))
    assert not notes
