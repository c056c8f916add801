import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.special import j0
from support import (
    THREE,
    assert_mean,
    assert_positive_mean,
    assert_same_bits,
    db,
    gaussian,
    length,
    run,
    scenario,
    sizes,
    slow_except,
)

import aircomp_sim as ac
from aircomp_sim.campaign import chunks

WIENER = {"csi.estimator": "wiener", "record.channels": True}
LINK = WIENER | sizes(3, 2, 8, 2) | {"system.snr_db": 5, "receivers.milac.gain": "auto"}
ROUND, NOISE = 6, 4 / (10**0.5 * 3)  # K N slots, and the error of least squares in one
QUICK = {"receivers.*.max_iterations": 1}
BAND = {"ofdm.subcarriers": 24, "ofdm.spacing_hz": 2e5, "ofdm.cyclic_prefix_s": 5e-6}
BAND |= {"channel.model": "tdl", "channel.delay_spread_s": 1e-7}


def errors(results, name="milac", ahead=0):
    """[block, ..., device]: as measured against the channel `ahead` blocks on, and as claimed."""
    own, H = f"points/0/receivers/{name}/", results["points/0/channel"][ahead:]
    missed = results[own + "channel_estimate"][: len(H)] - H
    return (np.abs(missed) ** 2).mean((-2, -1)), results[own + "estimate_error_variance"][: len(H)]


def batches(values, count=15):
    return [each.mean() for each in np.array_split(values, count)]


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "channel",
    slow_except(
        [
            {"channel.gain_db": [0, -10, 10]},
            {"channel.ap_correlation": 0.9, "channel.device_correlation": 0.5},
            {"channel.model": "rician", "channel.k_factor": 3},
            {"channel.model": "rician", "channel.k_factor": 3, "channel.redraw_positions": True},
        ],
        1,
        3,
    ),
)
def test_on_a_channel_that_does_not_last_it_is_lmmse(channel):
    link = LINK | THREE | QUICK | channel | length(30, 60)
    results = run(link | {"csi.rounds": 8, "csi.refining_rounds": 0})
    repeats = {"csi.pilot_repeats": 2, "receivers.digital.pilot_repeats": 8}
    lmmse = run(link | repeats | {"csi.estimator": "lmmse"})
    for name in results.receivers:
        measured, claimed = errors(results, name)
        np.testing.assert_allclose(claimed, errors(lmmse, name)[1], rtol=1e-6)
        assert_mean(measured / claimed, 1)


