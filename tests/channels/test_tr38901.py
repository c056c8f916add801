from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import j0
from support import SIGMAS, assert_mean, db, length, run, shared, sizes

from aircomp_sim.channels.antennas.array import AntennaArray
from aircomp_sim.channels.tr38901.profiles import PROFILES, cdl_profile, tdl_profile
from aircomp_sim.channels.tr38901.rays import draw_rays
from aircomp_sim.channels.tr38901.tables import CLUSTERS, LOS_POWER_DB, RAY_OFFSETS, SPREADS
from aircomp_sim.core.errors import InputError

OFFSETS = np.concatenate([RAY_OFFSETS, np.negative(RAY_OFFSETS)])
NOW = np.zeros(1)

# Sionna's statistics are for a delay spread of 100 ns, at lags of 120 kHz.
REFERENCE_ERROR = 0.004
LAGS = np.arange(64) * 120e3 * 100e-9


def drawn(clusters, shape, turns=0.0, seed=0):
    K, M, N = shape
    array = AntennaArray(antennas=M)
    return draw_rays(clusters, np.random.default_rng(seed), array, N, np.full(K, turns))


def powers_of(profile):
    return profile.scattered_powers + profile.los_power * (np.arange(len(profile.delays)) == 0)


def line_of_sight_alone(name):
    clusters = cdl_profile(name)
    return replace(
        clusters, scattered_powers=np.zeros_like(clusters.scattered_powers), los_power=1.0
    )


def table_rays(name, end):
    """Powers, azimuths and zeniths [ray] of every pairing of offsets, straight from the table."""
    column = ("ap", "device").index(end)
    azimuth_spread, zenith_spread = SPREADS[name][column::2]
    rays = [
        (10 ** (row[1] / 10) / 400, row[2 + column] + across, row[4 + column] + down)
        for row in CLUSTERS[name]
        for across in azimuth_spread * OFFSETS
        for down in zenith_spread * OFFSETS
    ]
    if name in LOS_POWER_DB:
        rays.append((10 ** (LOS_POWER_DB[name] / 10), *CLUSTERS[name][0][2 + column :: 2]))
    powers, azimuths, zeniths = np.transpose(rays)
    return powers / powers.sum(), np.radians(azimuths), np.radians(zeniths)


@cache
def moments(name):
    """Samples [device, ...] of the second moments that the reference holds."""
    taps = drawn(cdl_profile(name), (3000, 8, 2)).taps(NOW)[0]

    def response(frequencies):
        phasors = np.exp(-2j * np.pi * np.outer(frequencies, cdl_profile(name).delays))
        return np.tensordot(phasors, taps, 1).reshape(len(frequencies), -1, 16).swapaxes(0, 1)

    apart, near = response(np.arange(16) * 1.7), response(LAGS)
    full = apart.swapaxes(1, 2) @ apart.conj() / apart.shape[1]
    return {
        "r_full": full,
        "r_bs": np.einsum("dinkn->dik", full.reshape(-1, 8, 2, 8, 2)) / 2,
        "r_ue": np.einsum("dmimk->dik", full.reshape(-1, 8, 2, 8, 2)) / 8,
        "r_freq": (near * near[:, :1].conj()).mean(-1),
    }


def reference(key):
    with np.load(shared("reference/tr38901.npz")) as file:
        return file[key]


@pytest.mark.parametrize("read", [tdl_profile, cdl_profile])
@pytest.mark.parametrize(("name", "count"), list(zip(PROFILES, (23, 23, 24, 13, 14), strict=True)))
def test_a_profile_has_a_power_and_a_delay_spread_of_one(read, name, count):
    profile = read(name)
    powers = powers_of(profile)
    assert profile.delays.shape == profile.scattered_powers.shape == (count,)
    assert profile.delays[0] == 0
    assert powers.sum() == pytest.approx(1, abs=1e-12)
    spread = np.sqrt(powers @ (profile.delays - powers @ profile.delays) ** 2)
    # Powers are tabulated to 0.1 dB, so each is within 1.2 %, and a root of their sum within 0.6 %;
    # the division by their total can double that.
    assert spread == pytest.approx(1, abs=0.012)


