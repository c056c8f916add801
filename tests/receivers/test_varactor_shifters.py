"""Phase shifters of varactors, against their circuit, ngspice and exhaustive searches."""

import shutil
import subprocess
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from support import RECORD, SMALL, db, gaussian, length, mse, run, scenario, sizes

import aircomp_sim as ac
from aircomp_sim.beamforming.problem import Band
from aircomp_sim.beamforming.solvers import SOLVERS
from aircomp_sim.core.arrays import herm
from aircomp_sim.designs.real_parts import build_hardware
from aircomp_sim.scenario.scenario import plan_of

pytestmark = pytest.mark.filterwarnings("ignore:the channel is frequency-flat")

HZ = 2.4e9
OWN = "points/0/receivers/hybrid/"
VARACTOR = {"part": "varactor", "carrier_hz": HZ}
NARROW = {"max_capacitance_pf": 1.5}  # a range of about 230°


def link(**keys):
    receivers = {"hybrid": {"part": "varactor"} | keys}
    return RECORD | length(2, 50) | {"system.carrier_hz": HZ, "receivers": receivers}


def transmission(C, hz=HZ, z0=50.0, R=1.0):
    s = 2j * np.pi * hz
    y = z0 / (s * 6e-9) + z0 / (R + s * 0.7e-9 + 1 / (s * C))
    return ((1 - y) / (1 + y)) ** 2


def levels(bits):
    return np.linspace(0.35e-12, 3.2e-12, 2**bits)


def network(**keys):
    return plan_of(scenario(link(**keys))).points[0].receivers[0].hardware.combiner.network


def best_behind(A, H, noise, U=None):
    """The MSE behind each network A, whose thermal noise makes that at the RF chains white."""
    if U is not None:
        AU = A @ U
        A = np.linalg.inv(np.linalg.cholesky(np.eye(A.shape[1]) + AU @ herm(AU) / noise)) @ A
    return ac.design(A[:, None] @ H, A.shape[1], 10.0, noise, "digital").mse


@pytest.mark.parametrize(
    "keys",
    [{}, NARROW, {"series_resistance_ohm": 0, "max_capacitance_pf": 20}, {"z0": 20}],
    ids=["default", "narrow", "resonant", "z0"],
)
def test_a_setting_is_the_phase_of_the_circuit_and_each_level_is_kept(keys):
    shifters = network(bits=6, **keys)
    C = np.linspace(0.35, keys.get("max_capacitance_pf", 3.2), 64) * 1e-12
    t = transmission(C, z0=keys.get("z0", 50), R=keys.get("series_resistance_ohm", 1))
    settings = shifters.shifter.levels
    np.testing.assert_allclose(settings, np.unwrap(np.angle(t)), atol=1e-12)
    np.testing.assert_allclose(shifters.shifter.transmission(settings), t, atol=1e-12)
    np.testing.assert_allclose(shifters.dial.quantise(settings), settings, atol=1e-12)

    phases = np.linspace(-20, 20, 401)
    wanted = shifters.shifter.transmission(phases)
    rounded = shifters.shifter.transmission(shifters.dial.quantise(phases))
    np.testing.assert_allclose(abs(rounded - wanted), abs(t - wanted[:, None]).min(1), atol=1e-12)
    if not keys:
        np.testing.assert_allclose(np.sign(wanted), np.exp(1j * phases), atol=1e-12)


@pytest.mark.parametrize(("topology", "count"), [("full", 12), ("subarrays", 6)])
def test_the_pull_back_is_the_derivative_beside_the_carrier(topology, count):
    shifters = network(topology=topology).at_frequency_ratio(1.03)
    settings = np.random.default_rng(0).uniform(-9, 9, count)
    G = gaussian(1, 3, 2, 6)
    changes = [
        shifters.at(settings + h)[0] - shifters.at(settings - h)[0] for h in np.eye(count) / 1e6
    ]
    expected = np.einsum("nrm,irm->ni", G.conj(), changes).real / 2e-6
    found = shifters.at(settings)[1](G, np.arange(count))
    np.testing.assert_allclose(found, expected, atol=1e-7)