@pytest.mark.slow
@pytest.mark.parametrize(("rounds", "hz"), [(1, 20), (3, 100), (4, 200)])
def test_it_tracks_as_well_as_the_textbook_filter_and_knows_its_error(rounds, hz):
    """With one slot of data, the estimate is for the eve of the next block."""
    slots, blocks = ROUND * rounds + 1, 600
    settings = {"csi.rounds": rounds, "csi.refining_rounds": 0, "channel.doppler_hz": hz}
    results = run(LINK | QUICK | settings | length(blocks, slots) | {"run.slot_seconds": 1e-5})
    measured, claimed = errors(results, ahead=1)
    assert_mean(batches(measured / claimed), 1)

    looks = np.arange(rounds - 4 * 32, rounds).reshape(-1, 4).T
    times = (looks // rounds * slots + (looks % rounds + 0.5) * ROUND) * 2e-5 * np.pi * hz
    target = (slots - 0.5) * 2e-5 * np.pi * hz
    cross, gram = j0(times - target), j0(times[:, None] - times[..., None]) + NOISE * np.eye(32)
    least = 1 - np.vecdot(cross, np.linalg.solve(gram, cross[..., None])[..., 0]).mean()
    assert claimed.mean() == pytest.approx(least, rel=0.03)  # it blurs the spectrum's edge by 2%


@pytest.mark.slow
def test_block_0_has_a_past():
    settings = {"csi.rounds": 1, "channel.doppler_hz": 5, "sweep.seed": range(12)}
    results = run(LINK | QUICK | settings | length(2, ROUND + 1) | {"run.slot_seconds": 1e-5})
    ratios = []
    for point in range(12):
        own = f"points/{point}/receivers/milac/"
        missed = results[own + "channel_estimate"][0] - results[f"points/{point}/channel"][1]
        ratios.append(
            (np.abs(missed) ** 2).mean() / results[own + "estimate_error_variance"][0].mean()
        )
    assert_mean(ratios, 1)
    assert results[own + "estimate_error_variance"][0].max() < NOISE / 10


@pytest.mark.slow
def test_it_counts_what_leaks_between_the_pilots_of_a_long_round():
    settings = sizes(20, 4, 2, 1) | {"receivers": {"digital": {}}, "system.snr_db": 60}
    settings |= {"channel.doppler_hz": 30, "csi.rounds": 1, "run.slot_seconds": 1e-5}
    measured, claimed = errors(run(WIENER | QUICK | settings | length(300, 81)), "digital", 1)
    leak = (2 * np.pi * 30 * 80e-5) ** 2 / 24  # the variance of a ramp over the round
    assert claimed.mean() == pytest.approx(leak, rel=0.2)
    assert 0.7 < measured.mean() / claimed.mean() < 1.4  # the leak's spectrum is not the channel's


@pytest.mark.slow_after_first
@pytest.mark.parametrize("profile", "ADE")
@pytest.mark.parametrize(("comb", "snr_db"), [(1, 0), (2, 30)])
def test_across_a_band_it_beats_lmmse_and_knows_its_error(profile, comb, snr_db):
    """Its prior is one curve for all profiles, so the claim is only near to the truth."""
    link = WIENER | BAND | {"receivers": {"digital": {"solver": "centroid"}}} | length(20, 12)
    link |= {"channel.profile": profile, "system.snr_db": snr_db}
    results = run(link | {"csi.rounds": comb, "csi.comb": comb})
    assert results["pilot_slots"][0, 0, 0] == ROUND
    measured, claimed = errors(results, "digital")
    assert 0.6 < measured.mean() / claimed.mean() < 1.2
    if comb == 1:  # the other samples the latest echoes only just often enough
        alone = errors(run(link | {"csi.estimator": "lmmse"}), "digital")[0]
        assert measured.mean() < 0.6 * alone.mean()


def test_a_flat_channel_is_averaged_over_its_comb():
    link = LINK | QUICK | {"ofdm.subcarriers": 8, "csi.comb": 4, "csi.rounds": 4} | length(30, 10)
    measured, claimed = errors(run(link | {"receivers": {"hybrid": {}}}), "hybrid")
    energy = 2 * 4 * 2 / ROUND  # two subcarriers at four times the power, in two slots
    np.testing.assert_allclose(claimed, 1 / (1 + energy / NOISE), rtol=1e-6)
    assert_mean((measured / claimed).mean(1), 1)


@pytest.mark.parametrize("receiver", [{"gain": "auto"}, {"type": "hybrid"}, {"rf_chains": 4}])
@pytest.mark.parametrize("time", [{}, {"channel.doppler_hz": 5, "timing.design_latency_slots": 40}])
@pytest.mark.slow
def test_rounds_through_f_lower_the_mse_as_the_controller_expects(receiver, time):
    link = WIENER | sizes(4, 2, 24, 2) | {"receivers": {"milac": receiver}, "system.snr_db": 20}
    link |= length(60, 200) | {"run.slot_seconds": 1e-5, "csi.rounds": 2 if time else 16} | time
    refined, plain = (run(link | {"csi.refining_rounds": n}) for n in (1 if time else 4, 0))
    assert refined.validate()
    ours, theirs = refined.mse_analytic[0, 0], plain.mse_analytic[0, 0]
    assert_mean(batches(ours / refined["mse_expected"][0, 0]), 1)
    if not time:
        assert_positive_mean(theirs - ours)


FAST = {"csi.estimator": "wiener", "csi.rounds": 18, "channel.doppler_hz": 10} | sizes(3, 2, 16, 1)
FAST |= {"receivers": {"digital": {}, "milac": {"gain": "auto"}}}


@pytest.mark.slow
def test_it_expects_the_mse_that_correlated_antennas_give():
    """Blocks of 20 ms are a fifth of a Doppler period, so ten of them make an independent batch."""
    results = run(FAST | {"channel.ap_correlation": 0.9} | length(100, 200))
    for ratios in results.mse_analytic[0] / results["mse_expected"][0]:
        assert_mean(batches(ratios, 10), 1)


@pytest.mark.slow
def test_it_expects_the_mse_of_a_moving_line_of_sight_on_average_over_the_devices_courses():
    rician = {"channel.model": "rician", "channel.k_factor": 10, "sweep.seed": range(40)}
    results = run(FAST | rician | length(8, 200))
    assert_mean((results.mse_analytic / results["mse_expected"][:]).mean(2), 1)


def test_rounds_through_f_make_up_for_faults_that_the_scan_got_wrong():
    link = LINK | {"system.snr_db": 40, "receivers.milac.component_tolerance": 0.1} | length(10, 60)
    refined, plain = (run(link | {"csi.rounds": 6, "csi.refining_rounds": n}) for n in (2, 0))
    assert db(plain.mse_analytic.mean() / refined.mse_analytic.mean()) > 3
    assert abs(db(refined.mse_analytic.mean() / refined["mse_expected"][:].mean())) < 1


def test_all_receivers_spend_the_same_time_on_pilots():
    results = run(WIENER | THREE | sizes(2, 2, 32, 2) | length(1, 100))
    assert results["pilot_slots"][0, :, 0].tolist() == [18 * 4] * 3
    through = [
        results[f"points/0/receivers/{name}/refining_rounds"][0] for name in results.receivers
    ]
    assert through == [2, 0, 2]


MOVING = (
    LINK | THREE | {"channel.doppler_hz": 8, "csi.rounds": 3, "timing.design_latency_slots": 70}
)


@pytest.mark.slow
def test_chunks_and_extending_change_no_bit(monkeypatch):
    run(MOVING | length(9, 50), "whole.h5")
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 1)
    run(MOVING | length(4, 50), "parts.h5")
    run(MOVING | length(9, 50), "parts.h5")
    assert_same_bits("whole.h5", "parts.h5")


