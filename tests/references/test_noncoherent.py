"""Energy detection against samples of its signals, with a power control found by search."""

import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.optimize import minimize
from support import CHEAP, SIGMAS, assert_mean, db, gaussian, length, run, sizes, slow_except

import aircomp_sim as ac
from aircomp_sim.references.base import ReferenceBand
from aircomp_sim.references.noncoherent import Noncoherent, _power_shares

NOISE = 1.5
OWN = CHEAP | {"references.noncoherent": {}, "system.noise_variance": NOISE}
BAND = {"ofdm.subcarriers": 3, "ofdm.spacing_hz": 1e6, "ofdm.cyclic_prefix_s": 2e-6}
BAND |= {"channel.model": "tdl"}
UNEQUAL = {"channel.gain_db": [-25, 0, 12]}
CELL = {"channel.cell_radius_m": 100, "channel.shadowing_db": 6, "channel.gain_db": 90}
MEAN_PART = np.sqrt(0.5 / (2 * np.pi))  # of max(x, 0), for x ~ N(0, ½)


def formula(H, L, power, gains, interference=None):
    """The reference's MSE for H [device, M, N]."""
    ones = np.ones((1, len(H)))
    fields = H[None], L, power * ones, np.array([NOISE]), 0 * ones, ones
    band = ReferenceBand(*fields, interference=interference, path_gain=np.asarray(gains))
    return Noncoherent(name="x").mse(band)


def fixed_scalar_mse(levels, M):
    """The MSE per stream in Rayleigh fading, for the mean SNRs [device] at which x = 1 arrives."""
    pairs = np.outer(levels, levels)[~np.eye(len(levels), dtype=bool)].sum()
    in_a_slot = M * (MEAN_PART**2 * pairs + 2 * MEAN_PART * levels.sum() + 1)
    variance = M * (M + 1) * (levels**2).sum() / 2 + 2 * in_a_slot
    return 1 / len(levels) - 2 * (M * levels.mean() / 2) ** 2 / variance


def searched_energies(L, M, power, gains):
    """The energies [device] for x = 1, with the common level from ever finer grids."""
    most = np.broadcast_to(power, len(gains)) / (4 * L * MEAN_PART)
    full = most * gains / (4 * NOISE)
    low, high = full[full > 0].min(), full.max()
    for _ in range(5):
        grid = np.geomspace(low, high, 40)
        best = np.argmin([fixed_scalar_mse(np.minimum(full, level), M) for level in grid])
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, 39)]
    return most * grid[best] / np.maximum(full, grid[best])


def squared_errors(h, energies, seed=0, noise_root=None, count=30_000):
    """The squared errors of one real number, for h [M, device] or one h for each sample."""
    rng = np.random.default_rng(seed)
    M, K = h.shape[-2:]
    x = rng.normal(0, np.sqrt(0.5), (count, K))
    difference = 0
    for sign in (1, -1):
        sent = np.sqrt(energies * np.maximum(sign * x, 0)) * np.exp(
            2j * np.pi * rng.random(x.shape)
        )
        y = np.einsum("...mk,...k->...m", h, sent) / 2
        noise = gaussian(rng, count, M)
        if noise_root is None:
            y += np.sqrt(NOISE) * noise
        else:  # The access point whitens coloured noise.
            y = np.linalg.solve(noise_root, y.T + noise_root @ noise.T).T
        difference += sign * (np.abs(y) ** 2).sum(1)
    return (np.polyfit(difference, x.mean(1), 1)[0] * difference - x.mean(1)) ** 2


CASES = {
    "equal": sizes(3, 2, 6, 2),
    "unequal gains": UNEQUAL,
    "unequal budgets": {"system.power": [0.3, 40.0, 300.0]},
    "both unequal": UNEQUAL | {"system.power": [300.0, 40.0, 20.0]},
    "one device": sizes(1, 1, 2, 1),
    "one antenna": sizes(3, 1, 1, 1) | UNEQUAL,
    "more devices than antennas": sizes(12, 2, 4, 2) | CELL,
    "the paper's sizes": sizes(20, 4, 64, 2),
    "four streams": sizes(3, 4, 16, 4) | UNEQUAL,
    "low SNR": sizes(3, 2, 32, 2) | UNEQUAL | {"system.power": 0.3},
    "high SNR": UNEQUAL | {"system.power": 1e9},
    "correlated": UNEQUAL | {"channel.ap_correlation": 0.9, "channel.device_correlation": 0.5},
    "Rician": UNEQUAL | {"channel.model": "rician", "channel.k_factor": 10},
    "redrawn": sizes(5, 2, 8, 2) | CELL | {"channel.redraw_positions": True},
    "moving": UNEQUAL | {"channel.doppler_hz": 20},
    "OFDM": UNEQUAL | BAND,
    "one budget for the band": UNEQUAL | BAND | {"ofdm.power_budget": "band"},
    "CDL": UNEQUAL | BAND | {"channel.model": "cdl"},
}


