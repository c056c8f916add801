"""The tracking controller's steps, on given problems."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from support import db, gaussian, powers, scenario, sizes, slow_except

from aircomp_sim.beamforming.band_cost import BandCost
from aircomp_sim.beamforming.fitting import fit_gains, fit_matrices
from aircomp_sim.beamforming.problem import Band, Problem
from aircomp_sim.core.arithmetic import MacCounter
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.scenario.scenario import plan_of
from aircomp_sim.tuning.dispersion import Dispersion
from aircomp_sim.tuning.tracking.budgets import compute_terms
from aircomp_sim.tuning.tracking.fitting import fit_in_steps
from aircomp_sim.tuning.tracking.objective import Objective

K, N, M, L = 5, 3, 12, 2
STEM = {"type": "milac", "topology": "stem", "part": "varactor", "bits": 6, "gain": "matrix"}
SUBARRAYS = {"type": "hybrid", "topology": "subarrays", "bits": 5, "thermal_noise": True}
RECEIVERS = {
    "digital": {"type": "digital", "rf_noise_db": 0},
    "stem": STEM,
    "stem, scalar gain": STEM | {"gain": "auto"},
    "stem, fixed gain": STEM | {"gain": "none", "lna_gain_db": 6},
    "stem, spare chains": STEM | {"rf_chains": 3},
    "ideal": {"type": "milac"},
    "ideal, scalar gain": {"type": "milac", "gain": "auto", "topology": "stem"},
    "ideal, spare chains": {"type": "milac", "rf_chains": 3, "rf_noise_db": 0},
    "subarrays": SUBARRAYS,
    "varactor shifters": {"type": "hybrid", "part": "varactor", "bits": 6},
}
each_receiver = pytest.mark.parametrize("name", slow_except(list(RECEIVERS), 0, 1))


def build_receiver(keys, steps=4, subcarriers=1, antennas=M):
    settings = sizes(K, N, antennas, L) | {"receivers": {"rx": keys | {"tracking_steps": steps}}}
    if subcarriers > 1:
        settings |= {"ofdm.subcarriers": subcarriers, "ofdm.spacing_hz": 5e6}
        settings |= {"channel.model": "tdl", "channel.delay_spread_s": 1e-9}
    return plan_of(scenario(settings)).points[0].receivers[0]


def build_tuner(*arguments, **options):
    receiver = build_receiver(*arguments, **options)
    return receiver.build_tuner(receiver.hardware)


def draw_band(seed, subcarriers=1, is_pooled=False, antennas=M, moved=0.0):
    """Unequal powers and variances, CSI errors and an interferer; `moved` adds to all channels."""
    rng = np.random.default_rng(seed)
    shape = (subcarriers, K)
    H = gaussian(seed, *shape, antennas, N) + moved * gaussian(seed + 100, *shape, antennas, N)
    U = gaussian(seed + 1, antennas, 1) + moved * gaussian(seed + 101, antennas, 1)
    return Band(
        H=H,
        streams=L,
        power=rng.uniform(5, 20, shape),
        noise_variance=np.ones(subcarriers),
        error_variance=rng.uniform(0, 0.01, shape),
        symbol_variance=rng.uniform(0.3, 1, shape),
        is_pooled=is_pooled,
        interference=np.tile(3 * U, (subcarriers, 1, 1)),
    )


def true_mse(tuner, band, config):
    """The hardware's own response gives F and the noise, and the problem's formula the MSE."""
    response = tuner.combiner.respond(config)
    own_noise = np.trace(response.added_noise * np.ones((1, L, L)), axis1=1, axis2=2).real
    mse = list(map(Problem.mse, band, response.aggregation, config.precoders))
    return mse + own_noise / (2 * K) ** 2


@pytest.mark.parametrize("is_pooled", [False, True])
def test_the_cost_is_that_of_the_searches_and_its_gradients_are_its_slopes(is_pooled):
    band = draw_band(0, 3, is_pooled)
    objective = Objective(band)
    F = 0.2 * gaussian(5, 3, L, M)
    direction = 1e-6 * gaussian(6, 3, L, M)
    here, ahead, behind = (
        objective.evaluate(objective.behind(None), F + sign * direction) for sign in (0, 1, -1)
    )
    assert here.cost.sum() == pytest.approx(BandCost(band)(F)[0].sum(), rel=1e-9)
    gradients = objective.differentiate(here, here.optimal_terms).in_baseband
    slopes = 4 * (gradients.conj() * direction[:, None]).real.sum((2, 3))
    assert slopes[:, -1].sum() == pytest.approx((ahead.cost - behind.cost).sum(), rel=1e-6)

    exact = Objective(replace(band, error_variance=0 * band.error_variance))
    here, ahead, behind = (
        exact.evaluate(exact.behind(None), F + sign * direction) for sign in (0, 1, -1)
    )
    lam = here.optimal_terms.multipliers
    gradients = exact.differentiate(here, here.optimal_terms).in_baseband
    slopes = 4 * (gradients.conj() * direction[:, None]).real.sum((2, 3))
    change = compute_terms(ahead.gains, lam).power - compute_terms(behind.gains, lam).power
    np.testing.assert_allclose(slopes[:, :-1], change, rtol=1e-5)


@each_receiver
@pytest.mark.parametrize("grid", slow_except([[1, False], [3, False], [3, True]], 0))
def test_a_design_keeps_the_budgets_and_states_its_true_mse(name, grid):
    tuner = build_tuner(RECEIVERS[name], subcarriers=grid[0])
    _, state = tuner.step(draw_band(1, *grid), None)
    band = draw_band(1, *grid, moved=0.1)
    config, _ = tuner.step(band, state)
    np.testing.assert_allclose(config.expected, true_mse(tuner, band, config), rtol=1e-7)
    F = tuner.combiner.respond(config).aggregation
    np.testing.assert_allclose(config.aggregation, F, atol=1e-7 * np.abs(F).max())
    used = powers(config.precoders) / band.power
    assert (used.mean(0) if band.is_pooled else used).max() == pytest.approx(1, abs=1e-9)
    if network := tuner.combiner.network:
        np.testing.assert_allclose(network.dial.quantise(config.settings), config.settings)


@pytest.mark.slow
@pytest.mark.parametrize("name", RECEIVERS)
@pytest.mark.parametrize("grid", [[1, False], [3, False], [3, True]])
def test_on_a_channel_that_has_stopped_it_catches_up_with_a_fresh_search(name, grid):
    """Two searches for a network can end 0.5 dB apart, and the old design is far behind."""
    tuner = build_tuner(RECEIVERS[name], steps=16, subcarriers=grid[0])
    old, state = tuner.step(draw_band(2, *grid), None)
    band = draw_band(2, *grid, moved=0.3)
    for _ in range(4):
        config, state = tuner.step(band, state)
    fresh, _ = tuner.step(band, None)
    is_free = name == "digital" or (name.startswith("ideal") and grid[0] == 1)
    assert db(config.mse / fresh.mse) < (0.05 if is_free else 0.5)
    assert db(true_mse(tuner, band, old).mean() / fresh.mse) > 1.5


@pytest.mark.slow
@pytest.mark.parametrize("keys", [STEM | {"bits": 5}, SUBARRAYS], ids=["stem", "subarrays"])
def test_rounding_keeps_the_null_on_a_moving_interferer_of_40_db(keys):
    tuner = build_tuner(keys, antennas=64)
    bands = (draw_band(3, antennas=64, moved=0.05 * block) for block in range(8))
    state = None
    leaks = []
    plainly_rounded = []
    for band in bands:
        band = replace(band, interference=100 / 3 * band.interference)
        config, state = tuner.step(band, state)
        network = tuner.combiner.network
        nearest = network.at(network.dial.quantise(state.track.settings))[0][:, :64]
        for F, found in ((config.aggregation, leaks), (config.baseband @ nearest, plainly_rounded)):
            found.append(powers(F @ band.interference) / powers(F))
    assert np.mean(leaks[1:]) < 0.12  # of the antennas' noise, which is 0.5 dB
    assert np.mean(plainly_rounded[1:]) > 5


@pytest.mark.slow
def test_one_step_follows_an_interferer_of_40_db_that_has_jumped():
    tuner = build_tuner({"type": "digital"}, steps=1, antennas=64)
    band = draw_band(3, antennas=64)
    _, state = tuner.step(replace(band, interference=100 * gaussian(7, 1, 64, 1)), None)
    band = replace(band, interference=100 * gaussian(8, 1, 64, 1))
    assert db(tuner.step(band, state)[0].mse / tuner.search(band).mse) < 1


@each_receiver
def test_every_block_takes_the_same_work_and_leaves_its_state_as_it_was(name):
    tuner = build_tuner(RECEIVERS[name])
    _, state = tuner.step(draw_band(4), None)
    totals = set()
    configs = []
    for band in (draw_band(4, moved=0.01), draw_band(9), draw_band(4, moved=0.01)):
        with MacCounter() as counter:
            configs.append(tuner.step(band, state)[0])
        totals.add(counter.total)
    assert len(totals) == 1
    np.testing.assert_array_equal(configs[0].precoders, configs[2].precoders)


@pytest.mark.slow
@pytest.mark.parametrize("name", RECEIVERS)
def test_it_recovers_from_a_dead_channel_and_from_a_jump_in_power(name):
    tuner = build_tuner(RECEIVERS[name], steps=16)
    band = replace(draw_band(5), interference=None)
    fresh, state = tuner.step(band, None)
    for other in (replace(band, H=0 * band.H), replace(band, power=1e6 * band.power)):
        for each in 2 * [other] + 8 * [band]:
            config, state = tuner.step(each, state)
            assert np.isfinite(config.precoders).all()
            assert config.mse <= 1.001 * L / K or name in ("ideal", "stem, fixed gain")
        assert db(config.mse / fresh.mse) < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("is_pooled", [False, True])
@pytest.mark.parametrize("kind", Baseband)
def test_a_refit_in_steps_approaches_the_open_ended_one(kind, is_pooled):
    band = replace(draw_band(6, 4, is_pooled, antennas=L), interference=None)
    F = np.tile(np.eye(L, dtype=complex), (4, 1, 1))
    is_matrix = kind is Baseband.MATRIX
    best = fit_matrices(band, F) if is_matrix else fit_gains(band, F, kind.has_adjustable_gain)

    def mse(fit):
        matrices = fit.gain_or_matrix if is_matrix else fit.gain_or_matrix[:, None, None] * F
        return np.mean(list(map(Problem.mse, band, matrices, fit.precoders)))

    assert db(mse(fit_in_steps(band, F, kind, 16)) / mse(best)) == pytest.approx(0, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"type": "digital"}, STEM, SUBARRAYS])
@pytest.mark.parametrize("grid", [[1, False], [32, False], [8, True]])
def test_a_step_takes_the_multiply_adds_that_the_manual_states(keys, grid):
    """The manual lists only the leading terms."""
    K, N, M, R = 20, 4, 64, L
    S, G = grid[0], 1 if grid[1] else grid[0]
    ones = np.ones((S, K))
    band = Band(gaussian(0, S, K, M, N), L, 10 * ones, ones[:, 0], 0 * ones, ones, grid[1])
    tuner = build_tuner(keys, subcarriers=S, antennas=M)
    _, state = tuner.step(band, None)

    def count(action):
        with MacCounter() as counter:
            action()
        return counter.total

    few, many = (count(partial(replace(tuner, steps=n).step, band, state)) for n in (4, 8))
    if network := tuner.combiner.network:
        x = state.settings
        rows, pull_back = network.at(x)
        analysis = count(partial(network.at, x))
        adjoint = count(partial(pull_back, rows[None], np.arange(len(x))))
        anchors = len(Dispersion.from_network(network, tuner.offsets_hz, tuner.carrier_hz).anchors)
        watched = K if G == 1 else min(K, max(256 // G, L**2 + 2))
        products = 4 * S * M * (K * N * (R + L) + watched * R * (N + R))
        in_network = anchors * (analysis + (G * watched + 1 + R * (R + 4) / 2) * adjoint)
        stated = products + in_network + len(x) * (G * watched * (13 + 4 * R**2) + 4 * R**4)
        stated += 4 * S * K * N * L * (3 * R + 5 * L) + 2 * anchors * S * watched * R * M
    else:
        stated = S * K * L * M * (13 * N + 20 * L + 26)
    assert (many - few) / 4 == pytest.approx(stated, rel=0.15)
