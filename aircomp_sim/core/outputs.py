"""Declares an array that a receiver records for each design, on the method that makes it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

Method = Callable[[Any, Any], Any]
"""Takes its owner and a `Configuration`, and returns the array."""


@dataclass(frozen=True)
class Output:
    """One array of a results file.

    Attributes:
        axes: Those after `block`. A function may name one for the owner at hand.
        name: By default the method's.
        record: The keys of [record], any of which asks for it. Without any it is always stored.
        when: Tells whether the owner at hand has it.
    """

    axes: tuple[str | Callable[[Any], str], ...]
    make: Method
    name: str
    dtype: type = float
    record: tuple[str, ...] = ()
    when: Callable[[Any], object] = lambda _: True


def output(*axes: str | Callable[[Any], str], **details: Any) -> Callable[[Method], Output]:
    """Turns a method into an output. `details` are the further attributes of `Output`."""
    return lambda make: Output(axes, make, **{"name": make.__name__, **details})


@cache
def outputs_of(owner: type) -> Mapping[str, Output]:
    """Returns the outputs that a class declares or inherits, by name."""
    members = (each for kind in reversed(owner.__mro__) for each in vars(kind).values())
    return {each.name: each for each in members if isinstance(each, Output)}
