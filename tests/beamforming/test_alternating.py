import numpy as np
import pytest
from support import contraction, db, gaussian, mse, powers

import aircomp_sim as ac
from aircomp_sim.beamforming.alternating import Subproblem, least_squares, projected_gradient
from aircomp_sim.beamforming.problem import Problem
from aircomp_sim.beamforming.sdp import semidefinite_step

ALTERNATIONS = [("milac", "ao-pgd"), ("digital", "ao"), ("hybrid", "ao")]


@pytest.mark.parametrize(("receiver", "solver"), ALTERNATIONS)
@pytest.mark.parametrize("noise", [10.0, 0.1])
def test_the_mse_never_rises(receiver, solver, noise):
    H, budget = gaussian(0, 6, 8, 3), np.linspace(1, 20, 6)
    d = ac.design(H, 2, budget, noise, receiver, solver, start="random", max_iterations=25)
    assert (np.diff(d.history) <= 1e-12 * d.history[0]).all()
    assert d.history[-1] < d.history[0]
    assert d.history[-1] == pytest.approx(mse(d.aggregation, d.precoders, H, noise))
    assert (powers(d.precoders) <= budget * (1 + 1e-9)).all()


def test_a_design_says_whether_it_hit_its_limit():
    H = gaussian(0, 4, 6, 2)
    cut_short = ac.design(H, 1, 10.0, 10.0, solver="ao-pgd", max_iterations=3)
    assert (cut_short.converged, len(cut_short.history)) == (False, 3)
    assert ac.design(H, 1, 10.0, 10.0, solver="ao-pgd", max_iterations=2000).converged


@pytest.mark.parametrize(("receiver", "solver"), ALTERNATIONS)
def test_at_low_snr_alternation_reaches_the_fast_design(receiver, solver):
    H = gaussian(3, 5, 12, 2)
    slow = ac.design(H, 1, 10.0, 30.0, receiver, solver, max_iterations=2000)
    assert abs(db(slow.mse / ac.design(H, 1, 10.0, 30.0, receiver, restarts=3).mse)) < 0.02


@pytest.mark.parametrize(("noise", "active"), [(8.0, False), (0.2, True)])
def test_the_sdp_step_agrees_with_converged_pgd(noise, active):
    H, W, start = gaussian(1, 3, 8, 2), gaussian(2, 3, 2, 2), contraction(3, 2, 8)
    sub = Subproblem.for_precoders(Problem(H, 2, np.ones(3), noise, np.zeros(3)), W)
    by_pgd, converged = projected_gradient(sub, start, 200_000, 1e-11)
    by_sdp, solved = semidefinite_step(sub, start)

    assert converged
    assert solved
    assert (np.linalg.norm(least_squares(sub, start)[0], 2) > 1) == active
    assert (np.linalg.norm(by_sdp, 2) > 1 - 1e-6) == active
    assert mse(by_sdp, W, H, noise) == pytest.approx(mse(by_pgd, W, H, noise), rel=1e-6)
    np.testing.assert_allclose(by_sdp, by_pgd, atol=1e-3)


@pytest.mark.parametrize("scale", [0.1, 1.0])
@pytest.mark.parametrize(("steps", "tolerance"), [(1, 0.0), (30, 1e-9), (3, 1e-3), (500, 1e-3)])
@pytest.mark.parametrize("noise", [30.0, 0.2])
def test_pgd_takes_the_papers_steps_whether_or_not_it_meets_the_limit(
    noise, steps, tolerance, scale
):
    H, W, start = gaussian(1, 3, 8, 2), gaussian(2, 3, 2, 2), scale * contraction(3, 2, 8)
    sub = Subproblem.for_precoders(Problem(H, 2, np.ones(3), noise, np.zeros(3)), W)
    F, has_stopped = start, False
    for _ in range(steps):
        U, s, Vh = np.linalg.svd(F - (F @ sub.B - sub.C.T.conj()) / np.linalg.norm(sub.B, 2), False)
        before, F = F, U * s.clip(max=1) @ Vh
        if has_stopped := np.linalg.norm(F - before) <= tolerance * np.linalg.norm(F):
            break
    found, converged = projected_gradient(sub, start, steps, tolerance)
    np.testing.assert_allclose(found, F, atol=1e-12)
    assert converged == has_stopped


