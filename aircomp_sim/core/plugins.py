"""What users' own channel models and receivers have in common."""

import hashlib
import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from aircomp_sim.core.arrays import Complex, checked_complex
from aircomp_sim.core.errors import InputError, RunError, brief

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,63}")

Plugin = Callable[..., Any]


def register(table: dict[str, Any], name: str, function: Plugin, base: type) -> None:
    """Adds a subclass of `base` to the table, with that name and `function` as its `plugin`."""
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise InputError(f"name = {brief(name)}: must be a letter, then letters, digits, - or _")
    if any(name.lower() == taken.lower() and not table[taken].plugin for taken in table):
        raise InputError(f"name = {name!r} is built in; choose another")
    if not callable(function):
        raise InputError(f"{brief(function)} is not a function")
    table[name] = type(name, (base,), {"plugin": staticmethod(function), "__module__": __name__})


def source_digest(plugin: Plugin) -> str:
    """Tells one version of a user's function from another, as far as its source is known."""
    try:
        source = inspect.getsource(plugin)
    except (OSError, TypeError):
        code = getattr(plugin, "__code__", None)
        source = code.co_code.hex() if code else type(plugin).__qualname__
    return hashlib.sha256(source.encode()).hexdigest()[:16]


def option_faults(plugin: Plugin, fixed: int, options: Mapping[str, Any]) -> Iterator[str]:
    """Says so if the function cannot take these options after its `fixed` arguments."""
    try:
        inspect.signature(plugin).bind(*[None] * fixed, **options)
    except TypeError as error:
        yield f"options = {dict(options)} does not suit the registered function: {error}"


def returned(what: str, value: Any, shape: tuple[int, ...]) -> Complex:
    """An array from a user's function, checked."""
    try:
        array = checked_complex(what, value, tuple(map(str, shape)))
    except InputError as error:
        raise RunError(str(error)) from None
    if array.shape != shape:
        raise RunError(f"{what} has shape {array.shape}: must be {shape}")
    return array
