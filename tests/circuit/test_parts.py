import numpy as np
import pytest
from support import assert_mean, contraction, transfer

from aircomp_sim.circuit.network import Network, scattering, wiring
from aircomp_sim.circuit.parts import Defects, Susceptance, Varactor
from aircomp_sim.circuit.synthesis import realise

PART = Susceptance(limit=2.0, bits=5, quality_factor=20.0)
VARACTORS = {
    "example": Varactor(6e-9, 0.7e-9, 1.0, 0.35e-12, 3.2e-12, 4, 2.4e9, 50.0),
    "lossless": Varactor(2.5e-9, 0.0, 0.0, 0.47e-12, 2.35e-12, 4, 2.4e9, 75.0),
    "through resonance": Varactor(6e-9, 2e-9, 5.0, 0.35e-12, 9e-12, 4, 2.4e9, 50.0),
}


@pytest.fixture(params=["full", "stem"])
def ideal(request):
    return realise(contraction(0, 3, 9), wiring(request.param, 9, 3)).network


@pytest.fixture
def built(ideal):
    deviations = Defects(0.3, 0.1, seed=0).deviations(ideal.wiring.component_count)
    values = PART.admittance_with_defects(
        PART.quantised_setting_for(ideal.values().imag), deviations
    )
    return Network.from_values(ideal.wiring, values)


def test_rounding_takes_the_nearest_setting(ideal):
    grid, wanted = np.arange(-16, 16) / 8, ideal.values().imag
    np.testing.assert_array_equal(
        PART.quantised_setting_for(wanted), grid[abs(wanted[:, None] - grid).argmin(1)]
    )


@pytest.mark.parametrize("name", VARACTORS)
def test_a_varactor_is_set_to_the_nearest_admittance_in_its_range(name):
    part, wanted = VARACTORS[name], np.r_[np.linspace(-12, 12, 97), -1e6, 1e6]
    grid = part.admittance(np.linspace(part.min_capacitance, part.max_capacitance, 20_001))
    found = part.setting_for(wanted)
    assert part.min_capacitance <= found.min() < found.max() <= part.max_capacitance
    least = abs(grid - 1j * wanted[:, None]).min(1)
    assert (abs(part.admittance(found) - 1j * wanted) <= least * (1 + 1e-12)).all()


def test_a_varactors_steps_include_both_ends():
    found = np.unique(VARACTORS["example"].quantised_setting_for(np.linspace(-1, 5, 2000)))
    np.testing.assert_allclose(found, np.linspace(0.35e-12, 3.2e-12, 16), rtol=1e-12)


def test_each_components_ends_are_those_of_the_admittance_matrix(built):
    table = built.wiring.to_port_matrix(built.values().imag)
    np.testing.assert_array_equal(np.nan_to_num(table), built.components().imag)
    assert np.isfinite(table[np.triu_indices(12)]).sum() == built.wiring.component_count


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
    factors = Defects(0.05, 0.02, seed=1).deviations(50_000)
    assert_mean(factors == 0, 0.02)
    assert_mean(factors[factors > 0], 1.0)
    assert_mean((factors[factors > 0] - 1) ** 2, 0.05**2)
