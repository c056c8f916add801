import csv
from pathlib import Path

import numpy as np
import pytest
from support import RECORD, THREE, length, powers, run, scenario

import aircomp_sim as ac

PARTS = ("amplifier", "chain", "converter", "baseband", "part", "design")


def split(row):
    return [row[f"{part}_watts"] for part in PARTS]


def test_each_receiver_draws_what_its_parts_do():
    receivers = {
        "digital": {"adc_bits": 4},
        "small": {"type": "digital", "antennas": 3},
        "milac": {"topology": "stem", "lna_gain_db": 10, "gain": "auto", "design_mj": 2},
        "hybrid": {"topology": "subarrays", "rf_chains": 3, "adc_bits": 1},
    }
    prices = {"sample_rate_hz": 1e9, "shifter_mw": 23}
    rows = run({"receivers": receivers, "consumption": prices} | length(1, 50)).summary()
    step, multiply = 2 * 20e-6, 0.4e-3
    wanted = [
        [6 * 0.025, 6 * 0.043, 6 * 16 * step, 48 * multiply, 0, 0],
        [3 * 0.025, 3 * 0.043, 3 * 4096 * step, 24 * multiply, 0, 0],
        [6 * 0.025, 2 * 0.043, 2 * 4096 * step, 4 * multiply, 26 * 0.385e-3, 2e-3 / 50e-4],
        [3 * 0.025, 3 * 0.043, 3 * 2 * step, 24 * multiply, 6 * 0.023, 0],
    ]
    np.testing.assert_allclose(list(map(split, rows)), wanted)
    np.testing.assert_allclose([row["receiver_watts"] for row in rows], np.sum(wanted, 1))


@pytest.mark.parametrize(
    ("link", "rate", "fft"),
    [
        ({}, 1e4, 0),
        ({"system.power_dbm": 0, "system.bandwidth_hz": 2e4}, 2e4, 0),
        ({"ofdm.subcarriers": 8}, 8 * 120e3, 6 * 2 * 3),
    ],
)
def test_an_empty_table_takes_the_links_sample_rate(link, rate, fft):
    (row,) = run(link | {"consumption": {}, "receivers": {"digital": {}}} | length(1, 2)).summary()
    assert row["converter_watts"] == pytest.approx(6 * 2 * 20e-15 * 4096 * rate)
    assert row["baseband_watts"] == pytest.approx((48 + fft) * 0.4e-12 * rate)


def test_joules_and_the_devices_power_count_the_pilots():
    results = run(RECORD | {"consumption": {}, "csi.estimator": "ls"} | length(3, 50))
    (row,) = results.summary()
    assert row["joules_per_symbol"] == pytest.approx(row["receiver_watts"] * 50e-4 / (32 * 2))
    used = powers(results["points/0/receivers/milac/precoders"][:]).mean()
    assert row["transmit_power"] == pytest.approx((32 * used + 18 * 10) / 50)


def test_a_registered_selector_pays_for_the_chains_that_it_states():
    ac.register_receiver("two", lambda H, *_: (np.eye(2, 6), np.zeros((3, 2, 2))), rf_chains=2)
    (row,) = run({"consumption": {}, "receivers": {"two": {}}}).summary()
    assert split(row)[:2] == pytest.approx([0.05, 0.086])


def test_they_are_exported_and_a_stored_scenario_counts_them_again():
    results = run({"consumption": {}}, "a.h5")
    results.export("a.csv")
    (line,) = csv.DictReader(Path("a.csv").read_text().splitlines())
    watts = ac.simulate(ac.Scenario("a.h5"), workers=1).summary()[0]["receiver_watts"]
    assert float(line["receiver_watts"]) == watts == results.to_xarray()["receiver_watts"].item()


def test_without_the_table_there_are_none():
    results = run(length(1, 2))
    assert "receiver_watts" not in results.summary()[0]
    assert "consumption" not in results.scenario
    with pytest.raises(ac.InputError, match=r"give its scenario the table \[consumption\]"):
        results.plot(kind="power")
    with pytest.raises(ac.InputError, match=r"no effect without the table \[consumption\]"):
        scenario({"receivers.milac.design_mj": 1})


