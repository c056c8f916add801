"""Converts the arguments that a caller gives to `Link.aggregate` into NumPy, and checks them."""

import sys
from collections import Counter
from collections.abc import Sequence
from numbers import Integral, Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aircomp_sim.core.arrays import Integers, Real, masked_to_nan
from aircomp_sim.core.errors import InputError, short_repr
from aircomp_sim.payload.samples import MAX_MAGNITUDE, Numbers
from aircomp_sim.payload.scaling import Scaling, pair_scaling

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


def describe_devices(count: int) -> str:
    """Returns the words for the devices of a call, for a message about a wrong length."""
    return f"each of {count} devices, which are all of the link's unless devices=[...] lists some"


def as_device_indices(value: Any, devices: int) -> Integers:
    """Returns the indices of the devices that take part, by default all, or raises InputError."""
    if value is None:
        return np.arange(devices)
    indices = value.tolist() if hasattr(value, "tolist") else value
    label = f"devices = {short_repr(indices)}"
    if not isinstance(indices, Sequence) or isinstance(indices, str | bytes) or not indices:
        raise InputError(f"{label}: must be a list of at least one device's index, in X's order")
    for index in indices:
        if isinstance(index, bool | np.bool_):
            raise InputError(f"{label}: must hold indices; np.flatnonzero gives those of a mask")
        if not isinstance(index, Integral) or not 0 <= int(index) < devices:
            raise InputError(
                f"{label} holds {short_repr(index)}: must hold integers from 0 to {devices - 1}"
            )
    ((most_listed, times),) = Counter(map(int, indices)).most_common(1)
    if times > 1:
        raise InputError(f"{label} lists device {most_listed} more than once")
    return np.array(indices, int)


def _as_number(name: str, value: Any) -> complex:
    """Returns one finite real or complex number, or raises InputError."""
    array = as_numeric_array(name, value) if not isinstance(value, str) else np.array(np.nan)
    if array.ndim or array.dtype.kind == "b" or not abs(complex(array)) <= MAX_MAGNITUDE:
        raise InputError(
            f"{name} = {short_repr(value)}: must be one number for all devices and entries, of at "
            f"most {MAX_MAGNITUDE:g} in size"
        )
    return complex(array)


def as_scaling(center: Any, scale: Any) -> Scaling | None:
    """Returns the center and the scale, or None if neither is given, or raises InputError."""
    if center is not None:
        center = _as_number("center", center)
    if scale is not None:
        number = _as_number("scale", scale)
        if number.imag or number.real < 1 / MAX_MAGNITUDE:
            raise InputError(
                f"scale = {short_repr(scale)}: must be real, and at least {1 / MAX_MAGNITUDE:g}"
            )
        scale = number.real
    return pair_scaling(center, scale)


def as_device_arrays(value: ArrayLike, devices: int) -> Numbers:
    """Returns X `[device, ...]`. Raises InputError if it is empty or has another device count."""
    X = as_numeric_array("X", value)
    if X.shape[:1] != (devices,):
        raise InputError(
            f"X has the shape {X.shape}: axis 0 must have one entry for {describe_devices(devices)}"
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
            f"for {describe_devices(devices)}"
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
