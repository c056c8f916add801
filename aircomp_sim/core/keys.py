"""Declares scenario keys as the fields of the dataclass that uses them, their owner.

Checking, the messages, `aircomp-sim keys` and the manual's tables all come from these declarations.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from enum import Enum
from functools import cache
from operator import attrgetter
from typing import Any, TypeVar

from aircomp_sim.core.values import IDEAL, Values

_Owner = TypeVar("_Owner")

_NoDefault = Enum("_NoDefault", "REQUIRED DERIVED")
REQUIRED = _NoDefault.REQUIRED
"""As a default: the scenario must give the key."""
DERIVED = _NoDefault.DERIVED
"""As a default: if the scenario does not give the key, whoever builds its owner must."""


@dataclass(frozen=True)
class Need:
    """A key has no effect without `what`. `holds` takes the owner, and tells if that is there."""

    what: str
    holds: Callable[[Any], object]


def given(dotted: str) -> Need:
    """The need for another of the owner's keys to be set, and not to zero."""
    return Need(dotted, attrgetter(dotted.rpartition(".")[2]))


@dataclass(frozen=True, eq=False)
class Key:
    """One scenario key.

    Attributes:
        values: Its range.
        default: None if it is unset by default.
        meaning: One line, which may hold Markdown links into the manual.
        unit: Empty for a count, a word or a flag.
        otherwise: The default in words, where its value does not say it.
        needs: What it needs in order to have an effect.
        replaces: The key in the same table that sets the same thing, and that this one overrules.
        letter: What the paper and the manual call it in equations.
        decides_blocks: False if a run may be resumed or extended with another value.
        neutral: A value besides the default that asks for nothing, and so is never set in vain.
    """

    values: Values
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
    def omitted(self) -> Any:
        """Its value where the scenario does not give it."""
        return None if isinstance(self.default, _NoDefault) else self.default


def key(values: Values, default: Any, meaning: str, *needs: Need, **details: Any) -> Any:
    """A dataclass field that is a scenario key. `details` are the further attributes of `Key`."""
    metadata = {"key": Key(values, default, meaning, needs=needs, **details)}
    if isinstance(default, _NoDefault):
        return field(metadata=metadata)
    if isinstance(default, dict):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


@cache
def keys_of(owner: type) -> Mapping[str, Key]:
    """The keys that a dataclass declares or inherits."""
    return {each.name: each.metadata["key"] for each in fields(owner) if "key" in each.metadata}


def built(owner: type[_Owner], values: Mapping[str, Any], **context: Any) -> _Owner:
    """The owner, with its keys from a checked table, and its other fields from `context`."""
    kind: type = owner
    own = {
        name: None if each.values.takes_ideal and values[name] == IDEAL else values[name]
        for name, each in keys_of(kind).items()
    }
    return owner(**own | context)


def unmet(owner: Any, name: str) -> str | None:
    """The first thing that one of the owner's keys lacks in order to have an effect."""
    needs = keys_of(owner.__class__)[name].needs
    return next((need.what for need in needs if not need.holds(owner)), None)