@pytest.mark.parametrize("case", slow_except(CASES, 3, 6))
def test_it_has_the_error_of_its_samples(case):
    settings = OWN | length(2, 2) | {"record.channels": True, "system.power": 40} | CASES[case]
    results = run(settings)
    H = results["points/0/channel"][1]
    K, M, _ = H.shape[-3:]
    L = settings.get("system.streams", 2)
    gains = np.full(K, 10 ** (np.array(settings.get("channel.gain_db", 0)) / 10))
    if "channel.cell_radius_m" in settings:
        gains = results["points/0/large_scale_gain"][1]
    energies = searched_energies(L, M, settings["system.power"], gains)
    subcarriers = H[..., 0].reshape(-1, K, M)
    errors = [squared_errors(h.T, energies, seed) for seed, h in enumerate(subcarriers)]
    assert_mean(2 * L * np.mean(errors, 0), results.mse_reference[0, 0, 1])
    assert results.summary()[-1]["air_slots"] == 4 * L


@pytest.mark.slow
def test_coupled_antennas_count_as_matched():
    array = {"array.spacing": 0.2, "array.coupling": "dipoles", "array.efficiency": 0.5}
    results = run(OWN | UNEQUAL | array | length(1, 2) | {"record.channels": True})
    resistance = results["points/0/array_impedance"][...].real.reshape(6, 6)
    resistance = resistance / resistance[0, 0]
    h = np.linalg.solve(sqrtm(resistance), results["points/0/channel"][0][..., 0].T)
    energies = searched_energies(2, 6, 10, 0.5 * 10 ** np.array([-2.5, 0, 1.2]))
    assert_mean(4 * squared_errors(h, energies, count=200_000), results.mse_reference.item())


def test_interference_is_whitened():
    H, U = gaussian(1, 3, 4, 2), 10 * gaussian(2, 4, 2)
    root = sqrtm(NOISE * np.eye(4) + U @ U.conj().T)
    errors = squared_errors(H[..., 0].T, searched_energies(2, 4, 40, np.ones(3)), noise_root=root)
    assert_mean(4 * errors, formula(H, 2, 40, np.ones(3), U[None]))


@pytest.mark.parametrize("believed_gain", [0, 1])
def test_a_blocked_device_is_missing_from_the_mean(believed_gain):
    H = gaussian(1, 3, 4, 2) * np.sqrt([0, 1, 30])[:, None, None]
    gains = np.array([believed_gain, 1, 30])
    errors = squared_errors(H[..., 0].T, searched_energies(2, 4, 40, gains))
    assert_mean(4 * errors, formula(H, 2, 40, gains))
    assert formula(0 * H, 2, 40, 0 * gains) == pytest.approx(2 / 3)


