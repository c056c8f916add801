import numpy as np
import pytest
from support import assert_mean, contraction, transfer

from aircomp_sim.circuit.network import scattering, wiring
from aircomp_sim.circuit.parts import Parts, draw_deviations
from aircomp_sim.circuit.synthesis import realise

PARTS = Parts(limit=2.0, bits=5, quality_factor=20.0)


@pytest.fixture(params=["full", "stem"])
def ideal(request):
    return realise(contraction(0, 3, 9), wiring(request.param, 9, 3)).network


@pytest.fixture
def built(ideal):
    deviations = draw_deviations(np.random.default_rng(0), ideal.wiring.count, 0.3, 0.1)
    return PARTS.built(PARTS.fitted(ideal), deviations)


@pytest.mark.parametrize("method", [PARTS.rounded, PARTS.fitted])
def test_settings_lie_on_the_grid(ideal, method):
    steps = method(ideal).values().imag / (4.0 / 32)
    np.testing.assert_allclose(steps, np.rint(steps), atol=1e-12)
    assert -16 <= steps.min() < steps.max() <= 15


def test_rounding_takes_the_nearest_setting(ideal):
    grid = np.arange(-16, 16) / 8
    nearest = grid[np.abs(ideal.values().imag[:, None] - grid).argmin(1)]
    np.testing.assert_allclose(PARTS.rounded(ideal).values(), 1j * nearest)


def test_a_real_network_is_reciprocal_and_passive(built):
    S = scattering(built.admittance())
    np.testing.assert_allclose(S, S.T, atol=1e-12)
    assert np.linalg.norm(S, 2) <= 1 + 1e-12
    np.testing.assert_allclose(built.values().real * 20, np.abs(built.values().imag))


def test_structured_nodal_analysis_agrees_with_the_dense_one(built):
    dense = transfer(built.admittance(), 1.0, 3)
    np.testing.assert_allclose(2 * built.response()[:, :9], dense, atol=1e-12)


def test_resistor_noise_obeys_bosmas_theorem(built):
    S = scattering(built.admittance())
    absorbed = (np.eye(12) - S @ S.conj().T)[9:, 9:]
    np.testing.assert_allclose(4 * built.resistor_noise(built.response()), absorbed, atol=1e-12)


def test_deviations_have_the_stated_spread_and_share_of_open_parts():
    factors = draw_deviations(np.random.default_rng(1), 50_000, 0.05, 0.02)
    assert_mean(factors == 0, 0.02)
    assert_mean(factors[factors > 0], 1.0)
    assert_mean((factors[factors > 0] - 1) ** 2, 0.05**2)
