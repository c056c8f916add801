"""Panels, dipoles and Touchstone files, up to the channel and the noise that they give."""

import pickle
import re
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
from array_support import CARRIER, dipole_ohms, drifting_ohms, write_array, write_touchstone
from support import CHEAP, assert_mean, assert_same_bits, length, run, scenario, sizes

import aircomp_sim as ac

DIPOLES = {"spacing": 0.25, "coupling": "dipoles", "efficiency": 0.9}
CROWD = CHEAP | sizes(600, 1, 6, 1) | length(3, 1) | {"record.channels": True}


def impedance(array, M=6):
    return run(CHEAP | length(1, 1) | {"array": array, "system.ap_antennas": M})[
        "points/0/array_impedance"
    ][:]


def outer(vectors):
    return vectors[..., :, None] * vectors[..., None, :].conj()


def channels(settings):
    return run(CROWD | settings)["points/0/channel"][:].reshape(-1, 6)


def test_dipoles_in_a_panel_have_the_impedances_of_the_integral():
    found = impedance(DIPOLES | {"shape": [2, 3], "spacing": [0.7, 0.3]})
    np.testing.assert_allclose(found, dipole_ohms((2, 3), 0.7, 0.3, 0.9), atol=1e-3)


def by_nec2c(places, half_length=0.2418, segments=21):
    """Z of thin resonant dipoles, by the method of moments. A wavelength is one metre."""
    middle, columns = segments // 2 + 1, []
    deck = ["CM", "CE"]
    for tag, (z, y) in enumerate(places, 1):
        deck.append(f"GW {tag} {segments} 0 {y} {z - half_length} 0 {y} {z + half_length} 1e-4")
    for tag in range(1, len(places) + 1):
        run_cards = ["GE 0", "FR 0 1 0 0 299.8 0", f"EX 0 {tag} {middle} 0 1 0", "XQ", "EN", ""]
        Path("in.nec").write_text("\n".join(deck + run_cards))
        subprocess.run(["nec2c", "-i", "in.nec", "-o", "out.txt"], check=True)
        table = Path("out.txt").read_text().partition("CURRENTS AND LOCATION")[2]
        rows = [each.split() for each in re.findall(r"^ +\d+ +\d+ .*E.*$", table, re.M)]
        columns.append([float(r[6]) + 1j * float(r[7]) for r in rows[middle - 1 :: segments]])
    return np.linalg.inv(columns)


@pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is not installed")
@pytest.mark.parametrize(
    ("shape", "spacing"), [([1, 4], 0.25), ([1, 4], 0.5), ([2, 2], [0.7, 0.5])]
)
def test_the_dipoles_coupling_is_near_that_of_nec2c(shape, spacing):
    """Real currents are not quite sinusoids, which is known to make up to about 13%."""
    theirs = by_nec2c(np.array(list(np.ndindex(*shape))) * spacing)
    alone = by_nec2c([(0, 0)])[0, 0]
    theirs = 50 * (theirs - 1j * alone.imag * np.eye(4)) / alone.real
    ours = impedance({"shape": shape, "spacing": spacing, "coupling": "dipoles"}, 4)
    assert np.linalg.norm(ours - theirs) < 0.13 * np.linalg.norm(theirs - 50 * np.eye(4))


@pytest.mark.parametrize("model", ["rayleigh", "tdl"])
def test_an_isotropic_field_and_the_noise_follow_the_resistances(model):
    resistance = dipole_ohms((1, 6), 1, 0.25, 0.9).real / 50
    settings = {"array": DIPOLES, "channel.model": model}
    assert_mean(outer(channels(settings)), resistance - 0.1 * np.eye(6))
    noise = run(CHEAP | settings | length(1, 3000) | {"record.signals": True})["points/0/noise"][0]
    assert_mean(outer(noise), resistance)


def test_close_spacing_without_coupling_is_correlated_and_draws_a_warning():
    with pytest.warns(ac.InputWarning, match="without array.coupling.*false gain"):
        H = channels({"array": {"shape": [2, 3], "spacing": [0.5, 0.2]}})
    places = np.array(list(np.ndindex(2, 3))) * [0.5, 0.2]
    assert_mean(outer(H), np.sinc(2 * np.linalg.norm(places[:, None] - places, axis=2)))


