"""NetCDF's conventions for packed and missing numbers, which plain HDF5 files follow too.

After "Attribute Conventions" in Unidata's NetCDF User's Guide. A missing entry becomes NaN.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import Complex
from aircomp_sim.core.errors import brief
from aircomp_sim.files.stored import Unusable, as_numbers, holds_numbers

Unpack = Callable[[NDArray[Any]], NDArray[Any]]

_COUNTS = {  # how many numbers each attribute has; 0 for any
    "scale_factor": 1,
    "add_offset": 1,
    "_FillValue": 1,
    "missing_value": 0,
    "valid_min": 1,
    "valid_max": 1,
    "valid_range": 2,
}
ATTRIBUTES = (*_COUNTS, "_Unsigned")


def text_of(attribute: Any) -> str:
    """An attribute that is text, whichever type it was stored in."""
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def is_unsigned(attributes: Mapping[str, Any]) -> bool:
    """Whether signed integers stand for unsigned ones, which the classic format lacks."""
    return text_of(attributes.get("_Unsigned")).lower() == "true"


class _Packing:
    """How the numbers of one variable are stored."""

    def __init__(self, given: Mapping[str, NDArray[Any]], unsigned: bool) -> None:
        self._given = given
        self._is_unsigned = unsigned
        self._scale = self._real("scale_factor", 1.0)
        self._offset = self._real("add_offset", 0.0)

    def _real(self, name: str, default: float) -> float:
        return float(as_numbers(self._given[name])[0].real) if name in self._given else default

    def _numbers(self, values: NDArray[Any]) -> Complex:
        if self._is_unsigned and values.dtype.kind == "i":
            values = values.view(values.dtype.str.replace("i", "u"))
        return as_numbers(values)

    def _limits(self) -> Iterator[tuple[NDArray[Any], int]]:
        """Each limit, with the sign of a difference from it that is out of range."""
        for name, signs in (("valid_range", (-1, 1)), ("valid_min", (-1,)), ("valid_max", (1,))):
            if name in self._given:
                yield from zip(self._given[name][:, None], signs, strict=True)

    @np.errstate(all="ignore")
    def unpack(self, raw: NDArray[Any]) -> Complex:
        def as_stored(values: NDArray[Any]) -> Complex:
            """A double's -9999.9 is not a float's."""
            is_rounded = raw.dtype.kind == values.dtype.kind == "f"
            return self._numbers(values.astype(raw.dtype) if is_rounded else values)

        packed = self._numbers(raw)
        numbers = packed * self._scale + self._offset * (1 if raw.dtype.kind in "iuf" else 1 + 1j)
        is_missing = np.zeros(raw.shape, bool)
        for name in self._given.keys() & {"_FillValue", "missing_value"}:
            is_missing |= np.isin(packed, as_stored(self._given[name]))
        for limit, sign in self._limits():  # a fraction cannot be meant for packed integers
            values = numbers if raw.dtype.kind in "iu" and limit.dtype.kind == "f" else packed
            is_missing |= sign * (values.real - as_stored(limit)[0].real) > 0
        return np.where(is_missing, np.nan, numbers)


def unpacking(attributes: Mapping[str, Any]) -> Unpack | Unusable:
    """What a variable's `ATTRIBUTES` ask for, or why that cannot be done."""
    if not attributes:
        return np.asarray
    given = {name: np.ravel(value) for name, value in attributes.items() if name in _COUNTS}
    for name, values in given.items():
        if not holds_numbers(values.dtype) or _COUNTS[name] not in (0, len(values)):
            reason = f"has {name} = {brief(attributes[name])}, which cannot be applied"
            return Unusable(reason, may_be_meant=True)
    return _Packing(given, is_unsigned(attributes)).unpack
