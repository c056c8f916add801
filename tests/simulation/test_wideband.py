"""A wideband results file, recomputed from its signals and its parts."""

import h5py
import numpy as np
import pytest
from scipy import stats
from support import CHEAP, RECORD, SIGMAS, assert_mean, length, mse, powers, run, sizes
from wideband_support import BAND, CARRIER, OFFSETS, QUICK, SLOT, arrays, of_receiver

import aircomp_sim as ac

K, M, L, Z0, NOISE = 3, 6, 2, 50.0, 0.4
POWER = np.array([1.0, 10.0, 30.0])
LINK = BAND | {"system.power": POWER.tolist(), "system.noise_variance": NOISE}
LOSSY = {"quality_factor": 20, "thermal_noise": True}
ROUND = {"tuning": "round"}
MILACS = {
    "ideal": {},
    "stem": {"topology": "stem", "gain": "auto"},
    "matrix": {"gain": "matrix"} | ROUND,
    "more chains": {"rf_chains": 3},
    "stem with all chains": {"topology": "stem", "rf_chains": 6} | ROUND,
    "lossy": LOSSY | {"gain": "auto", "bits": 6},
    "lossy stem": LOSSY | ROUND | {"topology": "stem", "rf_chains": 3, "rf_noise_db": -3},
    "amplified": LOSSY | ROUND | {"lna_gain_db": 10, "rf_noise_db": 3},
    "faulty": ROUND | {"component_tolerance": 0.1, "stuck_open": 0.1, "gain": "auto"},
    "varactor": {"part": "varactor", "gain": "auto"},
    "varactor stem": ROUND | {"part": "varactor", "topology": "stem", "rf_chains": 3, "bits": 5},
    "other solver": ROUND | {"solver": "ao-pgd", "gain": "matrix"},
}


def fixed_parts(Y, hz):
    """Each part's admittance [port, port] at `hz`, from Y at the carrier. Shunts are diagonal."""
    parts = -Y + np.diag(Y.diagonal() + Y.sum(0))
    capacitance = np.maximum(parts.imag, 0) / (2 * np.pi * CARRIER)
    inverse_inductance = np.maximum(-parts.imag, 0) * 2 * np.pi * CARRIER
    s = 2j * np.pi * hz
    return parts.real + s * capacitance + inverse_inductance / s


def varactors(C, hz):
    """The same for the default varactor: 6 nH across 1 Ω, 0.7 nH and C."""
    s, C = 2j * np.pi * hz, np.nan_to_num(C)
    return (C > 0) * (1 / (s * 6e-9) + s * C / (1 + s * C * (1 + s * 0.7e-9)))


def nodal(parts):
    return -parts + np.diag(parts.diagonal() + parts.sum(0))


def analysed(parts):
    """The transfer, and the covariance that the resistors add to it, in units of σ²."""
    Y = Z0 * nodal(parts)
    impedance = np.linalg.inv(np.eye(len(Y)) + Y)[M:]
    return 2 * impedance[:, :M], 4 * impedance @ Y.real @ impedance.conj().T


def herm(A):
    return A.conj().swapaxes(-1, -2)


def arrivals(F, H, W):
    return np.einsum("bslm,bskmn,bsknj->bsklj", F, H, W) / 4


