"""Finds every declared scenario key, table by table. The top level is the table named "".

Some tables always have the same owner, which is the dataclass that declares their keys. In the
others, a *selector* key such as channel.model chooses the owner of the remaining keys.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from aircomp_sim.beamforming.problem import Options
from aircomp_sim.channels.antennas.array import AntennaArray
from aircomp_sim.channels.models import CHANNEL_MODELS
from aircomp_sim.channels.models.registered import RegisteredModel
from aircomp_sim.core.keys import Key, keys_of
from aircomp_sim.core.plugins import is_registered
from aircomp_sim.estimation import ESTIMATORS
from aircomp_sim.hardware.consumption import Consumption
from aircomp_sim.hardware.impairments import RECEIVE_IMPAIRMENTS, TRANSMIT_IMPAIRMENTS
from aircomp_sim.hardware.oscillators import Oscillators
from aircomp_sim.receivers import RECEIVER_TYPES
from aircomp_sim.receivers.registered import RegisteredMethod
from aircomp_sim.references import REFERENCE_TYPES
from aircomp_sim.settings.data import Data
from aircomp_sim.settings.devices import DeviceImpairments
from aircomp_sim.settings.downlink import Downlink
from aircomp_sim.settings.interference import Interference
from aircomp_sim.settings.ofdm import Ofdm
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver
from aircomp_sim.settings.recording import Recording
from aircomp_sim.settings.schedule import Run, Timing
from aircomp_sim.settings.system import System

TABLES = (
    "system",
    "ofdm",
    "array",
    "channel",
    "interference",
    "data",
    "csi",
    "timing",
    "devices",
    "oscillators",
    "downlink",
    "run",
    "receivers",
    "references",
    "consumption",
    "record",
)
NAMED_TABLES = ("receivers", "references")
"""The tables that hold a subtable for each name, such as [receivers.NAME]."""

FIXED_OWNERS: dict[str, type] = {
    "system": System,
    "ofdm": Ofdm,
    "array": AntennaArray,
    "interference": Interference,
    "data": Data,
    "timing": Timing,
    "devices": DeviceImpairments,
    "oscillators": Oscillators,
    "downlink": Downlink,
    "run": Run,
    "consumption": Consumption,
    "record": Recording,
}
"""The owner of each table that has no selector key."""


class _Selector(NamedTuple):
    """A key that chooses the owner of the other keys in its table.

    Attributes:
        key: The name of the key.
        owners: The owner for each value of the key, including those that users have registered.
        plugin_base: The base class of the registered owners; None if users cannot register any.
    """

    key: str
    owners: Mapping[str, Any]
    plugin_base: type | None


_SELECTORS = {
    "channel": _Selector("model", CHANNEL_MODELS, RegisteredModel),
    "csi": _Selector("estimator", ESTIMATORS, None),
    "receivers": _Selector("type", RECEIVER_TYPES, RegisteredMethod),
    "references": _Selector("type", REFERENCE_TYPES, None),
}

USER_DEFINED = "plug-ins"
"""The label that stands for all registered models or types in a list of keys."""

IMPAIRMENTS: dict[str, Sequence[type]] = {
    "devices": TRANSMIT_IMPAIRMENTS,
    "receivers": RECEIVE_IMPAIRMENTS,
}
"""The impairments that add keys of their own to a table."""


@dataclass(frozen=True)
class KeyDeclaration:
    """One declaration of a key in a table.

    Attributes:
        name: The key's name within its table.
        key: Its range, default and description.
        users: The models, types or solvers that read the key. It is empty if all of them do.
    """

    name: str
    key: Key
    users: tuple[str, ...] = ()


def hardware_class_of(owner: type) -> Any:
    """Returns the hardware class that a registered method runs on, or else `owner` itself."""
    return getattr(owner, "runs_on", owner)


def _keys_with_hardware(owner: type) -> dict[str, Key]:
    """Returns an owner's keys. For a registered method, they include the keys of its hardware."""
    return {**keys_of(hardware_class_of(owner)), **keys_of(owner)}


def _owner_declarations(owner: type) -> Iterator[KeyDeclaration]:
    return (KeyDeclaration(name, key) for name, key in keys_of(owner).items())


def _solver_declarations() -> Iterator[KeyDeclaration]:
    """Yields the solvers' options, each with the names of the solvers that read it."""
    named_solvers = [
        named_solver
        for receiver_class in RECEIVER_TYPES.values()
        for named_solver in hardware_class_of(receiver_class).solvers.items()
    ]
    for name, key in keys_of(Options).items():
        users = dict.fromkeys(user for user, solver in named_solvers if name in solver.option_names)
        yield KeyDeclaration(name, key, tuple(users))


