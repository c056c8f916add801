"""What each receiver makes of coupled antennas."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from array_support import CARRIER, circuit_transfer, dipole_ohms, drifting_ohms, write_array
from support import (
    RECORD,
    assert_mean,
    assert_same_bits,
    cli,
    db,
    gaussian,
    length,
    mse,
    run,
    scenario,
)

import aircomp_sim as ac
from aircomp_sim.scenario.scenario import plan_of

M, L = 6, 2
COUPLED = RECORD | {"array": {"spacing": 0.25, "coupling": "dipoles", "efficiency": 0.9}}
Z = dipole_ohms((1, M), 1, 0.25, 0.9)
PLAIN, MATCHED = (
    100 * np.linalg.inv(Z + 50 * np.eye(M)),
    np.linalg.inv(np.linalg.cholesky(Z.real / 50)),
)
VARACTORS = {"part": "varactor", "bits": 6, "gain": "auto", "max_iterations": 30}
CIRCUITS = {
    "full": {"gain": "auto"},
    "stem": {"topology": "stem", "gain": "auto", "z0": 75},
    "varactors": VARACTORS | {"topology": "stem"},
}


def first_block(results, name, *more):
    own = [
        results[f"points/0/receivers/{name}/{each}"][0]
        for each in ("aggregation", "precoders", *more)
    ]
    return results["points/0/channel"][0], *own


@pytest.mark.parametrize(
    ("keys", "front"),
    [
        ({"type": "digital"}, PLAIN),
        ({"type": "hybrid"}, PLAIN),
        ({"gain": "auto", "lna_gain_db": 20}, PLAIN),
        ({"type": "digital", "matching": True}, MATCHED),
        ({"type": "hybrid", "matching": True}, MATCHED),
        ({"gain": "matrix", "topology": "stem"}, MATCHED),
    ],
)
def test_the_mse_is_that_of_white_noise_behind_the_front(keys, front):
    results = run(COUPLED | length(2, 2000) | {"receivers": {"milac": keys}})
    H, F, W = first_block(results, "milac")
    assert results.validate()
    expected = mse(F @ np.linalg.inv(front), W, front @ H, 1.0)
    assert results.mse_analytic[0, 0, 0] == pytest.approx(expected, rel=1e-4)


def test_an_ideal_milac_equals_a_matched_digital_receiver_and_beats_a_plain_one():
    receivers = {"digital": {}, "matched": {"type": "digital", "matching": True}}
    receivers |= {name: CIRCUITS[name] for name in ("full", "stem")}
    plain, matched, *milacs = run(COUPLED | {"receivers": receivers}).mse_analytic[0]
    np.testing.assert_allclose(milacs, [matched] * 2, rtol=1e-6)
    assert (plain > matched).all()


def test_a_smaller_receiver_leaves_the_other_antennas_open():
    results = run(COUPLED | {"receivers.milac": {"antennas": 4, "gain": "auto"}})
    _, F, _, Y, gain = first_block(results, "milac", "admittance", "gain")
    np.testing.assert_allclose(F[:, :4], gain * circuit_transfer(Y, Z[:4, :4]), atol=1e-3)
    assert results.validate()


def test_behind_real_parts_the_chains_have_the_noise_of_one_temperature():
    results = run(COUPLED | length(2, 3000) | {"receivers": {"milac": VARACTORS}})
    H, F, W, gain = first_block(results, "milac", "gain")
    expected = mse(F, W, H, 0.0) + L * gain**2 / 4 / len(H) ** 2
    assert results.mse_analytic[0, 0, 0] == pytest.approx(expected, rel=1e-9)
    assert_mean(results["points/0/receivers/milac/squared_error"][0], expected)


@pytest.mark.parametrize("topology", ["full", "stem"])
def test_the_loaded_gradient_is_that_of_the_rows(topology):
    settings = COUPLED | {"receivers.milac": {"topology": topology, "quality_factor": 30}}
    circuit = plan_of(scenario(settings)).points[0].receivers[0].hardware.combiner.network
    values, step = gaussian(0, 2, circuit.wiring.component_count).real
    G, (_, pull_back) = gaussian(1, 1, L, M), circuit.at(values)
    above, below = (circuit.at(values + each * step)[0] for each in (1e-6, -1e-6))
    slope = pull_back(G, np.arange(len(values)))[0] @ step
    assert slope == pytest.approx(np.vdot(G, above - below).real / 2e-6, rel=1e-6)


def test_the_search_in_fine_parts_nearly_reaches_the_matched_receiver():
    receivers = {"matched": {"type": "digital", "matching": True}}
    for topology in ("full", "stem"):
        receivers[topology] = {"topology": topology, "gain": "matrix", "bits": 8}
    matched, *found = (
        run(COUPLED | length(2, 10) | {"receivers": receivers}).mse_analytic[0].mean(1)
    )
    assert np.abs(db(found / matched)).max() < 0.1


@pytest.mark.parametrize("topology", ["full", "stem"])
def test_on_a_band_each_subcarrier_meets_the_files_own_impedance(topology):
    hz = CARRIER + np.array([-30e6, 0, 30e6])
    settings = {"array.coupling": write_array("a.s6p", M, hz), "channel.model": "tdl"}
    settings |= {"ofdm.subcarriers": 3, "ofdm.spacing_hz": 30e6, "channel.delay_spread_s": 1e-10}
    settings["receivers.milac"] = {"topology": topology, "gain": "auto", "max_iterations": 5}
    results = run(RECORD | length(1, 300) | settings)
    _, F, _, Y, gains = first_block(results, "milac", "admittance", "gain")
    parts = np.diag(Y.sum(0)) - (Y - np.diag(Y.diagonal()))
    for f, own, gain in zip(hz, F, gains, strict=True):
        drifted = parts * np.where(parts.imag > 0, f / CARRIER, CARRIER / f)
        Y = np.diag(drifted.sum(0) + drifted.diagonal()) - drifted
        np.testing.assert_allclose(own, gain * circuit_transfer(Y, drifting_ohms(M, f)), atol=1e-6)
    assert results.validate()


@pytest.mark.slow_after_first
@pytest.mark.parametrize("estimator", ["lmmse", "wiener"])
@pytest.mark.parametrize(("name", "front"), [("digital", PLAIN), ("milac", MATCHED)])
def test_an_estimator_errs_at_the_ports_as_it_claims(estimator, name, front):
    settings = {
        "csi.estimator": estimator,
        "system.snr_db": -5,
        "receivers": {name: {"gain": "auto"}},
    }
    results = run(COUPLED | length(60, 40) | settings)
    own = f"points/0/receivers/{name}/"
    errors = front @ (results[own + "channel_estimate"][:] - results["points/0/channel"][:])
    assert_mean(
        (np.abs(errors) ** 2).mean((2, 3)).ravel(),
        results[own + "estimate_error_variance"][:].mean(),
    )
    assert results.validate()


@pytest.mark.slow
def test_workers_change_nothing():
    settings = {"array.coupling": write_array("a.s6p", M), "csi.estimator": "wiener"}
    settings |= {"channel.doppler_hz": 5, "receivers": {"digital": {}, "milac": VARACTORS}}
    (
        run(RECORD | length(6, 60) | settings, "a.h5"),
        run(RECORD | length(6, 60) | settings, "b.h5", workers=2),
    )
    assert_same_bits("a.h5", "b.h5")


def test_a_mismatch_that_adds_no_noise_is_noted():
    notes = run(COUPLED | length(1, 5) | {"receivers.milac.bits": 4}).attributes()["warnings"]
    assert "a mismatch with the antennas costs nothing" in notes


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize("name", CIRCUITS)
def test_ngspice_gives_the_stored_f_with_the_exported_array(name):
    results = run(COUPLED | length(1, 5) | {"receivers": {"milac": CIRCUITS[name]}}, "out.h5")
    _, F, _, Y, gain = first_block(results, "milac", "admittance", "gain")
    z0 = CIRCUITS[name].get("z0", 50)
    np.testing.assert_allclose(F, gain * circuit_transfer(Y, Z * z0 / 50, z0), atol=1e-3)
    assert cli("export", "out.h5", "-o", "m.cir", "--block", 0).status == 0
    lines = ["bench", ".include m.cir", ".options noopac"]
    for m in range(M):  # one copy for each driven antenna
        ports = [f"n{m}_{port}" for port in range(M + L)]
        sources = " ".join(f"s{m}" if other == m else "0" for other in range(M))
        lines += [
            f"X{m} {' '.join(ports)} milac",
            f"XA{m} {' '.join(ports[:M])} {sources} antennas",
        ]
        lines += [f"V{m} s{m} 0 DC 0 AC 1", *(f"R{n} {n} 0 {z0}" for n in ports[M:])]
    probes = " ".join(f"v(n{m}_{M + row})" for row in range(L) for m in range(M))
    lines += [".control", f"ac lin 1 {CARRIER} {CARRIER}", f"wrdata v.txt {probes}", "quit"]
    Path("bench.cir").write_text("\n".join([*lines, ".endc", ".end", ""]))
    subprocess.run(["ngspice", "-b", "-n", "bench.cir"], capture_output=True, check=True)
    _, real, imag = np.loadtxt("v.txt").reshape(-1, 3).T
    np.testing.assert_allclose(2 * gain * (real + 1j * imag).reshape(L, M), F, atol=1e-6)


def test_a_link_carries_data_over_coupled_antennas():
    link = ac.Link(
        scenario({"array": COUPLED["array"], "receivers": {"digital": {}}} | length(1, 10**5))
    )
    out = link.aggregate(gaussian(0, 3, 8000))
    assert_mean(np.abs(out.value - out.exact) ** 2, out.predicted_mse)
