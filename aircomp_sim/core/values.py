"""The values that scenario keys accept: numbers in a range, choices, text, lists and tables.

Each check is lenient about how people type a value, and says what is allowed if it refuses one.
"""

import json
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from aircomp_sim.core.errors import describe_choices

Check = Callable[[Any], Any]
"""Converts a value to its proper type, or raises a ValueError that says what is allowed."""

IDEAL = "ideal"
"""A value that means the same as omitting the key, but can also be one of a sweep's values."""


@dataclass(frozen=True)
class ValueRange:
    """The set of values that a key accepts.

    Attributes:
        check: Converts a value to its proper type, or raises ValueError to say what is allowed.
        text: The allowed values in words, for the manual and `aircomp-sim keys`.
        takes_lists: Whether a list counts as one value, and not as an attempt at a sweep.
        is_table: Whether the key holds a table. `check` then applies to each of its entries.
        takes_ideal: Whether the word "ideal" is accepted. The key's owner receives it as None.
    """

    check: Check
    text: str
    takes_lists: bool = False
    is_table: bool = False
    takes_ideal: bool = False


def format_number(value: float) -> str:
    """Formats a number the way people write it, without losing any digit.

    >>> format_number(3.5e9), format_number(1e-6), format_number(200)
    ('3.5e9', '1e-6', '200')
    """
    text = f"{value:g}"
    return re.sub(r"e\+?(-?)0*", r"e\1", text) if float(text) == value else str(value)


def to_toml_string(text: str) -> str:
    r"""Returns text as a TOML string in ASCII, which survives a console's redirection to a file.

    >>> print(to_toml_string('C:/Jürgen/"a"'))
    "C:/J\u00fcrgen/\"a\""
    """

    def escape(match: re.Match[str]) -> str:
        code = ord(match[0])
        return f"\\u{code:04x}" if code < 2**16 else f"\\U{code:08x}"

    return re.sub(r"[^ -~]", escape, json.dumps(text, ensure_ascii=False))


def _format_range(low: float, high: float) -> str:
    return f"{format_number(low)} to {format_number(high)}"


