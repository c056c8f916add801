"""In slow motion, a MiLAC's search starts from its last settings."""

import pickle

import numpy as np
import pytest
from support import RECORD, assert_same_bits, db, gaussian, length, run, scenario, sizes

import aircomp_sim as ac
from aircomp_sim.beamforming.problem import Band
from aircomp_sim.campaign import chunks
from aircomp_sim.scenario.scenario import plan_of
from aircomp_sim.simulation import run_chunk
from aircomp_sim.simulation.records import Chunk
from aircomp_sim.tuning import network_tuner
from aircomp_sim.tuning.band_search import BandSearch

STEM = {"topology": "stem", "part": "varactor", "bits": 4, "gain": "matrix"}
SLOW = RECORD | length(8, 50) | {"channel.doppler_hz": 3, "receivers": {"milac": STEM}}
BAND = {"ofdm.subcarriers": 3, "channel.model": "tdl", "run.slot_seconds": 1e-4}
DATA = {"data.path": "x.npy", "data.axes": ["sample", "device"], "data.cycle": True}


def own(results, name):
    return results[f"points/0/receivers/milac/{name}"][:]


def test_it_starts_afresh_at_fixed_blocks_and_counts_the_parts_that_change():
    results, fresh = run(SLOW), run(SLOW | {"receivers.milac.fresh_start_every": 1})
    settings = np.triu(np.nan_to_num(own(results, "setting")))
    changed = np.append(np.nan, (settings[1:] != settings[:-1]).sum((1, 2)))
    changed[::4] = np.nan
    np.testing.assert_array_equal(own(results, "changed_parts"), changed)
    np.testing.assert_array_equal(own(results, "setting")[::4], own(fresh, "setting")[::4])
    assert (
        np.nanmean(changed)
        < results.attributes("points/0/receivers/milac")["tunable_components"] / 2
    )
    assert results.validate()


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "more", [{}, BAND, {"csi.estimator": "wiener"}], ids=["", "band", "wiener"]
)
def test_a_chunk_that_begins_between_fresh_starts_has_the_same_designs(more):
    point = plan_of(scenario(SLOW | more | {"timing.design_latency_slots": 20})).points[0]
    whole, part = (
        run_chunk(point, Chunk(0, range(first, 6), range(50)), point.build_channel({}))
        for first in (0, 4)
    )
    for name in ("milac/setting", "milac/squared_error", "milac/changed_parts"):
        np.testing.assert_array_equal(part[name], whole[name][4:])


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, DATA], ids=["", "data"])
def test_workers_chunks_and_extending_change_nothing(more, monkeypatch):
    np.save("x.npy", gaussian(0, 999, 3).real * np.linspace(1, 3, 999)[:, None])
    run(SLOW | more, "whole.h5")
    run(SLOW | more | {"run.blocks": 3}, "extended.h5"), run(SLOW | more, "extended.h5")
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 1)
    run(SLOW | more, "workers.h5", workers=2)
    assert_same_bits("whole.h5", "extended.h5")
    assert_same_bits("whole.h5", "workers.h5")


@pytest.mark.parametrize("more", [{}, BAND], ids=["", "band"])
def test_a_warm_start_beats_keeping_the_last_settings(more, monkeypatch):
    """The rival keeps the network, and still gets new baseband matrices and precoders."""
    settings = SLOW | more | length(4, 10) | {"receivers.milac.fresh_start_every": 4}
    settings |= {"run.slot_seconds": 1e-4, "channel.doppler_hz": 60}
    searched = run(settings).mse_analytic[0, 0, 1:]
    monkeypatch.setattr(network_tuner, "reoptimise", lambda problem, combiner, last, options: last)
    monkeypatch.setattr(BandSearch, "retune", lambda search, last: last)
    kept = run(settings).mse_analytic[0, 0, 1:]
    assert db(searched.mean() / kept.mean()) < -1


def test_a_step_depends_only_on_its_problem_and_the_state_that_it_is_given():
    receiver = plan_of(scenario(SLOW)).points[0].receivers[0]
    tuner = receiver.build_tuner(receiver.hardware)
    ones = np.ones((1, 3))
    first, second = (
        Band(gaussian(0, 1, 3, 6, 2) + drift, 2, 10 * ones, np.ones(1), 0 * ones, ones)
        for drift in (0, 0.05 * gaussian(1, 1, 3, 6, 2))
    )
    _, state = tuner.step(first, None)
    warm, _ = tuner.step(second, state)
    fresh, _ = tuner.step(second, None)
    again, _ = tuner.step(second, state)
    np.testing.assert_array_equal(again.settings, warm.settings)
    assert warm.changed_parts >= 0
    assert np.isnan(fresh.changed_parts)
    plain = receiver.hardware.tune(second, receiver.method, receiver.options)
    np.testing.assert_array_equal(fresh.settings, plain.settings)


def test_a_link_goes_on_alike_after_it_was_pickled():
    link, X = ac.Link(scenario(SLOW)), gaussian(0, 3, 250)
    link.aggregate(X)
    again = pickle.loads(pickle.dumps(link))
    np.testing.assert_array_equal(again.aggregate(X).value, link.aggregate(X).value)


@pytest.mark.slow
def test_following_costs_under_a_tenth_of_a_decibel():
    settings = SLOW | sizes(20, 4, 64, 2) | length(96, 10) | {"channel.doppler_hz": 20}
    results, fresh = run(settings), run(settings | {"receivers.milac.fresh_start_every": 1})
    assert db(results["mse_expected"][:].mean() / fresh["mse_expected"][:].mean()) < 0.1


@pytest.mark.parametrize(
    "other",
    [{"channel.doppler_hz": 0}, {"csi.estimator": "lmmse"}, {"receivers.milac.restarts": 1}],
)
def test_the_key_is_refused_where_every_search_starts_afresh(other):
    with pytest.raises(ac.InputError, match="fresh_start_every = 4 has no effect"):
        scenario(SLOW | other | {"receivers.milac.fresh_start_every": 4})
