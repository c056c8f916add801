"""Hashes a user's callable, so that a run can tell whether it has changed, even across processes.

Hashing a pickle would not work: a pickle names a function without its code, and it differs between
processes.
"""

import hashlib
import inspect
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import contextmanager, suppress
from dis import get_instructions
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_MAX_DEPTH = 60  # objects that are nested more deeply do not enter the hash
_MAX_LOADED_BYTES = 2**30  # a larger array-like may be on disk, so only its shape is hashed
_PRIMITIVE_TYPES = (type(None), bool, int, float, complex, str, bytes, range)

_original_fingerprints: dict[str, str] = {}
"""Maps the hash of a callable as a run left it to its fingerprint before the first run."""


@cache
def _is_library(module: str | None) -> bool:
    """Returns whether a module belongs to this package, an installed one, or Python itself."""
    package = str(module).partition(".")[0]
    if package in (*sys.stdlib_module_names, "aircomp_sim"):
        return True
    file = getattr(sys.modules.get(package), "__file__", None)
    if package == "__main__" or not file:
        return False
    folders = *site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("platlib")
    return any(Path(str(file)).is_relative_to(folder) for folder in folders)


def _globals_read(code: CodeType) -> Iterator[str]:
    """Yields the names of the globals that the code reads, including those of nested functions."""
    yield from (each.argval for each in get_instructions(code) if each.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_read(constant)


def _function_contents(function: FunctionType) -> list[Any]:
    """Returns the values that identify a function. A library's function goes by its name."""
    cells = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # the variable is not assigned yet
            cells.append(cell.cell_contents)
    bound_values = [function.__defaults__, function.__kwdefaults__, cells]
    if _is_library(function.__globals__.get("__name__")):
        return [function.__module__, function.__qualname__, *bound_values]
    used_globals = {
        name: function.__globals__.get(name) for name in _globals_read(function.__code__)
    }
    return [function.__code__, used_globals, vars(function), *bound_values]


def _class_contents(cls: type) -> list[Any]:
    """Returns the values that identify a class. A library's class goes by its name."""
    if _is_library(cls.__module__):
        return [cls.__module__, cls.__qualname__]
    members = {
        name: member
        for name, member in vars(cls).items()
        if inspect.isfunction(member) or not name.startswith(("__", "_abc"))
    }
    # From Python 3.14 on, this function computes the annotations. It refers to the class's whole
    # namespace, whose line number and generated docstring must not enter the hash.
    members.pop("__annotate_func__", None)
    return [cls.__name__, members, cls.__bases__]


def _object_contents(value: Any) -> list[Any]:
    """Returns the values that identify any other object, usually the state that pickle saves."""
    if isinstance(value, property):
        return [value.fget]
    # NumPy's global random generator is unseeded, and each of SciPy's distributions refers to it.
    if value is np.random.mtrand._rand:
        return [type(value)]
    if hasattr(type(value), "__array__"):  # such as a tensor, whose pickle holds its address
        with suppress(TypeError, ValueError, RuntimeError):
            if getattr(value, "nbytes", 0) > _MAX_LOADED_BYTES:
                return [type(value), tuple(value.shape)]
            return [np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)]
    with suppress(AttributeError):  # a decorator's object, as from functools.cache or Numba
        return [object.__getattribute__(value, "__wrapped__")]
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # whatever cannot be pickled, such as a lock or an open file
        return [type(value), getattr(value, "__dict__", None)]
    contents = [reduced] if isinstance(reduced, str) else reduced
    return [type(value), *(list(item) if isinstance(item, Iterator) else item for item in contents)]


def _contents(value: Any) -> Iterable[Any]:
    """Returns the values that identify `value`, which are then hashed recursively."""
    match value:
        case FunctionType():
            return _function_contents(value)
        case MethodType():
            return value.__func__, value.__self__
        case CodeType():
            return value.co_code, value.co_consts, value.co_names
        case ModuleType():
            return [value.__name__]
        case type():
            return _class_contents(value)
        case np.ndarray() if type(value) is np.ndarray:
            if value.dtype.hasobject:
                return value.tolist() if value.ndim else [value.item()]
            entries = np.ascontiguousarray(value).reshape(-1).view(np.uint8)
            return str(value.dtype), value.shape, hashlib.sha256(entries.data).digest()
        case dict() if type(value) is dict:
            return value.items()
    return value if type(value) in (list, tuple, set, frozenset) else _object_contents(value)


def _digest(value: Any, ancestors: tuple[int, ...], memo: dict[int, tuple[Any, bytes]]) -> bytes:
    """Hashes a value and everything that it refers to.

    Args:
        value: The value to hash.
        ancestors: The ids of the objects that contain the value, which reveal reference cycles.
        memo: The objects hashed so far and their digests, by id. Storing an object keeps it alive,
            so that no other object can get its id.
    """
    if type(value) in _PRIMITIVE_TYPES:
        return hashlib.sha256(value if type(value) is bytes else ascii(value).encode()).digest()
    if id(value) in ancestors or len(ancestors) > _MAX_DEPTH:
        return b"again"
    if id(value) not in memo:
        digests = [_digest(item, (*ancestors, id(value)), memo) for item in _contents(value)]
        if isinstance(value, Set | Mapping):
            digests.sort()
        memo[id(value)] = value, hashlib.sha256(b"".join([b"(", *digests])).digest()
    return memo[id(value)][1]


def _current_fingerprint(value: Any) -> str:
    return _digest(value, (), {}).hex()[:16]


def fingerprint(function: Any) -> str:
    """Returns a hash of a callable's code, its bound values and the user's globals it reads."""
    current = _current_fingerprint(function)
    return _original_fingerprints.get(current, current)


@contextmanager
def preserve_fingerprints(functions: Iterable[Any]) -> Iterator[None]:
    """Keeps the callables' fingerprints the same despite what they do within this context.

    A callable may change its own state when it is called, for example by filling a cache. That must
    not make it count as a different callable in the next run.
    """
    originals = [(each, fingerprint(each)) for each in functions]
    try:
        yield
    finally:
        for function, original in originals:
            _original_fingerprints[_current_fingerprint(function)] = original