def assert_follows(results, name, F, added):
    """From F and the covariance of the receiver's own noise, both [block, subcarrier, ·, ·]."""
    H, s, n = arrays(results, "channel", "symbols", "noise")
    recorded, W, estimate = of_receiver(results, name, "aggregation", "precoders", "estimate")
    np.testing.assert_allclose(recorded, F, atol=1e-8 * np.abs(F).max())
    assert (powers(W) <= POWER * (1 + 1e-9)).all()

    y = np.einsum("bskmn,bsknl,btskl->btsm", H, W, s) / 2 + n
    rest = 2 * K * estimate - np.einsum("bslm,btsm->btsl", F, y)
    if added.any():
        white = (np.linalg.inv(np.linalg.cholesky(added))[:, None] @ rest[..., None]).reshape(-1, L)
        assert_mean(white[:, :, None] * white[:, None].conj(), np.eye(L))
        assert_mean(white[:-1] * white[1:].conj(), 0)
    else:
        np.testing.assert_allclose(rest, 0, atol=1e-7)

    error = (np.abs(estimate - s.mean(3)) ** 2).sum(3)
    Z = arrivals(F, H, W) - np.eye(L)
    R = ((Z @ herm(Z)).sum(2) + NOISE / 4 * F @ herm(F) + added / 4) / K**2
    modes = np.linalg.eigvalsh(R)
    own = {
        "squared_error": error.mean(2),
        "subcarrier_mse_empirical": error.mean(1),
        "subcarrier_mse_analytic": modes.sum(2),
    }
    for key, expected in own.items():
        np.testing.assert_allclose(*of_receiver(results, name, key), expected, 1e-7, err_msg=key)
    draws = error[0].size
    means = {
        "mse_empirical": error.mean((1, 2)),
        "mse_analytic": modes.sum(2).mean(1),
        "mse_variance": (modes**2).sum(2).mean(1) / draws,
        "mse_third_cumulant": 2 * (modes**3).sum(2).mean(1) / draws**2,
    }
    for key, expected in means.items():
        np.testing.assert_allclose(results[key][0, 0], expected, 1e-7, err_msg=key)


def stage_of(results, keys):
    """All gain outside the network, [block, subcarrier, stream, rf_chain]."""
    if keys.get("gain") == "matrix" or "rf_chains" in keys:
        return of_receiver(results, "milac", "baseband")[0]
    if keys.get("gain") == "auto":
        return of_receiver(results, "milac", "gain")[0][..., None, None] * np.eye(L)
    return np.tile(10 ** (keys.get("lna_gain_db", 0) / 20) * np.eye(L), (2, 4, 1, 1))


@pytest.mark.parametrize("name", MILACS)
def test_a_milac_follows_from_its_capacitors_inductors_and_resistors(name):
    keys = MILACS[name]
    results = run(LINK | {"receivers": {"milac": keys | {"max_iterations": 4}}} | length(2, 150))
    (Y,), is_varactor = of_receiver(results, "milac", "admittance"), "part" in keys
    values = of_receiver(results, "milac", "capacitance")[0] if is_varactor else Y
    parts_at = varactors if is_varactor else fixed_parts
    np.testing.assert_allclose(nodal(parts_at(values[1], CARRIER)), Y[1], atol=1e-10)

    found = [[analysed(parts_at(each, hz)) for hz in CARRIER + OFFSETS] for each in values]
    A, thermal = (np.array([[pair[i] for pair in row] for row in found]) for i in (0, 1))
    assert np.abs(A[:, 0] - A[:, 2]).max() > 0.005, "too weak a test of the drift"
    chains = 10 ** (keys.get("rf_noise_db", -np.inf) / 10) * np.eye(A.shape[2])
    own = chains + thermal * keys.get("thermal_noise", is_varactor)
    D = stage_of(results, keys)
    added = NOISE * 10 ** (-keys.get("lna_gain_db", 0) / 10) * D @ own @ herm(D)
    assert_follows(results, "milac", D @ A, added)
    is_known = np.allclose(results["mse_expected"][:], results.mse_analytic, rtol=1e-7, atol=0)
    assert is_known == (name != "faulty")


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"rf_chains": 4, "bits": 2},
        {"rf_chains": 3, "insertion_loss_db": 3, "thermal_noise": True, "rf_noise_db": -6},
        {"solver": "ao"},
    ],
    ids=str,
)
def test_a_hybrid_receiver_follows_from_one_set_of_phases(keys):
    results = run(LINK | {"receivers": {"hybrid": keys | {"max_iterations": 4}}} | length(2, 150))
    phases, D = of_receiver(results, "hybrid", "analog", "baseband")
    R = keys.get("rf_chains", L)
    assert phases.shape == (2, R, M)
    np.testing.assert_allclose(np.abs(phases), 1)
    if "bits" in keys:
        np.testing.assert_allclose(phases**4, 1)
    modulus = 10 ** (-keys.get("insertion_loss_db", 0) / 20) / np.sqrt(M * R)
    A, D = modulus * phases[:, None], D / modulus
    own = (10**-0.6 + 1) * np.eye(R) - A @ herm(A)
    assert_follows(results, "hybrid", D @ A, NOISE * D @ own @ herm(D) * ("thermal_noise" in keys))
    np.testing.assert_allclose(results["mse_expected"], results.mse_analytic, 1e-7)


