"""What users' own channel models and receivers have in common."""

import hashlib
import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any

from aircomp_sim.core.arrays import Complex, checked_complex
from aircomp_sim.core.errors import InputError, RunError, brief, checked_choice

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,63}")

Plugin = Callable[..., Any]

running_file: ContextVar[bytes] = ContextVar("running_file", default=b"")
"""The digest of a plugin file, while that runs."""


def is_registered(kind: type) -> bool:
    """Whether `register` has made this class."""
    return getattr(kind, "plugin", None) is not None


def register(
    table: dict[str, Any], name: str, function: Plugin, base: type, **members: Any
) -> None:
    """Adds a subclass of `base` to the table, with that name and `function` as its `plugin`."""
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise InputError(f"name = {brief(name)}: must be a letter, then letters, digits, - or _")
    if any(name.lower() == taken.lower() and not is_registered(table[taken]) for taken in table):
        raise InputError(f"name = {name!r} is built in; choose another")
    if not callable(function):
        raise InputError(f"{brief(function)} is not a function")
    members |= {"plugin": staticmethod(function), "plugin_file": running_file.get()}
    table[name] = type(name, (base,), members | {"__module__": __name__})


def source_digest(registered: Any) -> str:
    """Tells one version of a class that `register` made from another.

    It covers the function as far as its source is known, and all of any plugin file.
    """
    plugin = registered.plugin
    try:
        source = inspect.getsource(plugin)
    except (OSError, TypeError):
        code = getattr(plugin, "__code__", None)
        source = code.co_code.hex() if code else type(plugin).__qualname__
    return hashlib.sha256(source.encode() + registered.plugin_file).hexdigest()[:16]


def checked_kind(dotted: str, given: str, table: Mapping[str, Any]) -> str:
    """The channel model or the type of receiver that `given` spells."""
    try:
        return checked_choice(dotted, given.strip(), table)
    except InputError as error:
        raise InputError(
            f"{error}. Register one of your own first; on the command line, with --plugin FILE.py"
        ) from None


def option_faults(plugin: Plugin, fixed: int, options: Mapping[str, Any]) -> Iterator[str]:
    """Says so if the function cannot take these options after its `fixed` arguments."""
    try:
        inspect.signature(plugin).bind(*[None] * fixed, **options)
    except TypeError as error:
        yield f"options = {dict(options)} does not suit the registered function: {error}"


def returned(what: str, value: Any, *shapes: tuple[int, ...]) -> Complex:
    """An array from a user's function, which must have one of these shapes."""
    try:
        array = checked_complex(what, value, ("...",) if shapes[1:] else tuple(map(str, shapes[0])))
    except InputError as error:
        raise RunError(str(error)) from None
    if array.shape not in shapes:
        raise RunError(f"{what} has shape {array.shape}: must be {' or '.join(map(str, shapes))}")
    return array