def test_one_device_keeps_its_precision_at_any_snr():
    """Only the product of the signal and the noise remains, so the MSE falls as 1 / SNR."""
    low, high = (formula(gaussian(1, 1, 4, 2), 2, power, [1]) for power in (1e10, 1e30))
    assert high / low == pytest.approx(1e-20, rel=1e-6, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("M", [1, 8])
def test_the_searched_cost_is_the_expected_mse_in_rayleigh_fading(M):
    levels = np.array([0.2, 3, 3, 8])
    errors = squared_errors(gaussian(1, 200_000, M, 4), 4 * NOISE * levels, count=200_000)
    assert_mean(2 * errors, fixed_scalar_mse(levels, M))


@pytest.mark.parametrize("seed", slow_except(range(12), 0))
def test_no_other_powers_give_a_lower_expected_mse(seed):
    rng = np.random.default_rng(seed)
    K, M = rng.integers(2, 9), rng.choice([1, 4, 64])
    full = 10 ** rng.uniform(-2, 3, K)
    (shares,) = _power_shares(full[None], M)
    found = minimize(
        lambda x: db(fixed_scalar_mse(full * np.exp(x), M)), np.zeros(K), bounds=[(-20, 0)] * K
    )
    assert ((shares > 0) & (shares <= 1)).all()
    assert db(fixed_scalar_mse(full * shares, M)) <= found.fun + 1e-9


def test_like_devices_spend_their_whole_budgets():
    for K, M in ((1, 1), (3, 1), (20, 64), (500, 4)):
        full = np.outer(np.geomspace(1e-9, 1e9, 19), np.ones(K))
        np.testing.assert_array_equal(_power_shares(full, M), 1)


def test_a_very_weak_device_does_not_drag_the_others_down():
    np.testing.assert_array_equal(_power_shares(np.array([[1e-4, 10, 10, 10]]), 64), 1)


def test_a_files_path_gain_is_the_mean_over_its_blocks():
    H = gaussian(1, 5, 3, 4, 2) * np.array([0.1, 1, 5])[:, None, None]
    tables = {"system": {"streams": 2}, "channel": {"values": H}, "run": {"blocks": 2}}
    results = ac.simulate(ac.Scenario(tables, OWN), workers=1)
    wanted = [formula(each, 2, 10, (np.abs(H) ** 2).mean((0, 2, 3))) for each in H[:2]]
    np.testing.assert_allclose(results.mse_reference[0, 0], wanted, rtol=1e-9)


@pytest.mark.slow
def test_a_registered_models_path_gain_leaves_out_what_its_function_does():
    H = gaussian(1, 3, 6, 2) * np.array([3, 1, 0.2])[:, None, None]
    ac.register_channel("uneven", lambda rng, shape: H)
    results = run(OWN | UNEQUAL | length(1, 2) | {"channel.model": "uneven"})
    gains = 10 ** np.array([-2.5, 0, 1.2])
    wanted = formula(H * np.sqrt(gains)[:, None, None], 2, 10, gains)
    assert results.mse_reference.item() == pytest.approx(wanted)


def mean_over_rayleigh_fading(levels, M):
    """The MSE per stream of many blocks, with all devices at the mean SNRs `levels` [device]."""
    K = len(levels)
    H = gaussian(0, 4000, K, M, 1) * np.sqrt(levels * 4 * MEAN_PART * 4 * NOISE)[:, None, None]
    ones = np.ones((len(H), K))
    band = ReferenceBand(H, 1, ones, NOISE * ones[:, 0], 0 * ones, ones, path_gain=ones[0])
    return Noncoherent(name="x").mse(band)  # Equal path gains turn the power control off.


@pytest.mark.slow
@pytest.mark.parametrize(
    ("K", "M", "level_db", "gain_db"),
    [
        (20, 1, -13.47, 0.01),
        (20, 4, -14.59, 0.02),
        (20, 64, -22.03, 0.03),
        (3, 1, -5.62, 0.02),
        (3, 4, -7.51, 0.09),
        (3, 64, -16.65, 0.28),
    ],
)
def test_the_manuals_table_of_what_the_blocks_scalar_gains(K, M, level_db, gain_db):
    """Four thousand blocks have a standard error of at most 0.012 dB."""
    levels = np.full(K, 10 / (8 * MEAN_PART) / 4)  # P / σ² = 10, and L = 2
    level = db(mean_over_rayleigh_fading(levels, M))
    assert level == pytest.approx(level_db, abs=SIGMAS * 0.012)
    assert db(fixed_scalar_mse(levels, M)) == pytest.approx(level_db + gain_db, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("K", "M", "middle_db", "most_db"), [(20, 1, 0, 0.05), (3, 1, 10, 0.5), (2, 1, 30, 1.1)]
)
def test_the_manuals_limits_on_what_another_target_gains(K, M, middle_db, most_db):
    full = 10 ** ((middle_db + np.linspace(-20, 20, K)) / 10) / (8 * MEAN_PART) / 4
    targets = np.geomspace(full[0], full[-1], 21)
    least = min(mean_over_rayleigh_fading(np.minimum(full, each), M) for each in targets)
    own = mean_over_rayleigh_fading(full * _power_shares(full[None], M)[0], M)
    assert db(own / least) < most_db