@pytest.mark.parametrize(
    "keys", [{}, {"rf_noise_db": 0}, {"solver": "centroid"}, {"solver": "ao"}], ids=str
)
def test_a_digital_receiver_has_the_wiener_filter_of_each_subcarrier(keys):
    results = run(LINK | {"receivers": {"digital": keys}} | length(2, 150))
    (H,), (F, W) = (
        arrays(results, "channel"),
        of_receiver(results, "digital", "aggregation", "precoders"),
    )
    own = NOISE * ("rf_noise_db" in keys)
    assert_follows(results, "digital", F, own * F @ herm(F))
    np.testing.assert_allclose(results["mse_expected"], results.mse_analytic, 1e-7)
    if "solver" not in keys:
        G = H @ W / 4
        heard = (G @ herm(G)).sum(2) + (NOISE + own) / 4 * np.eye(M)
        least = (
            K * L - np.einsum("bsll->bs", herm(G.sum(2)) @ np.linalg.solve(heard, G.sum(2)))
        ) / K**2
        found = of_receiver(results, "digital", "subcarrier_mse_analytic")[0]
        np.testing.assert_allclose(found, least.real, rtol=1e-3)  # twice the solver's tolerance


@pytest.mark.parametrize("subcarriers", [None, 1, 5])
def test_only_ofdm_adds_the_subcarrier_axis_and_puts_it_after_the_block(subcarriers):
    receivers = QUICK | {
        "milac": {"gain": "auto", "max_iterations": 2},
        "wide": {"type": "milac", "rf_chains": 4, "max_iterations": 2},
    }
    keys = {"ofdm.subcarriers": subcarriers, "receivers": receivers, "csi.estimator": "ls"}
    run(RECORD | keys | length(1, 23), "out.h5")
    S = {"subcarrier": subcarriers} if subcarriers else {}
    channel = S | {"device": 3, "ap_antenna": 6, "device_antenna": 2}
    expected = {
        "channel": channel,
        "symbols": {"slot": 23} | S | {"device": 3, "stream": 2},
        "noise": {"slot": 23} | S | {"ap_antenna": 6},
        "receivers/digital/channel_estimate": channel,
        "receivers/digital/aggregation": S | {"stream": 2, "ap_antenna": 6},
        "receivers/digital/precoders": S | {"device": 3, "device_antenna": 2, "stream": 2},
        "receivers/digital/estimate": {"slot": 23} | S | {"stream": 2},
        "receivers/digital/squared_error": {"slot": 23},
        "receivers/milac/gain": S,
        "receivers/milac/admittance": {"row_port": 8, "column_port": 8},
        "receivers/wide/admittance": {"row_port": 10, "column_port": 10},
        "receivers/wide/baseband": S | {"stream": 2, "rf_chain": 4},
        "receivers/hybrid/analog": {"rf_chain": 3, "ap_antenna": 6},
        "receivers/hybrid/baseband": S | {"stream": 2, "rf_chain": 3},
    }
    with h5py.File("out.h5") as file:
        point = file["points/0"]
        for name, axes in expected.items():
            scales = [(each[0].name.split("/")[-1], len(each[0])) for each in point[name].dims]
            assert scales == [("block", 1), *axes.items()], name
            assert point[name].shape == (1, *axes.values()), name
        for name in ("subcarrier", "frequency_hz", "receivers/milac/subcarrier_mse_analytic"):
            assert (name in point) == bool(subcarriers)
        if subcarriers:
            steps = [0] if subcarriers == 1 else [-2, -1, 0, 1, 2]
            np.testing.assert_array_equal(point["frequency_hz"], 3.5e9 + 120e3 * np.array(steps))
        symbol = (2048 + 144) / 2048 / 120e3
        assert point.attrs["slot_seconds"] == pytest.approx(symbol if subcarriers else 1e-4)


