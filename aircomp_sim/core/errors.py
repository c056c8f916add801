"""The package's errors and its warning, and helpers that word them."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """A scenario, argument or file cannot be used. The message names the cause."""


class RunError(RuntimeError):
    """A run that had valid input could not finish. Its finished chunks are kept."""


class InputWarning(UserWarning):
    """The input can be used, but the results may not mean what they seem to."""


def nearest(given: str, known: Iterable[str]) -> str:
    """Suggests the known name nearest to `given`, if one is close."""
    names = {name.lower(): name for name in known}
    close = difflib.get_close_matches(given.lower()[:200], names, n=1)
    return f"did you mean {names[close[0]]}? " if close else ""


def choices(given: str, allowed: Iterable[str]) -> str:
    """Lists what is allowed, led by the nearest entry."""
    names = list(allowed)
    return f"{nearest(given, names)}Allowed: {', '.join(names)}"


def brief(value: object, limit: int = 80) -> str:
    """The value as a message quotes it, cut short if it is long."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def counted(number: int, noun: str) -> str:
    """The number with its noun.

    >>> counted(1, "slot"), counted(2, "slot")
    ('1 slot', '2 slots')
    """
    return f"{number} {noun}{'s' * (number != 1)}"


def import_extra(module: str, extra: str) -> ModuleType:
    """Imports an optional dependency, or names the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module}, from the extra aircomp-sim[{extra}]: "
            f'run pip install "aircomp-sim[{extra}]" in this environment'
        ) from error


def checked_choice(name: str, value: object, allowed: Iterable[str]) -> str:
    """The allowed entry that `value` spells, in any letter case."""
    names = {entry.lower(): entry for entry in allowed}
    if isinstance(value, str) and value.lower() in names:
        return names[value.lower()]
    raise InputError(f"{name} = {brief(value)} is unknown: {choices(str(value), names.values())}")
