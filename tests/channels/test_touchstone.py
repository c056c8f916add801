"""Touchstone files in every form, written from an impedance matrix by the textbook's formulas."""

import tomllib
import warnings
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from array_support import CARRIER, drifting_ohms, write_touchstone
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import inv
from support import CHEAP, cli, length, run

import aircomp_sim as ac
from aircomp_sim.channels.antennas.touchstone import TouchstoneFile

HZ = CARRIER + np.array([-20e6, 0, 20e6])
PORT_OHMS = np.array([45 - 18j, 60 + 9j, 30 - 25j])


def impedances(ports):
    """Returns [frequency, port, port] in ohms. No two ports are alike, so their order shows."""
    scale = 1 + np.arange(ports) / 5
    return np.array([drifting_ohms(ports, hz) * np.outer(scale, scale) for hz in HZ])


def scattering(Z, references=50.0, waves="power"):
    z = np.broadcast_to(references, Z.shape[-1]).astype(complex)
    if waves == "traveling":
        normalised = Z / np.sqrt(np.outer(z, z))
        return (normalised - np.eye(len(z))) @ inv(normalised + np.eye(len(z)))
    scale = np.diag(z.real**-0.5 if waves == "power" else z.real**0.5 / abs(z))
    reflected = Z - np.diag(z.conj() if waves == "power" else z)
    return scale @ reflected @ inv(Z + np.diag(z)) @ inv(scale)


def parameters(Z, kind):
    if kind in "ZY":
        return Z if kind == "Z" else inv(Z)
    rows = [[np.linalg.det(Z), Z[:, 0, 1]], [-Z[:, 1, 0], np.ones(len(Z))]]
    H = np.moveaxis(np.array(rows) / Z[:, 1, 1], -1, 0)
    return H if kind == "H" else inv(H)


def spell(numbers, form="RI"):
    numbers = np.ravel(numbers)
    first = {"RI": np.real, "MA": np.abs, "DB": lambda x: 20 * np.log10(np.abs(x))}[form](numbers)
    second = numbers.imag if form == "RI" else np.degrees(np.angle(numbers))
    return " ".join(f"{a:.15g} {b:.15g}" for a, b in zip(first, second, strict=True))


def data(matrices, form="RI", unit=1e9, after=""):
    """Two ports take one line, by columns. More take a line for each row."""
    lines = []
    for hz, matrix in zip(HZ, matrices, strict=True):
        rows = [matrix.T] if np.shape(matrix) == (2, 2) else matrix
        lines.append(f"{hz / unit} " + "\n ".join(spell(row, form) for row in rows) + f"\n{after}")
    return "".join(lines)


def version_2(ports, options, body, *keywords):
    head = ["[Version] 2.0", options, f"[Number of Ports] {ports}", "[Number of Frequencies] 3"]
    return "\n".join([*head, *keywords, "[Network Data]", body + "[End]"])


def opened(name, text):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return TouchstoneFile(Path(name))


def assert_holds(name, text, Z, note=None):
    file = opened(name, text)
    np.testing.assert_allclose(file.frequencies_hz, HZ)
    np.testing.assert_allclose(file.S, scattering(Z), atol=1e-11)
    assert [note in each for each in file.notes] == [True] if note else not file.notes


Z2, Z3 = impedances(2), impedances(3)
PLAIN_2 = "# GHz S RI R 50\n" + data(scattering(Z2))
PLAIN_3 = "# GHz S RI R 50\n" + data(scattering(Z3))


def test_the_option_lines_fields_come_in_any_order():
    body = data(scattering(Z3, 75), "DB", 1e6)
    for fields in permutations(["mHz", "s", "dB", "r 75"]):
        assert_holds("a.s3p", f"#{' '.join(fields)} ! Hz\n# GHz Z\n{body}", Z3)


@pytest.mark.parametrize(
    ("options", "form", "unit", "ohms"),
    [
        ("#", "MA", 1e9, 50),
        ("# RI", "RI", 1e9, 50),
        ("# kHz R 20", "MA", 1e3, 20),
        ("# Hz S DB R", "DB", 1, 50),
        ("# GHz S RI R (75+0j)", "RI", 1e9, 75),
        ("# RI R 30 50 75", "RI", 1e9, [30, 50, 75]),
    ],
)
def test_a_missing_field_has_its_default(options, form, unit, ohms):
    assert_holds("a.s3p", f"{options}\n{data(scattering(Z3, ohms), form, unit)}", Z3)


