"""Converts the arrays and weights that a caller gives to `Link` into NumPy, and checks them."""

import sys
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aircomp_sim.core.arrays import Real, masked_to_nan
from aircomp_sim.core.errors import InputError
from aircomp_sim.payload.samples import MAX_MAGNITUDE, Numbers

# The endings of the names of those PyTorch float dtypes that NumPy has too.
_NUMPY_FLOAT_SUFFIXES = (".float16", ".float32", ".float64")


def _describe_shape_mismatch(value: Any) -> str | None:
    """Names the first device whose array differs in shape from device 0's, if there is one."""
    try:
        shapes = [np.shape(array) for array in value]
    except (TypeError, ValueError, RuntimeError):
        return None
    for device, shape in enumerate(shapes):
        if shape != shapes[0]:
            return f"device 0 has the shape {shapes[0]}, but device {device} has {shape}"
    return None


def is_tensor(value: Any) -> bool:
    """Returns True for a PyTorch tensor, which can exist only if the caller has imported torch."""
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def _convert_tensors(value: Any) -> Any:
    """Replaces PyTorch tensors by NumPy arrays, also within nested lists and tuples.

    NumPy itself cannot convert a tensor that has a gradient, lies on a GPU or holds bfloat16.
    """
    if isinstance(value, list | tuple) and value and not isinstance(value[0], Number):
        return list(map(_convert_tensors, value))
    if not is_tensor(value):
        return value
    if value.dtype.is_floating_point and not str(value.dtype).endswith(_NUMPY_FLOAT_SUFFIXES):
        value = value.float()
    return value.numpy(force=True)


def as_numeric_array(name: str, value: ArrayLike) -> Numbers:
    """Returns the value as a NumPy array of numbers, without a copy if it is one already.

    Masked entries become NaN.

    Raises:
        InputError: If the value cannot be converted. The message calls it `name`.
    """
    try:
        is_ndarray = type(value) is np.ndarray
        array = np.asarray(value if is_ndarray else masked_to_nan(_convert_tensors(value)))
        if array.dtype.kind in "OV":  # such as Decimal and bfloat16
            array = array.astype(float if array.dtype.hasobject else np.float32)
    except (TypeError, ValueError, RuntimeError, OverflowError) as error:
        cause = _describe_shape_mismatch(value) or error
        raise InputError(f"{name} must be one array of numbers: {cause}") from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must be one array of numbers, but holds {array.dtype}")
    return array


def as_device_arrays(value: ArrayLike, devices: int) -> Numbers:
    """Returns X `[device, ...]`. Raises InputError if it is empty or has another device count."""
    X = as_numeric_array("X", value)
    if X.shape[:1] != (devices,):
        raise InputError(
            f"X has the shape {X.shape}: axis 0 must have one entry for each of the link's "
            f"{devices} devices"
        )
    if not X.size:
        raise InputError(f"X has the shape {X.shape}: there is nothing to send")
    return X


def as_weights(value: ArrayLike | None, devices: int) -> Real:
    """Returns the weights `[device]`, which are all 1 by default, or raises InputError."""
    if value is None:
        return np.ones(devices)
    weights = as_numeric_array("weights", value)
    if weights.shape != (devices,) or np.iscomplexobj(weights):
        raise InputError(
            f"weights are {weights.dtype} of the shape {weights.shape}: must be one real number "
            f"for each of the link's {devices} devices"
        )
    weights = weights.astype(float)
    is_valid = (weights >= 0) & (weights <= MAX_MAGNITUDE)
    if not is_valid.all():
        device = np.flatnonzero(~is_valid)[0]
        raise InputError(
            f"weights[{device}] = {weights[device]}: must be from 0 to {MAX_MAGNITUDE:g}"
        )
    if not weights.any():
        raise InputError("weights are all 0: at least one must be above 0")
    return weights
