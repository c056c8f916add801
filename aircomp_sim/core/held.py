"""Wraps an array that a caller gives from Python as the value of a scenario key."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import masked_to_nan
from aircomp_sim.core.errors import InputError
from aircomp_sim.core.values import ValueRange

_CHECKSUM_PREFIX = "sha256:"


class InlineArray(str):
    """An array in a scenario, which acts as the string "sha256:CHECKSUM".

    That string stands for the array in the scenario's TOML text and in a run's identity.

    Attributes:
        array: A copy of the caller's array, so that later changes to it do not affect the scenario.
    """

    array: NDArray[Any]

    @classmethod
    def from_value(cls, dotted_key: str, value: Any) -> "InlineArray":
        """Copies and wraps the value of a key. Raises InputError unless it is a numeric array."""
        if isinstance(value, cls):
            return value
        if isinstance(value, str):
            if value.startswith(_CHECKSUM_PREFIX):
                raise InputError(
                    f"{dotted_key} must be an array, but is only a checksum. Give the results or "
                    "their file as the scenario, because they contain the array"
                )
            raise InputError(f"{dotted_key} must be an array, but is text")
        try:
            array = np.asarray(masked_to_nan(value))
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{dotted_key} must be an array of numbers: {error}") from error
        if array.dtype.kind not in "iufc" or not array.size or not array.ndim:
            raise InputError(
                f"{dotted_key} must be an array of numbers, but has the type {array.dtype} and "
                f"the shape {array.shape}"
            )
        # A fixed byte order and memory layout give the same checksum on every machine.
        array = np.array(array, array.dtype.newbyteorder("<"), order="C")
        digest = hashlib.sha256(f"{array.dtype.str} {array.shape}".encode())
        digest.update(array.data)
        wrapper = cls(_CHECKSUM_PREFIX + digest.hexdigest())
        wrapper.array = array
        return wrapper

    @property
    def sha256(self) -> str:
        """The checksum of the array's type, shape and entries, in hexadecimal."""
        return self.removeprefix(_CHECKSUM_PREFIX)


def _check_array(value: Any) -> InlineArray:
    if not isinstance(value, InlineArray):
        raise ValueError("must be one array, which cannot be swept")
    return value


ARRAY = ValueRange(_check_array, "an array", takes_lists=True)