@pytest.mark.parametrize("kind", "ZYHG")
def test_only_version_1_normalises_the_other_parameters(kind):
    options = f"# GHz {kind} RI R 75"
    assert_holds("a.s2p", f"{options}\n{data(parameters(Z2 / 75, kind))}", Z2)
    per_port = Z2 / np.sqrt(np.outer([75, 20], [75, 20]))
    assert_holds("a.s2p", f"{options} 20\n{data(parameters(per_port, kind))}", Z2)
    matrices = parameters(Z2, kind)
    for order, stored in (("21_12", matrices), ("12_21", matrices.mT)):
        keywords = f"[Two-Port Data Order] {order}", "[Reference] 10 20"
        assert_holds("a.ts", version_2(2, options, data(stored), *keywords), Z2)


@pytest.mark.parametrize("Z", [Z2, Z3], ids=["2", "3"])
@pytest.mark.parametrize("layout", ["Lower", "UPPER"])
def test_one_triangle_stands_for_the_matrix(Z, layout):
    ports = Z.shape[1]
    parts = [slice(row + 1) if layout == "Lower" else slice(row, None) for row in range(ports)]
    triangles = [[S[row, part] for row, part in enumerate(parts)] for S in scattering(Z)]
    body = data([[np.concatenate(rows)] for rows in triangles])
    keywords = ["[Two-Port Data Order] 21_12"] * (ports == 2) + [f"[Matrix Format] {layout}"]
    assert_holds("a.ts", version_2(ports, "# RI", body, *keywords), Z)


def test_version_2_has_references_over_several_lines_and_sections_to_skip():
    keywords = [
        "[reference] 30 ! first\n 50\n\n 75",
        "[Begin Information]\n[Maker] 1 2 3\n4 5 6\n[End Information]",
    ]
    text = version_2(3, "# RI R 1", data(scattering(Z3, [30, 50, 75])), *keywords)
    assert_holds("a.txt", text + "\nremarks", Z3)


def test_single_ended_ports_may_be_listed_in_another_order():
    rows = [2, 0, 1]
    body = data(scattering(Z3, [30, 50, 75])[:, rows][..., rows])
    keywords = "[Reference] 30 50 75", "[Mixed-Mode Order] S3 S1\nS2"
    assert_holds("a.ts", version_2(3, "# RI", body, *keywords), Z3)


@pytest.mark.parametrize("first_ghz", [3.0, HZ[-1] / 1e9])
def test_noise_data_are_skipped(first_ghz):
    noise = "".join(f"{first_ghz + step} 0.7 0.6 69 0.4\n" for step in range(9))
    assert_holds("a.s2p", PLAIN_2 + noise, Z2)
    assert_holds("a.ts", version_2(2, "# RI", f"{data(scattering(Z2))}[Noise Data]\n{noise}"), Z2)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN_3.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN_3.replace("\n", "\r").replace(" ", "\t").encode() + b"\x1a",
        PLAIN_3.encode("utf-16"),
        ("! 23 °C\x85 1 2\n! Port impedance: 50 ohm\n! Gamma sweep\n" + PLAIN_3).encode("latin-1"),
        PLAIN_3.replace("\n", " ! 1 2 3\n\n").encode(),
    ],
    ids=range(5),
)
def test_encodings_line_ends_and_comments_change_nothing(content):
    assert_holds("A.S3P", content, Z3)
    assert_holds("a.txt", content, Z3)


@pytest.mark.parametrize("waves", ["traveling", "pseudo", "power"])
def test_port_impedances_go_with_the_files_definition_of_its_waves(waves):
    body = data(scattering(Z3, PORT_OHMS, waves), after=f"! Port Impedance {spell(PORT_OHMS)}\n")
    assert_holds("a.s3p", f"! S-parameter uses the {waves} definition\n# RI\n{body}", Z3)


@pytest.mark.parametrize("as_matrix", [False, True])
def test_a_field_solvers_impedances_change_with_frequency_and_are_of_traveling_waves(as_matrix):
    text = "!Data is not renormalized\n# GHZ S MA\n"
    for step, (hz, Z) in enumerate(zip(HZ, Z3, strict=True)):
        ohms = PORT_OHMS + 3 * step
        rows = "\n ".join(spell(row, "MA") for row in scattering(Z, ohms, "traveling"))
        stated = np.diag(ohms).ravel() if as_matrix else ohms
        text += f"{hz / 1e9} {rows}\n! Gamma ! 0 70 0 70\n! 0 70\n"
        text += f"! Port Impedance{spell(stated[:2])}\n!  {spell(stated[2:])}\n\n"
    assert_holds("a.s3p", text, Z3, "taken to be traveling waves")


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (data(scattering(Z2), "MA"), "has no option line"),
        ("!Data is not renormalized\n# RI\n" + data(scattering(Z2)), "gives no port impedances"),
        (
            "# RI R 50\n" + data(scattering(Z2, 75), after="! Port Impedance 75 0 75 0\n"),
            "comments differ from its reference resistance",
        ),
        (version_2(2, "# H RI", data(parameters(Z2, "H"))), "is read as 21_12"),
        (
            version_2(2, "# RI", data(scattering(Z2))).replace("ies] 3", "ies] 4"),
            "is 4, but it has 3",
        ),
    ],
    ids=range(5),
)
def test_what_has_to_be_assumed_draws_a_warning(text, note):
    assert_holds("a.s2p", text, Z2, note)


