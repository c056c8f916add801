"""The contributors' recipe for new hardware works as it is printed."""

import re
from dataclasses import dataclass

import numpy as np
import pytest
from reference_runs import BANDS, EFFECTS
from support import RECORD, ROOT, cli, gaussian, length, mse, run, sizes

import aircomp_sim as ac
from aircomp_sim.beamforming import centroid
from aircomp_sim.beamforming.solvers import SOLVERS, Solver
from aircomp_sim.receivers import RECEIVER_TYPES
from aircomp_sim.receivers.digital import Digital

pytestmark = pytest.mark.filterwarnings("ignore:the delays exceed the cyclic prefix")
on_a_carrier_and_a_band = pytest.mark.parametrize("band", BANDS.values(), ids=list(BANDS))


@pytest.fixture(autouse=True)
def _selector():
    page = (ROOT / "docs/contributing.md").read_text("utf-8")
    code = re.search(r"^## Adding a receiver\n.*?^```python\n(.*?)^```", page, re.M | re.S)[1]
    exec(code, module := {})
    RECEIVER_TYPES["selector"] = module["Selector"]


def selector(**keys):
    return {"receivers": {"selector": keys}}


@on_a_carrier_and_a_band
def test_it_records_its_output_and_has_the_papers_mse_on_those_antennas(band):
    results = run(selector() | band | RECORD | {"system.noise_variance": 0.1})
    assert results.validate()
    names = ("aggregation", "precoders", "picked")
    F, W, antennas = (results[f"points/0/receivers/selector/{name}"][:] for name in names)
    H = results["points/0/channel"][:].reshape(4, -1, 3, 6, 2)
    F, W = F.reshape(4, -1, 2, 6), W.reshape(4, -1, 3, 2, 2)
    for block, picked in enumerate(antennas):
        strengths = np.linalg.norm(np.moveaxis(H[block], 2, 0).reshape(6, -1), axis=1)
        assert set(picked) == set(np.argsort(strengths)[-2:])
        assert set(np.flatnonzero(F[block].any((0, 1)))) == set(picked)
        designs = zip(F[block], W[block], H[block], strict=True)
        expected = np.mean([mse(*each, 0.1) for each in designs])
        assert results.mse_analytic[0, 0, block] == pytest.approx(expected)


@on_a_carrier_and_a_band
def test_with_a_chain_for_each_antenna_it_is_the_digital_receiver(band):
    """A loss of 7 dB ahead of the chains makes their noise count that much more."""
    receivers = {
        "selector": {"switch_loss_db": 7, "rf_noise_db": -2, "solver": "centroid"},
        "digital": {"rf_noise_db": 5, "solver": "centroid"},
    }
    results = run(band | sizes(3, 2, 2, 2) | {"receivers": receivers})
    own, digital = results.mse_analytic[0]
    np.testing.assert_allclose(own, digital, rtol=1e-6)


@on_a_carrier_and_a_band
@pytest.mark.filterwarnings("ignore:.*NMSE above 0 dB")
@pytest.mark.parametrize("effect", EFFECTS)
def test_it_works_with_the_other_features(band, effect):
    rng = np.random.default_rng([len(band), list(EFFECTS).index(effect)])
    np.save("x.npy", gaussian(0, 7000, 3).real)
    keys = {"solver": str(rng.choice(list(SOLVERS["digital"])))}
    keys |= {"switch_loss_db": rng.uniform(0, 3), "rf_noise_db": rng.uniform(-9, 3)}
    shape = sizes(3, 2, int(rng.integers(3, 8)), 2) | length(4, 200)
    assert run(selector(**keys) | shape | band | EFFECTS[effect] | RECORD).validate()


def test_its_key_is_listed_and_checked():
    assert "For selector. The loss of each switch" in cli("keys", "receivers").out
    with pytest.raises(ac.InputError, match="switch_loss_db = -1: must be"):
        run(selector(switch_loss_db=-1))


@on_a_carrier_and_a_band
@pytest.mark.parametrize("name", ["fast", "mine"])
def test_a_kind_of_digital_receiver_has_its_own_solver_called(band, name):
    channels = set()

    def solve(problem, options):
        channels.add(problem.H.tobytes())
        return centroid.design_digital(problem, options)

    @dataclass(frozen=True, kw_only=True)
    class Own(Digital):
        solvers = SOLVERS["digital"] | {name: Solver(solve, frozenset(), (1, 0.0), 0.003)}

    RECEIVER_TYPES["own"] = Own
    results = run(
        band | {"receivers": {"own": {"solver": name}, "digital": {"solver": "centroid"}}}
    )
    assert len(channels) == 4 * band.get("ofdm.subcarriers", 1)
    own, same = results.mse_analytic[0]
    np.testing.assert_array_equal(own, same)
