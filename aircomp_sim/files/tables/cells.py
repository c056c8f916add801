"""Classifies and parses the text in one cell of a table.

Every cell is one of three kinds: *missing* (empty, or a mark such as NA), a *reading* (a number, or
something that was meant as one), or a *label* (any other text, such as a name or a date).
"""

import re

import numpy as np

_NOT_AVAILABLE = "#N/A #NV #N/D #N/B #N/V #I/T #Н/Д #YOK #HIÁNYZIK #PUUTTUU! #SAKNAS! #N/D!"
"""The marks that spreadsheets write for a missing value, in several languages."""
_MISSING_MARKS = f"NA N/A NaN NAN NULL None <NA> NaT - -- --- ? {_NOT_AVAILABLE}".split()

MISSING = frozenset({"", *_MISSING_MARKS, *map(str.lower, _MISSING_MARKS)})
"""The texts that stand for a missing value."""
SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\W\da-z](?:[^\W\da-z]|[/0])*[!?]|#{3,}")
"""A pattern for errors such as #DIV/0! in any language, and for the ### of a narrow column."""

MONTH = (
    r"(?i:(?:\b|\d)(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?(?:\b|\d))"
)
"""A pattern for the English name of a month, in full or abbreviated."""
DATE = rf"\d[-/.:](?:\d|[A-Za-z]{{3}}[-/.])|{MONTH}"
"""A pattern that is found in every date and time of day, and in some other text."""

# A number that is formatted for display, such as 1,234.5 or (2.5).
_FORMATTED_NUMBER = re.compile(r"\(?[-+]?\d{1,3}([.,'\s]\d{3})*([.,]\d+)?[-)]?")
# A number with thousands separators. Group 1 is the separator, and group 2 any decimal sign.
_GROUPED_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}([.,'\s])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_SPACED_SIGN = re.compile(r"\s*([-+])\s*")
_IMAGINARY_UNIT = re.compile(r"(?<=[\d.])[iI](?=\)?$)")  # the i of 1+2i, which Python spells j


def is_missing(cell: str) -> bool:
    """Returns whether a cell is empty, or says that there is no value."""
    return cell.lower() in MISSING


def parse_number(cell: str) -> complex | None:
    """Returns a cell's value, NaN if it is missing, or None if it is not a number.

    The decimal sign may be a point or a comma, and the imaginary unit may be i or j.
    """
    if is_missing(cell):
        return np.nan
    text = cell.replace("\N{MINUS SIGN}", "-").replace(",", ".")
    if " " in text:
        text = _SPACED_SIGN.sub(r"\1", text)
    text = _IMAGINARY_UNIT.sub("j", text.replace("+-", "-"))
    if "_" in text or text.lower() == "j" or ("(" in text and "j" not in text):
        return None  # Python would take 1_0, j and (6) for numbers
    try:
        return complex(text)
    except ValueError:
        return None


def has_digit_groups(cell: str) -> bool:
    """Returns whether a cell may be a number with thousands separators."""
    return bool(_GROUPED_NUMBER.fullmatch(cell))


def remove_digit_groups(cell: str, decimal: str) -> str:
    """Removes thousands separators, if the `decimal` sign follows and makes them unambiguous.

    >>> remove_digit_groups("1.234,5", ","), remove_digit_groups("1.234", ",")
    ('1234,5', '1.234')
    """
    match = _GROUPED_NUMBER.fullmatch(cell)
    return cell.replace(match[1], "") if match and match[2] == decimal else cell


def is_label(cell: str) -> bool:
    """Returns whether a cell is text that was never meant as a number."""
    return parse_number(cell) is None and not (
        _FORMATTED_NUMBER.fullmatch(cell) or SPREADSHEET_ERROR.fullmatch(cell)
    )


def is_reading(cell: str) -> bool:
    """Returns whether a cell is a number or was meant as one, as 1,234.5 and #DIV/0! were."""
    return not (is_missing(cell) or is_label(cell))
