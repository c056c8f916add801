import csv
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import skrf
from support import RECORD, cli, run

import aircomp_sim as ac

M, L, CARRIER = 6, 2, 2.4e9
AWKWARD = "µ $x$\n.ends\r\nR9 p1 0 1\u2028# GHz Z MA R 1\n! Port Impedance 1 0 \\"
BAND = CARRIER + np.array([-50e6, 0, 50e6])
FAULTS = {"component_tolerance": 0.05, "stuck_open": 0.2}
CIRCUITS = {
    "ideal": {},
    "stem": {"topology": "stem", "z0": 75.0},
    "lossy": {"quality_factor": 30, "bits": 6},
    "lossy stem": {"topology": "stem", "quality_factor": 30},
    "varactor": {"part": "varactor", "bits": 5},
    "faulty varactor": {"part": "varactor", "topology": "stem", "z0": 75.0} | FAULTS,
    "bare varactor": {"part": "varactor", "series_resistance_ohm": 0, "series_inductance_nh": 0},
}

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


@pytest.fixture(params=CIRCUITS)
def case(request):
    keys = CIRCUITS[request.param]
    overrides = {"name": AWKWARD, "system.carrier_hz": CARRIER, "receivers": {"milac": keys}}
    results = run(RECORD | overrides, "out.h5")
    Y, F = (results[f"points/0/receivers/milac/{n}"][2] for n in ("admittance", "aggregation"))
    is_lossy = "quality_factor" in keys or keys.get("series_resistance_ohm", "part" in keys)
    return Y, F, keys.get("z0", 50.0), bool(is_lossy)


def test_scikit_rf_reads_the_touchstone_file_back(case):
    Y, F, z0, lossy = case
    assert cli("export", "out.h5", "-o", "m.s8p", "--block", 2).status == 0
    network = skrf.Network("m.s8p")
    assert network.f.tolist() == [CARRIER]
    assert (network.z0 == z0).all()
    assert network.is_reciprocal(tol=1e-9)
    assert network.is_passive(tol=1e-9)
    assert network.is_lossless(tol=1e-9) != lossy
    np.testing.assert_allclose(network.y[0], Y, atol=1e-8 * np.abs(Y).max())
    np.testing.assert_allclose(network.s[0], skrf.network.y2s(Y[None], z0)[0], atol=1e-9)
    np.testing.assert_allclose(network.s[0, M:, :M], F, atol=1e-9)


def simulated_by_ngspice(z0):
    """F [frequency, stream, antenna] of the circuit in out.h5, at the frequencies of BAND."""
    assert cli("export", "out.h5", "-o", "m.cir", "--block", 2).status == 0
    lines = ["bench", ".include m.cir", ".options noopac"]
    for m in range(M):  # one copy of the circuit for each driven antenna
        nodes = [f"n{m}_{port}" for port in range(M + L)]
        lines += [f"X{m} {' '.join(nodes)} milac", f"V{m} s{m} 0 DC 0 AC 1"]
        lines += [f"R{n} {n} {f's{m}' if n == nodes[m] else 0} {z0}" for n in nodes]
    probes = " ".join(f"v(n{m}_{M + row})" for row in range(L) for m in range(M))
    lines += [".control", f"ac lin 3 {BAND[0]} {BAND[2]}", f"wrdata v.txt {probes}", "quit"]
    Path("bench.cir").write_text("\n".join([*lines, ".endc", ".end", ""]))
    subprocess.run(["ngspice", "-b", "-n", "bench.cir"], capture_output=True, check=True)
    _, real, imag = np.loadtxt("v.txt").reshape(-1, 3).T
    return 2 * (real + 1j * imag).reshape(3, L, M)


@needs_ngspice
def test_ngspice_reproduces_f_at_the_carrier_and_the_touchstone_file_beside_it(case):
    _, F, z0, _ = case
    band = ["--block", 2, "--frequencies-hz", f"{BAND[0]}:{BAND[2]}:3"]
    assert cli("export", "out.h5", "-o", "m.s8p", *band).status == 0
    found, network = simulated_by_ngspice(z0), skrf.Network("m.s8p")
    np.testing.assert_allclose(found[1], F, atol=1e-6)
    np.testing.assert_array_equal(network.f, BAND)
    np.testing.assert_allclose(found, network.s[:, M:, :M], atol=1e-6)
    assert abs(found[0] - F).max() > 1e-3, "too weak a test of the band"