def simulated_by_ngspice(C, hz):
    """Returns S21, S11 and the noise over a matched resistor's, with branch-line hybrids."""
    lines = ["shifter", ".options noopac", "V1 source 0 DC 0 AC 1"]
    lines += ["Rs source p0 50 noisy=0", "Rl p2 0 50 noisy=0"]
    for stage in range(2):
        into, out, a, b = f"p{stage}", f"p{stage + 1}", f"a{stage}", f"b{stage}"
        arms = (into, a, 50 / 2**0.5), (out, b, 50 / 2**0.5), (into, out, 50), (a, b, 50)
        lines += [f"T{x}{y} {x} 0 {y} 0 Z0={z} F={hz} NL=0.25" for x, y, z in arms]
        for n in (a, b):
            lines += [f"L1{n} {n} 0 6n", f"R{n} {n} r{n} 1", f"L2{n} r{n} c{n} 0.7n"]
            lines += [f"C{n} c{n} 0 {C}"]
    lines += ["Vr reference 0 DC 0 AC 1", "Rn reference q 50", "Rq q 0 50 noisy=0"]
    lines += [".control", f"ac lin 1 {hz} {hz}", "wrdata v.txt v(p2) v(p0)"]
    for node, source in (("p2", "V1"), ("q", "Vr")):
        lines += [f"noise v({node}) {source} lin 2 {hz} {hz + 1}", "setplot previous"]
        lines += [f"wrdata {node}.txt onoise_spectrum"]
    Path("bench.cir").write_text("\n".join([*lines, "quit", ".endc", ".end", ""]))
    subprocess.run(["ngspice", "-b", "-n", "bench.cir"], capture_output=True, check=True)
    _, real, imag = np.loadtxt("v.txt").reshape(-1, 3).T
    at_output, at_input = real + 1j * imag
    noise, reference = (np.loadtxt(f"{node}.txt", ndmin=2)[0, 1] for node in ("p2", "q"))
    return 2 * at_output, 2 * at_input - 1, (noise / reference) ** 2


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_ngspice_gives_a_shifters_transmission_and_noise_across_the_band():
    band = {"ofdm.subcarriers": 3, "ofdm.spacing_hz": 50e6}
    hardware = (
        plan_of(scenario(sizes(1, 1, 1, 1) | link(bits=3) | band)).points[0].receivers[0].hardware
    )
    for index in (0, 3, 7):
        setting = hardware.combiner.network.shifter.levels[[index]]
        response = hardware.combiner.response_at_chains(setting)
        for subcarrier, offset in enumerate(hardware.offsets_hz):
            s21, s11, noise = simulated_by_ngspice(levels(3)[index], HZ + offset)
            assert abs(s11) < 1e-6
            # Each hybrid adds a quarter turn, which is the same for all shifters.
            assert -s21 == pytest.approx(2 * response.actual.transfer[subcarrier, 0, 0], abs=1e-6)
            own_noise = response.added_noise[subcarrier, 0, 0].real / hardware.noise_variance
            assert noise == pytest.approx(own_noise, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "gain"),
    [
        ({"topology": "subarrays", "bits": 5}, 3**-0.5),
        ({"bits": 1}, 12**-0.5),
        ({"bits": 12, "rf_chains": 3, "insertion_loss_db": 20}, 0.1 * 18**-0.5),
        ({"bits": 3, "tuning": "round"}, 12**-0.5),
    ],
)
def test_the_stored_arrays_are_those_of_the_circuit_on_every_subcarrier(keys, gain):
    band = {"ofdm.subcarriers": 3, "ofdm.spacing_hz": 40e6, "system.noise_variance": 0.1}
    results = run(link(**keys) | band | length(1, 100))
    assert results.validate()
    C, analog, D, F, W = (
        results[OWN + name][0]
        for name in ("capacitance", "analog", "baseband", "aggregation", "precoders")
    )
    assert abs(C[C > 0][:, None] - levels(keys["bits"])).min(1).max() < 1e-22
    hz = HZ + np.array([-40e6, 0, 40e6])[:, None, None]
    A = gain * (C > 0) * transmission(np.where(C > 0, C, 1.0), hz)
    np.testing.assert_allclose(analog, A[1], atol=1e-12)
    np.testing.assert_allclose(F, D @ A, atol=1e-9 * abs(F).max())

    H = np.broadcast_to(results["points/0/channel"][0], (3, 3, 6, 2))
    misalignment = np.mean([mse(*each, 0.0) for each in zip(F, W, H, strict=True)])
    noise = 0.1 * (abs(D) ** 2).sum() / 3 / 6**2  # in equilibrium, each RF chain has σ²
    assert results.mse_analytic.item() == pytest.approx(misalignment + noise)


