"""Parses scenario files and `--set` arguments into TOML values.

It accepts the encodings that common editors save. For invalid TOML, it names the line and, where it
recognises the mistake, the fix.
"""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from aircomp_sim.core.errors import InputError, short_repr
from aircomp_sim.scenario.tables import MAX_DEPTH

MAX_BYTES = 1_000_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# This matches a TOML string of any kind, or a comment. A string that is not closed matches too,
# because otherwise the search would start again at each quote in it.
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:\\[\s\S]?|[^\\"]|"(?!""))*+"{0,5}|'{3}(?:[^']|'(?!''))*+'{0,5}'''
    r"""|"(?:\\.?|[^"\\\n])*+"?|'[^'\n]*+'?|#.*"""
)
# This matches a dotted key with more than MAX_DEPTH parts.
_DEEP_KEY = re.compile(rf'(?:\.[ \t]*+[\w"-]++[ \t]*+){{{MAX_DEPTH}}}')
_MAX_LINE_CHARACTERS = 500  # how much of an invalid line is searched, or of an error is quoted
_BINARY_SIGNATURES = (b"MATLAB ", b"\x93NUMPY", b"PK\x03\x04")  # MAT, NPY and ZIP files

_BACKSLASH_FIX = "write the path with forward slashes in place of backslashes, or in single quotes"
# Each pattern finds a common mistake in a line of invalid TOML. The first match gives the advice.
_COMMON_MISTAKES = (
    ("[\u201c-\u201f\u2018-\u201b\xab\xbb]", 'replace the typographic quotes by plain ones, "'),
    ("[\u2212\u2010-\u2014]", "replace the typographic minus sign by a plain one, -"),
    ("[\xa0\u2009\u202f\u200b]", "replace the non-breaking space by a plain one"),
    (r'"[^"]*\\', _BACKSLASH_FIX),
    (r"=\s*[-+]?\d+,\d", "write a decimal point in place of the comma"),
    (r"=\s*[-+]?\.\d|\d\.(\s|$|[,\]])", "put a digit on both sides of the decimal point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"=\s*[^\W\d]", "put the text in quotes"),
    (r"\[[^\]]*(;|\d\s+[-\d])", "separate the entries of a list by commas"),
)


def _decode(data: bytes) -> str:
    """Decodes UTF-8, UTF-16 or UTF-32, and turns every kind of line ending into a newline.

    Bytes that are invalid in UTF-8 become surrogates, so that they are harmless in comments.
    """
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:  # UTF-16 without a byte order mark
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8-sig", "surrogateescape")
    except UnicodeDecodeError as error:
        raise InputError(f"is not valid {encoding} text; save it as UTF-8") from error
    # Some Windows tools end a file with Ctrl-Z, which is \x1a.
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _strip_comments(text: str, empty_strings: bool = False) -> str:
    """Removes the comments, and optionally the contents of strings. Line numbers are preserved."""

    def replacement(match: re.Match[str]) -> str:
        if match[0].startswith("#"):
            return ""
        return '""' + "\n" * match[0].count("\n") if empty_strings else match[0]

    return _STRING_OR_COMMENT.sub(replacement, text)


def _line_number(text: str, match: re.Match[str]) -> int:
    """Returns the line on which a match starts, counted from 1."""
    return text.count("\n", 0, match.start()) + 1


def _error_at_line(text: str, line_number: int, problem: str) -> InputError:
    line = text.split("\n")[line_number - 1].strip()
    return InputError(f"line {line_number}, {short_repr(line)}: {problem}")


def _reject_ambiguous_text(text: str) -> None:
    """Raises InputError for text that a TOML parser would accept, but misread or choke on.

    This covers bytes in an unknown encoding, backslashes in a path that would become escapes,
    extremely deep dotted keys, and lists that seem to have decimal commas.
    """
    if match := re.search("[\udc80-\udcff]", text):
        problem = "this is not UTF-8, and its code page cannot be told; save the file as UTF-8"
        raise _error_at_line(text, _line_number(text, match), problem)
    if match := re.search(r'\bpath\s*=\s*"[^"\n]*?(?<!\\)\\[bfnrt]', text):
        raise _error_at_line(text, _line_number(text, match), _BACKSLASH_FIX)
    without_strings = _strip_comments(text, empty_strings=True)
    if match := _DEEP_KEY.search(without_strings):  # tomllib's cost is quadratic in the parts
        problem = f"a dotted key may have at most {MAX_DEPTH} parts"
        raise _error_at_line(text, _line_number(without_strings, match), problem)
    # A list such as [1,5, 3] mixes commas with and without a space, and may mean [1.5, 3].
    for match in re.finditer(r"\[[^\[\]]*\]", without_strings):
        items = re.split(r",\s+(?=[-+\d])", match[0])
        commas_in_items = [len(re.findall(r"\d,\d", item)) for item in items]
        if len(items) > 1 and max(commas_in_items) == 1 and "." not in match[0]:
            problem = (
                "a comma between digits may be a decimal comma here; write a decimal point, "
                "or put a space after every comma"
            )
            raise _error_at_line(text, _line_number(without_strings, match), problem)


def _explain_syntax_error(text: str, parser_message: str) -> InputError:
    """Returns an error that quotes the invalid line, with its fix or else the parser's message."""
    location = re.search(r" \(at line (\d+), column \d+\)", parser_message)
    if location:
        line_number = int(location[1])
        parser_message = parser_message[: location.start()]
    else:  # the parser stopped at the end of the text
        line_number = text.rstrip().count("\n") + 1
    line = text.split("\n")[line_number - 1][:_MAX_LINE_CHARACTERS]
    fixes = (fix for pattern, fix in _COMMON_MISTAKES if re.search(pattern, line))
    problem = next(fixes, f"this is not valid TOML: {parser_message[:_MAX_LINE_CHARACTERS]}")
    return _error_at_line(text, line_number, problem)


def parse(text: str) -> dict[str, Any]:
    """Returns the tables in a scenario's text, or raises InputError that names the invalid line."""
    text = _strip_comments(text)
    _reject_ambiguous_text(text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _explain_syntax_error(text, str(error)) from None
    except (RecursionError, ValueError) as error:
        raise InputError("has brackets nested too deeply, or a number too long") from error


def read(path: Path) -> dict[str, Any]:
    """Returns the tables in a scenario file, or raises InputError that names the file."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if data.startswith(_BINARY_SIGNATURES):
            raise InputError("is a binary data file, not a TOML scenario or a results file")
        if len(data) > MAX_BYTES:
            raise InputError(f"is larger than the limit of {MAX_BYTES} bytes")
        return parse(_decode(data))
    except OSError as error:
        raise InputError(f"scenario {path} cannot be read: {error.strerror}") from error
    except InputError as error:
        raise InputError(f"scenario {path}: {error}") from None


def _parse_unquoted_list(text: str) -> list[Any]:
    """Parses [a, b] or [[a, b], [c, d]], whose entries lack quotes. Every entry stays text."""
    if re.fullmatch(r"\[(\s*\[[^\[\]]*\]\s*,?)+\s*\]", text):
        return list(map(_parse_unquoted_list, re.findall(r"\[[^\[\]]*\]", text)))
    return [item.strip() for item in text[1:-1].split(",")]


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """Returns the key and the value of a KEY=VALUE argument from the command line.

    A value that is not valid TOML is taken as text. An empty value becomes None, which removes the
    key.
    """
    key, equals, value = (part.strip() for part in assignment.partition("="))
    if not equals or not key:
        raise InputError(f"--set {short_repr(assignment)}: must have the form KEY=VALUE")
    key = key.replace('"', "")
    if not value:
        return key, None
    if _DEEP_KEY.search(_strip_comments(value, empty_strings=True)):
        return key, value  # tomllib would take too long over it
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        if value.startswith("[") and value.endswith("]"):  # the shell took the quotes away
            return key, _parse_unquoted_list(value)
        return key, value