@pytest.mark.parametrize("read", [tdl_profile, cdl_profile])
def test_the_first_taps_k_factor_is_the_trs(read):
    assert [read(name).los_power for name in "ABC"] == [0, 0, 0]
    k_factors = [db(read(name).los_power / read(name).scattered_powers[0]) for name in "DE"]
    assert k_factors == pytest.approx([13.3, 22.0])


def test_the_entries_on_which_other_simulators_differ():
    assert tdl_profile("A").delays[12] == 2.1718
    assert db(
        tdl_profile("B").scattered_powers[5] / tdl_profile("B").scattered_powers[0]
    ) == pytest.approx(-1.2)
    assert (tdl_profile("E").delays[-1], cdl_profile("E").delays[-1]) == (20.6519, 20.6419)


def test_the_offsets_have_a_spread_of_one():
    assert np.std(OFFSETS) == pytest.approx(1, abs=5e-5)  # half of their last digit


def test_a_caller_cannot_alter_a_shared_profile():
    clusters = cdl_profile("D")
    arrays = (
        tdl_profile("D").delays,
        clusters.delays,
        clusters.scattered_powers,
        clusters.ap.azimuths,
    )
    assert not any(array.flags.writeable for array in arrays)


def test_an_unknown_profile_is_named():
    with pytest.raises(InputError, match="no profile 'F'"):
        tdl_profile("F")


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["r_bs", "r_ue", "r_full", "r_freq"])
@pytest.mark.parametrize("name", "AD")
def test_cdl_has_sionnas_second_moments(name, moment):
    expected, samples = reference(f"cdl_{name.lower()}_{moment}"), moments(name)[moment]
    error = np.hypot(samples.std(0, ddof=1) / np.sqrt(len(samples)), REFERENCE_ERROR)
    np.testing.assert_array_less(np.abs(samples.mean(0) - expected), SIGMAS * error)


@pytest.mark.parametrize("name", "AD")
def test_tdl_has_sionnas_correlation_in_frequency(name):
    ours = np.exp(-2j * np.pi * np.outer(LAGS, tdl_profile(name).delays)) @ powers_of(
        tdl_profile(name)
    )
    assert np.abs(ours - reference(f"tdl_{name.lower()}_r_freq")).max() < SIGMAS * REFERENCE_ERROR


@pytest.mark.parametrize("name", PROFILES)
def test_powers_and_correlations_at_both_ends_are_sums_over_the_tables_rays(name):
    turn = 0.4
    taps = drawn(cdl_profile(name), (600, 7, 3), turn).taps(NOW)[0]
    assert_mean((np.abs(taps) ** 2).mean((2, 3)).T, powers_of(cdl_profile(name)))
    H = taps.sum(0)
    for end, rows, sign, shift in (("ap", H.swapaxes(1, 2), 1, turn), ("device", H, -1, 0)):
        powers, azimuths, zeniths = table_rays(name, end)
        y = sign * np.arange(rows.shape[-1]) / 2
        phases = 2 * np.pi * np.outer(y, np.sin(zeniths) * np.sin(azimuths + shift))
        assert_mean((rows * rows[..., :1].conj()).mean(1), np.exp(1j * phases) @ powers)


def test_the_two_ends_are_coupled_at_random_within_each_cluster():
    """Each cluster is then a Kronecker product, which a fixed pairing of offsets would not give."""
    taps = drawn(cdl_profile("B"), (1000, 3, 3)).taps(NOW)[0]
    ends = []
    for end, sign in (("ap", 1), ("device", -1)):
        _, azimuths, zeniths = table_rays("B", end)
        phasors = np.exp(2j * np.pi * sign * np.sin(zeniths) * np.sin(azimuths))
        ends.append(phasors.reshape(len(taps), -1).mean(1))
    samples = (taps[..., 2, 2] * taps[..., 0, 0].conj()).T
    assert_mean(samples, cdl_profile("B").scattered_powers * ends[0] * ends[1])


