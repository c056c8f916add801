import numpy as np
import pytest
from support import gaussian

from aircomp_sim.circuit.network import scattering, wiring
from aircomp_sim.circuit.parts import Defects, Susceptance, Varactor
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.networks import TunableCircuit
from aircomp_sim.hardware.phase_shifters import PhaseShifters, Subarrays
from aircomp_sim.hardware.rf_chains import Baseband, OwnNoise, RfChains
from aircomp_sim.tuning.geometry import NetworkIterate

M, L = 7, 3
LOSSY = Susceptance(2.0, 4, 10.0)
VARACTOR = Varactor(6e-9, 0.7e-9, 3.0, 0.35e-12, 3.2e-12, None, 2.4e9, 50.0)
NETWORKS = {
    "stem": TunableCircuit(wiring("stem", M, L), LOSSY),
    "full": TunableCircuit(wiring("full", M, L), LOSSY, Defects(0.1, 0.2, seed=0)),
    "varactor": TunableCircuit(wiring("stem", M, L), VARACTOR, Defects(0.1, 0.2, seed=0)),
    "shifters": PhaseShifters(L, 0.2, 3),
    "subarrays": Subarrays(L, 0.9, 3, M),
}


def some_settings(network):
    count = {PhaseShifters: M * L, Subarrays: M}.get(
        type(network)
    ) or network.wiring.component_count
    low, high = np.clip([network.dial.low, network.dial.high], -3, 3)
    return np.random.default_rng(0).uniform(low, high, count)


@pytest.mark.parametrize("name", ["stem", "full", "varactor"])
def test_the_rows_are_those_of_the_scattering_matrix(name):
    network = NETWORKS[name]
    settings = some_settings(network)
    S = scattering(network.network(settings).admittance())
    np.testing.assert_allclose(network.at(settings)[0], S[M:], atol=1e-12)


@pytest.mark.parametrize("baseband_kind", ["none", "auto", "matrix"])
@pytest.mark.parametrize("name", NETWORKS)
def test_gradients_agree_with_finite_differences(name, baseband_kind):
    network = NETWORKS[name]
    settings = some_settings(network)
    baseband = gaussian(1, L, L) if baseband_kind == "matrix" else 1.7 * np.eye(L, dtype=complex)
    iterate = NetworkIterate(
        Combiner(network, M, RfChains(L, Baseband(baseband_kind)), OwnNoise(0.3, 0.8)),
        settings,
        baseband,
    )
    iterate = iterate.with_free_components(
        np.arange(0, len(settings), 2), iterate.estimate_sensitivity()
    )
    G = gaussian(2, 2, L, M)

    def values(at):
        return 2 * (G.conj() * at.X).sum((1, 2)).real + [at.noise, 0]

    found = 2 * iterate.pull_back(G)
    steps = 1e-6 * np.eye(found.shape[1])
    differences = [
        values(iterate.take_step(each)) - values(iterate.take_step(-each)) for each in steps
    ]
    np.testing.assert_allclose(found.T, np.array(differences) / 2e-6, atol=1e-6)