def _selectable_declarations(table: str) -> Iterator[KeyDeclaration]:
    """Yields the keys of all owners that the table's selector can choose, each with its users."""
    selector = _SELECTORS[table]
    owners = {name: owner for name, owner in selector.owners.items() if not is_registered(owner)}
    if selector.plugin_base:
        owners[USER_DEFINED] = selector.plugin_base
    users_by_key: dict[tuple[str, Key], list[str]] = {}
    for user, owner in owners.items():
        for named_key in _keys_with_hardware(owner).items():
            users_by_key.setdefault(named_key, []).append(user)
    for (name, key), users in users_by_key.items():
        is_used_by_all = len(users) == len(owners)
        yield KeyDeclaration(name, key, () if is_used_by_all else tuple(users))


def list_declarations(table: str) -> list[KeyDeclaration]:
    """Returns the declarations of a table's keys.

    A name occurs more than once if several owners declare it, each with a meaning of its own.
    """
    if table == "receivers":
        declarations = [
            *_owner_declarations(Receiver),
            *_solver_declarations(),
            *_selectable_declarations(table),
        ]
    elif table in _SELECTORS:
        declarations = list(_selectable_declarations(table))
    else:
        declarations = list(_owner_declarations(FIXED_OWNERS.get(table, Point)))
    for impairment in IMPAIRMENTS.get(table, ()):
        declarations += _owner_declarations(impairment)
    return declarations


def choices_in(table: str) -> dict[str, list[str]]:
    """Returns {the table's selector key: its possible values}, or {} if it has no selector."""
    if table not in _SELECTORS:
        return {}
    selector = _SELECTORS[table]
    return {selector.key: list(selector.owners)}


@lru_cache(maxsize=64)
def _merge_keys(table: str, selected: type | None, *_all_owners: type) -> Mapping[str, Key]:
    """Returns one declaration for each name: that of the selected owner, or else the first.

    `_all_owners` is only part of the cache's key, so that a newly registered owner is seen.
    """
    keys: dict[str, Key] = {}
    for each in list_declarations(table):
        keys.setdefault(each.name, each.key)
    return keys | (_keys_with_hardware(selected) if selected else {})


def _find_selected_owner(table: str, values: Mapping[str, Any]) -> Any:
    """Returns the owner that the selector key in `values` names, or None if it names none."""
    selector = _SELECTORS[table]
    wanted = str(values.get(selector.key)).strip().lower()
    return next((owner for name, owner in selector.owners.items() if name.lower() == wanted), None)


def keys_in(table: str, values: Mapping[str, Any] | None = None) -> Mapping[str, Key]:
    """Returns every key that a table may hold, by name.

    The keys of all selectable owners are included, since a sweep may change the selector. Where
    several owners declare one name, the owner that the table's `values` select takes precedence.
    """
    impairments = IMPAIRMENTS.get(table, ())
    if table not in _SELECTORS:
        return _merge_keys(table, None, *impairments)
    selected = _find_selected_owner(table, values or {})
    return _merge_keys(table, selected, *_SELECTORS[table].owners.values(), *impairments)


def usable_keys(table: str, values: Mapping[str, Any]) -> list[str]:
    """Returns the names of the keys that the model, or the type and the solver, in `values` read.

    If `values` select no known owner, the result has every key that the table may hold.
    """
    all_keys = keys_in(table)
    if table not in _SELECTORS:
        return list(all_keys)
    defaults = {name: key.default for name, key in all_keys.items()}
    selected = _find_selected_owner(table, defaults | dict(values))
    if selected is None:
        return list(all_keys)
    usable = set(_keys_with_hardware(selected)).union(*map(keys_of, IMPAIRMENTS.get(table, ())))
    if table == "receivers":
        usable.update(keys_of(Receiver))
        solver_name = str(values.get("solver", defaults["solver"])).strip().lower()
        if solver := getattr(selected, "solvers", {}).get(solver_name):
            usable.update(solver.option_names)
    return [name for name in all_keys if name in usable]


def dotted_keys() -> Iterator[tuple[str, Key]]:
    """Yields every key with its dotted name, such as "run.blocks" or "receivers.NAME.bits"."""
    for table in ("", *TABLES):
        prefix = f"{table}." if table else ""
        if table in NAMED_TABLES:
            prefix += "NAME."
        yield from ((prefix + name, key) for name, key in keys_in(table).items())
