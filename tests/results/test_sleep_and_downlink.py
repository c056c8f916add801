"""Rates, watts, tables and figures of a link with a downlink, or one that sleeps."""

import numpy as np
import pytest
from scipy.io import loadmat
from support import CHEAP, SIGMAS, length, powers, run, scenario, sizes, slow_except

import aircomp_sim as ac

WATTS = CHEAP | {"system.power_dbm": 3, "consumption": {}, "record.designs": True}
BUDGET_MW = 10**0.3
FEEDBACK = {"downlink.precoders": "feedback", "downlink.bits_per_symbol": 24}  # 7 slots
RARE = FEEDBACK | length(6, 10**6) | {"run.data_slots": 1, "run.slot_seconds": 1e-7}
RARE |= CHEAP | {"csi.estimator": "ls", "record.events": True}  # 6 slots of pilots


def radiated_mw(results, name="digital"):
    """Each block's and each device's radiated power for data, from the precoders."""
    return powers(results[f"points/0/receivers/{name}/precoders"][:]) / 4


@pytest.mark.parametrize("interval", slow_except([7, 1, 50, 1000], 0))
def test_the_watts_equal_a_count_slot_by_slot(interval):
    figures = {"device_mw": 5, "device_sleep_mw": 0.2, "pa_efficiency": 0.25, "sleep_mw": 3}
    link = WATTS | {"csi.estimator": "ls", "oscillators.sync_every_slots": interval}
    link |= {"receivers": {"digital": {"design_mj": 1}, "milac": {"gain": "auto", "design_mj": 1}}}
    link |= {"downlink": {"precoders": "reciprocity", "ap_calibration_error": 0.05}}
    link |= {"timing.design_latency_slots": 3, "consumption": figures, "run.data_slots": 2}
    results = run(link | length(3, 50))
    for row, pilots in zip(results.summary(), (6, 18), strict=True):
        uses = ["pilot"] * pilots + ["wait"] * 3 + ["listen"] * 4 + ["joint"] * 2 + ["data"] * 2
        awake = len(uses) / 50
        data_mw = radiated_mw(results, row["receiver"]).mean(1)
        drawn_mw = []
        for slot in range(150):
            block, offset = divmod(slot, 50)
            use = uses[offset] if offset < len(uses) else "sleep"
            sent = {"pilot": BUDGET_MW, "joint": data_mw[block], "data": data_mw[block]}.get(use, 0)
            drawn_mw.append((0.2 if use == "sleep" and slot % interval else 5) + sent / 0.25)
        assert row["device_watts"] == pytest.approx(np.mean(drawn_mw) / 1e3)

        always_on = results.attributes(f"points/0/receivers/{row['receiver']}")
        parts = ("amplifier", "chain", "converter", "baseband", "part")
        watts = awake * sum(always_on[f"{part}_watts"] for part in parts)
        watts += 1e-3 / 50e-4 + (1 - awake) * 3e-3
        assert row["receiver_watts"] == pytest.approx(watts)
        assert row["total_watts"] == pytest.approx(watts + 3 * row["device_watts"])
        assert row["joules_per_mean"] == pytest.approx(row["total_watts"] * 50e-4 / 2)
        assert (row["downlink_share"], row["sleep_share"]) == pytest.approx((6 / 50, 1 - awake))


@pytest.mark.slow
def test_an_absent_device_radiates_no_data():
    link = WATTS | {"consumption": {"device_mw": 0, "pa_efficiency": 1}, "record.signals": True}
    link |= {"devices.dropout_probability": 0.6, "devices.mean_absence_slots": 2.5}
    results = run(link | length(4, 2000))
    sent = (results["points/0/transmitting"][:] * radiated_mw(results)[:, None]).mean(2)
    error = sent.std() / np.sqrt(sent.size)  # These dropouts are independent from slot to slot.
    assert abs(1e3 * results.summary()[0]["device_watts"] - sent.mean()) < SIGMAS * error


@pytest.mark.slow
def test_with_ofdm_the_power_is_that_of_the_whole_band():
    """A single device always spends its whole budget."""
    link = WATTS | sizes(1, 2, 2, 1) | {"receivers": {"digital": {}}, "channel.model": "tdl"}
    link |= {"ofdm.subcarriers": 4, "csi.estimator": "wiener", "csi.comb": 2}
    link |= {"system.power_dbm": -110, "consumption": {"device_mw": 0}}
    results = run(link | {"system.bandwidth_hz": 480e3})
    assert results.summary()[0]["device_watts"] == pytest.approx(1e-14 / 0.3, rel=1e-3, abs=0)
    assert "whole band" not in " ".join(results.validate().notes)
    assert "whole band" in " ".join(run(link | {"system.bandwidth_hz": 120e3}).validate().notes)


