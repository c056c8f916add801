"""The key `tracking_steps` in whole runs and in a `Link`."""

import pickle
import warnings

import numpy as np
import pytest
from support import assert_same_bits, db, gaussian, length, run, scenario, sizes, slow_except

import aircomp_sim as ac
from aircomp_sim.campaign import chunks
from aircomp_sim.receivers.digital import Digital
from aircomp_sim.scenario.scenario import plan_of
from aircomp_sim.simulation import run_chunk
from aircomp_sim.simulation.records import Chunk
from aircomp_sim.tuning.tracking.tuners import TrackingTuner

STEM = {"type": "milac", "topology": "stem", "part": "varactor", "bits": 5, "gain": "matrix"}
SUBARRAYS = {"type": "hybrid", "topology": "subarrays", "bits": 5, "thermal_noise": True}
DIGITAL = {"type": "digital"}
COUNTED = {"consumption.controller": True}
BAND = {"ofdm.subcarriers": 3, "channel.model": "tdl", "run.slot_seconds": 1e-4}
DATA = {"data.path": "x.npy", "data.axes": ["sample", "device"], "data.cycle": True}
WIENER = {"csi.estimator": "wiener"}
SWEEPS = {"csi.estimator": "lmmse", "csi.scan_every_blocks": 3}


def tracked(keys, steps=2, **more):
    receiver = keys | {"tracking_steps": steps} | more
    return length(10, 60) | {"channel.doppler_hz": 3, "receivers": {"rx": receiver}}


def own(results, name):
    return results[f"points/0/receivers/rx/{name}"][:]


def save_data():
    np.save("x.npy", gaussian(0, 999, 3).real * np.linspace(1, 3, 999)[:, None] * [1, 2, 0.5])


def test_it_searches_every_64_blocks_by_default():
    results = run(tracked(DIGITAL, 1) | length(66, 1))
    assert np.flatnonzero(np.isnan(own(results, "changed_parts"))).tolist() == [0, 64]
    assert results.validate()


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"solver": "ao-pgd"}, 'solver = "fast"'),
        (STEM | {"tuning": "round"}, 'tuning = "aware"'),
        ({"component_tolerance": 0.01, "redraw_parts": True}, "redraw_parts = false"),
        ({"fresh_start_every": 1}, "fresh_start_every above 1"),
    ],
)
def test_it_is_refused_where_it_cannot_work(keys, reason):
    with pytest.raises(ac.InputError, match=f"tracking_steps = 2 has no effect without {reason}"):
        scenario(tracked({"type": "milac"} | keys))


@pytest.mark.parametrize(
    ("keys", "more"),
    slow_except([(DIGITAL, {}), (STEM, BAND), (SUBARRAYS, WIENER), (STEM, SWEEPS)], 0),
)
def test_a_chunk_that_begins_between_fresh_starts_has_the_same_designs(keys, more):
    settings = tracked(keys, fresh_start_every=7) | more | {"timing.design_latency_slots": 70}
    point = plan_of(scenario(settings | length(14, 60))).points[0]
    whole = run_chunk(point, Chunk(0, range(14), range(60)), point.build_channel({}))
    for first in (5, 13):
        part = run_chunk(point, Chunk(0, range(first, 14), range(60)), point.build_channel({}))
        for name in ("rx/squared_error", "rx/changed_parts"):
            np.testing.assert_array_equal(part[name], whole[name][first:])
    assert np.isfinite(whole["rx/changed_parts"][5:]).any()


@pytest.mark.slow
@pytest.mark.parametrize("more", [WIENER, DATA | {"data.unbiased": True}, DATA | SWEEPS])
def test_workers_chunks_and_extending_change_nothing(more, monkeypatch):
    save_data()
    settings = tracked(STEM, fresh_start_every=8) | more | COUNTED
    run(settings, "whole.h5")
    run(settings | {"run.blocks": 3}, "extended.h5"), run(settings, "extended.h5")
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 1)
    run(settings, "workers.h5", workers=2)
    assert_same_bits("whole.h5", "extended.h5")
    assert_same_bits("whole.h5", "workers.h5")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*NMSE above 0 dB")
@pytest.mark.parametrize(
    ("keys", "more"),
    [
        (STEM, WIENER | {"csi.rounds": 4, "csi.refining_rounds": 1}),
        (STEM, WIENER | BAND | {"csi.rounds": 4, "ofdm.power_budget": "band"}),
        (DIGITAL, WIENER | {"channel.model": "cdl", "channel.profile": "D"}),
        (SUBARRAYS, DATA | {"data.unbiased": True, "system.snr_db": -15}),
        ({"type": "milac"}, {"csi.estimator": "lmmse", "downlink.precoders": "reciprocity"}),
        (STEM | {"adc_bits": 6}, {"interference.sources": 1, "interference.inr_db": 30}),
    ],
    ids=["refit", "band", "correlated errors", "unbiased", "headroom", "interferer"],
)
def test_a_block_has_fixed_work_and_nearly_the_mse_of_a_search(keys, more):
    """Each case makes the searching controller refit its design or repeat it."""
    save_data()
    settings = tracked(keys, 4) | length(12, 200) | {"channel.doppler_hz": 0.5} | more | COUNTED
    results = run(settings)
    searched = run(settings | {"receivers": {"rx": keys | {"fresh_start_every": 1}}})
    assert np.ptp(own(results, "controller_macs")[1:]) == 0
    assert db(np.nanmean(results.mse_analytic) / np.nanmean(searched.mse_analytic)) < 0.5
    assert results.validate()


