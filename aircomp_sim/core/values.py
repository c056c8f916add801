"""The ranges of scenario keys. Each takes what people type, and says what is allowed."""

import json
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from aircomp_sim.core.errors import choices

Check = Callable[[Any], Any]

IDEAL = "ideal"
"""For the keys that take it, the same as leaving them out. A sweep can hold it."""


@dataclass(frozen=True)
class Values:
    """What a key may hold.

    Attributes:
        check: Returns the value in its own type, or raises a ValueError that says what is allowed.
        text: The same for the manual.
        takes_lists: Whether a list is one value, and not an attempt at a sweep.
        is_table: Whether the key holds a table, to each of whose entries `check` applies.
        takes_ideal: Whether IDEAL is among them, which the key's owner gets as None.
    """

    check: Check
    text: str
    takes_lists: bool = False
    is_table: bool = False
    takes_ideal: bool = False


def compact(value: float) -> str:
    """A number as people write it.

    >>> compact(3.5e9), compact(1e-6), compact(200)
    ('3.5e9', '1e-6', '200')
    """
    text = f"{value:g}"
    return re.sub(r"e\+?(-?)0*", r"e\1", text) if float(text) == value else str(value)


def quoted(text: str) -> str:
    r"""A TOML string in ASCII, which stays the same when a console redirects it to a file.

    >>> print(quoted('C:/Jürgen/"a"'))
    "C:/J\u00fcrgen/\"a\""
    """

    def escaped(match: re.Match[str]) -> str:
        code = ord(match[0])
        return f"\\u{code:04x}" if code < 2**16 else f"\\U{code:08x}"

    return re.sub(r"[^ -~]", escaped, json.dumps(text, ensure_ascii=False))


def _span(low: float, high: float) -> str:
    return f"{compact(low)} to {compact(high)}"


