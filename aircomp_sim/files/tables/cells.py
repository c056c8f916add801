"""What one cell of text holds: a number, a mark for none, or a label."""

import re

import numpy as np

_NOT_AVAILABLE = "#N/A #NV #N/D #N/B #N/V #I/T #Н/Д #YOK #HIÁNYZIK #PUUTTUU! #SAKNAS! #N/D!"
"""What spreadsheets write for a missing value, in several languages."""
_MARKS = f"NA N/A NaN NAN NULL None <NA> NaT - -- --- ? {_NOT_AVAILABLE}".split()

MISSING = frozenset({"", *_MARKS, *map(str.lower, _MARKS)})
SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\W\da-z](?:[^\W\da-z]|[/0])*[!?]|#{3,}")

_DECORATED = re.compile(r"\(?[-+]?\d{1,3}([.,'\s]\d{3})*([.,]\d+)?[-)]?")  # as 1,234.5 or (2.5)
_SIGN = re.compile(r"\s*([-+])\s*")
_IMAGINARY_UNIT = re.compile(r"(?<=[\d.])[iI](?=\)?$)")


def is_missing(cell: str) -> bool:
    """Whether it is empty, or says that there is no value."""
    return cell.lower() in MISSING


def number(cell: str) -> complex | None:
    """The cell's value with either decimal sign, NaN if it is missing, or None if it is text."""
    if is_missing(cell):
        return np.nan
    text = cell.replace("\N{MINUS SIGN}", "-").replace(",", ".")
    if " " in text:
        text = _SIGN.sub(r"\1", text)
    text = _IMAGINARY_UNIT.sub("j", text.replace("+-", "-"))
    if "_" in text or text.lower() == "j" or ("(" in text and "j" not in text):
        return None  # which Python would take for a number
    try:
        return complex(text)
    except ValueError:
        return None


def is_label(cell: str) -> bool:
    """Whether it is text that was never meant as a number."""
    return number(cell) is None and not (
        _DECORATED.fullmatch(cell) or SPREADSHEET_ERROR.fullmatch(cell)
    )


def is_reading(cell: str) -> bool:
    """Whether it is a number, or was meant as one."""
    return not (is_missing(cell) or is_label(cell))
