"""Design problems whose noise is white plus a part of low rank."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power
from support import assert_mean, db, gaussian, powers, scenario, sizes

import aircomp_sim as ac
from aircomp_sim.beamforming import alternating
from aircomp_sim.beamforming.band_cost import BandCost
from aircomp_sim.beamforming.bound import dual_bound
from aircomp_sim.beamforming.fast.lagrangian import Lagrangian
from aircomp_sim.beamforming.precoders import best_scale, optimal_precoders
from aircomp_sim.beamforming.problem import Band, Options
from aircomp_sim.beamforming.solvers import SOLVERS
from aircomp_sim.scenario.scenario import plan_of

K, N, M, L = 4, 2, 12, 2
POWER, NOISE = 10.0, 0.5


def band_with_interferers(subcarriers=1, inr_db=20, sources=2):
    ones = np.ones((subcarriers, K))
    U = gaussian(1, 1, M, sources) + 0.1 * gaussian(2, subcarriers, M, sources)
    H = gaussian(3, 1, K, M, N) + 0.1 * gaussian(4, subcarriers, K, M, N)
    U *= np.sqrt(NOISE * 10 ** (inr_db / 10))
    return Band(H, L, POWER * ones, NOISE * ones[:, 0], 0 * ones, ones, interference=U)


def covariance(problem):
    U = problem.interference
    return problem.noise_variance * np.eye(M) + U @ U.conj().T


def dense_mse(problem, F, W):
    misaligned = np.linalg.norm(F @ problem.H @ W / 4 - np.eye(L)) ** 2
    return (misaligned + np.trace(F @ covariance(problem) @ F.conj().T).real / 4) / K**2


def least_mse(problem, F):
    return dense_mse(problem, F, optimal_precoders(problem, F))


def test_the_mse_is_that_of_simulated_slots():
    problem = band_with_interferers()[0]
    F = gaussian(5, L, M) / 10
    W = optimal_precoders(problem, F)
    s = gaussian(6, 20_000, K, L)
    y = np.einsum("kml,tkl->tm", problem.H @ W / 2, s)
    y += gaussian(7, len(s), M) * NOISE**0.5 + gaussian(8, len(s), 2) @ problem.interference.T
    errors = (np.abs(y @ F.T / (2 * K) - s.mean(1)) ** 2).sum(1)
    assert_mean(errors, problem.mse(F, W))


def test_the_whitening_filter_is_the_inverse_root_of_the_covariance():
    problem = band_with_interferers()[0]
    T = fractional_matrix_power(covariance(problem) / NOISE, -0.5)
    np.testing.assert_allclose(problem.with_white_noise().H, T @ problem.H, atol=1e-10)


def test_derived_problems_keep_the_interference():
    band = band_with_interferers(3)
    np.testing.assert_allclose(covariance(band.merge_subcarriers()[0]), sum(map(covariance, band)))
    np.testing.assert_allclose(
        covariance(band.select_subcarriers(np.array([2]))[0]), covariance(band[2])
    )
    np.testing.assert_allclose(covariance(band.with_lna_gain(3)[1]), 9 * covariance(band[1]))
    np.testing.assert_allclose(covariance(band[1].with_noise_times(5)), 5 * covariance(band[1]))
    np.testing.assert_allclose(covariance(band.noisier(2)[1]), covariance(band[1]) + 2 * np.eye(M))


def test_the_searches_costs_and_gradients_have_the_interference():
    band = band_with_interferers(2)
    F = gaussian(5, 2, L, M) / 10
    step = 1e-6 * gaussian(6, 2, L, M)
    expected = K**2 * np.array(list(map(least_mse, band, F)))
    ahead, behind = (np.array(list(map(least_mse, band, each))) for each in (F + step, F - step))
    slopes = K**2 * (ahead - behind) / 2

    costs, gradients = BandCost(band)(F)
    np.testing.assert_allclose(costs, expected)
    np.testing.assert_allclose(2 * (gradients.conj() * step).real.sum((1, 2)), slopes, rtol=1e-4)

    lagrangian = Lagrangian(band[0])
    decomposition = lagrangian.decompose(lagrangian.unit * F[0])
    multipliers = lagrangian.multipliers(decomposition)
    gradient = lagrangian.expand(decomposition, multipliers).gradients[0]
    assert lagrangian.value(decomposition, multipliers) == pytest.approx(expected[0])
    assert 2 * lagrangian.unit * np.vdot(gradient, step[0]).real == pytest.approx(slopes[0], 1e-4)


def test_the_best_scale_allows_for_the_interference():
    band = band_with_interferers()
    F = gaussian(5, L, M)
    grid = np.geomspace(1e-4, 10, 600)  # in steps of 2%
    best = grid[np.argmin([least_mse(band[0], each * F) for each in grid])]
    assert best_scale(band[0], F, rounds=3) == pytest.approx(best, rel=0.03)
    assert BandCost(band).best_scales(F[None])[0] == pytest.approx(best, rel=0.03)


@pytest.mark.parametrize(
    ("receiver", "name"),
    [(receiver, name) for receiver in SOLVERS for name in SOLVERS[receiver] if name != "ao-sdp"],
)
def test_every_solver_reports_its_true_mse_within_its_limits(receiver, name):
    problem = band_with_interferers()[0]
    solver = SOLVERS[receiver][name]
    design = solver.solve(problem, solver.options())
    assert design.mse == pytest.approx(dense_mse(problem, design.aggregation, design.precoders))
    assert powers(design.precoders).max() <= POWER * (1 + 1e-9)
    assert design.mse >= dual_bound([problem], design.mse, receiver == "milac", 50) * (1 - 1e-9)
    if receiver == "milac":
        assert np.linalg.norm(design.aggregation, 2) <= 1 + 1e-9
    if receiver == "hybrid":
        np.testing.assert_allclose(design.baseband @ design.analog, design.aggregation, atol=1e-9)


@pytest.mark.parametrize("subcarriers", [1, 3])
def test_a_digital_design_is_that_for_the_whitened_channel(subcarriers):
    band = band_with_interferers(subcarriers, inr_db=40)
    solver = SOLVERS["digital"]["fast"]
    for problem, design in zip(band, solver.solve_each(band, solver.options()), strict=True):
        whitened = fractional_matrix_power(covariance(problem), -0.5) @ problem.H
        rival = ac.design(whitened, L, POWER, 1.0, "digital")
        assert abs(db(design.mse / rival.mse)) < 0.05


@pytest.mark.parametrize("subcarriers", [1, 2])
@pytest.mark.parametrize(
    "keys",
    [
        {"type": "milac", "gain": "matrix"},
        {"type": "milac", "topology": "stem", "bits": 7, "gain": "auto"},
        {"type": "hybrid", "bits": 6},
    ],
    ids=["ideal", "stem", "hybrid"],
)
def test_an_analog_network_is_tuned_against_the_interference(keys, subcarriers):
    """Ignoring two interferers of 20 dB multiplies the noise by about 200."""
    link = sizes(K, N, M, L) | {"receivers": {"own": keys}, "system.noise_variance": NOISE}
    receiver = plan_of(scenario(link)).points[0].receivers[0]
    hardware = replace(receiver.hardware, offsets_hz=(0.0,) * subcarriers)
    band = band_with_interferers(subcarriers)
    aware, unaware = (
        hardware.tune(each, receiver.method, receiver.options)
        for each in (band, replace(band, interference=None))
    )
    found, ignoring = (
        np.mean(list(map(dense_mse, band, each.aggregation, each.precoders)))
        for each in (aware, unaware)
    )
    assert aware.mse == pytest.approx(found)
    assert db(found / ignoring) < -10


@pytest.mark.parametrize("inr_db", [-5, 5, 40])
def test_a_robust_design_weighs_the_interference_against_the_csi_errors_too(inr_db):
    """Alternating optimisation on the problem itself, which whitens nothing, gains no more."""
    problem = replace(band_with_interferers(inr_db=inr_db)[0], error_variance=np.full(K, 3.0))
    solver = SOLVERS["digital"]["fast"]
    design = solver.solve(problem, solver.options())
    polished = alternating.design_digital(problem, Options(30, 0.0, start=design))
    assert db(design.mse / polished.mse) < 0.02


def test_a_milac_at_its_norm_limit_spends_nothing_on_a_harmless_interferer():
    problem = band_with_interferers()[0].with_noise_times(1e-6)
    problem = replace(problem, H=problem.H / 10)
    solver = SOLVERS["milac"]["fast"]
    loud, quiet = (
        solver.solve(each, solver.options())
        for each in (problem, replace(problem, interference=None))
    )
    assert db(loud.mse / quiet.mse) < 0.02


def test_a_shared_power_budget_is_spent_as_for_the_whitened_channel():
    band = replace(band_with_interferers(3, inr_db=50), is_pooled=True)
    solver = SOLVERS["digital"]["fast"]
    found, wanted = (
        np.mean([design.mse for design in solver.solve_each(each, solver.options())])
        for each in (band, band.with_white_noise())
    )
    assert abs(db(found / wanted)) < 0.01
