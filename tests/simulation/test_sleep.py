"""`run.data_slots`: after its data, a link sleeps while the channel and the oscillators go on."""

import os

import numpy as np
import pytest
from support import CHEAP, RECORD, length, run, scenario

import aircomp_sim as ac
from aircomp_sim.simulation.clock import Clock

PAIR = {"receivers": {"digital": {"solver": "centroid"}, "milac": {"solver": "inversion"}}}
BUSY = {"oscillators": {"linewidth_hz": 1, "cfo_hz": 50, "sync_every_slots": 14}}
BUSY["devices"] = {"dropout_probability": 0.2, "mean_absence_slots": 10}


def test_each_receiver_stays_awake_for_its_own_pilots_latency_and_downlink():
    settings = {"csi.estimator": "ls", "timing.design_latency_slots": 7, "run.data_slots": 3}
    results = run(PAIR | settings | {"downlink.precoders": "reciprocity"} | length(2, 100))
    for index, (name, pilots) in enumerate({"digital": 6, "milac": 18}.items()):
        errors = results[f"points/0/receivers/{name}/squared_error"][1]
        assert len(errors) == 18 + 7 + 4 + 3
        assert np.flatnonzero(np.isfinite(errors)).tolist() == [pilots + 11 + n for n in range(3)]
        assert results["sleep_slots"][0, index].tolist() == [100 - pilots - 14] * 2
    assert results.validate()


@pytest.mark.slow
def test_the_awake_slots_are_those_of_a_link_that_never_sleeps():
    settings = CHEAP | RECORD | BUSY | {"channel.doppler_hz": 20} | length(5, 1500)
    awake = run(settings)
    sleeping = run(settings | {"run.data_slots": 1100})
    names = ["oscillator_phase", "transmitting", "noise", "receivers/digital/squared_error"]
    for name in names:
        path = f"points/0/{name}"
        np.testing.assert_allclose(sleeping[path][:], awake[path][:, :1100], rtol=1e-6)
    counts = [sleeping[f"{kind}_slots"][0, 0] for kind in ("data", "outage", "sleep")]
    assert (np.sum(counts, 0) == 1500).all()


@pytest.mark.slow
def test_sleeping_slots_take_no_events_and_no_disk(monkeypatch):
    steps = []
    real_step = Clock.step
    monkeypatch.setattr(Clock, "step", lambda clock: steps.append(1) or real_step(clock))

    def cost(slots):
        steps.clear()
        settings = CHEAP | RECORD | BUSY | {"run.data_slots": 1} | length(20, slots)
        assert run(settings, f"{slots}.h5").validate()
        return len(steps), os.path.getsize(f"{slots}.h5")

    np.testing.assert_allclose(cost(10**9), cost(10), rtol=0.01)


@pytest.mark.slow
def test_a_data_file_takes_one_row_in_each_block():
    X = np.random.default_rng(0).normal(size=(28, 3))
    np.save("x.npy", X)
    tables = {"system": {"device_antennas": 2, "ap_antennas": 6, "streams": 2, "snr_db": 100}}
    tables["data"] = {"path": "x.npy", "axes": ["sample", "device"]}
    tables["run"] = {"slots_per_block": 10**6, "data_slots": 1}
    results = ac.simulate(tables | CHEAP | {"csi": {"estimator": "ls"}}, workers=1)
    assert results["data_slots"][0, 0].tolist() == [1] * 7
    assert results.summary()[0]["data_rmse"] < 1e-3


@pytest.mark.slow
def test_a_link_sends_once_in_each_block():
    settings = {"run.data_slots": 1, "run.slots_per_block": 1000, "csi.estimator": "ls"}
    link = ac.Link(scenario(CHEAP | settings | {"system.snr_db": 80}))
    X = np.random.default_rng(0).normal(size=(3, 4))
    calls = [link.aggregate(X) for _ in range(3)]
    assert [call.seconds for call in calls] == pytest.approx([7e-4, 0.1, 0.1])
    assert max(call.mse for call in calls) < 1e-4


def test_the_data_must_fit_after_the_latency():
    with pytest.raises(ac.InputError, match="50 slots for the design latency, since with run"):
        scenario({"run.data_slots": 1, "timing.design_latency_slots": 50})
