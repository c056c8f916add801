import inspect
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray
from support import ROOT, THREE, cli, length, run, scenario, write_scenario

import aircomp_sim as ac

HOSTILE = "<script>alert(1)</script> & $x$"


def test_results_and_verdicts_show_as_tables_with_their_notes():
    results = run(THREE | length(1, 50) | {"name": HOSTILE})
    verdict = results.validate()
    for shown in (results, verdict):
        tree = ElementTree.fromstring(shown._repr_html_())
        titles, *rows = ([cell.text for cell in row] for row in tree.iter("tr"))
        levels = [row[titles.index("empirical")] for row in rows]
        assert levels == [f"{row['empirical_per_stream_db']:.2f}" for row in verdict.rows]
        assert f"Note: {verdict.notes[0]}" in tree.itertext()
    assert tree.find("strong").text.startswith("PASS")
    assert HOSTILE in ElementTree.fromstring(results._repr_html_()).itertext()
    assert results.to_pandas()["receiver"].tolist() == results.receivers
    assert verdict.to_pandas()["verdict"].tolist() == ["agrees"] * 3


def test_a_finished_run_is_returned_from_python_and_refused_by_the_command(monkeypatch):
    first, stamp = run(output="out.h5"), Path("out.h5").stat().st_mtime_ns
    monkeypatch.setattr("aircomp_sim.campaign.runner._Campaign", None)
    np.testing.assert_array_equal(run(output="out.h5").mse_empirical, first.mse_empirical)
    for change, words in (({"seed": 2}, "another run"), (length(2, 50), "finished")):
        with pytest.raises(ac.InputError, match=words):
            run(change, "out.h5")
    status, _, err = cli("run", write_scenario({"seed": 1}), "-o", "out.h5")
    assert (status, "holds this run" in err) == (2, True)
    assert Path("out.h5").stat().st_mtime_ns == stamp
    assert not Path("out.h5.parts").exists()


def test_saving_the_same_results_twice_is_no_fault():
    run().save("out.h5")
    run().save("out.h5")
    with pytest.raises(ac.InputError, match="exists"):
        run({"seed": 2}).save("out.h5")


def test_a_scenario_reads_back_from_results_and_from_text():
    given = scenario(THREE | {"sweep.receivers.*.adc_bits": [4, "ideal"]})
    results = ac.simulate(given, workers=1)
    for source in (results, results.scenario):
        assert ac.Scenario(source).to_toml() == given.to_toml()
    assert ac.Scenario(results, {"run.blocks": 9})["run.blocks"] == 9
    assert given["receivers.milac.adc_bits"] == given["receivers.*.adc_bits"] == [4, "ideal"]
    assert given["run"] == {"blocks": 4, "slots_per_block": 50, "slot_seconds": 1e-4}
    assert "system.devices" in given._ipython_key_completions_()
    with pytest.raises(KeyError, match=r"did you mean system\.devices"):
        given["system.device"]
    with pytest.raises(ac.InputError, match="line 2"):
        ac.Scenario("[system]\ndevices = three\n")


def test_results_list_their_arrays():
    results = run({"record.channels": True})
    assert {"mse_empirical", "points/0/channel"} < set(results._ipython_key_completions_())
    assert all(results[path].shape for path in results.keys())  # noqa: SIM118


@pytest.mark.parametrize("call", [ac.design, ac.lower_bound, ac.simulate, ac.Results.export])
def test_signatures_are_short(call):
    assert len(str(inspect.signature(call))) < 600


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_a_sweep_with_the_word_ideal_goes_to_netcdf(engine):
    key = "receivers.*.adc_bits"
    data = run({f"sweep.{key}": [4, "ideal"], "references.coded_tdma": {}}).to_xarray()
    data.to_netcdf("out.nc", engine=engine)
    with xarray.open_dataset("out.nc", engine=engine) as stored:
        for before, after in ((4, "4"), ("ideal", "ideal")):
            wanted = data.mse_empirical.sel({key: before})
            np.testing.assert_array_equal(stored.mse_empirical.sel({key: after}), wanted)


LOG = {"system.devices": None, "data.path": "log.npy", "data.axes": ["sample", "device"]}


@pytest.mark.slow
@pytest.mark.parametrize(
    "link",
    [
        {},
        {"csi.estimator": "ls", "timing.design_latency_slots": 30, "ofdm.subcarriers": 2},
        {"devices.dropout_probability": 0.7, "devices.mean_absence_slots": 5},
    ],
)
@pytest.mark.filterwarnings("ignore::aircomp_sim.InputWarning")
def test_the_data_plot_has_the_files_mean_and_the_error_of_the_table(link):
    np.save("log", log := 20 + np.random.default_rng(0).normal(0, 3, (441, 3)))
    results = run(LOG | {"run": {"slots_per_block": 40}, "data.weights": [1, 2, 5]} | link)
    for block in (2, 0):
        arrived, true = results.plot("a.png", "data", block=block).axes[0].lines
        assert (true.get_xdata()[0] > 0, true.get_xdata()[-1]) == (block > 0, 440)
        np.testing.assert_allclose(true.get_ydata(), (log @ [1, 2, 5] / 8)[true.get_xdata()])
    error = arrived.get_ydata() - true.get_ydata()
    assert np.isnan(error).any() == ("devices.dropout_probability" in link)
    assert np.nanmean(error**2) ** 0.5 == pytest.approx(results.summary()[0]["data_rmse"])


def test_the_data_plot_says_what_it_needs():
    with pytest.raises(ac.InputError, match=r"needs a run with data\.path"):
        run().plot("a.png", "data")
    cycled = {"system.devices": None, "data.path": ROOT / "data/sample-readings.csv"}
    with pytest.raises(ac.InputError, match=r"record\.signals"):
        run(cycled | {"data.cycle": True}).plot("a.png", "data")


def test_info_shows_as_its_lines():
    results = run(output="out.h5")
    for text in (results.info(), ac.info("out.h5")):
        assert isinstance(text, str)
        assert repr(text).splitlines() == text.splitlines()
