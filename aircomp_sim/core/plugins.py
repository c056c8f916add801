"""Registers and checks plugins: the functions that users supply as channel models or receivers."""

import hashlib
import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any

from aircomp_sim.core.arrays import Complex, to_complex_array
from aircomp_sim.core.errors import InputError, RunError, parse_choice, short_repr

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,63}")  # the names that users may choose

Plugin = Callable[..., Any]

plugin_file_digest: ContextVar[bytes] = ContextVar("plugin_file_digest", default=b"")
"""The digest of the plugin file that is being executed, or empty if there is none."""


def is_registered(cls: type) -> bool:
    """Returns whether a class was created by `register`, as opposed to being built in."""
    return getattr(cls, "plugin", None) is not None


def register(
    table: dict[str, Any], name: str, function: Plugin, base: type, **members: Any
) -> None:
    """Adds a user's function to a table of channel models or of receiver types.

    Args:
        table: The classes by name. A plugin that has the same name is replaced.
        name: The name under which scenarios select the function.
        function: The user's function, which becomes the attribute `plugin` of a new class.
        base: The base class of the new class.
        **members: Further attributes of the new class.

    Raises:
        InputError: If the name is invalid or built in, or the function is not callable.
    """
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise InputError(
            f"name = {short_repr(name)}: must be a letter, then letters, digits, - or _"
        )
    if any(name.lower() == taken.lower() and not is_registered(table[taken]) for taken in table):
        raise InputError(f"name = {name!r} is built in; choose another")
    if not callable(function):
        raise InputError(f"{short_repr(function)} is not a function")
    members |= {"plugin": staticmethod(function), "plugin_file": plugin_file_digest.get()}
    table[name] = type(name, (base,), members | {"__module__": __name__})


def source_digest(registered: Any) -> str:
    """Returns a hash that tells the versions of a registered class apart.

    The hash covers the function's source, or its bytecode if the source is not available, and the
    whole of any plugin file that registered it.
    """
    plugin = registered.plugin
    try:
        source = inspect.getsource(plugin)
    except (OSError, TypeError):
        code = getattr(plugin, "__code__", None)
        source = code.co_code.hex() if code else type(plugin).__qualname__
    return hashlib.sha256(source.encode() + registered.plugin_file).hexdigest()[:16]


def parse_type_name(dotted_key: str, name: str, table: Mapping[str, Any]) -> str:
    """Returns the channel model or receiver type in `table` that has this name, in any letter case.

    Raises:
        InputError: If there is none. The message says how to register one.
    """
    try:
        return parse_choice(dotted_key, name.strip(), table)
    except InputError as error:
        raise InputError(
            f"{error}. Register one of your own first; on the command line, with --plugin FILE.py"
        ) from None


def find_option_errors(
    plugin: Plugin, positional_count: int, options: Mapping[str, Any]
) -> Iterator[str]:
    """Yields a message if the plugin cannot take these options after its positional arguments."""
    try:
        inspect.signature(plugin).bind(*[None] * positional_count, **options)
    except TypeError as error:
        yield f"options = {dict(options)} does not suit the registered function: {error}"


def check_plugin_array(name: str, value: Any, *shapes: tuple[int, ...]) -> Complex:
    """Validates an array that a user's function returned, and converts it to complex numbers.

    Raises:
        RunError: If the array is not numeric and finite, or has none of the allowed `shapes`. The
            message calls the array `name`.
    """
    axes = ("...",) if len(shapes) > 1 else tuple(map(str, shapes[0]))
    try:
        array = to_complex_array(name, value, axes)
    except InputError as error:
        raise RunError(str(error)) from None
    if array.shape not in shapes:
        raise RunError(f"{name} has shape {array.shape}: must be {' or '.join(map(str, shapes))}")
    return array
