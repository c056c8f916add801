import pickle

import numpy as np
import pytest
from support import assert_same_bits, cli, gaussian, run, scenario

import aircomp_sim as ac
from aircomp_sim.scenario.scenario import plan_of

H = gaussian(0, 4, 3, 6, 2)
AXES = ["block", "device", "ap_antenna", "device_antenna"]


@pytest.mark.parametrize("keys", [{}, {"normalize": "device", "select": {"block": [3, 2, 1, 0]}}])
def test_an_array_runs_as_its_file_would(keys):
    np.save("H", H)
    from_file = run({"channel": {"model": "file", "path": "H.npy", "axes": AXES} | keys})
    results = run({"channel": {"values": H} | keys})
    np.testing.assert_array_equal(results.mse_empirical, from_file.mse_empirical)


def test_it_takes_the_place_of_a_model_or_a_file_and_gives_the_sizes():
    tables = {"system": {"streams": 1}, "channel": {"model": "rayleigh"}}
    given = ac.Scenario(tables, {"channel.values": H})
    assert (given["run.blocks"], given["system.devices"], given["channel.model"]) == (4, 3, "file")
    other = ac.Scenario("channel-file", {"channel.values": H, "channel.axes": AXES})
    assert "channel.path" not in other
    band = {"values": gaussian(1, 5, 3, 6, 2), "axes": ["subcarrier", *AXES[1:]]}
    assert ac.Scenario(tables | {"channel": band})["ofdm.subcarriers"] == 5


def test_the_results_hold_it_so_that_the_run_repeats():
    mine = H.astype(np.complex64)
    given = pickle.loads(pickle.dumps(scenario({"channel.values": mine})))
    assert len(pickle.dumps(plan_of(given).points[0].channel)) < mine.nbytes
    mine[:] = 0
    results = ac.simulate(given, "a.h5", workers=1)
    np.testing.assert_array_equal(results["inputs/channel.values"], H.astype(np.complex64))
    assert cli("run", "a.h5", "-o", "b.h5", "--no-plot").status == 0
    ac.simulate(results, "c.h5", workers=1)
    assert_same_bits("a.h5", "b.h5")
    assert_same_bits("a.h5", "c.h5")
    with pytest.raises(ac.InputError, match="another run"):
        run({"channel.values": H}, "a.h5")
    with pytest.raises(ac.InputError, match="Give the results or their file"):
        ac.Scenario(results.scenario)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"channel.values": H[0, 0]}, "channel.axes must name the axes"),
        ({"channel.values": np.ma.masked_greater(H.real, 1)}, "channel.values: has an entry"),
        ({"channel.values": [[1, 2], [3]]}, "array of numbers"),
        ({"channel.values": "H.npy"}, "is text"),
        ({"channel.values": H, "channel.variable": "H"}, "array in a file"),
        ({"channel.values": H, "channel.model": "tdl"}, "has no effect"),
        ({"channel.model": "file", "sweep.channel.values": [1, 2]}, "cannot be swept"),
    ],
)
def test_an_array_that_cannot_be_used_says_why(overrides, words):
    with pytest.raises(ac.InputError, match=words):
        scenario(overrides)
