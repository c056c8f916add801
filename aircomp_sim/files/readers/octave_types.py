"""Classifies the type names that Octave gives to its values, in its text and its HDF5 files."""

import re

from aircomp_sim.core.errors import short_repr
from aircomp_sim.files.stored import EMPTY, FUNCTION, SPARSE, TEXT, UnusableVariable

STRUCT_TYPES = ("scalar struct", "struct")
"""The type names of structs. "struct" is a struct array, whose fields are stored as cell arrays."""

_UNUSABLE_BY_WORD = {  # by a word in the type's name
    "null": EMPTY,
    "string": TEXT,
    "sparse": SPARSE,
    "function": FUNCTION,
    "bool": UnusableVariable("holds logical values; save it with double()"),
}
_NUMERIC_TYPE = re.compile(r"((float )?(complex )?|u?int(8|16|32|64) )(matrix|scalar)")


def is_numeric(type_name: str) -> bool:
    """Returns whether a type is a full (not sparse) array of numbers, or a single number."""
    return bool(_NUMERIC_TYPE.fullmatch(type_name))


def build_unusable_variable(type_name: str) -> UnusableVariable:
    """Returns the variable that says why a value of this type is not read."""
    for word, variable in _UNUSABLE_BY_WORD.items():
        if word in type_name:
            return variable
    return UnusableVariable(
        f"has Octave's type {short_repr(type_name)}; if it is numbers, save it with full()"
    )
