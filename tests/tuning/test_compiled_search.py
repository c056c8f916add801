"""The compiled cost and descent for real components, and the count of the searches' arithmetic."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support import gaussian, scenario, sizes, slow_except

from aircomp_sim.beamforming.band_cost import BandCost
from aircomp_sim.beamforming.problem import Band, DesignCache
from aircomp_sim.circuit.network import scattering, wiring
from aircomp_sim.circuit.parts import Varactor
from aircomp_sim.core.arithmetic import MacCounter
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.networks import TunableCircuit
from aircomp_sim.hardware.rf_chains import Baseband, OwnNoise, RfChains
from aircomp_sim.scenario.scenario import plan_of
from aircomp_sim.tuning import sweep_beams
from aircomp_sim.tuning.dispersion import Dispersion
from aircomp_sim.tuning.lbfgs import Stall, minimise_in_box
from aircomp_sim.tuning.settings_cost import SettingsCost, interleave

S, K, N, M, L, R = 2, 4, 2, 7, 2, 3
VARACTOR = Varactor(6e-9, 0.7e-9, 3.0, 0.35e-12, 3.2e-12, None, 2.4e9, 50.0)
STEM = {"type": "milac", "topology": "stem", "part": "varactor", "bits": 5, "gain": "matrix"}


def make_band(subcarriers=S):
    ones = np.ones((subcarriers, K))
    return Band(gaussian(0, subcarriers, K, M, N), L, 10 * ones, ones[:, 0], 0 * ones, ones)


@pytest.mark.parametrize("is_pooled", [False, True])
def test_the_compiled_cost_is_the_mse_behind_the_circuit_and_has_its_gradient(is_pooled):
    """The rival analyses the circuit densely, and takes the MSE of explicit precoders."""
    band = replace(
        make_band(),
        error_variance=np.full((S, K), 0.05),
        symbol_variance=np.linspace(0.5, 2, S * K).reshape(S, K),
        interference=gaussian(1, S, M, 2),
        is_pooled=is_pooled,
    )
    circuit = TunableCircuit(wiring("stem", M, R), VARACTOR)
    combiner = Combiner(circuit, M, RfChains(R, Baseband.MATRIX), OwnNoise(0.3, 1.0))
    dispersion = Dispersion.from_network(circuit, np.array([-1e7, 1e7]), 2.4e9)
    count = circuit.wiring.component_count
    band_cost = BandCost(band)
    P = gaussian(2, S, R, R)
    channels = interleave(band_cost.channels)
    cost = SettingsCost(band_cost, channels, combiner, dispersion, 1.0, P, (S, L, M + R))
    cost.origin[:] = gaussian(3, S, L, R)

    def dense_log_cost(variables):
        D = cost.origin + variables[count:].view(complex).reshape(S, L, R) @ P
        Y = [each.network(variables[:count]).admittance() for each in dispersion.anchors]
        rows = scattering(np.array(Y))[:, M:]
        F = D @ rows[..., :M]
        own_noise = np.trace(D @ (1.3 * np.eye(R) - rows @ rows.conj().mT) @ D.conj().mT, 0, 1, 2)
        mse = [each.mse(*pair) for each, *pair in zip(band, F, band_cost.precoders(F), strict=True)]
        return np.log(np.mean(K**2 * np.array(mse) + own_noise.real / 4))

    rng = np.random.default_rng(0)
    units = np.r_[np.full(count, 1e-12), np.ones(2 * S * L * R)]
    variables = units * rng.uniform(0.4, 1, len(units))
    step = 1e-6 * units * rng.standard_normal(len(units))
    gradient = np.zeros(len(units))
    value = cost.evaluate(np.arange(count), variables, gradient)
    assert value == pytest.approx(dense_log_cost(variables), abs=1e-5)  # single precision
    slope = (dense_log_cost(variables + step) - dense_log_cost(variables - step)) / 2
    assert gradient @ step == pytest.approx(slope, rel=1e-3)


def test_the_descent_finds_the_minimum_within_the_bounds_and_leaves_fixed_variables():
    from scipy.optimize import lsq_linear

    A = gaussian(0, 30, 12).real
    b = 3 * gaussian(1, 30).real

    def objective(x, gradient):
        residual = A @ x - b
        gradient[:] = 2 * residual @ A / (residual @ residual)
        return np.log(residual @ residual)

    limits = np.outer([0.1, -0.3, 0.3], np.ones(12))
    limits[0, 0] = 0
    x, values = minimise_in_box(objective, np.zeros(12), limits, 100)
    best = lsq_linear(A[:, 1:], b, (-0.3, 0.3), tol=1e-12)
    assert best.active_mask.any()
    np.testing.assert_allclose(x, np.r_[0, best.x], atol=5e-3)
    _, stalled = minimise_in_box(objective, np.zeros(12), limits, 100, Stall(2, 0.01))
    assert len(stalled) < len(values)
    assert stalled[-3] - stalled[-1] < 0.01 <= stalled[-4] - stalled[-2]


def build_receivers(subcarriers, *keys):
    tables = {f"r{index}": each for index, each in enumerate(keys)}
    receivers = plan_of(scenario(sizes(K, N, M, L) | {"receivers": tables})).points[0].receivers
    offsets_hz = tuple(1e5 * np.arange(subcarriers))
    return [(replace(each.hardware, offsets_hz=offsets_hz), each) for each in receivers]


@pytest.mark.parametrize("subcarriers", slow_except([1, 3], 0))
def test_a_receivers_arithmetic_does_not_depend_on_the_others(subcarriers):
    more = [{"type": "milac", "rf_chains": 3}, {"type": "hybrid", "rf_chains": 4}]
    kinds = [{"type": "digital"}, {"type": "hybrid"}, STEM, *(more if subcarriers > 1 else [])]
    band = make_band(subcarriers)

    def count(hardware, receiver, cache):
        with MacCounter() as counter:
            hardware.tune(band, receiver.method, replace(receiver.options, design_cache=cache))
        return counter.total

    receivers = build_receivers(subcarriers, *kinds)
    shared = DesignCache()
    alone = [count(*each, None) for each in receivers]
    assert [count(*each, shared) for each in receivers] == pytest.approx(alone)
    assert min(alone) > 4 * L * band.H.size  # one product of F with the channels


def test_no_block_counts_the_search_for_a_beam_sweep():
    ((hardware, _),) = build_receivers(1, STEM)
    sweep_beams._find_settings.cache_clear()
    with MacCounter() as counter:
        hardware.scan_settings()
    assert counter.total == 0


@pytest.mark.slow
def test_ideal_hardware_compiles_none_of_these_loops():
    code = """
import aircomp_sim as ac
from aircomp_sim.circuit import parts, sensitivity
from aircomp_sim.tuning import lbfgs, settings_cost
system = {"devices": 3, "device_antennas": 2, "ap_antennas": 6, "streams": 2}
receivers = {"milac": {"topology": "stem", "gain": "auto"}, "hybrid": {"rf_chains": 3}}
ac.simulate({"system": system, "run": {"blocks": 1}, "receivers": receivers}, workers=1)
loops = lbfgs._take_step, settings_cost._combine_rows, parts._evaluate_varactors
assert not any(loop.signatures for loop in (*loops, sensitivity._solve_for_hubs))
"""
    subprocess.run([sys.executable, "-c", code], check=True)