def draw_link(seed):
    """Returns a random link, and a receiver for it."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    L = pick(1, 2, 2, 3)
    M = pick(L + 1, 8, 16)
    link = sizes(pick(1, 2, 5, 20), L + pick(0, 0, 2), M, L) | length(200, 1)
    link |= {"system.snr_db": pick(-20, -5, 10, 30, 60), "run.slot_seconds": 2e-3}
    link |= {"seed": seed, "channel.doppler_hz": pick(0, 2, 12, 50, 200)}
    clusters = {"channel.model": "cdl", "channel.profile": pick("C", "D")}
    band = {"ofdm.subcarriers": 4, "ofdm.spacing_hz": 5e6, "channel.delay_spread_s": 1e-8}
    link |= pick({}, {}, clusters, clusters | band, clusters | band | {"ofdm.power_budget": "band"})
    link |= pick({}, {}, {}, {"interference.sources": 1, "interference.inr_db": pick(10, 40)})
    link |= pick({}, {}, {}, {"array.coupling": "dipoles"})
    components = pick({}, {"part": "varactor", "bits": 6}, {"bits": 6, "quality_factor": 50})
    chains = pick({"gain": "none"}, {"gain": "auto"}, {"gain": "matrix"}, {"rf_chains": L + 1})
    milac = {"type": "milac", "topology": pick("stem", "full")} | components | chains
    shifters = pick({}, {"bits": 5, "thermal_noise": True}, {"part": "varactor", "bits": 6})
    hybrid = {"type": "hybrid", "topology": pick("full", "subarrays")} | shifters
    return link, pick(DIGITAL, milac, milac, hybrid) | pick({}, {}, {"rf_noise_db": 5})


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(40), 68, 145])  # The last two round beside a deep null.
def test_it_never_diverges_on_random_links(seed, monkeypatch):
    """After 800 steps without a fresh search, the tracker comes near one if the channel stops.

    The margin is for the local minima, in which small networks can end some decibels apart. With
    more devices than antennas, those differ most. The MSE is a mean over 16 blocks, since rounding
    a few components beside a deep null makes a single block scatter.
    """
    link, keys = draw_link(seed)
    keys = keys | {"tracking_steps": 4, "fresh_start_every": 1000}
    point = plan_of(scenario(link | {"receivers": {"rx": keys}})).points[0]
    calls = []
    step = TrackingTuner.step
    monkeypatch.setattr(TrackingTuner, "step", lambda *call: calls.append(call) or step(*call))
    record = run_chunk(point, Chunk(0, range(200), range(1)), point.build_channel({}))
    assert np.isfinite(record["rx/squared_error"]).all()
    tuner, band, state = calls[-1]
    mse = []
    for _ in range(32):
        config, state = tuner.step(band, state)
        mse.append(config.mse)
    is_overloaded = link["system.devices"] > link["system.ap_antennas"]
    assert db(np.mean(mse[16:]) / tuner.search(band).mse) < (6 if is_overloaded else 3)


def test_a_link_searches_only_once_and_goes_on_alike_after_it_was_pickled(monkeypatch):
    searches = []
    tune = Digital.tune
    monkeypatch.setattr(Digital, "tune", lambda *a, **k: searches.append(1) or tune(*a, **k))
    link = ac.Link(scenario(tracked(DIGITAL)))
    X = gaussian(0, 3, 100)
    for _ in range(4):
        link.aggregate(X, unbiased=False)
    again = pickle.loads(pickle.dumps(link))
    np.testing.assert_array_equal(again.aggregate(X).value, link.aggregate(X).value)
    assert len(searches) == 1


@pytest.mark.slow
def test_a_call_that_fails_leaves_the_state_of_a_link_as_it_was():
    link, twin = (ac.Link(scenario(tracked(STEM))) for _ in range(2))
    X = gaussian(0, 3, 300)
    link.aggregate(X), twin.aggregate(X)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(ac.InputWarning, match="scaled their signals down"):
            link.aggregate(X, center=0, scale=0.01)
    np.testing.assert_array_equal(link.aggregate(X).value, twin.aggregate(X).value)


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [-10, 20])
def test_a_link_follows_changing_devices_and_weights(snr_db):
    settings = tracked(DIGITAL, 4) | sizes(8, 2, 16, 2) | {"system.snr_db": snr_db}
    links = (
        ac.Link(scenario(settings)),
        ac.Link(scenario(settings | {"receivers": {"rx": DIGITAL}})),
    )
    rng = np.random.default_rng(0)
    losses = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ac.InputWarning)
        for call in range(20):
            options = {"devices": rng.permutation(8)[:4], "weights": rng.uniform(1, 3, 4)}
            X = gaussian(call, 4, 400) * 10 ** rng.uniform(-3, 3)
            ours, searched = (link.aggregate(X, **options).predicted_mse for link in links)
            losses.append(db(ours / searched))
    assert np.mean(losses) < 1
