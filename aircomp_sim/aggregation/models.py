"""Reads the devices' machine-learning models for `Link`, and rebuilds their mean in the same form.

A model is a tree: a list, a tuple or a mapping of arrays, in which mappings may be nested. Its
leaves are NumPy arrays, PyTorch tensors or scalars.
"""

import sys
import zlib
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from aircomp_sim.aggregation.inputs import as_numeric_array, describe_devices, is_tensor
from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError, short_repr
from aircomp_sim.payload.samples import Numbers

_LeafPath = tuple[Any, ...]  # the keys or indices that lead from a tree's root to one leaf


@dataclass(frozen=True)
class ModelArray:
    """One array of a model, such as a layer's weights, with its value on every device.

    Attributes:
        name: The array's key or index. Dots separate the keys of nested mappings.
        inputs: Each device's value, as the caller gave it.
        values: Each device's value as a NumPy array.
    """

    name: str
    inputs: Sequence[Any]
    values: Sequence[Numbers]

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """The dtype of the mean over the devices."""
        return common_dtype({value.dtype for value in self.values})

    @property
    def size(self) -> int:
        """The number of entries on one device."""
        return self.values[0].size

    def to_input_form(self, mean: Numbers) -> Any:
        """Returns a copy of the flat `mean` with the shape, dtype and type of the input."""
        template = self.inputs[0]
        array = saturating_cast(mean, self.dtype).reshape(self.values[0].shape)
        if is_tensor(template):
            torch = sys.modules["torch"]
            has_one_dtype = len({getattr(value, "dtype", None) for value in self.inputs}) == 1
            if has_one_dtype and template.dtype.is_floating_point:
                array = _saturate(array, torch.finfo(template.dtype).max)
            tensor_dtype = template.dtype if has_one_dtype else None
            return torch.from_numpy(array).to(template.device, tensor_dtype)
        if isinstance(template, np.ndarray):  # NumPy's bfloat16, of the kind V, was read as float32
            return saturating_cast(array, template.dtype) if template.dtype.kind == "V" else array
        is_scalar = isinstance(template, np.generic | int | float | complex)
        return array[()] if is_scalar else array


def _saturate(values: Numbers, largest: float) -> Numbers:
    """Clips finite values to ± `largest`. An infinite value, as in an attention mask, stays."""
    if np.iscomplexobj(values):
        real_view = _saturate(np.ascontiguousarray(values).view(values.real.dtype), largest)
        return real_view.view(values.dtype).reshape(values.shape)
    limit = np.float64(largest)
    if values.max(initial=0) <= limit and values.min(initial=0) >= -limit:
        return values
    return np.where(np.isinf(values), values, values.clip(-limit, limit)).astype(values.dtype)


def saturating_cast(values: Numbers, dtype: np.dtype[Any]) -> Numbers:
    """Returns a copy in this dtype, without overflow.

    A finite value that noise has pushed beyond a float dtype's range becomes the largest finite
    number of its sign, and not infinity.
    """
    library = sys.modules.get("ml_dtypes") if dtype.kind == "V" else np
    if library and (dtype.kind in "fc" or "float" in dtype.name):
        values = _saturate(np.asarray(values), float(library.finfo(dtype).max))
    return np.array(values, dtype)


def find_first_copies(arrays: Sequence[ModelArray], weights: Real) -> list[int]:
    """Returns for each array the index of the first array that equals it, which may be its own.

    Only the devices with a nonzero weight are compared. This finds tied weights, which a state dict
    lists under each of their names. It compares values and not addresses, since the arrays may have
    been copied or sent over a network.
    """
    devices = np.flatnonzero(weights).tolist()

    def are_equal(first: ModelArray, second: ModelArray) -> bool:
        return all(np.array_equal(first.values[k], second.values[k]) for k in devices)

    distinct_by_checksum = defaultdict[Hashable, list[int]](list)
    first_copies = []
    for index, array in enumerate(arrays):
        on_first_device = array.values[devices[0]]
        on_last_device = array.values[devices[-1]]
        checksums = zlib.crc32(on_first_device.tobytes()), zlib.crc32(on_last_device.tobytes())
        similar = distinct_by_checksum[array.dtype, on_first_device.shape, checksums]
        first_copy = next((other for other in similar if are_equal(arrays[other], array)), index)
        if first_copy == index:
            similar.append(index)
        first_copies.append(first_copy)
    return first_copies


def common_dtype(dtypes: set[np.dtype[Any]]) -> np.dtype[Any]:
    """Returns the dtype for the mean of arrays that have these dtypes.

    If any of them are floats, only those count: one device's integer zeros must not change the
    dtype of the other devices' floats. Integers alone always give an integer dtype.
    """
    float_dtypes = [dtype for dtype in dtypes if dtype.kind in "fc"]
    if float_dtypes:
        return np.result_type(*float_dtypes)
    common = np.result_type(*dtypes)  # a float, if uint64 meets a signed integer
    return common if common.kind in "biu" else np.dtype(np.int64)


@dataclass(frozen=True)
class Model:
    """The models of all devices, flattened to a list of arrays.

    Attributes:
        arrays: The model's arrays, each with its value on every device.
        rebuild: Takes one value for each of the `arrays`, in their order, and returns a tree in the
            form of one device's model.
    """

    arrays: list[ModelArray]
    rebuild: Callable[[Iterator[Any]], Any]