@pytest.mark.parametrize(
    ("key", "link", "missing"),
    [
        ("device_mw", {}, "system.power_dbm"),
        ("pa_efficiency", {}, "system.power_dbm"),
        ("device_sleep_mw", {"run.data_slots": 1}, "system.power_dbm"),
        ("device_sleep_mw", {"system.power_dbm": 0}, "run.data_slots"),
        ("sleep_mw", {}, "run.data_slots"),
    ],
)
def test_a_figure_that_nothing_uses_is_refused(key, link, missing):
    with pytest.raises(ac.InputError, match=f"no effect without {missing}"):
        scenario(link | {f"consumption.{key}": 0.5})


@pytest.mark.parametrize(
    ("rows", "link", "slots", "downlinks"),
    slow_except(
        [
            (45, {"timing.design_latency_slots": 10}, 50 + 10 + 7 + 2, 2),
            (36, {"timing.design_latency_slots": 10}, 50 + 3, 1),  # It ends before the downlink.
            (45, {}, 50 + 7 + 2, 2),
            (5, {"run.data_slots": 2}, 150, 3),
        ],
        1,
        3,
    ),
)
def test_the_rate_of_a_data_file_counts_until_it_ends(rows, link, slots, downlinks):
    np.save("x.npy", np.random.default_rng(0).normal(size=(3, 4 * rows)))
    data = {"data.path": "x.npy", "data.axes": ["device", "sample"], "run.blocks": None}
    (row,) = run(CHEAP | FEEDBACK | data | link | {"system.snr_db": 40}).summary()
    assert row["aggregations_per_second"] == pytest.approx(rows / (slots * 1e-4))
    assert row["downlink_share"] == pytest.approx(7 * downlinks / slots)


def test_the_table_of_one_mean_in_every_100_ms():
    results = run(WATTS | RARE | {"references.noncoherent": {}})
    row, reference = results.summary()
    assert row["aggregations_per_second"] == pytest.approx(10)
    assert row["air_slots"] == pytest.approx(6 + 7 + 1)
    assert reference["sleep_share"] == reference["downlink_share"] == 0
    text = " ".join(results.info().split())
    assert "device W total W air time pilots downlink sleep aggregations/s" in text
    assert " 14 0.00060% 0.00070% 99.9986% 10 " in text
    assert "the devices know only their path gains" in text


@pytest.mark.slow
def test_a_timeline_cuts_a_long_sleep_short_and_the_time_figure_does_not():
    results = run(RARE)
    analytic_db = 10 * np.log10(results.mse_analytic[0, 0] / 2)
    figure = results.plot("a.png", "timeline", block=1)
    events, errors = figure.axes
    assert [each.get_text() for each in errors.get_xticklabels()] == [
        str(ms) for ms in range(100, 600, 100)
    ]
    assert {"pilots", "downlink", "sleep"} <= {each.get_text() for each in figure.legends[0].texts}
    start = errors.get_xlim()[0]
    for bars, slots in zip(events.collections, ([0, 6], [6, 13]), strict=False):
        np.testing.assert_allclose(
            bars.get_paths()[1].get_extents().intervalx, start + 1e-4 * np.array(slots)
        )
    values, edges, _ = errors.patches[0].get_data()
    np.testing.assert_allclose(values[np.isfinite(values)], analytic_db[1:5])
    assert edges[:-1][np.isfinite(values)][0] == pytest.approx(start + 13e-4)

    values, edges, _ = results.plot("b.png", "time").axes[0].patches[0].get_data()
    np.testing.assert_allclose(values, analytic_db)
    np.testing.assert_allclose(edges, 100 * np.arange(7))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("run.data_slots", [1, 30]),
        ("oscillators.linewidth_hz", [0, 10]),
        ("downlink.feedback_bits", [6, 3]),
    ],
)
def test_such_points_are_paired_validated_drawn_and_exported(key, values):
    link = WATTS | RARE | {"record.channels": True, "record.signals": True}
    results = run({k: v for k, v in link.items() if k != key} | {f"sweep.{key}": values})
    np.testing.assert_array_equal(results["points/0/channel"][:], results["points/1/channel"][:])
    first, second = (row["empirical_per_stream_db"] for row in results.summary())
    assert results.compare("point=0")[0]["difference_db"] == pytest.approx(second - first)
    assert results.validate().tested_rows == 2
    assert results.validate()
    assert "_" not in results.plot("a.png", "throughput").axes[1].get_xlabel()
    results.plot("a.png", "rate")
    results.export("a.mat")
    np.testing.assert_array_equal(
        loadmat("a.mat")["sleep_slots"], results.to_xarray()["sleep_slots"]
    )