def test_one_subcarrier_gives_the_numbers_of_a_narrowband_link():
    keys = {"receivers": {name: {} for name in QUICK}, "csi.estimator": "lmmse"} | length(2, 30)
    narrow, one = run(keys), run(keys | {"ofdm.subcarriers": 1})
    np.testing.assert_array_equal(one.mse_empirical, narrow.mse_empirical)


def test_each_subcarrier_and_slot_has_symbols_and_noise_of_its_own():
    """The block is longer than one draw, and the channel is the same on all subcarriers."""
    keys = {"ofdm.subcarriers": 40, "system.noise_variance": NOISE} | sizes(2, 1, 2, 1)
    results = run(RECORD | CHEAP | keys | length(1, 300))
    H, s, n = arrays(results, "channel", "symbols", "noise")
    assert (H[:, :1] == H).all()
    for draws, variance in ((s.ravel(), 1), (n.ravel(), NOISE)):
        assert len(np.unique(draws)) == len(draws)
        assert_mean(np.abs(draws) ** 2, variance)
    F, W, estimate = of_receiver(results, "digital", "aggregation", "precoders", "estimate")
    y = np.einsum("bskmn,bsknl,btskl->btsm", H, W, s) / 2 + n
    np.testing.assert_allclose(estimate, np.einsum("bslm,btsm->btsl", F, y) / 4, atol=1e-10)