def test_a_turn_moves_each_devices_beam():
    turns = np.array([0.0, 0.5, -0.9])
    H = drawn(cdl_profile("D"), (3, 64, 1), turns).taps(NOW)[0].sum(0)[..., 0]
    sines = np.linspace(-1, 1, 1001)
    beams = np.abs(H @ np.exp(-1j * np.pi * np.outer(np.arange(64), sines)))
    expected = np.sin(np.radians(98.5)) * np.sin(turns)
    assert sines[beams.argmax(1)] == pytest.approx(expected, abs=1 / 64)  # half a beam's width


def test_a_line_of_sight_is_one_plane_wave_in_the_first_cluster():
    taps = drawn(line_of_sight_alone("E"), (2, 101, 3), 0.3).taps(np.array([0.0, 2.5]))
    assert taps.shape == (2, 14, 2, 101, 3)
    assert not taps[:, 1:].any()
    wave = np.exp(1j * np.pi * np.arange(101) * np.sin(np.radians(99.6)) * np.sin(0.3))
    np.testing.assert_allclose(np.abs(taps[:, 0]), 1, atol=1e-12)
    assert np.abs(taps[:, 0] / taps[:, 0, :, :1, :1] - wave[:, None]).max() < 1e-12


def test_lines_of_sight_of_different_devices_do_not_add_in_phase():
    H = drawn(cdl_profile("E"), (2000, 1, 1)).taps(NOW)[0].sum(0).ravel()
    assert_mean(H, 0)
    assert_mean(np.abs(H.reshape(-1, 10).sum(1)) ** 2, 10)  # in phase, they would give 90


@pytest.mark.parametrize("name", "AD")
def test_the_autocorrelation_in_time_is_bessels_for_each_rays_zenith(name):
    times = np.array([0.0, 0.1, 0.25, 0.4, 0.6, 1.1, 3.0])
    taps = drawn(cdl_profile(name), (1000, 1, 1)).taps(times + 5)[..., 0, 0]
    powers, _, zeniths = table_rays(name, "device")
    expected = j0(2 * np.pi * np.outer(times, np.sin(zeniths))) @ powers
    assert_mean((taps * taps[0].conj()).sum(1).T, expected)


def test_a_devices_rays_share_one_course():
    """Shifts are then the rays' horizontal directions, projected on one unit vector."""
    clusters = cdl_profile("D")
    sharp = replace(clusters.device, azimuth_spread=0.0, zenith_spread=0.0)
    taps = drawn(replace(clusters, device=sharp), (5, 1, 1)).taps(np.array([0.0, 0.25]))[..., 0, 0]
    shifts = np.angle(taps[1] / taps[0]) / (2 * np.pi * 0.25)
    directions = np.sin(sharp.zeniths) * [np.cos(sharp.azimuths), np.sin(sharp.azimuths)]
    courses = np.linalg.lstsq(directions.T, shifts)[0]
    np.testing.assert_allclose(directions.T @ courses, shifts, atol=1e-10)
    np.testing.assert_allclose(np.linalg.norm(courses, axis=0), 1, atol=1e-10)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("name", "coupling"), [("A", "none"), ("D", "none"), ("A", "dipoles")])
def test_a_panel_has_the_correlations_that_the_tables_give(name, coupling):
    powers, azimuths, zeniths = table_rays(name, "ap")
    y, z = np.array([(0.5 * column, 0.7 * row) for row in range(2) for column in range(3)]).T
    turns = np.outer(np.sin(zeniths) * np.sin(azimuths), y) + np.outer(np.cos(zeniths), z)
    waves = np.exp(2j * np.pi * turns)
    if coupling == "dipoles":
        waves *= (np.cos(np.pi / 2 * np.cos(zeniths)) / np.sin(zeniths))[:, None]
    settings = sizes(500, 1, 6, 1) | length(4, 1) | {"record.channels": True}
    settings["receivers"] = {"digital": {"solver": "centroid"}}
    settings["channel"] = {"model": "cdl", "profile": name, "sector_deg": 0}
    settings["array"] = {"shape": [2, 3], "spacing": [0.7, 0.5], "coupling": coupling}
    H = run(settings)["points/0/channel"][:].reshape(-1, 6)
    assert_mean(H[:, :, None] * H[:, None].conj(), (waves.T * powers) @ waves.conj())