REFUSED = [
    ("a.s2p", PLAIN_2.replace("RI", "RI MA"), "gives the format twice"),
    ("a.s2p", PLAIN_2.replace("R 50", "50"), "the option line has '50'"),
    ("a.s2p", PLAIN_2.replace("R 50", "R 0"), "reference impedances above 0"),
    ("a.s3p", PLAIN_3.replace("R 50", "R 50 75"), "2 reference impedances for 3 ports"),
    ("a.s3p", PLAIN_3.replace(" S ", " H "), "H-parameters are for two ports"),
    ("a.s2p", PLAIN_2.replace(".", ","), "line 2 has '3,48'.*decimal point"),
    ("a.s2p", PLAIN_3, "its lines are those of 3 ports"),
    ("a.s2p", "# RI\n1 .1 0\n2 .1 0\n3 .1 0\n", "its lines are those of 1 port"),
    ("a.s3p", PLAIN_3[:-50], "the frequency in line 8 is not followed by the 18 numbers"),
    ("a.s2p", PLAIN_2 + data(scattering(Z2)), "3.48e.09 Hz follows 3.52e.09 Hz"),
    ("a.s2p", PLAIN_2 + "4 nan 0 0 0 0 0 0 0", "not finite"),
    ("a.s2p", PLAIN_2 + "! Port Impedance 50 0 50", "needs a Port Impedance comment with 4"),
    ("a.s2p", PLAIN_2 + "! Port Impedance 50 0 9 0 9 0 50 0", "coupled port impedances"),
    ("a.s2p", "[Reference] 75 75\n" + PLAIN_2, r"no line \[Version\]"),
    ("a.ts", version_2(2, "#", data(Z2), "[Mixed-Mode Order] D1,2 C1,2"), "mixed-mode"),
    ("a.ts", version_2(2, "#", data(Z2), "[Matrix Format] Sparse"), "matrix format is 'sparse'"),
    ("a.ts", version_2(2, "#", data(Z2), "[Binary] 64"), "unknown keyword"),
]


@pytest.mark.parametrize(("name", "text", "cause"), REFUSED, ids=range(len(REFUSED)))
def test_a_faulty_file_is_refused_with_its_cause(name, text, cause):
    with pytest.raises(ac.InputError, match=rf"array\.coupling.*{cause}"):
        opened(name, text)


def simulate(name, **more):
    return run(CHEAP | length(1, 1) | {"array.coupling": name, "system.ap_antennas": 2} | more)


def test_a_run_has_the_impedances_of_a_file_of_admittances():
    Path("a.y2p").write_text("# Y RI\n" + data(50 * inv(Z2)))
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(simulate("a.y2p")["points/0/array_impedance"], Z2[1])


@pytest.mark.parametrize(
    ("options", "entries"),
    [
        ("RI", "0 .55 .015 0 0 0 0 0"),
        ("MA R 75", "0 0 0 0 .001 20 .55 90"),
        ("DB", "-5 90 -36 0 -200 0 -200 0"),
        ("DB", "-5 90 -36 0 0 0 0 0"),
        ("DB", "-5 90 0 0 0 0 0 0"),
    ],
)
def test_the_zeros_of_an_analyser_that_drives_one_port_are_refused(options, entries):
    Path("a.s2p").write_text(f"# {options}\n3.5 {entries}\n")
    with pytest.raises(ac.InputError, match=r"S\(\d,\d\) (is|are) zero"):
        simulate("a.s2p")


@pytest.mark.parametrize(
    ("entries", "named"),
    [
        ("0 .55 0 0 0 0 0 0", r"S\(1,2\), S\(2,1\), S\(2,2\) are"),
        ("0 .55 .1 0 .1 0 0 0", r"S\(2,2\) is"),
    ],
)
def test_other_zeros_draw_a_warning(entries, named):
    Path("a.s2p").write_text(f"# RI R 75\n3.5 {entries}\n")
    with pytest.warns(ac.InputWarning, match=f"{named} zero at every frequency"):
        simulate("a.s2p")


