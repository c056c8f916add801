"""The watts of a finished file for other keys of [consumption], against a new run with them."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.io import loadmat
from support import ROOT, cli, length, run, slow_except

import aircomp_sim as ac
from aircomp_sim.core.keys import keys_of
from aircomp_sim.hardware.consumption import CONSUMERS, Consumption

FIGURES = [
    f"consumption.{name}"
    for name in keys_of(Consumption)
    if name not in ("controller", "sample_rate_hz", "pa_efficiency")
]
RECEIVERS = {
    "digital": {"adc_bits": 6, "antennas": 4},
    "milac": {"topology": "stem", "lna_gain_db": 10, "gain": "auto", "design_mj": 0.01},
    "hybrid": {"topology": "subarrays", "rf_chains": 3},
    "varactors": {"type": "hybrid", "topology": "subarrays", "part": "varactor"},
}
LINK = {"system.power_dbm": 0, "run.data_slots": 20, "consumption.controller": True}
LINK |= {"receivers": RECEIVERS, "references": {"analog_tdma": {}}} | length(2, 50)
BANDS = [
    {},
    {"system.bandwidth_hz": 1e6, "channel.gain_db": -100},
    {"ofdm.subcarriers": 4, "channel.model": "tdl"},
]
CHEAP_CHAINS = {"consumption.chain_mw": 1, "consumption.lna_mw": 0}
SET_CHEAP_CHAINS = ("--set", "consumption.chain_mw=1", "--set", "consumption.lna_mw=0")


def draw_figures(rng):
    """Returns some of the keys, a few of them 0."""
    keys = {dotted: rng.choice([0, *rng.uniform(0.1, 50, 3)]) for dotted in FIGURES}
    keys["consumption.sample_rate_hz"] = 10 ** rng.uniform(4, 9)
    keys["consumption.pa_efficiency"] = rng.uniform(0.1, 1)
    return {dotted: float(value) for dotted, value in keys.items() if rng.random() < 0.7}


def assert_same_table(table, new_run):
    pd.testing.assert_frame_equal(table[new_run.columns], new_run, rtol=1e-12, atol=0)


def copy_without_counts(source, target):
    """Copies a file, less the attributes that earlier versions did not write."""

    def remove_counts(_, item):
        for name in CONSUMERS.keys() & item.attrs.keys():
            del item.attrs[name]

    shutil.copy(source, target)
    with h5py.File(target, "r+") as file:
        file.visititems(remove_counts)
    return ac.load(target)


@pytest.mark.parametrize("seed", slow_except(range(9), 0))
def test_random_overrides_give_the_summary_of_a_new_run(seed):
    rng = np.random.default_rng(seed)
    link = LINK | BANDS[seed % len(BANDS)] | draw_figures(rng)
    overrides = draw_figures(rng)
    overrides.setdefault("consumption.sample_rate_hz", None)
    overrides["consumption.controller"] = bool(seed % 2)
    table = run(link).to_pandas(overrides=overrides)
    assert_same_table(table, run(link | overrides).to_pandas())
    assert set(overrides) <= set(table.columns)


@pytest.mark.slow
@pytest.mark.parametrize("band", BANDS)
def test_an_earlier_versions_file_gives_them_too_unless_its_figure_was_zero(band):
    link = LINK | band | {"consumption.adc_fj": 0}
    run(link, "new.h5")
    old = copy_without_counts("new.h5", "old.h5")
    overrides = dict.fromkeys(set(FIGURES) - {"consumption.adc_fj"}, 7)
    overrides |= {"consumption.shifter_mw": 23, "consumption.sample_rate_hz": 1e9}
    assert_same_table(old.to_pandas(overrides=overrides), run(link | overrides).to_pandas())
    with pytest.raises(ac.InputError, match="adc_fj cannot be changed from 0"):
        old.summary(overrides={"consumption.adc_fj": 20})


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """A digital receiver with 6 RF chains draws 408 mW, and a hybrid one with 2 draws 256 mW."""
    path = tmp_path_factory.mktemp("overrides") / "study.h5"
    link = {"receivers": {"digital": {}, "hybrid": {}}, "sweep.consumption.adc_fj": [0]}
    link |= {"consumption.shifter_mw": 10, "consumption.multiply_pj": 0}
    run(link | length(8, 20), path)
    return path


def test_choose_ranks_by_the_new_watts_and_leaves_the_file_and_the_results_alone(path):
    before = path.read_bytes()
    results = ac.load(path)
    target = {"mse_db": 0, "least": "receiver_watts"}
    rows = results.choose(**target, overrides={"consumption": {"chain_mw": 1, "lna_mw": 0}})
    assert [row["receiver_watts"] for row in rows] == pytest.approx([0.006, 0.122])
    stored_watts = [row["receiver_watts"] for row in results.choose(**target)]
    assert stored_watts == pytest.approx([0.256, 0.408])
    output = cli("choose", path, "--mse-db", 0, "--least", "receiver_watts", *SET_CHEAP_CHAINS).out
    assert output.index("0.006") < output.index("0.122")
    assert path.read_bytes() == before


def test_exports_have_the_new_watts_and_state_the_keys(path):
    cli("export", path, "-o", "table.csv", *SET_CHEAP_CHAINS)
    table = pd.read_csv("table.csv")
    assert table["receiver_watts"].tolist() == pytest.approx([0.006, 0.122])
    assert table["consumption.chain_mw"].tolist() == [1, 1]
    ac.load(path).export("all.mat", overrides=CHEAP_CHAINS)
    variables = loadmat("all.mat", simplify_cells=True)
    assert variables["summary"]["receiver_watts"] == pytest.approx([0.006, 0.122])
    assert variables["summary"]["consumption_chain_mw"].tolist() == [1, 1]
    assert variables["points"]["receivers"]["digital"]["chain_watts"] == pytest.approx(0.006)


def test_a_plot_has_the_new_watts_of_every_file(path):
    shutil.copy(path, "copy.h5")
    axes = Figure().subplots()
    ac.load(path).plot(others=[ac.load("copy.h5")], overrides=CHEAP_CHAINS, ax=axes)
    drawn = np.concatenate([line.get_xdata() for line in axes.lines])
    assert set(np.round(drawn.astype(float), 9)) == {0.006, 0.122}
    cli("plot", "copy.h5", *SET_CHEAP_CHAINS)
    assert Path("copy-power.png").exists()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"system.snr_db": 3}, "cannot be set for a finished run"),
        ({"chain_mw": 3}, "consumption.chain_mw"),
        ({"consumption": None}, "cannot be set for a finished run"),
        ({"consumption.chain_mw": -1}, "consumption.chain_mw = -1: must be"),
        ({"consumption.adc_fj": 5}, "sweeps it"),
        ({"consumption.device_mw": 5}, "lacks system.power_dbm"),
        ({"consumption.sleep_mw": 5}, "lacks run.data_slots"),
        ({"consumption.controller": True}, "did not count"),
        ("consumption.chain_mw=3", "must be a dict"),
    ],
)
def test_an_override_that_cannot_be_applied_is_refused(path, overrides, message):
    with pytest.raises(ac.InputError, match=message):
        ac.load(path).summary(overrides=overrides)


def test_overrides_are_refused_where_there_are_no_watts(path):
    with pytest.raises(ac.InputError, match='is for the kind "power"'):
        ac.load(path).plot(kind="mse", overrides=CHEAP_CHAINS)
    with pytest.raises(ac.InputError, match="holds no power consumption"):
        ac.load(path).export("blocks.csv", per_block=True, overrides=CHEAP_CHAINS)
    with pytest.raises(ac.InputError, match="no power consumption to compute anew"):
        ac.load(ROOT / "tests/results/version-1.h5").summary(overrides=CHEAP_CHAINS)


def test_a_sweep_may_turn_the_controllers_watts_on_and_off():
    link = {"receivers": {"digital": {}}, "sweep.consumption.controller": [False, True]}
    off, on = run(link | length(1, 2)).summary()
    assert off["controller_watts"] == 0 < on["controller_watts"]
