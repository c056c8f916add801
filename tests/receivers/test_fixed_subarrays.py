"""Receivers behind a fixed feed network, against the circuit of the elements and the feed."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from array_support import CARRIER, dipole_ohms
from support import RECORD, assert_mean, cli, db, length, run, scenario, sizes, slow_except

import aircomp_sim as ac

SHAPE, M, PORTS, L = (3, 4), 12, 4, 2
PANEL = {"shape": list(SHAPE), "spacing": [0.7, 0.4]}
COUPLED = PANEL | {"coupling": "dipoles", "efficiency": 0.9}
FEED = {"fixed_subarray": [3, 1], "downtilt_deg": 12, "feed_loss_db": 1.5}
LINK = RECORD | sizes(3, 2, M, L)
Z = dipole_ohms(SHAPE, 0.7, 0.4, 0.9)
STEM = {"topology": "stem", "part": "varactor", "bits": 5, "gain": "auto", "max_iterations": 10}


def column_feed():
    """For elements that are numbered along the rows."""
    W = np.zeros((PORTS, M), complex)
    for row, column in np.ndindex(SHAPE):
        phase = 2 * np.pi * 0.7 * row * np.sin(np.radians(12))
        W[column, row * PORTS + column] = np.exp(1j * phase) * 10 ** (-1.5 / 20) / np.sqrt(3)
    return W


def feed_admittance():
    """In siemens, from the scattering matrix of the feed: the elements first, then its ports."""
    W = column_feed()
    S = np.block([[np.zeros((M, M)), W.T], [W, np.zeros((PORTS, PORTS))]])
    return np.linalg.solve(np.eye(len(S)) + S, np.eye(len(S)) - S) / 50


def test_a_digital_receiver_sees_the_nodal_solution_of_the_elements_and_the_feed():
    results = run(LINK | length(2, 300) | {"array": COUPLED, "receivers": {"digital": FEED}})
    assert results.validate()
    assert results.summary()[0]["rf_chains"] == PORTS
    np.testing.assert_allclose(results["points/0/receivers/digital/feed"][0], column_feed())

    Y = feed_admittance()
    Y[:M, :M] += np.linalg.inv(Z)
    Y[M:, M:] += np.eye(PORTS) / 50
    to_ports = 2 * np.linalg.inv(Y)[M:, :M] @ np.linalg.inv(Z)
    best = ac.design(to_ports @ results["points/0/channel"][:], L, 10.0, 1.0, "digital").mse
    np.testing.assert_allclose(db(results.mse_analytic[0, 0]), db(best), atol=0.05)


@pytest.mark.parametrize(
    "receiver",
    slow_except(
        [
            {"type": "digital", "antennas": 3},
            {"type": "digital", "matching": True, "adc_bits": 4},
            {"gain": "auto"},
            STEM,
            STEM | {"lna_gain_db": 10, "rf_noise_db": 3},
            {"type": "hybrid", "topology": "subarrays", "bits": 4, "thermal_noise": True},
        ],
        0,
    ),
)
@pytest.mark.parametrize("array", slow_except([COUPLED, PANEL], 0))
def test_the_thermal_noise_of_a_lossy_feed_keeps_the_total_that_the_formula_assumes(
    array, receiver
):
    if array is PANEL:
        receiver = {name: value for name, value in receiver.items() if name != "matching"}
    keys = FEED | receiver | {"feed_loss_db": 6}
    settings = {"array": array, "system.snr_db": 25, "receivers": {"milac": keys}}
    assert run(sizes(3, 2, M, L) | length(2, 10_000) | settings).validate()


@pytest.mark.slow
def test_the_numbering_of_the_elements_does_not_change_the_subarrays():
    by_rows = np.random.default_rng(0).normal(size=(2, 3, 4, 6, 2, 2)).view(complex)[..., 0]
    keys = {"digital": FEED | {"fixed_subarray": [2, 3]}}
    levels = []
    for order, H in (("rows", by_rows), ("columns", by_rows.swapaxes(2, 3))):
        np.save("H.npy", H.reshape(2, 3, 24, 2))
        axes = ["block", "device", "ap_antenna", "device_antenna"]
        channel = {"model": "file", "path": "H.npy", "axes": axes}
        array = {"shape": [4, 6], "order": order}
        settings = sizes(3, 2, 24, L) | length(2, 5) | {"receivers": keys}
        levels.append(run(settings | {"array": array, "channel": channel}).mse_analytic)
    np.testing.assert_allclose(*levels, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "channel",
    [{"model": "cdl", "profile": "C"}, {"model": "tdl", "profile": "D"}, {"model": "rician"}],
)
@pytest.mark.parametrize("array", [PANEL, COUPLED])
def test_the_prior_has_the_gain_of_the_feed(array, channel):
    """Without any signal in the pilots, the error that `lmmse` claims is its prior variance."""
    settings = {"array": array, "channel": channel | {"redraw_positions": True}}
    settings |= {"csi.estimator": "lmmse", "system.snr_db": -80, "record.channels": True}
    receivers = {"digital": FEED | {"solver": "centroid"}}
    results = run(sizes(3, 2, M, L) | length(300, 8) | settings | {"receivers": receivers})
    to_ports = column_feed()
    if array is COUPLED:
        to_ports = to_ports @ np.linalg.inv(Z / 50 + np.eye(M)) * 2
    gains = (np.abs(to_ports @ results["points/0/channel"][:]) ** 2).mean((1, 2, 3))
    claimed = results["points/0/receivers/digital/estimate_error_variance"][:].mean(1)
    assert_mean(gains - claimed, 0)
    if channel["model"] == "cdl":
        assert db(claimed.mean()) > 1  # where an isotropic prior has less than −1.5 dB


def spice_admittance(name, Y, nodes):
    """Controlled sources that draw the currents Y v. An inductor of 1 Ω gives each j v."""
    lines = []
    for n, node in enumerate(nodes):
        lines += [f"G{name}j{n} 0 {name}j{n} {node} 0 1"]
        lines += [f"L{name}j{n} {name}j{n} 0 {0.5 / np.pi / CARRIER:.15e}"]
        for m, other in enumerate(nodes):
            lines += [f"G{name}r{n}_{m} {node} 0 {other} 0 {Y[n, m].real:.15e}"]
            lines += [f"G{name}i{n}_{m} {node} 0 {name}j{m} 0 {Y[n, m].imag:.15e}"]
    return lines


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize("milac", [{"gain": "auto"}, STEM])
def test_ngspice_gives_the_stored_f_for_the_elements_the_feed_and_the_milac(milac):
    results = run(LINK | length(1, 5) | {"array": COUPLED, "receivers.milac": milac | FEED}, "o.h5")
    assert cli("export", "o.h5", "-o", "m.cir", "--block", 0).status == 0
    Y_elements = np.linalg.inv(results["points/0/array_impedance"][...])
    lines = ["bench", ".include m.cir", ".options noopac"]
    for m in range(M):  # one copy for each driven element, whose source is in Norton's form
        elements = [f"e{m}_{n}" for n in range(M)]
        ports = [f"p{m}_{n}" for n in range(PORTS + L)]
        lines += spice_admittance(f"a{m}x", Y_elements, elements)
        lines += spice_admittance(f"f{m}x", feed_admittance(), elements + ports[:PORTS])
        lines += [f"X{m} {' '.join(ports)} milac", *(f"R{n} {n} 0 50" for n in ports[PORTS:])]
        for node, current in zip(elements, Y_elements[:, m], strict=True):
            lines += [
                f"I{node} 0 {node} DC 0 AC {abs(current):.15e} {np.angle(current, True):.15e}"
            ]
        lines += [f"Rdc{node} {node} 0 1e12" for node in elements + ports]
    probes = " ".join(f"v(p{m}_{PORTS + row})" for row in range(L) for m in range(M))
    lines += [".control", f"ac lin 1 {CARRIER} {CARRIER}", f"wrdata v.txt {probes}", "quit"]
    Path("bench.cir").write_text("\n".join([*lines, ".endc", ".end", ""]))
    subprocess.run(["ngspice", "-b", "-n", "bench.cir"], capture_output=True, check=True)
    _, real, imag = np.loadtxt("v.txt").reshape(-1, 3).T

    group = "points/0/receivers/milac"
    F = 2 * results[f"{group}/gain"][0] * (real + 1j * imag).reshape(L, M)
    np.testing.assert_allclose(F, results[f"{group}/aggregation"][0], atol=1e-5)
    Y = feed_admittance()
    Y[:M, :M] += Y_elements
    np.testing.assert_allclose(results[f"{group}/feed_impedance"][0], np.linalg.inv(Y)[M:, M:])
    assert "feed_impedance" in Path("m.cir").read_text()


@pytest.mark.parametrize(
    ("array", "keys", "message"),
    [
        (PANEL, {"fixed_subarray": [2, 1]}, r"must divide the panel's \[3, 4\] rows and columns$"),
        ({}, {"fixed_subarray": [3, 1]}, "give array.shape"),
        (PANEL, {"fixed_subarray": [3, 4]}, r"leaves fewer ports \(1\) than system.streams = 2"),
        (PANEL, FEED | {"antennas": 5}, "to the feed's 4 ports"),
        (PANEL, {"fixed_subarray": [1, 2], "downtilt_deg": 5}, "with more than one row"),
        (PANEL, {"feed_loss_db": 1}, "no effect without fixed_subarray"),
    ],
)
def test_a_feed_that_does_not_fit_is_refused(array, keys, message):
    with pytest.raises(ac.InputError, match=message):
        scenario(LINK | {"array": array, "receivers": {"digital": keys}})
