"""A neural network's arrays, from the forms in which callers have them, and back."""

import sys
import zlib
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from aircomp_sim.aggregation.inputs import is_tensor, numbers
from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError, brief
from aircomp_sim.payload.samples import Numbers

_Path = tuple[Any, ...]


@dataclass(frozen=True)
class ModelArray:
    """One of a model's arrays on all devices.

    Attributes:
        name: Its key or its index; with dots between the keys of nested mappings.
        given: As the caller has it, for each device.
        arrays: The same in NumPy.
    """

    name: str
    given: Sequence[Any]
    arrays: Sequence[Numbers]

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """That of its mean. One device's integer zeros do not make the others' floats integers."""
        return common_dtype({each.dtype for each in self.arrays})

    def as_given(self, mean: Numbers) -> Any:
        """A new array of the caller's shape, dtype and kind."""
        first = self.given[0]
        dtype = self.dtype
        array = saturating_cast(mean, dtype).reshape(self.arrays[0].shape)
        if is_tensor(first):
            torch = sys.modules["torch"]
            is_uniform = len({getattr(each, "dtype", None) for each in self.given}) == 1
            if is_uniform and first.dtype.is_floating_point:
                array = _saturate(array, torch.finfo(first.dtype).max)
            return torch.from_numpy(array).to(first.device, first.dtype if is_uniform else None)
        if isinstance(first, np.ndarray):  # NumPy's bfloat16 was read as float32
            return saturating_cast(array, first.dtype) if first.dtype.kind == "V" else array
        return array[()] if isinstance(first, np.generic | int | float | complex) else array


def _saturate(values: Numbers, largest: float) -> Numbers:
    """Limits finite values to ± `largest`. An infinite one, as in an attention mask, stays."""
    if np.iscomplexobj(values):
        parts = _saturate(np.ascontiguousarray(values).view(values.real.dtype), largest)
        return parts.view(values.dtype).reshape(values.shape)
    limit = np.float64(largest)
    if values.max(initial=0) <= limit and values.min(initial=0) >= -limit:
        return values
    return np.where(np.isinf(values), values, values.clip(-limit, limit)).astype(values.dtype)


def saturating_cast(values: Numbers, dtype: np.dtype[Any]) -> Numbers:
    """Returns a copy in this dtype. Noise beyond the largest float stays there, and not at inf."""
    library = sys.modules.get("ml_dtypes") if dtype.kind == "V" else np
    if library and (dtype.kind in "fc" or "float" in dtype.name):
        values = _saturate(np.asarray(values), float(library.finfo(dtype).max))
    return np.array(values, dtype)


def first_copies(entries: Sequence[ModelArray], weights: Real) -> list[int]:
    """Returns for each array the index of the first that equals it on all devices that count.

    That finds tied weights, which a state dict lists under each of their names. Their values are
    compared and not their addresses, since they may have been copied or sent over a network.
    """
    devices = np.flatnonzero(weights).tolist()

    def are_equal(first: ModelArray, second: ModelArray) -> bool:
        return all(np.array_equal(first.arrays[k], second.arrays[k]) for k in devices)

    distinct = defaultdict[Hashable, list[int]](list)
    originals = []
    for index, entry in enumerate(entries):
        ends = entry.arrays[devices[0]], entry.arrays[devices[-1]]
        checksums = tuple(zlib.crc32(each.tobytes()) for each in ends)
        candidates = distinct[entry.dtype, ends[0].shape, checksums]
        original = next((n for n in candidates if are_equal(entries[n], entry)), index)
        if original == index:
            candidates.append(index)
        originals.append(original)
    return originals


def common_dtype(dtypes: set[np.dtype[Any]]) -> np.dtype[Any]:
    """That of those which are floats, if any are."""
    floats = [each for each in dtypes if each.kind in "fc"]
    common = np.result_type(*floats or dtypes)
    return common if floats or common.kind in "biu" else np.dtype(np.int64)


@dataclass(frozen=True)
class Model:
    """The entries, and the function that puts one array for each into the caller's form."""

    entries: list[ModelArray]
    rebuilt: Callable[[Iterator[Any]], Any]


