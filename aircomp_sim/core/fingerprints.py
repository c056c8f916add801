"""Tells one of a user's callables from another, also in another process.

A pickle does not serve: it names a function without its code, and differs between processes.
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

_DEEPEST = 60
_MOST_LOADED = 2**30  # bytes of an array that may lie on disk
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range)

_before_runs: dict[str, str] = {}
"""From the state in which a run left a callable, to the one in which the first run found it."""


@cache
def _is_library(module: str | None) -> bool:
    """Whether it is this package, is installed, or comes with Python."""
    if (name := str(module).partition(".")[0]) in (*sys.stdlib_module_names, "aircomp_sim"):
        return True
    file = getattr(sys.modules.get(name), "__file__", None)
    homes = *site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("platlib")
    return name != "__main__" and bool(file) and any(map(Path(str(file)).is_relative_to, homes))


def _globals_read(code: CodeType) -> Iterator[str]:
    yield from (each.argval for each in get_instructions(code) if each.opname == "LOAD_GLOBAL")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _globals_read(inner)


def _function_parts(function: FunctionType) -> list[Any]:
    cells = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            cells.append(cell.cell_contents)
    bound = [function.__defaults__, function.__kwdefaults__, cells]
    if _is_library(function.__globals__.get("__name__")):
        return [function.__module__, function.__qualname__, *bound]
    used = {name: function.__globals__.get(name) for name in _globals_read(function.__code__)}
    return [function.__code__, used, vars(function), *bound]


def _class_parts(kind: type) -> list[Any]:
    if _is_library(kind.__module__):
        return [kind.__module__, kind.__qualname__]
    members = vars(kind).items()
    own = {n: v for n, v in members if inspect.isfunction(v) or not n.startswith(("__", "_abc"))}
    return [kind.__name__, own, kind.__bases__]


def _object_parts(value: Any) -> list[Any]:
    if isinstance(value, property):
        return [value.fget]
    if value is np.random.mtrand._rand:  # unseeded, and held by each of SciPy's distributions
        return [type(value)]
    if hasattr(type(value), "__array__"):  # such as a tensor, whose pickle holds its address
        with suppress(TypeError, ValueError, RuntimeError):
            if getattr(value, "nbytes", 0) > _MOST_LOADED:
                return [type(value), tuple(value.shape)]
            return [np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)]
    with suppress(AttributeError):  # a decorator's object, as from functools.cache or Numba
        return [object.__getattribute__(value, "__wrapped__")]
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # whatever cannot be pickled, such as a lock or an open file
        return [type(value), getattr(value, "__dict__", None)]
    parts = [reduced] if isinstance(reduced, str) else reduced
    return [type(value), *(list(p) if isinstance(p, Iterator) else p for p in parts)]


def _parts(value: Any) -> Iterable[Any]:
    """All that makes the value what it is."""
    match value:
        case FunctionType():
            return _function_parts(value)
        case MethodType():
            return value.__func__, value.__self__
        case CodeType():
            return value.co_code, value.co_consts, value.co_names
        case ModuleType():
            return [value.__name__]
        case type():
            return _class_parts(value)
        case np.ndarray() if type(value) is np.ndarray:
            if value.dtype.hasobject:
                return value.tolist() if value.ndim else [value.item()]
            entries = np.ascontiguousarray(value).reshape(-1).view(np.uint8)
            return str(value.dtype), value.shape, hashlib.sha256(entries.data).digest()
        case dict() if type(value) is dict:
            return value.items()
    return value if type(value) in (list, tuple, set, frozenset) else _object_parts(value)


def _digest(value: Any, within: tuple[int, ...], known: dict[int, tuple[Any, bytes]]) -> bytes:
    """`within` has the ids of what holds the value. `known` keeps values alive, and so apart."""
    if type(value) in _PLAIN:
        return hashlib.sha256(value if type(value) is bytes else ascii(value).encode()).digest()
    if id(value) in within or len(within) > _DEEPEST:
        return b"again"
    if id(value) not in known:
        parts = [_digest(part, (*within, id(value)), known) for part in _parts(value)]
        if isinstance(value, Set | Mapping):
            parts.sort()
        known[id(value)] = value, hashlib.sha256(b"".join([b"(", *parts])).digest()
    return known[id(value)][1]


def _state(value: Any) -> str:
    return _digest(value, (), {}).hex()[:16]


def fingerprint(function: Any) -> str:
    """Covers its code, the values that are bound to it, and the user's globals that it reads."""
    state = _state(function)
    return _before_runs.get(state, state)


@contextmanager
def in_use(functions: Iterable[Any]) -> Iterator[None]:
    """What they do to themselves in here, such as filling a cache, changes no fingerprint."""
    before = [(each, fingerprint(each)) for each in functions]
    try:
        yield
    finally:
        for function, first in before:
            _before_runs[_state(function)] = first