@pytest.mark.slow
def test_workers_change_no_bit(monkeypatch):
    run(MOVING | length(40, 50), "one.h5")
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 20_000)
    run(MOVING | length(40, 50), "two.h5", workers=2)
    assert_same_bits("one.h5", "two.h5")


def test_a_saved_link_goes_on_as_one_that_remembers():
    link, X = ac.Link(scenario(MOVING | length(9, 50))), gaussian(0, 3, 300)
    link.aggregate(X)
    saved = pickle.loads(pickle.dumps(link))
    np.testing.assert_array_equal(link.aggregate(X).value, saved.aggregate(X).value)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_run():
    def peak(blocks):
        settings = sizes(8, 4, 32, 1) | {"channel.doppler_hz": 1, "csi.estimator": "wiener"}
        tracemalloc.start()
        run(settings | {"receivers": {"digital": {}}} | length(blocks, 70), f"{blocks}.h5")
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(2)
    assert peak(900) - peak(300) < 600 * 16 * 8 * 4 * 32 / 4  # a quarter of one look in each block


def in_file(**csi):
    H = run(sizes(3, 2, 8, 2) | {"channel.doppler_hz": 2, "record.channels": True} | length(60, 50))
    np.save("h.npy", H["points/0/channel"][:])
    axes = ["block", "device", "ap_antenna", "device_antenna"]
    channel = {"model": "file", "path": "h.npy", "axes": axes}
    return LINK | {"channel": channel, "csi": {"estimator": "wiener", **csi}} | length(60, 50)


@pytest.mark.slow
def test_it_tracks_a_channel_file_once_it_is_told_the_speed():
    with pytest.raises(ac.InputError, match=r"give csi\.assumed_doppler_hz"):
        scenario(in_file())
    results = run(in_file(assumed_doppler_hz=2, rounds=2, refining_rounds=0))
    measured, claimed = errors(results)
    assert measured.mean() < NOISE / 3
    assert 0.6 < measured.mean() / claimed.mean() < 1.5  # the file spans only 0.6 Doppler periods
    assert "played backwards" in str(results.validate().notes)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"csi.rounds": 3}, r"independent channel.*csi.rounds = 4 or more, rf_chains = 3 or more"),
        ({"csi.rounds": 5, "csi.refining_rounds": 2}, "must be at most 1"),
        ({"csi.comb": 2}, r"at most the link's 1 subcarriers; see \[ofdm\]"),
        ({"csi.scan_every_blocks": 2}, 'no effect with estimator = "wiener"'),
        ({"csi.estimator": "lmmse", "csi.rounds": 4}, 'no effect with estimator = "lmmse"'),
        ({"csi.rounds": 9}, "needs 54 slots for pilots"),
        (
            {"channel.doppler_hz": 1}
            | {"receivers.milac.stuck_open": 0.1, "receivers.milac.redraw_parts": True},
            "replaces the hardware that received them",
        ),
    ],
)
def test_what_cannot_work_is_refused(settings, words):
    with pytest.raises(ac.InputError, match=words):
        scenario(LINK | settings)


@pytest.mark.slow
def test_receivers_that_share_the_past_get_what_each_would_alone():
    receivers = {"digital": {"adc_bits": 4}, "milac": {}, "hybrid": {"adc_bits": 3}}
    receivers |= {"again": {"type": "milac"}, "small": {"type": "digital", "antennas": 3}}
    link = WIENER | {"channel.doppler_hz": 20, "csi.rounds": 2}
    together = run(link | {"receivers": receivers})
    for index, (name, keys) in enumerate(receivers.items()):
        alone = run(link | {"receivers": {name: keys}})
        np.testing.assert_array_equal(alone.mse_empirical[0, 0], together.mse_empirical[0, index])
