"""An array that a caller gives as a scenario key's value."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.core.arrays import unmasked
from aircomp_sim.core.errors import InputError
from aircomp_sim.core.values import Values

_MARK = "sha256:"


class HeldArray(str):
    """As text it is the array's checksum, which stands for it in TOML and in a run's identity.

    Attributes:
        array: A copy, so that later changes to the caller's do not reach a scenario.
    """

    array: NDArray[Any]

    @classmethod
    def of(cls, dotted: str, given: Any) -> "HeldArray":
        if isinstance(given, cls):
            return given
        if isinstance(given, str):
            remedy = "Give the results or their file as the scenario, for those hold the array"
            problem = f"is only a checksum. {remedy}" if given.startswith(_MARK) else "is text"
            raise InputError(f"{dotted} must be an array, and {problem}")
        try:
            array = np.asarray(unmasked(given))
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{dotted} must be an array of numbers: {error}") from error
        if array.dtype.kind not in "iufc" or not array.size or not array.ndim:
            raise InputError(
                f"{dotted} must be an array of numbers, and has {array.dtype} in the shape "
                f"{array.shape}"
            )
        array = np.array(array, array.dtype.newbyteorder("<"), order="C")
        digest = hashlib.sha256(f"{array.dtype.str} {array.shape}".encode())
        digest.update(array.data)
        held = cls(_MARK + digest.hexdigest())
        held.array = array
        return held

    @property
    def sha256(self) -> str:
        return self.removeprefix(_MARK)


def _held(value: Any) -> HeldArray:
    if not isinstance(value, HeldArray):
        raise ValueError("must be one array, which cannot be swept")
    return value


ARRAY = Values(_held, "an array", takes_lists=True)
