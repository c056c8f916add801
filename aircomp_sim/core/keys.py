"""Declares each scenario key as a field of the dataclass that uses it, which is called its owner.

Validation, error messages, `aircomp-sim keys` and the manual's tables all come from these
declarations.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from enum import Enum
from functools import cache
from operator import attrgetter
from typing import Any, TypeVar

from aircomp_sim.core.values import IDEAL, ValueRange

_Owner = TypeVar("_Owner")

_NoDefault = Enum("_NoDefault", "REQUIRED DERIVED")
REQUIRED = _NoDefault.REQUIRED
"""The default of a key that the scenario must set."""
DERIVED = _NoDefault.DERIVED
"""The default of a key whose value, if the scenario omits it, the builder of its owner supplies."""


@dataclass(frozen=True)
class Need:
    """A condition without which a key has no effect.

    Attributes:
        what: The condition as messages name it, such as "ofdm.subcarriers".
        holds: Takes the key's owner, and returns a true value if the condition is met.
    """

    what: str
    holds: Callable[[Any], object]


def needs_key(dotted_key: str) -> Need:
    """Returns the condition that another key of the same owner is set, and is not zero."""
    return Need(dotted_key, attrgetter(dotted_key.rpartition(".")[2]))


@dataclass(frozen=True, eq=False)
class Key:
    """The declaration of one scenario key.

    Attributes:
        values: The values that the key accepts.
        default: The default value, `REQUIRED`, `DERIVED`, or None if the key is unset by default.
        meaning: A one-line description, which may contain Markdown links into the manual.
        unit: The physical unit. It is empty for a count, a word or a flag.
        otherwise: The default in words, for keys whose default value does not explain itself.
        needs: The conditions that must all be met for the key to have an effect.
        replaces: The key in the same table that sets the same quantity, which this one overrules.
        letter: The symbol that the paper and the manual use for the key in equations.
        decides_blocks: Whether the key is part of a run's identity. If it is not, a run may be
            resumed or extended with another value.
        neutral: A value other than the default that turns nothing on, and so is accepted even if
            the key's needs are not met.
    """

    values: ValueRange
    default: Any
    meaning: str
    unit: str = ""
    otherwise: str = ""
    needs: tuple[Need, ...] = ()
    replaces: str = ""
    letter: str = ""
    decides_blocks: bool = True
    neutral: Any = None

    @property
    def value_if_omitted(self) -> Any:
        """The key's value in a scenario that does not set it."""
        return None if isinstance(self.default, _NoDefault) else self.default


def key(values: ValueRange, default: Any, meaning: str, *needs: Need, **details: Any) -> Any:
    """Returns a dataclass field that is a scenario key.

    The arguments are the attributes of `Key`. Those without a parameter here, such as `unit`, are
    passed by keyword.
    """
    metadata = {"key": Key(values, default, meaning, needs=needs, **details)}
    if isinstance(default, _NoDefault):
        return field(metadata=metadata)
    if isinstance(default, dict):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


@cache
def keys_of(owner: type) -> Mapping[str, Key]:
    """Returns the keys that a dataclass declares or inherits, by name."""
    return {each.name: each.metadata["key"] for each in fields(owner) if "key" in each.metadata}


def build_from_keys(owner: type[_Owner], values: Mapping[str, Any], **context: Any) -> _Owner:
    """Creates an instance of a dataclass that declares keys.

    Args:
        owner: The dataclass.
        values: The validated value of each of its keys. The word "ideal" becomes None.
        **context: The fields that are not keys, and any values that override those in `values`.
    """
    owner_class: type = owner
    arguments = {}
    for name, declaration in keys_of(owner_class).items():
        is_ideal = declaration.values.takes_ideal and values[name] == IDEAL
        arguments[name] = None if is_ideal else values[name]
    return owner(**arguments | context)


def first_unmet_need(owner: Any, name: str) -> str | None:
    """Returns the first condition that the owner's key `name` needs and lacks, or None."""
    needs = keys_of(owner.__class__)[name].needs
    return next((need.what for need in needs if not need.holds(owner)), None)
