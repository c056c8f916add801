"""Finds every declared key, table by table. The top level is the table without a name."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from aircomp_sim.beamforming.problem import Options
from aircomp_sim.channels.antennas.array import AntennaArray
from aircomp_sim.channels.models import CHANNEL_MODELS
from aircomp_sim.channels.models.registered import RegisteredModel
from aircomp_sim.core.keys import Key, keys_of
from aircomp_sim.core.plugins import is_registered
from aircomp_sim.estimation import ESTIMATORS
from aircomp_sim.hardware.consumption import Consumption
from aircomp_sim.hardware.impairments import RECEIVE_IMPAIRMENTS, TRANSMIT_IMPAIRMENTS
from aircomp_sim.receivers import RECEIVER_TYPES
from aircomp_sim.receivers.registered import RegisteredMethod
from aircomp_sim.references import REFERENCE_TYPES
from aircomp_sim.settings.data import Data
from aircomp_sim.settings.devices import DeviceImpairments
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
    "data",
    "csi",
    "timing",
    "devices",
    "run",
    "receivers",
    "references",
    "consumption",
    "record",
)
NAMED = ("receivers", "references")
"""These hold a table for each name."""

SOLE_OWNERS: dict[str, type] = {
    "system": System,
    "ofdm": Ofdm,
    "array": AntennaArray,
    "data": Data,
    "timing": Timing,
    "devices": DeviceImpairments,
    "run": Run,
    "consumption": Consumption,
    "record": Recording,
}
"""In the other tables, a key chooses the owner of the rest."""

_CHOICES: dict[str, tuple[str, Mapping[str, Any], type | None]] = {
    "channel": ("model", CHANNEL_MODELS, RegisteredModel),
    "csi": ("estimator", ESTIMATORS, None),
    "receivers": ("type", RECEIVER_TYPES, RegisteredMethod),
    "references": ("type", REFERENCE_TYPES, None),
}
OWN = "your own"

IMPAIRMENTS: dict[str, Sequence[type]] = {
    "devices": TRANSMIT_IMPAIRMENTS,
    "receivers": RECEIVE_IMPAIRMENTS,
}
"""The impairments that add keys of their own to a table."""


@dataclass(frozen=True)
class Declared:
    """A key, and the models, types or solvers that have it; none are named if all do."""

    name: str
    key: Key
    users: tuple[str, ...] = ()


def hardware_of(kind: type) -> Any:
    """Returns the hardware that a user's method runs on, or else the kind itself."""
    return getattr(kind, "runs_on", kind)


def _keys_with(kind: type) -> dict[str, Key]:
    return {**keys_of(hardware_of(kind)), **keys_of(kind)}


def _plain(owner: type) -> Iterator[Declared]:
    return (Declared(name, key) for name, key in keys_of(owner).items())


def _of_solvers() -> Iterator[Declared]:
    solvers = [
        pair for kind in RECEIVER_TYPES.values() for pair in hardware_of(kind).solvers.items()
    ]
    for name, key in keys_of(Options).items():
        users = dict.fromkeys(user for user, solver in solvers if name in solver.settings)
        yield Declared(name, key, tuple(users))


def _of_choices(table: str) -> Iterator[Declared]:
    _, kinds, registered = _CHOICES[table]
    owners = {name: kind for name, kind in kinds.items() if not is_registered(kind)}
    owners |= {OWN: registered} if registered else {}
    users: dict[tuple[str, Key], list[str]] = {}
    for user, owner in owners.items():
        for pair in _keys_with(owner).items():
            users.setdefault(pair, []).append(user)
    for (name, key), names in users.items():
        yield Declared(name, key, tuple(names) if len(names) < len(owners) else ())


def declared(table: str) -> list[Declared]:
    """A table's keys. A name comes more than once if owners give it meanings of their own."""
    if table == "receivers":
        own = [*_plain(Receiver), *_of_solvers(), *_of_choices(table)]
    elif table in _CHOICES:
        own = list(_of_choices(table))
    else:
        own = list(_plain(SOLE_OWNERS.get(table, Point)))
    return own + [each for kind in IMPAIRMENTS.get(table, ()) for each in _plain(kind)]


def choices_in(table: str) -> dict[str, list[str]]:
    """The key that chooses the table's owner, if there is one, with the names that it can take."""
    return {_CHOICES[table][0]: list(_CHOICES[table][1])} if table in _CHOICES else {}


@lru_cache(maxsize=64)
def _merged(table: str, chosen: type | None, *_kinds: type) -> Mapping[str, Key]:
    keys: dict[str, Key] = {}
    for each in declared(table):
        keys.setdefault(each.name, each.key)
    return keys | (_keys_with(chosen) if chosen else {})


def _chosen(table: str, given: Mapping[str, Any]) -> Any:
    """The owner that a table names, or None."""
    selector, kinds, _ = _CHOICES[table]
    named = str(given.get(selector)).strip().lower()
    return next((kind for name, kind in kinds.items() if name.lower() == named), None)


def keys_in(table: str, given: Mapping[str, Any] | None = None) -> Mapping[str, Key]:
    """Every key that the table may hold, whichever owner it chooses, since a sweep may change that.

    Where several owners declare one name, the one that `given` chooses comes first.
    """
    impairments = IMPAIRMENTS.get(table, ())
    if table not in _CHOICES:
        return _merged(table, None, *impairments)
    return _merged(table, _chosen(table, given or {}), *_CHOICES[table][1].values(), *impairments)


def usable_keys(table: str, given: Mapping[str, Any]) -> list[str]:
    """Those of `keys_in` that the model, or the type and the solver, in `given` would read."""
    if table not in _CHOICES:
        return list(keys_in(table))
    defaults = {name: key.default for name, key in keys_in(table).items()}
    if (chosen := _chosen(table, defaults | dict(given))) is None:
        return list(keys_in(table))
    read = set(_keys_with(chosen)).union(*map(keys_of, IMPAIRMENTS.get(table, ())))
    if table == "receivers":
        named = str(given.get("solver", defaults["solver"])).strip().lower()
        solver = getattr(chosen, "solvers", {}).get(named)
        read |= {*keys_of(Receiver), *(solver.settings if solver else ())}
    return [name for name in keys_in(table) if name in read]


def dotted_keys() -> Iterator[tuple[str, Key]]:
    """All keys, with NAME for that of a receiver or a reference."""
    for table in ("", *TABLES):
        prefix = table and f"{table}.{'NAME.' * (table in NAMED)}"
        yield from ((prefix + name, key) for name, key in keys_in(table).items())
