"""Analog networks keep deep nulls on strong interferers, at nearly the cost of an ideal null."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support import db, gaussian, scenario, sizes, slow_except

from aircomp_sim.beamforming.noise import NoiseCovariance
from aircomp_sim.beamforming.nulls import MOVE_COST, cancel_leak, plan_stages
from aircomp_sim.beamforming.problem import Band
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.phase_shifters import PhaseShifters
from aircomp_sim.hardware.rf_chains import Baseband, RfChains
from aircomp_sim.scenario.scenario import plan_of
from aircomp_sim.tuning.candidate import Candidate
from aircomp_sim.tuning.dispersion import Dispersion
from aircomp_sim.tuning.nulling import NullRestorer, _find_step_combinations

K, N, M, L = 6, 2, 48, 2
STEM = {"type": "milac", "topology": "stem", "part": "varactor", "bits": 5, "gain": "matrix"}
SUBARRAYS = {"type": "hybrid", "topology": "subarrays"}


def make_band(seed, subcarriers=1, inr_db=40, sources=1, taps=1):
    turns = np.exp(-2j * np.pi * np.outer(np.arange(subcarriers) / subcarriers, np.arange(taps)))
    U = np.tensordot(turns, gaussian(seed + 100, taps, M, sources), 1)
    H = gaussian(seed, 1, K, M, N) + 0.2 * gaussian(seed + 200, subcarriers, K, M, N)
    ones = np.ones((subcarriers, K))
    U *= (10 ** (inr_db / 10) / taps) ** 0.5
    return Band(H, L, 10 * ones, ones[:, 0], 0 * ones, ones, interference=U)


def make_tuner(keys, subcarriers=1):
    receiver = plan_of(scenario(sizes(K, N, M, L) | {"receivers": {"own": keys}}))
    receiver = receiver.points[0].receivers[0]
    offsets_hz = tuple(np.linspace(-1e7, 1e7, subcarriers)) if subcarriers > 1 else (0.0,)
    hardware = replace(receiver.hardware, offsets_hz=offsets_hz)
    return hardware.build_tuner(receiver.method, receiver.options, True)


def test_a_stage_splits_the_interference_and_keeps_within_its_cap():
    band = make_band(0, 4, sources=2, taps=3)

    def covariance(U):
        return (U @ U.conj().mT).mean(0)

    first = next(plan_stages(band.noise))
    whole = covariance(first.capped) + covariance(first.excess)
    np.testing.assert_allclose(whole, covariance(band.interference), atol=1e-6)
    np.testing.assert_allclose(np.linalg.eigvalsh(covariance(first.capped))[-6:], 6.0)
    assert next(plan_stages(make_band(0, inr_db=-20).noise)).excess is None


def test_a_linear_leak_is_cancelled_as_by_bounded_least_squares():
    from scipy.optimize import lsq_linear

    J = 100 * gaussian(0, 3, 12).real
    leak = 10 * gaussian(1, 3).real
    start = np.r_[np.zeros(6), np.full(6, 0.5)]  # half of the settings are at their lowest
    found = cancel_leak(lambda x: (leak + J @ (x - start), lambda: J), start, np.ones(12), 0, 1)
    system = np.vstack([J, MOVE_COST**0.5 * np.eye(12)])
    best = lsq_linear(system, np.r_[-leak, np.zeros(12)], (-start, 1 - start), tol=1e-12)
    cost = np.sum((system @ (found - start) + np.r_[leak, np.zeros(12)]) ** 2)
    assert found.min() >= 0
    assert cost < 2 * best.cost + 2e-3


def test_a_wide_beam_finds_the_best_of_all_combinations_of_steps():
    effects = gaussian(0, 6, 3).real
    leak = gaussian(1, 3).real
    pairs = 2 * effects @ effects.T
    alone = 2 * effects @ leak + pairs.diagonal() / 2
    np.fill_diagonal(pairs, np.inf)
    best = min(product((0, 1), repeat=6), key=lambda z: np.sum((leak + z @ effects) ** 2))
    assert sorted(_find_step_combinations(alone, pairs, 64)[0]) == list(np.flatnonzero(best))


def test_single_steps_restore_the_null_of_rounded_phases():
    network = PhaseShifters(1, M**-0.5, 5)
    chains = RfChains(1, Baseband.MATRIX)
    U = 100 * gaussian(0, 1, M, 1)
    noise = NoiseCovariance(np.ones(1), U)
    combiner = Combiner(network, M, chains, chains.own_noise())
    restorer = NullRestorer(combiner, Dispersion([network]), noise)
    nulled = restorer.cancel(Candidate(np.angle(gaussian(1, M)), np.ones((1, 1, 1), complex)))
    rounded = replace(nulled, settings=network.dial.quantise(nulled.settings))
    refined = restorer.refine(rounded)

    def leak(candidate):
        return abs(np.exp(1j * candidate.settings) @ U[0, :, 0]) ** 2 / M

    assert leak(nulled) < 0.002
    assert leak(rounded) > 1
    assert leak(refined) < 0.02
    np.testing.assert_array_equal(refined.settings, network.dial.quantise(refined.settings))


@pytest.mark.parametrize(
    ("keys", "subcarriers", "interferers"),
    slow_except(
        [
            ({"type": "hybrid"}, 1, {"inr_db": 60, "sources": 2}),
            (STEM, 1, {}),
            (STEM | {"gain": "auto"}, 1, {"sources": 2, "inr_db": 30}),
            (STEM | {"gain": "none"}, 1, {}),
            (STEM | {"rf_chains": 3}, 1, {"inr_db": 60}),
            ({"type": "milac", "bits": 4, "gain": "auto"}, 1, {}),
            (SUBARRAYS, 1, {"inr_db": 60}),
            (SUBARRAYS | {"bits": 5}, 1, {}),
            ({"type": "hybrid", "bits": 5}, 1, {}),
            ({"type": "hybrid", "rf_chains": 3}, 1, {"inr_db": 60}),
            ({"type": "milac"}, 4, {}),
            ({"type": "milac", "gain": "auto"}, 4, {"taps": 2}),
            ({"type": "hybrid"}, 4, {"inr_db": 60, "taps": 2}),
            ({"type": "hybrid", "rf_chains": 3}, 4, {"inr_db": 60, "taps": 4}),
            (SUBARRAYS | {"bits": 5}, 4, {}),
            (STEM, 4, {}),
        ],
        0,
    ),
)
def test_a_null_costs_little_more_than_the_antennas_that_it_uses_up(keys, subcarriers, interferers):
    """Ignoring the interferers costs over 30 dB. A null takes about one antenna of each subarray.

    The 0.3 dB beyond that allow for rounding, and for the searches' local minima.
    """
    tuner = make_tuner(keys, subcarriers)
    bands = [make_band(seed, subcarriers, **interferers) for seed in range(4)]
    quiet, loud = (
        np.mean([tuner.step(each, None)[0].mse for each in group])
        for group in ([replace(band, interference=None) for band in bands], bands)
    )
    nulls = interferers.get("sources", 1) * interferers.get("taps", 1)
    assert db(loud / quiet) < 0.3 - db(1 - nulls * L / M)


@pytest.mark.slow
@pytest.mark.parametrize("subcarriers", [1, 4])
def test_a_warm_start_follows_a_moving_interferer(subcarriers):
    tuner = make_tuner(STEM, subcarriers)
    band = make_band(0, subcarriers)
    moved = replace(band, interference=band.interference + 10 * gaussian(9, 1, M, 1))
    fresh, state = tuner.step(band, None)
    warm, _ = tuner.step(moved, state)
    assert warm.changed_parts is not None
    assert db(warm.mse / fresh.mse) < 0.2
