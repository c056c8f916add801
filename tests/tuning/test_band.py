"""Designs for many subcarriers, against the narrowband solver and against simple recipes."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support import RECORD, db, gaussian, length, mse, run, sizes
from wideband_support import BAND, arrays, from_file

import aircomp_sim as ac
from aircomp_sim.beamforming.band import sample_subcarriers
from aircomp_sim.beamforming.band_cost import BandCost
from aircomp_sim.beamforming.precoders import optimal_precoders
from aircomp_sim.beamforming.problem import Band

K, N, M, L, POWER, NOISE = 5, 2, 12, 1, 10.0, 0.1
LINK = sizes(K, N, M, L) | RECORD | length(1, 1) | {"system.noise_variance": NOISE}


def equal_taps(taps, subcarriers, seed=0):
    H = np.fft.fft(gaussian(seed, taps, K, M, N), subcarriers, axis=0)
    return H / np.sqrt(taps)


def band_of(H, streams=L, errors=0.0):
    ones = np.ones((len(H), K))
    return Band(H, streams, POWER * ones, NOISE * ones[:, 0], errors * ones, ones)


def mse_by_receiver(keys, receivers):
    results = run(keys | {"receivers": receivers})
    return dict(zip(results.receivers, results.mse_analytic[0].mean(1), strict=True))


@pytest.mark.parametrize(("size", "errors"), [(0.1, 0.0), (1.0, 0.0), (0.3, 0.02)])
def test_the_bands_cost_is_the_mse_and_has_its_gradient(size, errors):
    band, F = band_of(equal_taps(3, 3), 2, errors), size * gaussian(1, 3, 2, M)
    costs, gradients = BandCost(band)(F)
    exact = [p.mse(f, optimal_precoders(p, f)) for p, f in zip(band, F, strict=True)]
    np.testing.assert_allclose(costs / K**2, exact, rtol=1e-7)
    step = 1e-5 * size * gaussian(2, *F.shape)
    change = (BandCost(band)(F + step)[0] - BandCost(band)(F - step)[0]) / 2
    np.testing.assert_allclose(change, 2 * (gradients.conj() * step).real.sum((1, 2)), rtol=1e-4)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e9])
def test_single_precision_gives_the_same_cost_at_any_scale(scale):
    band, F = band_of(scale * equal_taps(3, 3), 2), gaussian(1, 3, 2, M) / scale
    for exact, rough in zip(
        BandCost(band)(F), BandCost(band, single_precision=True)(F), strict=True
    ):
        np.testing.assert_allclose(rough, exact, atol=1e-5 * np.abs(exact).max())


@pytest.mark.parametrize(("size", "errors"), [(1e-4, 0.0), (1.0, 0.02), (1e4, 0.0)])
def test_the_best_scales_are_those_of_a_line_search(size, errors):
    band, F = band_of(size * equal_taps(3, 3), 2, errors), gaussian(1, 3, 2, M)
    for problem, own, scale in zip(band, F, BandCost(band).best_scales(F), strict=True):

        def cost(log, problem=problem, own=own):
            return problem.mse(f := np.exp(log) * own, optimal_precoders(problem, f))

        best = minimize_scalar(
            cost, bounds=np.log(scale) + np.array([-3, 3]), options={"xatol": 1e-9}
        )
        assert cost(np.log(scale)) == pytest.approx(best.fun, rel=2e-4)


def test_designs_that_follow_their_neighbours_are_as_good_as_fresh_ones():
    H = np.array([equal_taps(3, 200, seed)[:24] for seed in range(3)])
    found = mse_by_receiver(LINK | from_file(H) | {"run.blocks": 3}, {"digital": {}})
    assert abs(db(found["digital"] / ac.design(H, L, POWER, NOISE, "digital").mse.mean())) < 0.05


def test_only_a_smooth_band_is_sampled():
    smooth = sample_subcarriers(band_of(equal_taps(2, 1024)))
    np.testing.assert_array_equal(smooth, np.arange(8, 1024, 16))
    np.testing.assert_array_equal(sample_subcarriers(band_of(equal_taps(64, 256))), np.arange(256))


def test_a_line_of_sight_does_not_hide_how_fast_the_second_stream_changes():
    H = 30 * gaussian(1, K, M, 1) * gaussian(2, K, 1, N) + equal_taps(64, 256)
    assert len(sample_subcarriers(band_of(H, 1))) == 64
    assert len(sample_subcarriers(band_of(H, 2))) == 256


def test_a_subcarrier_outside_the_sample_gets_a_design_as_good_as_its_neighbours():
    keys = LINK | from_file(equal_taps(2, 1024)[None, :128])
    results = run(keys | {"receivers": {"milac": {"gain": "auto"}}})
    (found,) = arrays(results, "receivers/milac/subcarrier_mse_analytic")
    assert abs(db(found[0, ::2].mean() / found[0, 1::2].mean())) < 0.05


@pytest.mark.slow
def test_more_chains_are_never_worse_and_all_are_digital():
    chains = (1, 2, 3, 4, 8, 12)
    receivers = {"digital": {}, "milac1": {"type": "milac", "gain": "auto"}}
    receivers |= {f"milac{R}": {"type": "milac", "rf_chains": R} for R in chains[1:]}
    receivers |= {f"hybrid{R}": {"type": "hybrid", "rf_chains": R} for R in chains}
    found = mse_by_receiver(LINK | from_file(equal_taps(4, 8)[None]), receivers)
    for kind in ("milac", "hybrid"):
        for fewer, more in pairwise(found[f"{kind}{R}"] for R in chains):
            assert more <= fewer * 1.001
        assert abs(db(found[f"{kind}12"] / found["digital"])) < 0.05
    assert db(found["milac1"] / found["digital"]) > 1, "too weak a test"


@pytest.mark.parametrize("streams", [1, 2])
def test_on_one_carrier_a_hybrid_receiver_with_twice_the_chains_is_digital(streams):
    receivers = {"digital": {}, "hybrid": {"rf_chains": 2 * streams}}
    found = mse_by_receiver(LINK | {"system.streams": streams, "run.blocks": 3}, receivers)
    assert abs(db(found["hybrid"] / found["digital"])) < 0.005


def test_one_network_beats_one_f_for_the_subcarriers_as_devices():
    S, H = 8, equal_taps(4, 8)
    joint = ac.design(H.reshape(-1, M, N), L, POWER, S * NOISE, "digital")
    W = joint.precoders.reshape(S, K, N, L)
    simple = np.mean([mse(joint.aggregation, W[s], H[s], NOISE) for s in range(S)])
    assert mse_by_receiver(LINK | from_file(H[None]), {"milac": {"gain": "auto"}})["milac"] < simple


@pytest.mark.parametrize("chains", [2, 4])
def test_more_chains_beat_the_digital_designs_strongest_directions(chains):
    H = equal_taps(4, 8)
    F = ac.design(H, L, POWER, NOISE, "digital").aggregation
    rows = np.linalg.svd(F.reshape(-1, M))[2][:chains]
    simple = ac.design(rows @ H, L, POWER, NOISE, "digital").mse.mean()
    found = mse_by_receiver(LINK | from_file(H[None]), {"milac": {"rf_chains": chains}})
    assert found["milac"] < simple


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "keys",
    [
        {"type": "milac", "topology": "stem", "gain": "auto", "bits": 4, "quality_factor": 100},
        {"type": "milac", "topology": "stem", "gain": "auto", "part": "varactor"},
        {"type": "hybrid", "bits": 2},
    ],
    ids=["4 bits", "varactor", "hybrid"],
)
def test_tuning_real_parts_for_the_band_beats_rounding_them(keys):
    receivers = {"aware": keys, "round": keys | {"tuning": "round"}}
    found = mse_by_receiver(BAND | LINK | {"run.blocks": 4}, receivers)
    assert db(found["round"] / found["aware"]) > 0.1


@pytest.mark.slow
def test_without_a_gain_behind_amplifiers_a_flat_band_does_as_well_as_one_carrier():
    parts = {"topology": "stem", "part": "varactor", "bits": 6, "lna_gain_db": 20}
    link = sizes(20, 4, 64, 2) | length(2, 1) | {"system.snr_db": 20, "receivers": {"milac": parts}}
    flat = run(link | {"ofdm.subcarriers": 2, "ofdm.spacing_hz": 1e3})
    assert db(flat.mse_analytic.mean() / run(link).mse_analytic.mean()) < 0.2