@pytest.mark.slow
def test_the_plot_joins_each_receivers_points_and_marks_the_front():
    sweep = {"sweep.receivers.*.adc_bits": [8, 2, 4], "consumption.sample_rate_hz": 1e9}
    results = run(THREE | sweep | length(2, 100))
    (axes,) = results.plot("power.png", "power", size=(3.5, 3)).axes
    assert axes.get_xscale() == "log"
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    rows = results.summary()
    own = sorted((r["receiver_watts"], r["analytic_per_stream_db"]) for r in rows[1::3])
    np.testing.assert_allclose(lines["digital"], own)
    places = [(row["receiver_watts"], row["analytic_per_stream_db"]) for row in rows]
    front = [a for a in places if not any(b != a and b[0] <= a[0] and b[1] <= a[1] for b in places)]
    np.testing.assert_allclose(lines["Pareto front"], sorted(front))


@pytest.mark.parametrize(
    ("key", "options", "label"),
    [
        ("receivers.*.adc_bits", {}, "Receiver power consumption (W)"),
        ("receivers.*.adc_bits", {"x": "adc_bits"}, "bits"),
        ("system.snr_db", {}, "SNR"),
    ],
)
def test_a_sweep_that_moves_the_watts_is_drawn_against_them(key, options, label):
    results = run({"consumption": {}, f"sweep.{key}": [2, 4]} | length(2, 10))
    assert label in results.plot(**options).axes[0].get_xlabel()


def test_a_crowd_of_receivers_gets_a_larger_figure_and_a_colour_for_each_family():
    sizes = [(kind, n) for kind in ("digital", "hybrid", "milac") for n in range(2, 7)]
    receivers = {f"{kind}-{n}": {"type": kind, "antennas": n} for kind, n in sizes}
    figure = run({"consumption": {}, "receivers": receivers} | length(2, 10)).plot(kind="power")
    colors = {line.get_label(): line.get_color() for line in figure.axes[0].lines}
    assert colors["digital-2"] == colors["digital-6"] != colors["hybrid-2"] != colors["milac-2"]
    assert figure.get_figwidth() == 10


def test_the_radiated_power_is_given_in_dbm():
    """A single device always spends its whole budget."""
    link = {"consumption": {}, "system.devices": 1, "sweep.system.power_dbm": [0, 13]}
    run(link | {"receivers": {"digital": {}}}).export("out.csv")
    rows = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert [float(row["radiated_power_dbm"]) for row in rows] == pytest.approx([0, 13], abs=1e-6)
    assert "radiated_power_dbm" not in run({"consumption": {}}).summary()[0]


def test_the_power_plot_names_the_swept_value_of_each_point():
    link = {
        "consumption": {},
        "receivers": {"digital": {}},
        "sweep.receivers.*.antennas": [6, 2, 4],
    }
    results = run(link)
    figure = results.plot(kind="power")
    assert "Beside each marker: antennas" in " ".join(
        figure.legends[0].get_title().get_text().split()
    )
    (axes,) = figure.axes
    labels = {text.xy[0]: text.get_text() for text in axes.texts if text.get_text()}
    watts = [row["receiver_watts"] for row in results.summary()]
    assert [labels[each] for each in watts] == ["6", "2", "4"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("x", "label"), [("device_watts", "of one device"), ("total_watts", "and all devices")]
)
def test_the_power_figure_shows_the_watts_that_x_names(x, label):
    results = run({"consumption": {}, "sweep.system.ap_antennas": [4, 8]})
    with pytest.raises(ac.InputError, match=rf"no {x}: give its scenario system\.power_dbm"):
        results.plot("a.png", "power", x=x)
    with pytest.raises(ac.InputError, match='is for the kind "power"'):
        results.plot("a.png", "mse", x=x)
    with pytest.raises(ac.InputError, match="Allowed: receiver_watts, device_watts, total_watts"):
        results.plot("a.png", "power", x="ap_antennas")
    results = run({"consumption": {}, "sweep.system.ap_antennas": [4, 8], "system.power_dbm": 0})
    (axes,) = results.plot("a.png", x=x).axes
    assert label in axes.get_xlabel()
    drawn = {watts for line in axes.lines for watts in line.get_xdata()}
    assert drawn == {row[x] for row in results.summary()}
