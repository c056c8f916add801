"""`run`, `validate` and `info` say what a number rests on."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from support import CHEAP, SMALL, cli, db, length, run, sizes

import aircomp_sim as ac

CELL = {"channel.cell_radius_m": 100, "system.noise_variance": 1e-12} | CHEAP


def said(overrides):
    return " ".join(run(overrides).validate().notes)


def test_a_name_that_is_no_type_runs_as_a_milac_and_every_command_says_so():
    Path("s.toml").write_text(tomli_w.dumps(SMALL | {"receivers": {"zf": {}}}))
    with warnings.catch_warnings(action="default"):
        ran = cli("run", "s.toml", "--no-plot", "--workers", 1)
    assert ran.status == 0
    assert "warning: receivers.zf runs as a MiLAC" in ran.err
    for text in (ran.out, cli("validate", "s.h5").out, cli("info", "s.h5").out):
        assert "receivers.zf runs as a MiLAC" in text
        assert ["0", "zf", "milac"] in [line.split()[:3] for line in text.splitlines()]
    np.testing.assert_array_equal(ac.load("s.h5").mse_empirical, run().mse_empirical)


@pytest.mark.parametrize(
    "receivers",
    [
        {"zf": {"type": "milac"}},
        {"zf": {"topology": "stem"}},
        {"zf": {"solver": "ao-pgd", "max_iterations": 1}},
        {"my-milac": {}},
    ],
)
def test_a_receiver_that_is_marked_as_a_milac_gets_no_warning(receivers):
    with warnings.catch_warnings(action="error"):
        assert "runs as" not in said({"receivers": receivers})


def test_a_loss_is_free_without_its_noise_and_the_note_names_the_key():
    lossy = {"receivers": {"hybrid": {"insertion_loss_db": 10}}}
    free = run(lossy)
    np.testing.assert_allclose(free.mse_analytic, run({"receivers": {"hybrid": {}}}).mse_analytic)
    assert "receivers.hybrid.thermal_noise = true" in " ".join(free.validate().notes)
    assert "thermal_noise" not in said(lossy | {"receivers.hybrid.thermal_noise": True})
    assert "receivers.milac.thermal_noise" in said({"receivers.milac.quality_factor": 50})


@pytest.mark.parametrize(
    ("cause", "key"),
    [
        (CELL, "channel.redraw_positions"),
        ({"channel.model": "rician"}, "channel.redraw_positions"),
        ({"receivers.milac.component_tolerance": 0.1}, "receivers.milac.redraw_parts"),
        ({"receivers.milac.stuck_open": 0.1}, "receivers.milac.redraw_parts"),
    ],
)
def test_one_placement_or_unit_is_named_until_it_is_redrawn(cause, key):
    note = said(cause)
    assert "the interval leaves out" in note
    assert f"{key} = true" in note
    assert "leaves out" not in said(cause | {key: True})


def test_a_rician_channel_without_a_line_of_sight_has_no_placement():
    assert "placement" not in said({"channel.model": "rician", "channel.k_factor": 0})


def test_a_kept_circuit_on_independent_blocks_is_pointed_out():
    rare = {"csi.estimator": "ls", "csi.scan_every_blocks": 2}
    assert "matched to none" in said(rare)
    assert "matched to none" not in said(rare | {"channel.doppler_hz": 5})
    always = rare | {"csi.scan_every_blocks": 1}
    assert "matched to none" not in said(always)
    assert "matched to none" in said(always | {"timing.design_latency_slots": 1})


@pytest.mark.parametrize("hardware", ["digital", "milac"])
def test_the_textbook_scaling_is_called_out_with_what_it_costs(hardware):
    def inverting(H, streams, power, noise_variance, product):
        F = np.eye(streams, H.shape[1]) / 5
        return F, product * np.linalg.pinv(F @ H)

    ac.register_receiver("zf", inverting, hardware)
    link = sizes(4, 4, 4, 1) | {"system.power": 1e6, "system.noise_variance": 1e-2}
    link |= {"receivers": {"zf": {}}}
    textbook, right = (run(link | {"receivers.zf.options.product": each}) for each in (1, 4))
    assert textbook.summary()[0]["mse_analytic"] == pytest.approx(0.75**2 / 4, rel=1e-3)
    # F times 4 aligns every device, and passes the noise 16 sigma^2 |F|^2 / (4 K^2).
    gain = db((0.75**2 / 4) / (16 * 1e-2 / 25 / (4 * 16)))
    note = " ".join(textbook.validate().notes)
    assert f"a rescaled F would gain {gain:.1f} dB" in note
    assert "factor is about 4." in note
    assert "F H_k W_k = 4 I" in note
    assert "rescaled" not in " ".join(right.validate().notes)
    assert "1 with a phase of 180 degrees" in said(link | {"receivers.zf.options.product": -4})


def test_a_round_is_said_to_replace_a_registered_receivers_precoders():
    def halved(H, streams, power, noise_variance):
        design = ac.design(H, streams, power, noise_variance)
        return design.aggregation / 2, design.precoders

    ac.register_receiver("mine", halved, "milac")
    link = {"receivers": {"mine": {"gain": "auto"}}, "csi.estimator": "ls", "system.snr_db": 30}
    assert "rescaled" in said(link)
    note = said(link | {"csi.scan_every_blocks": 1})
    assert "only its F is used" in note
    assert "rescaled" not in note


def test_where_a_few_blocks_carry_the_mean_the_median_is_given_too():
    square = run(CHEAP | sizes(4, 2, 8, 2) | length(100, 20))
    blocks = np.sort(square.mse_empirical[0, 0])[::-1]
    median = db(np.median(blocks) / 2)
    few = next(n for n in range(100) if blocks[:n].sum() >= blocks.sum() / 2)
    assert square.summary()[0]["median_per_stream_db"] == pytest.approx(median)
    for text in (str(square.validate()), square.info()):
        assert " median " in text.split("Note")[0]
        assert f"{few} of 100 blocks hold half of the error, and the median is {median:.2f} dB" in (
            " ".join(text.split())
        )
    assert "median" not in run(sizes(4, 2, 8, 1) | length(100, 20)).info()


def test_more_devices_than_antennas_get_a_note_on_local_minima_until_there_are_restarts():
    crowded = sizes(7, 2, 3, 2) | length(1, 2)
    assert "milac: with more devices than antennas" in said(crowded)
    for other in ({"receivers.*.restarts": 1}, CHEAP, sizes(3, 2, 3, 2)):
        assert "local minima" not in said(crowded | other)