def write_behind_cables(hz):
    """The reflections turn by 36 degrees in 10 MHz. Returns the true S at the carrier."""
    S = np.array([[0.6, 0.1], [0.1, 0.6]])
    turned = [S * np.exp(-2j * np.pi * (each - CARRIER) * 1e-8) for each in hz]
    write_touchstone(
        "a.s2p", hz, [50 * (np.eye(2) + each) @ inv(np.eye(2) - each) for each in turned]
    )
    return S


@pytest.mark.parametrize("places", [[-0.5, 0.5], [-1.3, -0.3, 0.7, 1.7], [-0.5, 0.5, 10.5]])
@pytest.mark.parametrize("step_hz", [1e6, 4e6, 15e6, 40e6, 80e6])
def test_a_sweep_draws_a_warning_exactly_if_interpolation_misses(places, step_hz):
    truth = write_behind_cables(CARRIER + step_hz * np.array(places))
    file = TouchstoneFile(Path("a.s2p"))
    error = np.abs(file.build_load(2, CARRIER, np.zeros(1)).impedance.reflection - truth).max()
    assert any("too far apart" in each for each in file.notes) == (error > 0.01)


def test_a_coarse_sweep_matters_only_between_its_frequencies():
    write_behind_cables(CARRIER + 40e6 * np.arange(-2, 3))
    with warnings.catch_warnings(action="error"):
        simulate("a.s2p")
    band = {"ofdm.subcarriers": 3, "ofdm.spacing_hz": 10e6, "channel.model": "tdl"}
    with pytest.warns(ac.InputWarning, match="frequencies are too far apart"):
        simulate("a.s2p", **band | {"channel.delay_spread_s": 1e-9})


def test_a_straight_pass_through_a_match_is_no_coarse_sweep():
    lines = [f"{3.5 + 0.01 * step} 0 {0.2 * step}" for step in (-1.5, -0.5, 0.5, 1.5)]
    file = opened("a.s1p", "\n".join(["# RI", *lines]))
    file.build_load(1, CARRIER, np.zeros(1))
    assert not file.notes


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.s2p", PLAIN_2),
        ("a.txt", "\ufeff# R 50 RI\n" + data(scattering(Z2))),
        ("a.dat", "! measured\n# GHz\n" + data(scattering(Z2), "MA")),
        ("a.ts", "! a long remark\n" * 300 + version_2(2, "# RI", data(scattering(Z2)))),
    ],
    ids=range(4),
)
def test_info_prints_the_keys_that_use_the_file(name, text):
    Path(name).write_text(text, "utf-8")
    advice = str(ac.info(name))
    assert "array.coupling" in advice
    best = (np.abs(scattering(Z2)) ** 2).sum((1, 2)).argmin()
    assert tomllib.loads(advice[advice.index("[system]") :]) == {
        "system": {"ap_antennas": 2, "carrier_hz": HZ[best]},
        "array": {"coupling": name},
    }


def test_info_says_what_a_run_would_refuse_and_leaves_tables_alone():
    Path("a.s2p").write_text("# RI\n3.5 0 .55 .015 0 0 0 0 0\n")
    assert "A run will refuse it" in cli("info", "a.s2p").out
    Path("a.txt").write_text("# R 100\n# y z\n" + "1.5 2.5\n0.5 3.5\n" * 3)
    assert "[data]" in ac.info("a.txt")


@pytest.mark.slow
def test_scikit_rfs_own_files_are_read_as_it_reads_them():
    skrf = pytest.importorskip("skrf")
    samples = sorted(Path(skrf.__file__).parent.glob("data/*.s?p"))
    assert len(samples) > 10
    for path in samples:
        network = skrf.Network(str(path))
        network.renormalize(50)
        np.testing.assert_allclose(TouchstoneFile(path).S, network.s, atol=1e-6)


@pytest.mark.slow
@settings(max_examples=500)
@given(st.data())
def test_any_damage_gives_finite_numbers_or_a_message(draws):
    body = data(scattering(Z2), after="! Port Impedance 50 1 50 1\n")
    keywords = "[Reference] 50\n50", "[Matrix Format] Full", "[Mixed-Mode Order] S1 S2"
    whole = draws.draw(st.sampled_from([PLAIN_3, version_2(2, "# Y DB R 50", body, *keywords)]))
    places = st.integers(0, len(whole) - 1)
    changes = draws.draw(st.dictionaries(places, st.sampled_from("019 .-e![]#\n\0r"), max_size=4))
    text = "".join(changes.get(at, each) for at, each in enumerate(whole))
    try:
        file = opened("a.ts", text[: draws.draw(st.none() | places)])
        is_handled = np.isfinite(
            file.build_load(file.S.shape[1], CARRIER + 1e6, np.zeros(1)).scattering_matrices
        ).all()
    except ac.InputError as error:
        is_handled = "array.coupling" in str(error)
    assert is_handled