def _flatten(tree: Any, path: _LeafPath = ()) -> dict[_LeafPath, Any]:
    """Returns the tree's leaves by their paths, in depth-first order."""
    items = dict(tree if isinstance(tree, Mapping) else enumerate(tree))
    children = {(*path, key): value for key, value in items.items()}
    child_types = set(map(type, items.values()))  # quicker than to test each of many children
    if not any(issubclass(child_type, Mapping) for child_type in child_types):
        return children
    leaves: dict[_LeafPath, Any] = {}
    for child_path, child in children.items():
        if isinstance(child, Mapping):
            leaves.update(_flatten(child, child_path))
        else:
            leaves[child_path] = child
    return leaves


def _unflatten(template: Any, leaves: Iterator[Any]) -> Any:
    """Returns a tree in the form of `template`, filled with `leaves` in the order of `_flatten`."""

    def fill(child: Any) -> Any:
        return _unflatten(child, leaves) if isinstance(child, Mapping) else next(leaves)

    if not isinstance(template, Mapping):
        sequence_type = tuple if isinstance(template, tuple) else list
        return sequence_type(map(fill, template))
    mapping_type = OrderedDict if isinstance(template, OrderedDict) else dict
    return mapping_type((key, fill(child)) for key, child in template.items())


def _dotted_name(path: _LeafPath) -> str:
    return ".".join(map(str, path))


def _read_array(path: _LeafPath, inputs: Sequence[Any]) -> ModelArray:
    """Converts each device's value of one leaf. Raises InputError if their shapes differ."""
    name = _dotted_name(path)
    values = [
        value
        if type(value) is np.ndarray and value.dtype.kind in "biufc"
        else as_numeric_array(f"{name!r} of device {device}", value)
        for device, value in enumerate(inputs)
    ]
    for device, value in enumerate(values):
        if value.shape != values[0].shape:
            raise InputError(
                f"{name!r} has the shape {values[0].shape} on device 0, but {value.shape} on "
                f"device {device}"
            )
    return ModelArray(name, inputs, values)


def _read_device_models(trees: Sequence[Any], devices: int) -> Model:
    """Reads a list with one model for each device. Raises InputError if their forms differ."""
    if len(trees) != devices:
        raise InputError(
            f"X has {len(trees)} models: must have one for {describe_devices(devices)}"
        )
    for device, tree in enumerate(trees):
        if not isinstance(tree, Mapping if isinstance(trees[0], Mapping) else list | tuple):
            raise InputError(f"X[{device}] = {short_repr(tree)}: must have the same form as X[0]")
    leaves_by_device = list(map(_flatten, trees))
    paths = leaves_by_device[0].keys()
    for device, leaves in enumerate(leaves_by_device):
        if unmatched := leaves.keys() ^ paths:
            path = min(unmatched, key=_dotted_name)
            owner, other = (device, 0) if path in leaves else (0, device)
            raise InputError(
                f"device {owner} has the array {_dotted_name(path)!r}, but not device {other}"
            )
    arrays = [_read_array(path, [leaves[path] for leaves in leaves_by_device]) for path in paths]
    return Model(arrays, lambda means: _unflatten(trees[0], means))


def _read_stacked_model(tree: Mapping[Any, Any], devices: int) -> Model:
    """Reads one mapping whose leaves `[device, ...]` each stack the values of all devices."""

    def unstack(path: _LeafPath, stack: Any) -> ModelArray:
        shape = (len(stack),) if isinstance(stack, list | tuple) else tuple(np.shape(stack))
        if shape[:1] != (devices,):
            raise InputError(
                f"X[{_dotted_name(path)!r}] has the shape {shape}: axis 0 must have one entry for "
                f"{describe_devices(devices)}. To send whole models, give a list with one model "
                "for each device"
            )
        is_array = isinstance(stack, np.ndarray)
        return _read_array(path, [stack[k, ...] if is_array else stack[k] for k in range(devices)])

    arrays = [unstack(path, stack) for path, stack in _flatten(tree).items()]
    return Model(arrays, lambda means: _unflatten(tree, means))


def _has_several_shapes(items: Any) -> bool:
    """Returns True for a list or tuple of arrays that differ in shape, which is taken for a model.

    Arrays of one shape are taken for the rows of a plain array. If none of the first few items is
    an array, the rest of what may be a long list of numbers is not looked at.
    """
    if not isinstance(items, list | tuple) or not any(hasattr(item, "shape") for item in items[:9]):
        return False
    return len({tuple(getattr(item, "shape", ())) for item in items}) > 1


def read_model(X: Any, devices: int) -> Model | None:
    """Returns the models in the argument X of `Link.aggregate`, or None if X is one plain array.

    Raises:
        InputError: If the models are empty, do not match each other, or are not one per device.
    """
    if isinstance(X, Mapping):
        model = _read_stacked_model(X, devices)
    elif not isinstance(X, list | tuple) or not X:
        return None
    elif isinstance(X[0], Iterator):  # as a PyTorch module's `parameters()` returns
        trees = [list(tree) if isinstance(tree, Iterator) else tree for tree in X]
        model = _read_device_models(trees, devices)
    elif isinstance(X[0], Mapping) or _has_several_shapes(X[0]):
        model = _read_device_models(X, devices)
    elif hasattr(X[0], "state_dict"):
        raise InputError("X holds modules: give their arrays, as [m.state_dict() for m in X]")
    else:
        return None
    if not model.arrays:
        raise InputError("X holds no arrays: there is nothing to send")
    return model