@pytest.mark.parametrize("model", ["tdl", "cdl", "rician"])
def test_a_moving_link_with_latency_absences_and_oscillators_follows_slot_by_slot(model):
    """Blocks of one slot record each slot's channel."""
    channel = {"channel.model": model, "channel.doppler_hz": 0.01 / SLOT}
    moving = (
        BAND | CHEAP | channel | ({"channel.delay_spread_s": None} if model == "rician" else {})
    )
    (H,) = arrays(run(moving | length(36, 1)), "channel")
    effects = {
        "timing.design_latency_slots": 15,
        "devices.dropout_probability": 0.5,
        "devices.mean_absence_slots": 3,
        "devices.phase_error_deg": 10,
        "devices.timing_error_s": 1e-9,
        "devices.frequency_error_hz": 2e5,
    }
    results = run(moving | effects | length(3, 12))
    s, n, present = arrays(results, "symbols", "noise", "transmitting")
    phase, late, shift = arrays(results, "phase_error", "timing_error", "frequency_error")
    F, W = of_receiver(results, "digital", "aggregation", "precoders")
    error, formula = np.full((2, 3, 12, 4), np.nan)
    for b, t, c in np.ndindex(error.shape):
        slot, on = 12 * b + t, present[b, t] == 1
        if slot >= 15 and on.any():
            turn = phase[b] + 2 * np.pi * (shift[b] * t * SLOT - OFFSETS[c] * late[b])
            f, w = (
                F[(slot - 15) // 12, c],
                W[(slot - 15) // 12, c] * np.exp(1j * turn)[:, None, None],
            )
            y = np.einsum("kml,kl->m", (H[slot, c] @ w)[on], s[b, t, c, on]) / 2 + n[b, t, c]
            error[b, t, c] = np.linalg.norm(f @ y / (2 * on.sum()) - s[b, t, c, on].mean(0)) ** 2
            formula[b, t, c] = mse(f, w[on], H[slot, c, on], 1.0)
    assert results["outage_slots"][0, 0, 2] > 0
    for kind, name, values in (("empirical", "squared", error), ("analytic", "analytic", formula)):
        slots, means = of_receiver(results, "digital", f"{name}_error", f"subcarrier_mse_{kind}")
        np.testing.assert_allclose(slots, values.mean(2))
        np.testing.assert_allclose(means[1:], np.nanmean(values[1:], 1))
        assert np.isnan(means[0]).all()


def test_timing_and_frequency_errors_are_independent_gaussians_of_the_given_spread():
    errors = {"devices.timing_error_s": 2e-9, "devices.frequency_error_hz": 500}
    results = run(BAND | CHEAP | errors | sizes(200, 1, 1, 1) | length(4, 1))
    late, shift = arrays(results, "timing_error", "frequency_error")
    for draws in (late / 2e-9, shift / 500):
        assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-5
        assert_mean(draws[0] * draws[1], 0)
    assert_mean((late / 2e-9 * shift / 500).ravel(), 0)


def test_a_frequency_error_turns_a_single_carrier_too():
    results = run(RECORD | CHEAP | {"devices.frequency_error_hz": 100} | length(2, 9))
    H, shift = arrays(results, "channel", "frequency_error")
    F, W, found = of_receiver(results, "digital", "aggregation", "precoders", "analytic_error")
    turns = np.exp(2j * np.pi * 1e-4 * np.outer(np.arange(9), shift[1]))[..., None, None]
    np.testing.assert_allclose(found[1], [mse(F[1], W[1] * each, H[1], 1.0) for each in turns])


def test_the_z_of_a_wideband_link_is_standard_normal():
    """Each block is a trial, with one slot on subcarriers whose errors differ widely."""
    fading = {"channel.delay_spread_s": 1e-8, "ofdm.cyclic_prefix_s": 2e-7, "system.snr_db": 20}
    results = run(BAND | CHEAP | fading | sizes(2, 1, 2, 1) | length(400, 2))
    names = ("mse_empirical", "mse_analytic", "mse_variance")
    empirical, analytic, variance = (results[name][0, 0] for name in names)
    z = (empirical - analytic) / np.sqrt(variance)
    assert_mean(z, 0)
    assert_mean(z**2, 1)
    (row,) = results.validate().rows
    assert row["z"] == pytest.approx(z.sum() / np.sqrt(len(z)))
    assert abs(row["z"]) < SIGMAS


def test_a_registered_digital_receiver_designs_each_subcarrier_by_itself():
    seen = []

    def mine(H, *problem):
        seen.append(H)
        return ac.design(H, *problem, "digital", "centroid")

    ac.register_receiver("mine", mine)
    results = run(BAND | {"receivers": {"mine": {}, "digital": QUICK["digital"]}})
    np.testing.assert_array_equal(seen, arrays(results, "channel")[0].reshape(-1, K, M, 2))
    np.testing.assert_allclose(results.mse_empirical[0, 0], results.mse_empirical[0, 1])


def test_a_registered_milac_has_the_users_f_at_the_carrier():
    F = np.linalg.qr(np.random.default_rng(0).standard_normal((M, L)))[0].T / 2
    ac.register_receiver("mine", lambda H, *_: (F, np.zeros((len(H), 2, L))), "milac")
    results = run(LINK | {"receivers": {"mine": ROUND}})
    Y, found = of_receiver(results, "mine", "admittance", "aggregation")
    A = np.array([[analysed(fixed_parts(y, hz))[0] for hz in CARRIER + OFFSETS] for y in Y])
    assert_follows(results, "mine", A, np.zeros((L, L)))
    np.testing.assert_allclose(herm(found[:, 2]) @ found[:, 2], [F.T @ F] * 2, atol=1e-8)
    assert "one F for all subcarriers" in " ".join(results.validate().notes)