def _leaves(tree: Any, path: _Path = ()) -> dict[_Path, Any]:
    items = dict(tree if isinstance(tree, Mapping) else enumerate(tree))
    leaves = {(*path, key): value for key, value in items.items()}
    if not any(issubclass(kind, Mapping) for kind in set(map(type, items.values()))):
        return leaves
    parts = (_leaves(v, key) if isinstance(v, Mapping) else {key: v} for key, v in leaves.items())
    return {key: value for part in parts for key, value in part.items()}


def _rebuilt(tree: Any, leaves: Iterator[Any]) -> Any:
    def item(value: Any) -> Any:
        return _rebuilt(value, leaves) if isinstance(value, Mapping) else next(leaves)

    if not isinstance(tree, Mapping):
        return (tuple if isinstance(tree, tuple) else list)(map(item, tree))
    kind = OrderedDict if isinstance(tree, OrderedDict) else dict
    return kind((key, item(value)) for key, value in tree.items())


def _name(path: _Path) -> str:
    return ".".join(map(str, path))


def _entry(path: _Path, given: Sequence[Any]) -> ModelArray:
    name = _name(path)
    arrays = [
        each
        if type(each) is np.ndarray and each.dtype.kind in "biufc"
        else numbers(f"{name!r} of device {k}", each)
        for k, each in enumerate(given)
    ]
    for device, array in enumerate(arrays):
        if array.shape != arrays[0].shape:
            raise InputError(
                f"{name!r} has the shape {arrays[0].shape} on device 0, but {array.shape} on "
                f"device {device}"
            )
    return ModelArray(name, given, arrays)


def _of_devices(trees: Sequence[Any], devices: int) -> Model:
    if len(trees) != devices:
        raise InputError(f"X has {len(trees)} models: must have one for each of {devices} devices")
    for device, tree in enumerate(trees):
        if not isinstance(tree, Mapping if isinstance(trees[0], Mapping) else list | tuple):
            raise InputError(f"X[{device}] = {brief(tree)}: must have the same form as X[0]")
    leaves = list(map(_leaves, trees))
    for device, own in enumerate(leaves):
        for path in sorted(own.keys() ^ leaves[0].keys(), key=_name)[:1]:
            has, lacks = (device, 0) if path in own else (0, device)
            raise InputError(f"device {has} has the array {_name(path)!r}, but not device {lacks}")
    entries = [_entry(path, [own[path] for own in leaves]) for path in leaves[0]]
    return Model(entries, lambda arrays: _rebuilt(trees[0], arrays))


def _of_stacks(tree: Mapping[Any, Any], devices: int) -> Model:
    def unstacked(path: _Path, stack: Any) -> ModelArray:
        shape = (len(stack),) if isinstance(stack, list | tuple) else tuple(np.shape(stack))
        if shape[:1] != (devices,):
            raise InputError(
                f"X[{_name(path)!r}] has the shape {shape}: axis 0 must have one entry for each of "
                f"the link's {devices} devices. For whole models, give a list with one for each"
            )
        is_array = isinstance(stack, np.ndarray)
        return _entry(path, [stack[k, ...] if is_array else stack[k] for k in range(devices)])

    entries = [unstacked(*each) for each in _leaves(tree).items()]
    return Model(entries, lambda arrays: _rebuilt(tree, arrays))


def _has_several_shapes(arrays: Any) -> bool:
    """Arrays of one shape are the rows of a plain array."""
    if not isinstance(arrays, list | tuple) or not any(hasattr(a, "shape") for a in arrays[:9]):
        return False
    return len({tuple(getattr(each, "shape", ())) for each in arrays}) > 1


def model_in(X: Any, devices: int) -> Model | None:
    """None if X is one plain array."""
    if isinstance(X, Mapping):
        model = _of_stacks(X, devices)
    elif not isinstance(X, list | tuple) or not X:
        return None
    elif isinstance(X[0], Iterator):  # as `parameters()` gives
        model = _of_devices(
            [list(each) if isinstance(each, Iterator) else each for each in X], devices
        )
    elif isinstance(X[0], Mapping) or _has_several_shapes(X[0]):
        model = _of_devices(X, devices)
    elif hasattr(X[0], "state_dict"):
        raise InputError("X holds modules: give their arrays, as [m.state_dict() for m in X]")
    else:
        return None
    if not model.entries:
        raise InputError("X holds no arrays: there is nothing to send")
    return model
