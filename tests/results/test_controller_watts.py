"""The controller's multiply-adds, against counts by hand, and the watts that follow from them."""

import numpy as np
import pytest
from support import length, run, scenario, sizes, slow_except

import aircomp_sim as ac

pytestmark = pytest.mark.filterwarnings("ignore::aircomp_sim.InputWarning")

K, N, M, L, S = 3, 2, 8, 2, 4
COUNTED = sizes(K, N, M, L) | length(4, 60) | {"consumption.controller": True}
BAND = {"ofdm.subcarriers": S, "ofdm.spacing_hz": 5e5, "ofdm.cyclic_prefix_s": 5e-6}
STEM = {"topology": "stem", "part": "varactor", "bits": 5, "gain": "matrix", "max_iterations": 10}
UNCOUNTED = {"solver": "inversion", "design_mj": 1}  # so that only the estimator is counted
SLOTS = K * N  # in a pilot round


def macs(results, name="milac"):
    return results[f"points/0/receivers/{name}/controller_macs"][:]


def complex_products(*shapes):
    """The real multiply-adds of products of an a × b with a b × c matrix."""
    return sum(4 * a * b * c for a, b, c in shapes)


DESPREADING = (M, SLOTS, K * N)  # of one round at M antennas, or of M / R rounds at R RF chains
FILTER = (M, M, K * N)


@pytest.mark.parametrize(
    ("settings", "expected"),
    slow_except(
        [
            ({"csi.estimator": "lmmse"}, complex_products(DESPREADING, FILTER)),
            ({}, 0),
            ({"csi.estimator": "noisy"}, 0),
            ({"csi.estimator": "ls"} | BAND, S * complex_products(DESPREADING, FILTER)),
            (
                {"csi.estimator": "lmmse", "channel.gain_db": [0, 3, 6], "csi.pilot_repeats": 2},
                complex_products(DESPREADING, DESPREADING, FILTER, FILTER),
            ),
            (
                {"csi.estimator": "lmmse", "interference.sources": 1},
                complex_products(DESPREADING, FILTER, FILTER, *[(M, M, M)] * 12),
            ),
            (  # Four rounds are whitened, and one real weight multiplies each observation.
                {"csi.estimator": "wiener", "csi.rounds": 4},
                complex_products(DESPREADING, *[(L, L, K * N)] * 4, FILTER) + 2 * M * K * N,
            ),
        ],
        0,
    ),
)
def test_an_estimator_has_the_work_of_its_matrix_products(settings, expected):
    results = run(COUNTED | settings | {"receivers": {"milac": UNCOUNTED}})
    np.testing.assert_array_equal(macs(results), expected)


def test_the_watts_are_the_energy_of_the_arithmetic_over_the_whole_time():
    settings = COUNTED | {"consumption.multiply_pj": 3, "run.slot_seconds": 1e-5}
    results = run(settings | {"run.data_slots": 5})
    (row,) = results.summary()
    assert row["controller_watts"] == pytest.approx(macs(results).sum() * 3e-12 / (4 * 60e-5))
    assert macs(results).min() > complex_products((L, M, K * N))
    (without,) = run(settings | {"run.data_slots": 5, "consumption.controller": False}).summary()
    assert without["controller_watts"] == 0
    assert row["receiver_watts"] == pytest.approx(
        without["receiver_watts"] + row["controller_watts"]
    )


@pytest.mark.slow
def test_a_rare_beam_sweep_is_paid_for_once():
    settings = COUNTED | length(6, 60) | {"csi": {"estimator": "lmmse", "scan_every_blocks": 3}}
    counts = macs(run(settings | {"receivers.milac.gain": "auto"})).reshape(2, 3)
    assert (counts[:, :1] > counts[:, 1:] + complex_products(DESPREADING, FILTER)).all()
    assert counts.min() > complex_products((L, SLOTS, K * N))


@pytest.mark.slow
@pytest.mark.parametrize(
    "link",
    [
        {},
        BAND | {"channel.model": "tdl", "ofdm.power_budget": "band"},
        {"csi.estimator": "wiener", "channel.doppler_hz": 5, "interference.sources": 1},
        {"csi.estimator": "lmmse", "downlink.precoders": "reciprocity"},
        {"channel.doppler_hz": 5, "receivers.*.tracking_steps": 3},
    ],
)
def test_a_count_depends_neither_on_the_other_receivers_nor_on_the_chunks(link, monkeypatch):
    receivers = {
        "digital": {"adc_bits": 6},
        "hybrid": {"bits": 3},
        "subarrays": {"type": "hybrid", "topology": "subarrays", "part": "varactor", "bits": 5},
        "ideal": {"type": "milac", "gain": "auto"},
        "milac": STEM,
    }
    link = link | ({"csi.rounds": 5} if link.get("csi.estimator") == "wiener" else {})
    together = run(COUNTED | {"receivers": receivers} | link)
    monkeypatch.setattr("aircomp_sim.campaign.chunks.CHUNK_BYTES", 1)
    for name, keys in receivers.items():
        alone = run(COUNTED | {"receivers": {name: keys}} | link)
        assert macs(alone, name).min() > 0
        np.testing.assert_array_equal(macs(alone, name), macs(together, name), name)


def test_a_design_that_cannot_be_counted_needs_a_stated_energy():
    with pytest.raises(ac.InputError, match=r"State their energy with receivers\.milac\.design_mj"):
        scenario(COUNTED | {"receivers.milac.solver": "ao-pgd"})
