"""One table, as different programs write it."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import aircomp_sim as ac
from aircomp_sim.files.contents import read_contents
from aircomp_sim.files.faults import label_input_errors

TABLE = np.array([[1.5, -2e-3, 30], [4.25, 5, -6], [0.125, 8, 9.5], [7, 1.25, 2]])
PLAIN = "".join(",".join(f"{x:g}" for x in row) + "\n" for row in TABLE)


def read(content):
    path = Path("t.csv")
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with label_input_errors("t.csv"):
        stored = read_contents(path).usable["table"]
        with stored.open() as box:
            return box((slice(None),) * 2), stored


def labelled(header, label):
    return header + "".join(label.format(i) + line for i, line in enumerate(PLAIN.splitlines(True)))


VARIANTS = {
    "plain": PLAIN,
    "header": "Brest,Île de Bréhat,22\n" + PLAIN,
    "title": "Temperatures, January\n\na,b,c\n" + PLAIN,
    "units": "Station,,\na,b,c\n,K,K\n,,\n" + PLAIN,
    "comments": "# made by savetxt\n" + PLAIN + "% the end\n",
    "pandas": labelled(",0,1,2\n", "{},"),
    "pandas without index": "0,1,2\n" + PLAIN,
    "named index": labelled("Index,a,b,c\n", "{},"),
    "R": labelled('"","V1","V2","V3"\n', '"{}",'),
    "dates": labelled("time,101,205,307\n", "2014-01-01 0{}:00,"),
    "windows": ("a,b,c\n" + PLAIN + ",,\n,,\n").replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": PLAIN.replace("\n", "\r"),
    "latin": ("é,b,c\n" + PLAIN).encode("cp1252"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "semicolons": "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
    "tabs and commas": PLAIN.replace(",", "\t").replace(".", ","),
    "spaces": "  " + PLAIN.replace(",", "   ").replace("\n", " \n  "),
    "padded": PLAIN.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in PLAIN.splitlines()),
    "trailing delimiter": PLAIN.replace("\n", ",\n"),
    "remarks": "a,b,c,note\n" + PLAIN.replace("\n", ",\n", 3).replace("2\n", "2,redone\n"),
    "no units": "a,b,c\n-,-,-\n" + PLAIN,
    "pandas with a named index": labelled("id,0,1,2\n", "{},"),
    "utf-16 without a mark": PLAIN.encode("utf-16-le"),
    "padded preamble": "Customer,Lab,\nMeter,5512,\n,,\na,b,c\n" + PLAIN,
    "repeated header": "a,b,c\n" + PLAIN.replace("\n7,", "\n\na,b,c\n7,"),
    "minus sign": PLAIN.replace("-", "\N{MINUS SIGN}"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_the_same_numbers_come_out(name):
    values, stored = read(VARIANTS[name])
    np.testing.assert_array_equal(values, TABLE)
    assert (stored.is_complex, stored.guess_warnings) == (False, ())


@pytest.mark.parametrize("delimiter", [",", " "])
def test_complex_numbers_as_numpy_writes_them(delimiter):
    np.savetxt("z.csv", TABLE - 1j * TABLE[::-1], delimiter=delimiter)
    values, stored = read(Path("z.csv").read_text())
    np.testing.assert_array_equal(values, TABLE - 1j * TABLE[::-1])
    assert stored.is_complex


def test_complex_numbers_as_matlab_writes_them_and_missing_cells():
    values = read("1+2i,3 - 4i,\n-5i,NA,6e-1+1e+1i\n")[0]
    np.testing.assert_array_equal(values, [[1 + 2j, 3 - 4j, np.nan], [-5j, np.nan, 0.6 + 10j]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("4.25", "4.2S"), "line 2, column 1: '4.2S' is no number"),
        (PLAIN.replace("1.5", "l.5"), "line 1, column 1: 'l.5' is no number"),
        (PLAIN.replace(",-6", ""), "line 2 has 2 cells, and the last 3"),
        (PLAIN + "7,8", "line 1 has 3 cells, and the last 2"),
        (PLAIN + "source: a,b,c\n", "line 5"),
        (PLAIN.replace("30", '"3,000"'), "may be a decimal one or group thousands"),
        (PLAIN.replace("1.5", "#DIV/0!"), "line 1, column 1: '#DIV/0!' is no number"),
        (PLAIN.replace("7,", "7x,"), "line 4, column 1: '7x' is no number"),
        (PLAIN.replace("-6", "(6)"), "line 2, column 3"),
        ("1.271;2,5;3,5\n1.272;4,5;5,5\n", "may be a decimal one"),
        (labelled("", "day {},") + "Total,1,2,3\n", "line 5 is a row of 'Total'"),
        ("a,b,c\nx,y,1.5\n" + PLAIN, "line 2, column 1: 'x' is no number"),
        ("only some words\nand more\n", "no rows of numbers"),
    ],
    ids=range(13),
)
def test_a_fault_is_named_with_its_place(content, message):
    with pytest.raises(ac.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "note"),
    [(labelled("hour,a,b,c\n", "{},"), "if it is an index"), ("7,12,31\n" + PLAIN, "a header")],
    ids=range(2),
)
def test_labels_that_are_numbers_draw_a_warning(content, note):
    Path("t.csv").write_text(content)
    system = {"device_antennas": 1, "ap_antennas": 2, "streams": 1}
    with pytest.warns(ac.InputWarning, match=note):
        ac.simulate({"system": system, "data": {"path": "t.csv", "axes": ["sample", "device"]}})


def test_a_channel_can_come_from_a_table():
    Path("h.csv").write_text("1+2i,0.5-1i\n2-1i,1i\n")
    channel = {"model": "file", "path": "h.csv", "axes": ["device", "ap_antenna"]}
    tables = {"system": {"streams": 1}, "channel": channel, "record": {"channels": True}}
    H = ac.simulate(tables)["points/0/channel"][0, :, :, 0]
    np.testing.assert_array_equal(H, [[1 + 2j, 0.5 - 1j], [2 - 1j, 1j]])


@pytest.mark.slow
@settings(max_examples=300)
@given(st.text('0123456789.,;\t \n\r"ei+-#aN()', min_size=8, max_size=60))
def test_any_text_gives_numbers_or_a_message(text):
    with contextlib.suppress(ac.InputError):
        values, stored = read(text)
        assert values.shape == stored.shape
        assert values.size


@pytest.mark.parametrize(
    "content",
    [
        "0,1+2i,3-4i\n1,5+6i,7+0i\n",
        "Channels\nno,a,b\n1,(1+2j),(3-4j)\n2,(5+6j),(7+0j)\n,,\n",
        "1,0+2,0i;3,0-4,0i\n5,0+6,0i;7\n".encode("utf-16"),
    ],
    ids=range(3),
)
def test_complex_tables_with_an_index_or_decimal_commas(content):
    np.testing.assert_array_equal(read(content)[0], [[1 + 2j, 3 - 4j], [5 + 6j, 7]])