def register_method():
    def ideal(H, streams, power, noise_variance):
        return ac.design(H, streams, power, noise_variance, "hybrid")

    ac.register_receiver("ideal-phases", ideal, "hybrid")


PILOTS = length(2, 300) | {"ofdm.subcarriers": 4, "ofdm.spacing_hz": 20e6}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "more"),
    [
        ({}, {}),
        (NARROW, {}),
        (NARROW | {"bits": 2, "restarts": 2}, {"ofdm.subcarriers": 2}),
        ({"bits": 32, "topology": "subarrays", "rf_chains": 6}, {}),
        ({"bits": 4, "topology": "subarrays", "rf_chains": 4, "antennas": 5}, {}),
        ({"bits": 4, "lna_gain_db": 15, "rf_noise_db": 3, "adc_bits": 5}, {}),
        ({"bits": 4, "solver": "ao"}, {"ofdm.subcarriers": 2}),
        ({"bits": 4, "type": "ideal-phases"}, {}),
        ({"bits": 1, "type": "ideal-phases"}, {"ofdm.subcarriers": 2}),
        ({"bits": 4}, {"array.coupling": "dipoles", "ofdm.subcarriers": 2}),
        ({"bits": 4}, {"csi.estimator": "ls"} | PILOTS),
        ({"topology": "subarrays", "robust": True}, {"csi.estimator": "lmmse"} | PILOTS),
        ({"bits": 4}, {"csi.estimator": "wiener", "channel.doppler_hz": 2} | PILOTS),
        ({"bits": 4}, {"downlink.precoders": "reciprocity"} | PILOTS),
        ({"bits": 4}, {"downlink.precoders": "feedback"} | PILOTS),
        ({"bits": 4}, {"interference.sources": 1, "interference.inr_db": 30} | PILOTS),
    ],
)
def test_the_simulation_agrees_with_the_formula(keys, more):
    register_method()
    results = run(link(**keys) | more)
    assert results.validate()
    assert (results.mse_analytic < 2 / 3).all()  # which is the MSE of a receiver that outputs 0


@pytest.mark.slow
@pytest.mark.parametrize("inr", [0, 1e3])
@pytest.mark.parametrize(("bits", "M", "L"), [(2, 4, 2), (3, 3, 1)])
def test_the_search_finds_the_best_of_all_small_networks(bits, M, L, inr):
    t = transmission(levels(bits))
    mask = np.eye(L).repeat(M // L, 1)
    all_networks = mask * np.array(list(product(t, repeat=M)))[:, None] / np.sqrt(M // L)
    solver = SOLVERS["hybrid"]["fast"]
    for seed in range(4):
        H = gaussian(seed, 2, M, 2)
        U = inr**0.5 * gaussian(seed + 10, M, 1) if inr else None
        band = Band(
            H[None], L, np.full((1, 2), 10.0), np.ones(1), np.zeros((1, 2)), np.ones((1, 2))
        )
        band = replace(band, interference=None if U is None else U[None])
        keys = VARACTOR | {"bits": bits, "topology": "subarrays"}
        hardware = replace(build_hardware(band[0], "hybrid", "fast", 0, keys), noise_variance=1.0)
        found = hardware.tune(band, solver, solver.options()).mse
        assert db(found / best_behind(all_networks, H, 1.0, U).min()) == pytest.approx(0, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("bits", [2, 3, 5])
def test_no_other_level_of_any_shifter_gains_a_tenth_of_a_db(bits):
    H = gaussian(bits, 6, 24, 2)
    design = ac.design(H, 2, 10.0, 1.0, "hybrid", topology="subarrays", bits=bits, **VARACTOR)
    others = np.tile(design.analog, (24, 2**bits, 1, 1))
    for m in range(24):
        others[m, :, m // 12, m] = transmission(levels(bits)) / 12**0.5
    assert db(design.mse / best_behind(others.reshape(-1, 2, 24), H, 1.0).min()) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"bits": 4}, {"bits": 3, "topology": "subarrays"}])
def test_a_design_is_a_warm_start_for_any_hybrid_receiver(keys):
    problem = gaussian(0, 4, 12, 2), 2, 10.0, 1.0, "hybrid"
    first = ac.design(*problem, restarts=5, **keys, **VARACTOR)
    np.testing.assert_allclose(first.baseband @ first.analog, first.aggregation, atol=1e-12)
    again = ac.design(*problem, start=first, max_iterations=1, **keys, **VARACTOR)
    assert again.mse <= first.mse * (1 + 1e-9)
    for hardware in ({}, {"bits": 4}):
        lossless = ac.design(*problem, start=first, **hardware)
        np.testing.assert_allclose(abs(lossless.analog), 1)
        real = ac.design(*problem, start=lossless, **keys, **VARACTOR)
        assert np.linalg.norm(real.analog, 2) < 1


def test_each_shifter_draws_the_power_of_four_components():
    plan = plan_of(scenario(link() | {"consumption.part_mw": 2, "consumption.shifter_mw": 50}))
    hardware = plan.points[0].receivers[0].hardware
    assert hardware.tunable_components == 4 * 12
    assert plan.points[0].watts(plan.points[0].receivers[0])["part"] == pytest.approx(0.096)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"series_resistance_ohm": 40}, "must be below 38.3.*absorb"),
        ({"min_capacitance_pf": 4}, "must be below max_capacitance_pf"),
        ({"component_tolerance": 0.1}, 'no effect with type = "hybrid"'),
        ({"part": "susceptance", "z0": 75}, 'no effect without part = "varactor"'),
    ],
)
def test_what_the_model_lacks_is_refused(keys, message):
    with pytest.raises(ac.InputError, match=message):
        scenario(link(**keys))