@pytest.mark.slow
@needs_ngspice
@pytest.mark.parametrize("name", CIRCUITS)
def test_ngspice_reproduces_what_a_wideband_run_applies_at_the_bands_edges(name):
    keys = CIRCUITS[name] | {"max_iterations": 3}
    band = {"system.carrier_hz": CARRIER, "ofdm.subcarriers": 3, "ofdm.spacing_hz": 50e6}
    results = run(RECORD | band | {"run.blocks": 3, "receivers": {"milac": keys}}, "out.h5")
    F = results["points/0/receivers/milac/aggregation"][2]
    np.testing.assert_array_equal(results["points/0/frequency_hz"][:], BAND)
    np.testing.assert_allclose(simulated_by_ngspice(keys.get("z0", 50.0)), F, atol=1e-6)
    assert abs(F[[0, 2]] - F[1]).max((1, 2)).min() > 1e-3, "too weak a test of the band"


def admittance(row, s):
    capacitive = s * row.get("capacitance_f", 0)
    if "series_inductance_h" in row:
        branch = row["series_resistance_ohm"] + s * row["series_inductance_h"] + 1 / capacitive
        return 1 / branch + 1 / (s * row["parallel_inductance_h"])
    return (
        capacitive + 1 / row.get("resistance_ohm", np.inf) + 1 / row.get("inductance_h", np.inf) / s
    )


def test_the_list_of_components_rebuilds_y(case):
    Y, omega = case[0], 2 * np.pi * CARRIER
    ac.load("out.h5").export("parts.csv", block=2)
    rebuilt = np.zeros((M + L + 1,) * 2, complex)
    for row in csv.DictReader(Path("parts.csv").read_text().splitlines()):
        y = admittance({name: float(text) for name, text in row.items() if text}, 1j * omega)
        np.testing.assert_allclose(
            y, float(row["conductance_s"]) + 1j * float(row["susceptance_s"])
        )
        ends = [int(row["first_port"]), int(row["second_port"])]
        rebuilt[np.ix_(ends, ends)] += y * np.array([[1, -1], [-1, 1]])
    np.testing.assert_allclose(rebuilt[1:, 1:], Y, atol=1e-12 * np.abs(Y).max())


@pytest.mark.parametrize(
    ("name", "mark", "start"), [("m.cir", "*", ".subckt"), ("m.s8p", "!", "#")]
)
def test_the_scenarios_name_stays_a_comment(name, mark, start):
    run(RECORD | {"name": AWKWARD}).export(name)
    lines = Path(name).read_text("ascii").splitlines()
    named = [line for line in lines if "R9 p1" in line or "Impedance" in line]
    assert [line[0] for line in named] == [mark]
    assert not named[0].endswith("\\")
    assert sum(line.startswith(start) for line in lines) == 1


@pytest.mark.parametrize(
    ("overrides", "arguments", "message"),
    [
        ({}, ["m.cir"], "record.circuits = true"),
        (RECORD, ["m.s4p"], "must end in .s8p"),
        (RECORD, ["m.cir", "--block", 4], "block = 4: must be from 0 to 3"),
        (RECORD, ["m.cir", "--point", 1], "point = 1: must be from 0 to 0"),
        (RECORD | {"receivers.b.type": "milac"}, ["m.cir"], "choose one with --receiver: milac, b"),
        (RECORD, ["m.cir", "--frequencies-hz", "1e9:2e9:3"], "only a Touchstone file"),
        (RECORD, ["m.s8p", "--frequencies-hz", "1e9:2e9"], "must be FROM:TO:COUNT"),
        (RECORD, ["m.s8p", "--frequencies-hz", "2e9:1e9:3"], "numbers above 0 that rise"),
        (RECORD, ["m.txt"], "must end in .csv"),
    ],
)
def test_a_circuit_that_cannot_be_exported_is_refused(overrides, arguments, message):
    run(overrides, "out.h5")
    status, _, err = cli("export", "out.h5", "-o", *arguments)
    assert (status, message in err) == (2, True)
    assert not Path(arguments[0]).exists()
