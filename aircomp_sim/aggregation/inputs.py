"""A caller's arrays and weights, checked."""

import sys
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aircomp_sim.core.arrays import Real, unmasked
from aircomp_sim.core.errors import InputError
from aircomp_sim.payload.samples import LARGEST, Numbers

_NUMPY_FLOATS = (".float16", ".float32", ".float64")


def _unequal_shapes(value: Any) -> str | None:
    """Says which device's array has another shape than the first, if that is the fault."""
    try:
        shapes = [np.shape(each) for each in value]
    except (TypeError, ValueError, RuntimeError):
        return None
    others = (f"device {k} has {s}" for k, s in enumerate(shapes) if s != shapes[0])
    return next((f"device 0 has the shape {shapes[0]}, but {each}" for each in others), None)


def is_tensor(value: Any) -> bool:
    """Whether it is PyTorch's, which it cannot be unless the caller has imported that."""
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def _without_tensors(value: Any) -> Any:
    """NumPy takes none that has a gradient, lies on a GPU or holds bfloat16."""
    if isinstance(value, list | tuple) and value and not isinstance(value[0], Number):
        return list(map(_without_tensors, value))
    if not is_tensor(value):
        return value
    is_foreign = value.dtype.is_floating_point and not str(value.dtype).endswith(_NUMPY_FLOATS)
    return (value.float() if is_foreign else value).numpy(force=True)


def numbers(name: str, value: ArrayLike) -> Numbers:
    """The array, without a copy if it is one already. Masked entries become NaN."""
    try:
        is_plain = type(value) is np.ndarray
        array = np.asarray(value if is_plain else unmasked(_without_tensors(value)))
        if array.dtype.kind in "OV":  # such as Decimal and bfloat16
            array = array.astype(float if array.dtype.hasobject else np.float32)
    except (TypeError, ValueError, RuntimeError, OverflowError) as error:
        cause = _unequal_shapes(value) or error
        raise InputError(f"{name} must be one array of numbers: {cause}") from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must be one array of numbers, but holds {array.dtype}")
    return array


def device_arrays(value: ArrayLike, devices: int) -> Numbers:
    """X [device, ...]."""
    X = numbers("X", value)
    if X.shape[:1] != (devices,):
        raise InputError(
            f"X has the shape {X.shape}: axis 0 must have one entry for each of the link's "
            f"{devices} devices"
        )
    if not X.size:
        raise InputError(f"X has the shape {X.shape}: there is nothing to send")
    return X


def checked_weights(value: ArrayLike | None, devices: int) -> Real:
    """[device]; all 1 by default."""
    if value is None:
        return np.ones(devices)
    weights = numbers("weights", value)
    if weights.shape != (devices,) or np.iscomplexobj(weights):
        raise InputError(
            f"weights are {weights.dtype} of the shape {weights.shape}: must be one real number "
            f"for each of the link's {devices} devices"
        )
    weights = weights.astype(float)
    for device in np.flatnonzero(~((weights >= 0) & (weights <= LARGEST)))[:1]:
        raise InputError(f"weights[{device}] = {weights[device]}: must be from 0 to {LARGEST:g}")
    if not weights.any():
        raise InputError("weights are all 0: at least one must be above it")
    return weights
