"""Applies NetCDF's conventions for packed and missing numbers, also to plain HDF5 files.

This follows "Attribute Conventions" in Unidata's NetCDF User's Guide:

    value = stored number × scale_factor + add_offset

An entry that equals a fill value, or lies outside the valid range, is missing and becomes NaN.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Complex
from aircomp_sim.core.errors import short_repr
from aircomp_sim.files.stored import UnusableVariable, as_complex, holds_numbers

Unpacker = Callable[[NDArray[Any]], NDArray[Any]]
"""A function that turns a variable's stored numbers into its values."""

_ANY_LENGTH = 0
_ATTRIBUTE_LENGTHS = {  # how many numbers each numeric attribute must have
    "scale_factor": 1,
    "add_offset": 1,
    "_FillValue": 1,
    "missing_value": _ANY_LENGTH,
    "valid_min": 1,
    "valid_max": 1,
    "valid_range": 2,
}
PACKING_ATTRIBUTES = (*_ATTRIBUTE_LENGTHS, "_Unsigned")
"""The names of all the attributes that the conventions use."""


def decode_text(attribute: Any) -> str:
    """Returns a text attribute as a string, whether it was stored as bytes or as a string."""
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def is_unsigned(attributes: Mapping[str, Any]) -> bool:
    """Returns whether signed integers stand for unsigned ones, which classic NetCDF lacks."""
    return decode_text(attributes.get("_Unsigned")).lower() == "true"


class _Packing:
    """The way in which one variable's numbers are stored, from its numeric attributes."""

    def __init__(self, attributes: Mapping[str, NDArray[Any]], unsigned: bool) -> None:
        self._attributes = attributes
        self._is_unsigned = unsigned
        self._scale = self._get_scalar("scale_factor", 1.0)
        self._offset = self._get_scalar("add_offset", 0.0)

    def _get_scalar(self, name: str, default: float) -> float:
        if name not in self._attributes:
            return default
        return float(as_complex(self._attributes[name])[0].real)

    def _convert(self, values: NDArray[Any]) -> Complex:
        """Returns stored numbers as complex ones, with `_Unsigned` applied."""
        if self._is_unsigned and values.dtype.kind == "i":
            values = values.view(values.dtype.str.replace("i", "u"))
        return as_complex(values)

    def _list_limits(self) -> Iterator[tuple[NDArray[Any], int]]:
        """Yields each limit of the valid range, with -1 for a lower and 1 for an upper limit."""
        for name, signs in (("valid_range", (-1, 1)), ("valid_min", (-1,)), ("valid_max", (1,))):
            if name in self._attributes:
                yield from zip(self._attributes[name][:, None], signs, strict=True)

    @np.errstate(all="ignore")
    def unpack(self, raw: NDArray[Any]) -> Complex:
        """Returns the values that the stored numbers `raw` stand for, with NaN for missing ones."""

        def convert_attribute(values: NDArray[Any]) -> Complex:
            """Rounds an attribute as the data are: -9999.9 differs between float32 and float64."""
            are_both_floats = raw.dtype.kind == values.dtype.kind == "f"
            return self._convert(values.astype(raw.dtype) if are_both_floats else values)

        packed = self._convert(raw)
        is_real = raw.dtype.kind in "iuf"
        unpacked = packed * self._scale + self._offset * (1 if is_real else 1 + 1j)
        is_missing = np.zeros(raw.shape, bool)
        for name in self._attributes.keys() & {"_FillValue", "missing_value"}:
            is_missing |= np.isin(packed, convert_attribute(self._attributes[name]))
        for limit, sign in self._list_limits():
            # A floating-point limit cannot be meant for packed integers, only for their values.
            limits_unpacked = raw.dtype.kind in "iu" and limit.dtype.kind == "f"
            compared = unpacked if limits_unpacked else packed
            is_missing |= sign * (compared.real - convert_attribute(limit)[0].real) > 0
        return np.where(is_missing, np.nan, unpacked)


def build_unpacker(attributes: Mapping[str, Any]) -> Unpacker | UnusableVariable:
    """Returns the function that applies a variable's `PACKING_ATTRIBUTES`.

    If one of them is malformed, it returns an unusable variable that says so instead.
    """
    if not attributes:
        return np.asarray
    numeric = {
        name: np.ravel(value) for name, value in attributes.items() if name in _ATTRIBUTE_LENGTHS
    }
    for name, values in numeric.items():
        has_right_length = _ATTRIBUTE_LENGTHS[name] in (_ANY_LENGTH, len(values))
        if not (holds_numbers(values.dtype) and has_right_length):
            reason = f"has {name} = {short_repr(attributes[name])}, which cannot be applied"
            return UnusableVariable(reason, may_hold_numbers=True)
    return _Packing(numeric, is_unsigned(attributes)).unpack