BOTH = {"milac": {}, "hybrid": {}}
SWEPT_TYPE = {"sweep.receivers.r.type": ["hybrid", "milac"]}


@pytest.mark.parametrize(
    ("receivers", "overrides", "expected"),
    [
        (BOTH, {"receivers.*.part": "varactor", "receivers.*.z0": 30}, [True, False]),
        ({"r": {"part": "varactor"}}, SWEPT_TYPE, [False, True]),
        ({"r": {}}, SWEPT_TYPE | {"receivers.*.part": "varactor"}, [False, True]),
        (
            BOTH | {"hybrid": {"part": "varactor"}},
            {"receivers.*.part": "susceptance"},
            [False, True],
        ),
        (
            {"hybrid": {}},
            {"sweep.receivers.hybrid.part": ["susceptance", "varactor"]},
            [False, True],
        ),
    ],
)
def test_a_part_that_may_be_meant_for_a_milac_leaves_a_hybrid_receiver_alone(
    receivers, overrides, expected
):
    given = ac.Scenario(SMALL | {"receivers": receivers}, overrides)
    for each in (given, ac.Scenario(given.to_toml())):
        points = plan_of(each).points
        assert [r.hardware.has_varactors for point in points for r in point.receivers] == expected


def test_a_wildcard_that_misses_a_hybrid_receiver_says_so():
    wildcard = {"receivers.*.part": "varactor"}
    with pytest.raises(ac.InputError, match=r"set receivers\.hybrid\.part itself"):
        scenario({"receivers": {"hybrid": {}}} | wildcard)
    notes = plan_of(scenario({"receivers": BOTH} | wildcard)).caveats()
    assert any("set receivers.hybrid.part itself" in note for note in notes)


@pytest.mark.slow
def test_the_search_over_coarse_lossless_phases_allows_for_interference_too():
    receivers = {"hybrid": {"bits": 2, "topology": "subarrays", "thermal_noise": True}}
    interference = {"interference.sources": 1, "interference.inr_db": 30}
    keys = {"receivers": receivers, "system.noise_variance": 1.0} | interference
    results = run(RECORD | length(4, 1) | keys)
    rows = np.array([(1, a, b, 1, c, d) for a, b, c, d in product((1, 1j, -1, -1j), repeat=4)])
    all_networks = np.eye(2).repeat(3, 1) * rows[:, None] / 3**0.5
    channels = results["points/0/channel"][:], results["points/0/interferer_channel"][:]
    best = [best_behind(all_networks, H, 1.0, G.T).min() for H, G in zip(*channels, strict=True)]
    np.testing.assert_allclose(db(results.mse_analytic[0, 0] / best), 0, atol=0.02)