def test_the_default_row_stated_changes_nothing():
    settings = {"channel.model": "rician", "record.channels": True}
    run(settings, "a.h5"), run(settings | {"array": {"shape": [1, 6], "spacing": [3, 0.5]}}, "b.h5")
    assert_same_bits("a.h5", "b.h5")


def test_a_line_of_sight_at_a_panel_is_a_plane_wave_with_an_elevation():
    channel = {"model": "rician", "k_factor": 1e12}
    array = {"shape": [2, 3], "spacing": [0.7, 0.5]}
    H = channels({"array": array, "channel": channel | {"redraw_positions": True}})
    H = (H / H[:, :1]).reshape(-1, 2, 3)
    np.testing.assert_allclose(H, H[:, :, :1] * H[:, :1, 1:2] ** np.arange(3), atol=1e-4)
    up, across = np.angle(H[:, 1, 0]) / (2 * np.pi * 0.7), np.angle(H[:, 0, 1]) / np.pi
    assert (up**2 + across**2).max() < 1 + 1e-4
    assert_mean(np.arcsin(up) ** 2, np.radians(30) ** 2 / 3)


@pytest.mark.parametrize("channel", [{"model": "cdl"}, {"model": "rician", "k_factor": 1e12}])
def test_counting_along_the_columns_only_renumbers_the_antennas(channel):
    array = DIPOLES | {"shape": [2, 3], "spacing": [0.7, 0.4]}
    settings = {"array": array, "channel": channel, "record.channels": True}
    results = run(CHEAP | length(2, 1) | settings | {"sweep.array.order": ["rows", "columns"]})
    H, Z = ([results[f"points/{p}/{n}"][:] for p in (0, 1)] for n in ("channel", "array_impedance"))
    in_rows = [0, 3, 1, 4, 2, 5]
    np.testing.assert_allclose(H[1], H[0][:, :, in_rows], atol=2e-5)
    np.testing.assert_allclose(Z[1], Z[0][np.ix_(in_rows, in_rows)], atol=1e-9)


def test_a_files_reference_impedance_and_frequencies_are_honoured():
    hz = CARRIER + np.array([-40e6, 0, 40e6])
    settings = {"array": {"coupling": write_array("a.s6p", 6, hz), "efficiency": 0.9}}
    settings |= {"ofdm.subcarriers": 3, "ofdm.spacing_hz": 40e6, "channel.model": "tdl"}
    results = run(CROWD | settings | {"channel.delay_spread_s": 0})
    np.testing.assert_allclose(results["points/0/array_impedance"], drifting_ohms(6, CARRIER))
    H = results["points/0/channel"][:].swapaxes(0, 1).reshape(3, -1, 6)
    roots = []
    for f in hz:
        values, vectors = np.linalg.eigh(drifting_ohms(6, f).real / 50 - 0.1 * np.eye(6))
        roots.append(vectors * np.sqrt(values) @ vectors.T)
    field = H @ np.linalg.inv(roots)
    np.testing.assert_allclose(field[::2], field[[1, 1]], atol=1e-6)
    assert_mean(outer(field[1]), np.eye(6))


def test_plane_waves_give_a_measured_array_no_more_than_its_antennas_can_collect():
    """The file is of antennas far closer than the default places."""
    Z = dipole_ohms((1, 6), 1, 0.1, 0.999)
    array = {"coupling": write_touchstone("a.s6p", [CARRIER], [Z])}
    H = channels({"array": array, "channel": {"model": "rician", "k_factor": 1e12}})
    available = np.vecdot(H, H @ np.linalg.inv(Z.real / 50)).real
    np.testing.assert_allclose(available, 6, rtol=1e-4)


def files():
    write_array("good.s6p", 6), write_array("four.s4p", 4)
    Z = drifting_ohms(6, CARRIER)
    write_touchstone("active.s6p", [CARRIER], [Z - 20 * np.eye(6)])
    write_touchstone("oneway.s6p", [CARRIER], [50 * np.eye(6) + 20 * np.eye(6, k=1)])
    Path("words.s6p").write_text("# Hz S RI R 50\nnothing here\n")
    Path("empty.s6p").write_text("")
    Path("cut.s6p").write_text(Path("good.s6p").read_text()[:-300])
    Path("pickled.s6p").write_bytes(pickle.dumps(Path("good.s6p")))


