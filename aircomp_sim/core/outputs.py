"""Declares the arrays that a receiver records for each design, on the methods that compute them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

Method = Callable[[Any, Any], Any]
"""A method that takes its owner (`self`) and a `Configuration`, and returns the array."""


@dataclass(frozen=True)
class Output:
    """The declaration of one array of a results file.

    The object whose method computes the array, such as a receiver's hardware, is called its owner.

    Attributes:
        axes: The names of the axes after `block`. In place of a name there may be a function that
            takes the owner and returns the name.
        make: The method that computes the array.
        name: The array's name in the file, by default that of the method.
        dtype: The type of the array's entries.
        record: The keys of [record], any one of which turns recording on. If there are none, the
            array is always recorded.
        when: Takes the owner, and returns a true value if that owner has this array.
    """

    axes: tuple[str | Callable[[Any], str], ...]
    make: Method
    name: str
    dtype: type = float
    record: tuple[str, ...] = ()
    when: Callable[[Any], object] = lambda _: True


def output(*axes: str | Callable[[Any], str], **details: Any) -> Callable[[Method], Output]:
    """Returns a decorator that declares a method as an `Output` with these axes.

    The other attributes of `Output`, such as `record`, are passed by keyword.
    """
    return lambda make: Output(axes, make, **{"name": make.__name__, **details})


@cache
def outputs_of(owner: type) -> Mapping[str, Output]:
    """Returns the outputs that a class declares or inherits, by name."""
    members = (each for cls in reversed(owner.__mro__) for each in vars(cls).values())
    return {each.name: each for each in members if isinstance(each, Output)}