def _listed(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def _parsed(value: Any) -> int | float | None:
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


def _number(low: float, high: float) -> Check:
    def check(value: Any) -> float:
        parsed = _parsed(value)
        huge = isinstance(parsed, int) and abs(parsed) > 1e300
        if parsed is None or huge or not low <= parsed <= high:
            raise ValueError(f"must be a number from {low:g} to {high:g}")
        return float(parsed)

    return check


def number(low: float, high: float) -> Values:
    """A number in a closed range, which NaN never is."""
    return Values(_number(low, high), _span(low, high))


def per_device(low: float, high: float) -> Values:
    """One number in a closed range, or a list of them."""
    one = _number(low, high)

    def check(value: Any) -> float | list[float]:
        return [one(each) for each in value] if isinstance(value, list) else one(value)

    return Values(check, f"{_span(low, high)}; one or K", takes_lists=True)


def pair(values: Values, may_be_one: bool = False) -> Values:
    """A list of two of these."""

    def check(value: Any) -> Any:
        if may_be_one and not isinstance(value, list):
            return values.check(value)
        if not isinstance(value, list) or len(value) != 2:
            raise ValueError(f"must be {'one number or ' * may_be_one}a list of two")
        return list(map(values.check, value))

    return Values(check, f"{values.text}; {'one or ' * may_be_one}two", takes_lists=True)


def length_faults(dotted: str, value: object, devices: int) -> Iterator[str]:
    """Says so if a `per_device` value is a list of another length."""
    if isinstance(value, list) and len(value) != devices:
        yield (
            f"{dotted} = {str(value)[:60]} has {len(value)} entries: must be one number, or one "
            f"for each of system.devices = {devices}"
        )


def _count(low: int, high: int) -> Check:
    def check(value: Any) -> int:
        parsed = _parsed(value)
        if parsed is None or not low <= parsed <= high or parsed != math.floor(parsed):
            raise ValueError(f"must be a whole number from {low} to {high}")
        return int(parsed)

    return check


def count(low: int, high: int) -> Values:
    """A whole number in a closed range, also as 1e3."""
    return Values(_count(low, high), _span(low, high))


def or_ideal(values: Values) -> Values:
    """These, or the word IDEAL."""

    def check(value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() == IDEAL:
            return IDEAL
        try:
            return values.check(value)
        except ValueError as error:
            raise ValueError(f'{error}, or "{IDEAL}"') from None

    return Values(check, f"{values.text}, `{IDEAL}`", takes_ideal=True)


def _choice(allowed: Iterable[str]) -> Check:
    def check(value: Any) -> str:
        for name in allowed:
            if isinstance(value, str) and value.strip().lower() == name.lower():
                return name
        raise ValueError(f"is unknown: {choices(str(value), allowed)}")

    return check


def choice(allowed: Iterable[str]) -> Values:
    """One of these words, in any letter case."""
    return Values(_choice(allowed), _listed(allowed))


def choice_list(allowed: Iterable[str]) -> Values:
    """A list of these words."""

    def check(value: Any) -> list[str]:
        if not isinstance(value, list) or len(value) > 16:
            raise ValueError(f"must be a list of at most 16 names from: {', '.join(allowed)}")
        return [_choice(allowed)(each) for each in value]

    return Values(check, f"a list of {_listed(allowed)}", takes_lists=True)


def _flag(value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false"):
        raise ValueError("must be true or false")
    return word == "true"


def _text(value: Any) -> str:
    if isinstance(value, int) and not isinstance(value, bool):
        value = str(value)
    if not isinstance(value, str) or not 0 < len(value) <= 4096:
        raise ValueError("must be text in quotes, of 1 to 4096 characters")
    if re.search("[\0\ud800-\udfff]", value):
        raise ValueError("must be valid Unicode without NUL characters")
    return value


def _path(value: Any) -> str:
    text = _text(value)
    if re.search("[\0-\x1f]", text):
        raise ValueError(
            r"a backslash in double quotes starts an escape such as \n or \t; "
            "write the path with forward slashes, or in single quotes"
        )
    return text


def _variable(value: Any) -> str | list[str]:
    if isinstance(value, list) and len(value) != 2:
        raise ValueError("must be one name, or two: the real and the imaginary part")
    return [_text(each) for each in value] if isinstance(value, list) else _text(value)


def _selection(value: Any) -> int | str | list[int]:
    if isinstance(value, str) and ":" in value and len(value) < 50:
        return value
    index = _count(0, 10**15)
    try:
        return [index(each) for each in value] if isinstance(value, list) else int(index(value))
    except ValueError:
        raise ValueError('must be an index from 0, a list of them, or "start:stop:step"') from None


def _lengths(value: Any) -> list[int]:
    if not isinstance(value, list) or not 0 < len(value) <= 16:
        raise ValueError("must be a list of 1 to 16 lengths, as in { 1 = [2, 3, 4] }")
    return [_count(1, 10**15)(each) for each in value]


def _column(value: Any) -> str | int:
    if isinstance(value, int) and not isinstance(value, bool) and value >= 0:
        return value
    if not isinstance(value, str):
        raise ValueError("must name a column in quotes, or give its number from 0")
    return _text(value)


def _columns(value: Any) -> list[str | int]:
    columns = list(map(_column, value if isinstance(value, list) else [value]))
    if not columns or len(set(columns)) < len(columns):
        raise ValueError("must be a list of columns, with none of them twice")
    return columns


def _markers(value: Any) -> list[float | str]:
    def one(each: Any) -> float | str:
        is_word = isinstance(each, str) and _parsed(each) is None
        return _text(each).strip() if is_word else _number(-math.inf, math.inf)(each)

    return list(map(one, value if isinstance(value, list) else [value]))


COLUMN = Values(_column, "a name or a number")
COLUMNS = Values(_columns, "names or numbers", takes_lists=True)
MARKERS = Values(_markers, "numbers or words", takes_lists=True)
FLAG = Values(_flag, "`true`, `false`")
TEXT = Values(_text, "text")
PATH = Values(_path, "a path")
VARIABLE = Values(_variable, "one name, or two", takes_lists=True)
SELECTIONS = Values(_selection, "a table", takes_lists=True, is_table=True)
LENGTHS = Values(_lengths, "a table", takes_lists=True, is_table=True)
TABLE = Values(lambda value: value, "a table", takes_lists=True, is_table=True)
