"""From the bytes that an editor saved to TOML tables, or to the faulty line and its mend."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from aircomp_sim.core.errors import InputError, brief
from aircomp_sim.scenario.tables import DEEPEST

MAX_BYTES = 1_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A string that is not closed still matches, or the search would start again at each quote in it.
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:\\[\s\S]?|[^\\"]|"(?!""))*+"{0,5}|'{3}(?:[^']|'(?!''))*+'{0,5}'''
    r"""|"(?:\\.?|[^"\\\n])*+"?|'[^'\n]*+'?|#.*"""
)
_DEEP_KEY = re.compile(rf'(?:\.[ \t]*+[\w"-]++[ \t]*+){{{DEEPEST}}}')
_LONGEST_MENDED = 500  # characters of a faulty line in which to look for the slip
_MENDS = (
    ("[\u201c-\u201f\u2018-\u201b\xab\xbb]", 'replace the typographic quotes by plain ones, "'),
    ("[\u2212\u2010-\u2014]", "replace the typographic minus sign by a plain one, -"),
    ("[\xa0\u2009\u202f\u200b]", "replace the non-breaking space by a plain one"),
    (
        r'"[^"]*\\',
        "write the path with forward slashes in place of backslashes, or in single quotes",
    ),
    (r"=\s*[-+]?\d+,\d", "write a decimal point in place of the comma"),
    (r"=\s*[-+]?\.\d|\d\.(\s|$|[,\]])", "put a digit on both sides of the decimal point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"=\s*[^\W\d]", "put the text in quotes"),
    (r"\[[^\]]*(;|\d\s+[-\d])", "separate the entries of a list by commas"),
)


def _decoded(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8-sig", "surrogateescape")
    except UnicodeDecodeError as error:
        raise InputError(f"is not valid {encoding} text; save it as UTF-8") from error
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _blanked(text: str, strings_too: bool = False) -> str:
    """The text without its comments, line for line."""

    def blank(match: re.Match[str]) -> str:
        if match[0].startswith("#"):
            return ""
        return '""' + "\n" * match[0].count("\n") if strings_too else match[0]

    return _STRING_OR_COMMENT.sub(blank, text)


def _at_line(text: str, number: int, problem: str) -> InputError:
    line = text.split("\n")[number - 1].strip()
    return InputError(f"line {number}, {brief(line)}: {problem}")


def _refuse_ambiguity(text: str) -> None:
    """Stops at what TOML would accept but read as something else, or what has no one reading."""
    if found := re.search("[\udc80-\udcff]", text):
        problem = "this is not UTF-8, and its code page cannot be told; save the file as UTF-8"
        raise _at_line(text, text.count("\n", 0, found.start()) + 1, problem)
    if found := re.search(r'\bpath\s*=\s*"[^"\n]*?(?<!\\)\\[bfnrt]', text):
        raise _at_line(text, text.count("\n", 0, found.start()) + 1, _MENDS[3][1])
    bare = _blanked(text, strings_too=True)
    if found := _DEEP_KEY.search(bare):  # tomllib's time and memory are quadratic in the parts
        problem = f"a dotted key may have at most {DEEPEST} parts"
        raise _at_line(text, bare.count("\n", 0, found.start()) + 1, problem)
    for found in re.finditer(r"\[[^\[\]]*\]", bare):
        items = re.split(r",\s+(?=[-+\d])", found[0])
        commas = [len(re.findall(r"\d,\d", item)) for item in items]
        if len(items) > 1 and max(commas) == 1 and "." not in found[0]:
            problem = (
                "a comma between digits may be a decimal comma here; write a decimal point, "
                "or put a space after every comma"
            )
            raise _at_line(text, bare.count("\n", 0, found.start()) + 1, problem)


def parse(text: str) -> dict[str, Any]:
    """The tables in a scenario's text."""
    text = _blanked(text)
    _refuse_ambiguity(text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        where = re.search(r" \(at line (\d+), column \d+\)", str(error))
        number = int(where[1]) if where else text.rstrip().count("\n") + 1
        line = text.split("\n")[number - 1][:_LONGEST_MENDED]
        mends = (mend for pattern, mend in _MENDS if re.search(pattern, line))
        problem = str(error)[: where.start() if where else None][:_LONGEST_MENDED]
        raise _at_line(text, number, next(mends, f"this is not valid TOML: {problem}")) from None
    except (RecursionError, ValueError) as error:
        raise InputError("has brackets nested too deeply, or a number too long") from error


def read(path: Path) -> dict[str, Any]:
    """The tables in a scenario file."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if data.startswith((b"MATLAB ", b"\x93NUMPY", b"PK\x03\x04")):
            raise InputError("is a binary data file, not a TOML scenario or a results file")
        if len(data) > MAX_BYTES:
            raise InputError(f"is larger than the limit of {MAX_BYTES} bytes")
        return parse(_decoded(data))
    except OSError as error:
        raise InputError(f"scenario {path} cannot be read: {error.strerror}") from error
    except InputError as error:
        raise InputError(f"scenario {path}: {error}") from None


def _bare_list(text: str) -> list[Any]:
    """[a, b] or [[a, b], [c, d]], with every entry as text."""
    if re.fullmatch(r"\[(\s*\[[^\[\]]*\]\s*,?)+\s*\]", text):
        return list(map(_bare_list, re.findall(r"\[[^\[\]]*\]", text)))
    return [item.strip() for item in text[1:-1].split(",")]


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """KEY=VALUE from the command line; a value that is not TOML is text, and none is None."""
    key, equals, value = (part.strip() for part in assignment.partition("="))
    if not equals or not key:
        raise InputError(f"--set {brief(assignment)}: must have the form KEY=VALUE")
    key = key.replace('"', "")
    if not value:
        return key, None
    if _DEEP_KEY.search(_blanked(value, strings_too=True)):
        return key, value
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        if value.startswith("[") and value.endswith("]"):  # the shell took the quotes away
            return key, _bare_list(value)
        return key, value
