"""Stopping early, memory, and refusing what cannot fit."""

import gc
import os
import tracemalloc

import numpy as np
import pytest
from scipy import stats
from support import CHEAP, RECORD, assert_same_bits, length, run, sizes, slow_except

import aircomp_sim as ac
from aircomp_sim.simulation.medium import Medium

TARGET = CHEAP | sizes(1, 1, 16, 1) | length(400, 100) | {"run.target_interval_db": 0.2}
TARGET |= {"sweep.system.ap_antennas": [2, 32], "record.designs": True, "record.events": True}


def half_width_db(values):
    return 10 / np.log(10) * stats.t(len(values) - 1).ppf(0.975) * stats.sem(values) / values.mean()


@pytest.mark.slow
def test_a_point_ends_at_the_first_block_that_meets_the_target():
    stopped = run(TARGET).mse_empirical[:, 0]
    full = run(TARGET | {"run.target_interval_db": None}).mse_empirical[:, 0]
    assert half_width_db(full[0]) > 0.2, "this point should run to the cap"
    np.testing.assert_array_equal(stopped[0], full[0])

    needed = next(n for n in range(30, 200) if half_width_db(full[1, :n]) <= 0.2)
    np.testing.assert_array_equal(stopped[1], np.where(np.arange(400) < needed, full[1], np.nan))


@pytest.mark.slow
def test_the_stop_is_the_same_for_any_workers_and_after_an_extension():
    assert run(TARGET, "one.h5").validate()
    run(TARGET | {"run.blocks": 40}, "two.h5")
    run(TARGET, "two.h5", workers=2)
    assert_same_bits("one.h5", "two.h5")


@pytest.mark.slow
def test_blocks_that_were_not_run_cost_next_to_nothing():
    early = CHEAP | {"run.target_interval_db": 50, "sweep.seed": [1, 2]}
    few = run(early | length(30, 100), "few.h5")
    tracemalloc.start()
    many = run(early | length(10**7, 100), "many.h5")
    assert many.validate()
    assert "10000000 blocks" in repr(many)
    many.info()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    one_array = 8 * 10**7
    assert peak < one_array / 8
    assert os.path.getsize("many.h5") < os.path.getsize("few.h5") + one_array / 100

    assert many["points/1/receivers/digital/squared_error"].shape == (10**7, 100)
    assert many["block"][-2:].tolist() == [10**7 - 2, 10**7 - 1]
    assert many.mse_empirical.shape == (2, 1, 10**7)
    np.testing.assert_array_equal(many.mse_empirical[..., :30], few.mse_empirical)
    assert np.isnan(many.mse_empirical[..., 30:]).all()


def peak_bytes(blocks, slots):
    tracemalloc.start()
    run(CHEAP | RECORD | sizes(3, 2, 32, 2) | length(blocks, slots), "out.h5", force=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    os.remove("out.h5")
    return peak


@pytest.mark.slow
@pytest.mark.parametrize(
    "longer", slow_except([[150, 1000], [1, 150_000]], 1, ids=["blocks", "slots"])
)
def test_memory_stays_flat_in_a_run_ten_times_as_long(longer, monkeypatch):
    monkeypatch.setattr("aircomp_sim.campaign.chunks.CHUNK_BYTES", 4_000_000)  # both runs fill one
    assert peak_bytes(*longer) < 1.3 * peak_bytes(15, 1000)


def test_a_finished_chunk_is_freed_without_the_garbage_collector():
    """Large arrays do not trigger the collector, so those in a reference cycle would pile up."""

    def count_media():
        return sum(type(each) is Medium for each in gc.get_objects())

    tracking = {"receivers.milac.tracking_steps": 2, "channel.doppler_hz": 5}
    gc.collect()
    before = count_media()
    gc.disable()
    try:
        run(tracking | {"interference.sources": 1, "csi.estimator": "wiener"} | length(2, 200))
        assert count_media() == before
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (sizes(100_000, 1000, 16_000, 1), "GB of memory, mostly for .*system.devices = 100000"),
        (RECORD | length(10**4, 10**9), "GB of disk.*run.slots_per_block = 1000000000"),
    ],
)
def test_a_run_that_plainly_does_not_fit_is_refused_before_it_starts(overrides, message):
    with pytest.raises(ac.InputError, match=message):
        run(overrides, "out.h5")
    assert os.listdir() == []