def _format_words(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def _parse_number(value: Any) -> int | float | None:
    """Returns the number that a value is or spells, or None. A boolean is not a number.

    Raises:
        ValueError: If the value is text with a decimal comma.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
        if re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", text):
            raise ValueError("a number takes a decimal point, and no comma")
        try:
            return int(text) if re.fullmatch(r"[-+]?\d+", text) else float(text)
        except ValueError:
            return None
    return value if isinstance(value, int | float) and not isinstance(value, bool) else None


def _number_check(low: float, high: float) -> Check:
    """Returns a check for a real number from `low` to `high`."""

    def check(value: Any) -> float:
        parsed = _parse_number(value)
        overflows_float = isinstance(parsed, int) and abs(parsed) > 1e300
        if parsed is None or overflows_float or not low <= parsed <= high:
            raise ValueError(f"must be a number from {low:g} to {high:g}")
        return float(parsed)

    return check


def number(low: float, high: float) -> ValueRange:
    """Accepts a real number from `low` to `high` inclusive, and never NaN."""
    return ValueRange(_number_check(low, high), _format_range(low, high))


def per_device(low: float, high: float) -> ValueRange:
    """Accepts one number from `low` to `high` for all devices, or a list with one for each."""
    check_one = _number_check(low, high)

    def check(value: Any) -> float | list[float]:
        return [check_one(each) for each in value] if isinstance(value, list) else check_one(value)

    return ValueRange(
        check, f"{_format_range(low, high)}; one value, or one per device", takes_lists=True
    )


def pair(values: ValueRange, may_be_one: bool = False) -> ValueRange:
    """Accepts a list of two of the given values, and with `may_be_one` also a single value."""
    expected = "one number or a list of two" if may_be_one else "a list of two"

    def check(value: Any) -> Any:
        if may_be_one and not isinstance(value, list):
            return values.check(value)
        if not isinstance(value, list) or len(value) != 2:
            raise ValueError(f"must be {expected}")
        return list(map(values.check, value))

    return ValueRange(check, f"{values.text}; {expected}", takes_lists=True)


def find_length_errors(dotted_key: str, value: object, devices: int) -> Iterator[str]:
    """Yields a message if a `per_device` value is a list of the wrong length."""
    if isinstance(value, list) and len(value) != devices:
        yield (
            f"{dotted_key} = {str(value)[:60]} has {len(value)} entries: must be one number, or "
            f"one for each of system.devices = {devices}"
        )


def _count_check(low: int, high: int) -> Check:
    """Returns a check for a whole number from `low` to `high`."""

    def check(value: Any) -> int:
        parsed = _parse_number(value)
        if parsed is None or not low <= parsed <= high or parsed != math.floor(parsed):
            raise ValueError(f"must be a whole number from {low} to {high}")
        return int(parsed)

    return check


def count(low: int, high: int) -> ValueRange:
    """Accepts a whole number from `low` to `high` inclusive, also if it is written like 1e3."""
    return ValueRange(_count_check(low, high), _format_range(low, high))


def or_ideal(values: ValueRange) -> ValueRange:
    """Accepts the given values, and also the word "ideal"."""

    def check(value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() == IDEAL:
            return IDEAL
        try:
            return values.check(value)
        except ValueError as error:
            raise ValueError(f'{error}, or "{IDEAL}"') from None

    return ValueRange(check, f"{values.text}, `{IDEAL}`", takes_ideal=True)


def _choice_check(allowed: Iterable[str]) -> Check:
    """Returns a check for one of the allowed words, which gives the word in its own spelling."""

    def check(value: Any) -> str:
        for name in allowed:
            if isinstance(value, str) and value.strip().lower() == name.lower():
                return name
        raise ValueError(f"is unknown: {describe_choices(str(value), allowed)}")

    return check


def choice(allowed: Iterable[str]) -> ValueRange:
    """Accepts one of the allowed words, in any letter case."""
    return ValueRange(_choice_check(allowed), _format_words(allowed))


def choice_list(allowed: Iterable[str]) -> ValueRange:
    """Accepts a list of at most 16 of the allowed words."""

    def check(value: Any) -> list[str]:
        if not isinstance(value, list) or len(value) > 16:
            raise ValueError(f"must be a list of at most 16 names from: {', '.join(allowed)}")
        return [_choice_check(allowed)(each) for each in value]

    return ValueRange(check, f"a list of {_format_words(allowed)}", takes_lists=True)


def _check_flag(value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false"):
        raise ValueError("must be true or false")
    return word == "true"


def _check_text(value: Any) -> str:
    """Accepts text that is not empty, or an integer, which it converts to text."""
    if isinstance(value, int) and not isinstance(value, bool):
        value = str(value)
    if not isinstance(value, str) or not 0 < len(value) <= 4096:
        raise ValueError("must be text in quotes, of 1 to 4096 characters")
    if re.search("[\0\ud800-\udfff]", value):
        raise ValueError("must be valid Unicode without NUL characters")
    return value


def _check_path(value: Any) -> str:
    """Accepts a path without control characters, which usually come from a stray backslash."""
    text = _check_text(value)
    if re.search("[\0-\x1f]", text):
        raise ValueError(
            r"a backslash in double quotes starts an escape such as \n or \t; "
            "write the path with forward slashes, or in single quotes"
        )
    return text


def _check_variable(value: Any) -> str | list[str]:
    """Accepts the name of an array in a file, or the names of its real and imaginary parts."""
    if isinstance(value, list) and len(value) != 2:
        raise ValueError("must be one name, or two: the real and the imaginary part")
    return [_check_text(each) for each in value] if isinstance(value, list) else _check_text(value)


def _check_selection(value: Any) -> int | str | list[int]:
    """Accepts a selection along one axis: an index, a list of indices, or "start:stop:step"."""
    if isinstance(value, str) and ":" in value and len(value) < 50:
        return value
    check_index = _count_check(0, 10**15)
    try:
        return (
            [check_index(each) for each in value]
            if isinstance(value, list)
            else int(check_index(value))
        )
    except ValueError:
        raise ValueError('must be an index from 0, a list of them, or "start:stop:step"') from None


def _check_lengths(value: Any) -> list[int]:
    """Accepts the lengths of the axes into which one axis of a file's array is split."""
    if not isinstance(value, list) or not 0 < len(value) <= 16:
        raise ValueError("must be a list of 1 to 16 lengths, as in { 1 = [2, 3, 4] }")
    return [_count_check(1, 10**15)(each) for each in value]


def _check_column(value: Any) -> str | int:
    """Accepts the name of a table's column, or its number counted from 0."""
    if isinstance(value, int) and not isinstance(value, bool) and value >= 0:
        return value
    if not isinstance(value, str):
        raise ValueError("must name a column in quotes, or give its number from 0")
    return _check_text(value)


def _check_columns(value: Any) -> list[str | int]:
    """Accepts one column or a list of distinct columns, and returns a list."""
    columns = list(map(_check_column, value if isinstance(value, list) else [value]))
    if not columns or len(set(columns)) < len(columns):
        raise ValueError("must be a list of columns, with none of them twice")
    return columns


def _check_markers(value: Any) -> list[float | str]:
    """Accepts the numbers or words that mark a missing reading in a log, and returns a list."""

    def check_one(each: Any) -> float | str:
        is_word = isinstance(each, str) and _parse_number(each) is None
        return _check_text(each).strip() if is_word else _number_check(-math.inf, math.inf)(each)

    return list(map(check_one, value if isinstance(value, list) else [value]))


COLUMN = ValueRange(_check_column, "a name or a number")
COLUMNS = ValueRange(_check_columns, "names or numbers", takes_lists=True)
MARKERS = ValueRange(_check_markers, "numbers or words", takes_lists=True)
FLAG = ValueRange(_check_flag, "`true`, `false`")
TEXT = ValueRange(_check_text, "text")
PATH = ValueRange(_check_path, "a path")
VARIABLE = ValueRange(_check_variable, "one name, or two", takes_lists=True)
SELECTIONS = ValueRange(_check_selection, "a table", takes_lists=True, is_table=True)
LENGTHS = ValueRange(_check_lengths, "a table", takes_lists=True, is_table=True)
TABLE = ValueRange(lambda value: value, "a table", takes_lists=True, is_table=True)
