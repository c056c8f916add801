import re
import runpy
from itertools import islice

import numpy as np
import pytest
from support import ROOT, assert_mean, cli, db, gaussian, mse, slow_except

import aircomp_sim as ac
from examples import federated_digits as digits

RIS = ROOT / "examples/ris.py"


@pytest.mark.parametrize("skewed", slow_except([False, True], 1))
@pytest.mark.parametrize("receiver", ["digital", "milac", "hybrid"])
def test_at_high_snr_learning_is_within_a_point_of_error_free(receiver, skewed):
    clients, test = digits.split(10, skewed)
    assert max(len(set(each.labels)) for each in clients) <= (4 if skewed else 10)
    exact, examples = np.zeros(digits.MODEL_SHAPE), [len(each.labels) for each in clients]
    for _ in range(25):
        exact = np.average([digits.trained(exact, each) for each in clients], 0, examples)
    link = ac.Link(ac.Scenario(digits.SCENARIO, {"system.snr_db": 30}), receiver)
    *_, (model, _) = islice(digits.rounds(link, clients), 25)
    assert digits.accuracy(exact, test) > 0.9
    assert digits.accuracy(model, test) == pytest.approx(digits.accuracy(exact, test), abs=0.01)


def test_the_script_prints_each_round(capsys):
    digits.main()
    assert capsys.readouterr().out.splitlines()[-1].split()[0] == "30"


def test_the_ris_cost_is_the_papers_mse_and_has_its_gradients():
    ris = runpy.run_path(str(RIS))
    channels = D, G, R = gaussian(0, 3, 4, 2), gaussian(1, 4, 5), gaussian(2, 3, 5, 2)
    power = np.array([1.0, 5.0, 900.0])
    F = gaussian(3, 2, 4) / 2
    phases = np.arange(5.0)

    def cost(F, phases):
        H = D + G @ np.diag(np.exp(1j * phases)) @ R
        W = ris["optimal_precoders"](F @ H / 4, power)
        assert (np.linalg.norm(W, axis=(1, 2)) ** 2 <= power * (1 + 1e-9)).all()
        return 9 * mse(F, W, H, 0.3)

    found, in_F, in_phases = ris["cost_and_gradients"](F, phases, channels, power, 0.3)
    assert found == pytest.approx(cost(F, phases))
    for dF, dphases in ((1e-6 * gaussian(4, 2, 4), 0 * phases), (0 * F, 1e-6 * np.cos(phases))):
        change = (cost(F + dF, phases + dphases) - cost(F - dF, phases - dphases)) / 2
        assert np.vdot(in_F, dF).real + in_phases @ dphases == pytest.approx(change, rel=1e-5)


def test_an_ris_of_random_phases_adds_its_elements_powers():
    draw = runpy.run_path(str(RIS))["ris_channel"]
    rng = np.random.default_rng(0)
    channels = [draw(rng, (2, 2, 1), 1, np.ones(2), 1.0, 20, -10, "random") for _ in range(1000)]
    assert_mean((np.abs(channels) ** 2).mean((1, 2, 3)), 1 + 20 / 10)


def test_an_ris_aligns_all_paths_of_a_single_antenna_link():
    optimise = runpy.run_path(str(RIS))["optimise_phases"]
    channels = D, G, R = gaussian(0, 1, 1, 1), gaussian(1, 1, 8), gaussian(2, 1, 8, 1)
    phases = optimise(np.zeros(8), channels, 1, np.ones(1), 1.0)
    coherent_sum = np.abs(D).item() + (np.abs(G) @ np.abs(R)).item()
    assert np.abs(D + G * np.exp(1j * phases) @ R).item() == pytest.approx(coherent_sum, rel=1e-5)


@pytest.mark.slow
def test_the_ris_recipe_has_the_gains_that_it_prints():
    assert cli("run", RIS.with_suffix(".toml"), "--plugin", RIS, "-o", "ris.h5").status == 0
    results = ac.load("ris.h5")
    assert results.validate()
    levels = db(results.mse_analytic.mean((1, 2))).reshape(2, 3)
    page = (ROOT / "docs/recipes.md").read_text("utf-8")
    printed = re.findall(r"^\| (?:64|256) \| (\S+) dB \| (\S+) dB", page, re.M)
    np.testing.assert_allclose(levels[:, :1] - levels[:, 1:], np.array(printed, float).T, atol=0.1)
