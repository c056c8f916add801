"""Scenarios as people type and save them."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import gaussian

import aircomp_sim as ac

CLEAN = """\
# Für Größen in µW
name = "typed"

[system]
devices = 3
device_antennas = 2
ap_antennas = 4
streams = 1
power = 2.5
snr_db = -5

[channel]
model = "rayleigh"

[run]
blocks = 2
slots_per_block = 1000

[receivers.a]
type = "milac"

[sweep]
"channel.gain_db" = [1.5, 3]

[record]
designs = true
"""


def read(content):
    Path("s.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return ac.Scenario("s.toml")


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_any_encoding_and_line_ending(encoding, newline):
    assert read(CLEAN.replace("\n", newline).encode(encoding)).to_toml() == read(CLEAN).to_toml()


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ('"rayleigh"', '"Rayleigh"'),
        ('"milac"', '"MiLAC"'),
        ("= 1000", "= 1e3"),
        ("= 1000", '= "1000"'),
        ("= 2.5", '= "2.5"'),
        ("= -5", '= "\u22125"'),
        ("= true", '= "True"'),
        ('"channel.gain_db"', "channel.gain_db"),
        ("[1.5, 3]", '["1.5", 3.0,]'),
    ],
)
def test_other_spellings_mean_the_same(clean, typed):
    assert read(CLEAN.replace(clean, typed)).to_toml() == read(CLEAN).to_toml()


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("= 2.5", "= 2,5", "line 9.*decimal point"),
        ("= 2.5", '= "2,5"', "system.power.*decimal point"),
        ("[1.5, 3]", "[1,5, 3]", "line 23.*decimal comma"),
        ('"typed"', "\u201ctyped\u201d", "line 2.*typographic quotes"),
        ("= -5", "= \u22125", "line 10.*minus sign"),
        ('model = "rayleigh"', r'path = "C:\Users\h.mat"', "line 13.*forward slashes"),
        ('model = "rayleigh"', r'path = "data\new.mat"', "line 13.*forward slashes"),
        ('"rayleigh"', "rayleigh", "line 13.*in quotes"),
        ("= true", "= True", "line 26.*lower case"),
    ],
)
def test_a_slip_gets_its_line_and_its_mend(clean, typed, message):
    with pytest.raises(ac.InputError, match=message):
        read(CLEAN.replace(clean, typed))


def test_a_legacy_code_page_outside_comments_is_not_guessed():
    with pytest.raises(ac.InputError, match=r"line 2.*save the file as UTF-8"):
        read(CLEAN.replace("typed", "Größe").encode("cp1252"))


@pytest.mark.parametrize("path", ['"mes données/é 1.npy"', r"'mes données\é 1.npy'"])
def test_paths_are_relative_to_the_scenario_and_may_have_spaces_and_accents(path):
    Path("à b/mes données").mkdir(parents=True)
    np.save("à b/mes données/é 1.npy", gaussian(0, 3, 4))
    channel = f'model = "file"\npath = {path}\naxes = ["device", "ap_antenna"]'
    Path("à b/s.toml").write_text(f"system.streams = 1\n[channel]\n{channel}", "utf-8")
    assert ac.simulate("à b/s.toml", "à b/résultat 1.h5").validate()


def test_a_huge_file_is_refused():
    with pytest.raises(ac.InputError, match="larger than the limit"):
        read(CLEAN + "#" * 1_000_000)


# At these lengths, work that is quadratic would take hours.
@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a." * 400_000 + "a = 1", "at most 16 parts"),
        ("[" + "'a' . " * 150_000 + "a]", "at most 16 parts"),
        ('x = """\\""" """\n' + "a." * 400_000 + 'a = 1 # """', "at most 16 parts"),
        ('"' + "a." * 400_000 + 'a" = 1', "at most 16 parts"),
        ('name = "' + '\\"' * 400_000, "line 1"),
        ("name = " + '"""\\' * 200_000, "line 1"),
        ("[" * 900_000, "line 1"),
        ("x = " + "[" * 900_000, "nested too deeply"),
    ],
    ids=range(8),
)
def test_text_that_would_take_long_to_parse_is_refused(text, message):
    with pytest.raises(ac.InputError, match=message) as caught:
        read(text)
    assert len(str(caught.value)) < 1000


@pytest.mark.slow
@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(CLEAN)),
            st.integers(0, 6),
            st.binary(max_size=3)
            | st.text("[]{}=\"'.,-e#\\\n 0123456789", max_size=4).map(str.encode),
        ),
        min_size=1,
        max_size=3,
    )
)
def test_any_text_is_read_or_refused(edits):
    data = CLEAN.encode()
    for at, removed, inserted in edits:
        data = data[:at] + inserted + data[at + removed :]
    try:
        resolved = read(data).to_toml()
    except ac.InputError as error:
        resolved, message = None, str(error)
    assert read(resolved).to_toml() == resolved if resolved else 0 < len(message) < 2000
