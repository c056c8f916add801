"""The names that Octave gives to the types of its values, in its text and its HDF5 files."""

import re

from aircomp_sim.core.errors import brief
from aircomp_sim.files.stored import EMPTY, FUNCTION, SPARSE, TEXT, Unusable

STRUCTS = ("scalar struct", "struct")
"""Each field of the second, a struct array, is stored as a cell array."""

_BY_WORD = {
    "null": EMPTY,
    "string": TEXT,
    "sparse": SPARSE,
    "function": FUNCTION,
    "bool": Unusable("holds logical values; save it with double()"),
}


def is_numeric(kind: str) -> bool:
    """Whether it is a full array of numbers."""
    return bool(re.fullmatch(r"((float )?(complex )?|u?int(8|16|32|64) )(matrix|scalar)", kind))


def other(kind: str) -> Unusable:
    """Why a value of any other type is not read."""
    unknown = Unusable(f"has Octave's type {brief(kind)}; if it is numbers, save it with full()")
    return next((reason for word, reason in _BY_WORD.items() if word in kind), unknown)