GOOD = {"array.coupling": "good.s6p"}
REFUSED = [
    ({"array.shape": [2, 2]}, r"has 4 antennas, but system.ap_antennas = 6"),
    ({"array.shape": 6}, "must be a list of two"),
    ({"array.order": "columns"}, "no effect without array.shape"),
    ({"array.efficiency": 0.9}, "no effect without array.coupling"),
    ({"receivers.digital.matching": True}, "no effect without array.coupling"),
    (
        {"array": DIPOLES, "receivers.milac.matching": True},
        "MiLAC, whose own network does the matching",
    ),
    ({"array": DIPOLES | {"shape": [2, 3]}}, "the dipoles would touch"),
    ({"array": DIPOLES | {"spacing": 0.005}}, "the dipoles would touch"),
    ({"array": DIPOLES, "channel.ap_correlation": 0.5}, "cannot go with array.coupling"),
    (
        {"array.coupling": "dipole"},
        'does not exist; besides a path, the key may be "none" or "dipoles"',
    ),
    ({"array.coupling": "four.s4p"}, "has 4 ports, but system.ap_antennas = 6"),
    ({"array.coupling": "active.s6p"}, "is an active network"),
    ({"array.coupling": "oneway.s6p"}, "is not reciprocal"),
    *(
        ({"array.coupling": f"{n}.s6p"}, "not a valid Touchstone|no freq")
        for n in ("words", "empty", "cut", "pickled")
    ),
    (GOOD | {"system.carrier_hz": 2.4e9}, "covers 3.45e.09 to 3.55e.09 Hz, but the link's band"),
    (GOOD | {"ofdm.subcarriers": 4, "ofdm.spacing_hz": 30e6}, "band is outside"),
    (GOOD | {"array.efficiency": 0.5}, "have less loss than that"),
    (GOOD | {"receivers.milac.z0": 75}, "it must be 50"),
]


@pytest.mark.parametrize(("settings", "cause"), REFUSED)
def test_a_wrong_array_is_refused_with_its_cause(settings, cause):
    files()
    with pytest.raises(ac.InputError, match=cause):
        scenario(settings)


@pytest.mark.parametrize(
    ("array", "said"),
    [
        ({"spacing": 0.1, "coupling": "dipoles"}, "superdirective"),
        ({"shape": [2, 3], "coupling": "dipoles"}, "tips nearly touch"),
    ],
)
def test_an_array_that_cannot_be_built_runs_with_a_warning(array, said):
    with pytest.warns(ac.InputWarning, match=said):
        assert run({"array": array}).validate()


def test_the_shape_gives_the_antennas_and_the_spacing_can_be_swept():
    sweep, array = {"array.spacing": [0.6, 0.8]}, {"shape": [2, 2], "coupling": "dipoles"}
    settings = {"system.ap_antennas": None, "array": array, "sweep": sweep}
    with warnings.catch_warnings(action="error"):
        results = run(settings, "a.h5")
    assert [results.attributes(f"points/{n}")["ap_antennas"] for n in range(2)] == [4, 4]
    ac.simulate("a.h5", "b.h5", workers=1)
    assert_same_bits("a.h5", "b.h5")


def test_a_touchstone_file_that_has_changed_is_noticed():
    given = scenario({"array.coupling": write_array("a.s6p", 6)})
    ac.simulate(given, "a.h5", workers=1)
    saved = pickle.dumps(given), pickle.dumps(ac.Link(given))
    assert pickle.loads(saved[1]).aggregate(np.eye(3)).slots
    write_array("a.s6p", 6, reference=50)
    with pytest.warns(ac.InputWarning, match="the Touchstone file is not the same"):
        ac.simulate("a.h5", workers=1)
    for each in saved:
        with pytest.raises(ac.InputError, match=r"a\.s6p has changed"):
            pickle.loads(each)


def test_a_stored_channel_replays_as_the_open_circuit_one():
    first = run({"array": DIPOLES, "record.channels": True}, "a.h5")
    again = run({"array": DIPOLES, "channel": {"model": "file", "path": "a.h5"}})
    np.testing.assert_allclose(again.mse_analytic, first.mse_analytic, rtol=1e-9)
    assert "open-circuit voltages" in again.attributes()["warnings"]
    with pytest.raises(ac.InputError, match=r"array\.spacing = 0\.3 has no effect"):
        scenario({"array.spacing": 0.3, "channel": {"model": "file", "path": "a.h5"}})