def test_ao_sdp_follows_ao_pgd():
    case = (gaussian(4, 3, 6, 2), 2, 10.0, 1.0)
    by_sdp = ac.design(*case, solver="ao-sdp", max_iterations=4)
    exact = {"inner_iterations": 100_000, "inner_tolerance": 1e-10}
    by_pgd = ac.design(*case, solver="ao-pgd", max_iterations=4, **exact)
    np.testing.assert_allclose(by_sdp.history, by_pgd.history, rtol=1e-4)


def test_the_centroid_design_zero_forces_along_the_weighted_subspaces():
    H = gaussian(5, 5, 8, 3) * np.linspace(0.5, 2, 5)[:, None, None]
    d = ac.design(H, 2, 10.0, 1.0, "digital", "centroid")
    np.testing.assert_allclose(d.aggregation @ H @ d.precoders / 4, [np.eye(2)] * 5, atol=1e-10)
    assert powers(d.precoders).max() == pytest.approx(10.0)

    centroid = sum(np.linalg.norm(h, -2) ** 2 * h @ np.linalg.pinv(h) for h in H)
    top = np.linalg.eigh(centroid)[1][:, -2:]
    np.testing.assert_allclose(d.aggregation @ top @ top.conj().T, d.aggregation, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [10, 20])
def test_with_one_stream_algorithm_1_ends_within_half_a_db_of_converged(snr_db):
    cases = [(gaussian(seed, 20, 64, 4), 1, 10.0, 10 ** (1 - snr_db / 10)) for seed in range(3)]
    slow, best = (sum(ac.design(*c, solver=s).mse for c in cases) for s in ("ao-pgd", "fast"))
    assert db(slow / best) < 0.5


def test_alternation_with_phase_shifters_does_not_beat_it_without_them():
    case = (gaussian(0, 20, 64, 4), 1, 10.0, 0.1)
    assert ac.design(*case, "hybrid", "ao").mse > ac.design(*case, "digital", "ao").mse


@pytest.mark.parametrize(("receiver", "solver"), ALTERNATIONS)
@pytest.mark.parametrize("gain", [1e3, 1e-6])
def test_the_start_follows_the_channels_gain(receiver, solver, gain):
    H, options = gaussian(0, 6, 16, 2), {"max_iterations": 10, "gain": "auto"}
    plain = ac.design(H, 2, 10.0, 0.1, receiver, solver, **options)
    scaled = ac.design(gain * H, 2, 10.0, 0.1 * gain**2, receiver, solver, **options)
    np.testing.assert_allclose(scaled.history, plain.history, rtol=1e-6)


@pytest.mark.parametrize(("receiver", "solver"), ALTERNATIONS)
def test_every_device_starts_at_full_power_and_a_blocked_one_does_no_harm(receiver, solver):
    H = gaussian(0, 6, 16, 2)
    H[0] = 0
    first = ac.design(H, 1, 10.0, 0.01, receiver, solver, max_iterations=1)
    np.testing.assert_allclose(powers(first.precoders), [0, *[10] * 5], rtol=1e-9)


@pytest.mark.parametrize(("receiver", "solver"), [*ALTERNATIONS, ("milac", "ao-sdp")])
@pytest.mark.parametrize("start", ["strongest", "random", "converged", np.array([[7j]])], ids=str)
def test_start_scale_is_the_norm_of_the_first_f(receiver, solver, start):
    """With one antenna at each end, the first precoder inverts f h / 4."""
    options = {"start": start, "start_scale": 0.25, "max_iterations": 1}
    first = ac.design([[[2.0]]], 1, 1000.0, 1.0, receiver, solver, **options)
    assert abs(first.precoders.item()) == pytest.approx(4 / (0.25 * 2))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"start_scale": 1}, "no effect"), ({"solver": "ao-pgd", "start_scale": 0}, "above 0")],
)
def test_a_start_scale_that_cannot_apply_is_refused(options, message):
    with pytest.raises(ac.InputError, match=message):
        ac.design(gaussian(0, 2, 3, 1), 1, 1.0, 1.0, **options)
