"""Expands a scenario's tables into checked sweep points."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from aircomp_sim.channels.antennas.array import AntennaArray
from aircomp_sim.channels.antennas.touchstone import TouchstoneFile
from aircomp_sim.channels.channel_file import ChannelFile
from aircomp_sim.core.errors import InputError, brief
from aircomp_sim.core.fingerprints import fingerprint
from aircomp_sim.core.held import HeldArray
from aircomp_sim.core.keys import built
from aircomp_sim.core.plugins import is_registered, source_digest
from aircomp_sim.core.values import IDEAL
from aircomp_sim.payload.data_file import DataFile
from aircomp_sim.scenario import schema
from aircomp_sim.scenario.stored import (
    ARRAY_DIGEST,
    CHANNEL_DIGEST,
    DATA_DIGEST,
    PLUGIN_DIGEST,
    PLUGIN_STATE,
    EarlierRun,
)
from aircomp_sim.scenario.tables import (
    Tables,
    assign,
    check_references,
    flattened,
    plain,
    prepared,
    targets,
)
from aircomp_sim.settings import building, effects, notes
from aircomp_sim.settings.catalog import NAMED, dotted_keys
from aircomp_sim.settings.data import Data
from aircomp_sim.settings.ofdm import Ofdm
from aircomp_sim.settings.point import Point


def _stated(values: Tables, point: Point) -> Tables:
    """The values by dotted key, as the owners completed them, and without overruled rivals."""
    in_force = effects.values_in_force(point)
    found = {}
    for dotted, key, value in schema.declarations(values):
        found[dotted] = value if value == IDEAL else in_force.get(dotted, value)
        if key.replaces and value is not None:
            found.pop(f"{dotted.rpartition('.')[0]}.{key.replaces}", None)
    return {dotted: value for dotted, value in flattened(found) if value is not None}


def _idle_reason(idle: Mapping[str, str], key: str) -> str | None:
    """Why the key, or the table that it is in, has no effect."""
    parts = key.split(".")
    return idle.get(".".join(parts[: 3 if parts[0] in NAMED else 2]))


def _add_defaults(tables: Tables, defaults: Mapping[str, Any]) -> None:
    for dotted, value in defaults.items():
        table, name = dotted.split(".")
        if isinstance(entries := tables.setdefault(table, {}), dict):
            entries.setdefault(name, value)


class Plan:
    """The points of a scenario.

    Attributes:
        earlier: The run that it repeats, if `path` is a results file.
        given: The tables with the overrides applied and nothing filled in.
        files: For each point, its channel file or None.
        data_files: The same for its data file.
        coordinates: For each swept key, its value at each point.
        sweep: For each swept key, its values.
        resolved: The tables with every default that matters filled in; `toml` is their text.
    """

    def __init__(
        self,
        given: Mapping[str, Any],
        overrides: Mapping[str, Any],
        path: Path | None,
        earlier: EarlierRun | None,
    ) -> None:
        self.path = path
        self.earlier = earlier
        self.points: list[Point] = []
        self.files: list[ChannelFile | None] = []
        self.data_files: list[DataFile | None] = []
        self._opened: dict[str, ChannelFile] = {}
        self._opened_data: dict[str, DataFile] = {}
        self._opened_arrays: dict[str, TouchstoneFile] = {}
        tables, sweep = prepared(given, overrides)
        self.given = {**tables, "sweep": sweep.table()}
        self._targets = targets(tables, sweep.values)
        self._swept = {target for keys in self._targets.values() for target in keys}
        checked = [self._add_point(tables, swept) for swept in sweep.points()]
        stated = list(map(_stated, checked, self.points))
        idle = list(map(effects.idle_keys, self.points))
        self._refuse_idle_keys(sweep.values, checked[0], stated[0], idle)

        self.coordinates: dict[str, list[Any]] = {
            key: [values[meant[0]] for values in stated] for key, meant in self._targets.items()
        }
        sweep = sweep.restated(self.coordinates)
        self.sweep: dict[str, list[Any]] = sweep.values

        self.resolved: Tables = {}
        for key, value in stated[0].items():
            is_fixed = key not in self._swept and all(each.get(key) == value for each in stated)
            if (is_fixed or key in self.sweep) and not all(
                _idle_reason(each, key) for each in idle
            ):
                assign(self.resolved, key, value)
        if self.sweep:
            self.resolved["sweep"] = sweep.table()
        try:
            self.toml = tomli_w.dumps(self.resolved)
        except TypeError as error:
            raise InputError(f"options must be values that TOML can hold: {error}") from error

    def __getstate__(self) -> dict[str, Any]:
        """Open files cannot be pickled, so their checksums stand for them."""
        files = ("files", "data_files", "_opened", "_opened_data", "_opened_arrays")
        state = {name: value for name, value in vars(self).items() if name not in files}
        return state | {"checksums": [file.sha256 for file in self.inputs]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The points have their files' absolute paths."""
        checksums = state.pop("checksums", [])
        vars(self).update(state, _opened={}, _opened_data={}, _opened_arrays={})
        self.files = []
        arrays: dict[str, Any] = {key.split(".")[1]: held for key, held in self.arrays.items()}
        for point in self.points:
            model = replace(point.channel, **arrays) if point.channel.is_stored else point.channel
            self.files.append(model.opened(Path(), self._opened, point.ofdm.offsets_hz)[1])
        self.data_files = [point.data.opened(Path(), self._opened_data)[1] for point in self.points]
        opened = [point.array.opened(Path(), self._opened_arrays) for point in self.points]
        for file in self.inputs:
            if file.sha256 not in checksums:
                raise InputError(f"{file.path} has changed since the scenario was saved")
        for point, (array, touchstone) in zip(self.points, opened, strict=True):
            if touchstone:  # which finds again what it had to say about this band
                system = point.system
                array.on_link(
                    touchstone, system.ap_antennas, system.carrier_hz, point.ofdm.offsets_hz
                )

    def _add_point(self, base: Tables, swept: Mapping[str, Any]) -> Tables:
        """Builds the point with these swept values, and returns its checked tables."""
        tables = plain(base)
        for key, value in swept.items():
            for target in self._targets[key]:
                assign(tables, target, value)
        model = building.channel_model(schema.checked_table("channel", tables))
        folder = self.path.parent if self.path else Path()
        offsets_hz = built(Ofdm, schema.checked_table("ofdm", tables)).offsets_hz
        model, file = model.opened(folder, self._opened, offsets_hz)
        array = built(AntennaArray, schema.checked_table("array", tables))
        array, touchstone = array.opened(folder, self._opened_arrays)
        data = built(Data, schema.checked_table("data", tables))
        data, data_file = data.opened(folder, self._opened_data)
        stated = {*tables, *dict(flattened(tables))}
        _add_defaults(tables, {**data.implied(), **array.implied(), **model.implied()})
        _add_defaults(tables, built(Ofdm, schema.checked_table("ofdm", tables)).implied())
        check_references(tables)
        values = schema.checked(tables)
        mount = partial(array.on_link, touchstone)
        self.points.append(building.build_point(values, model, data, mount, stated))
        self.files.append(file)
        self.data_files.append(data_file)
        return values

    def _refuse_idle_keys(
        self, sweep: Tables, values: Tables, first: Tables, idle: list[dict[str, str]]
    ) -> None:
        """A setting that changes nothing at any point would give a result that misleads."""
        declared = schema.declarations(values)
        asked = {name: v for name, key, v in declared if v not in (key.omitted, key.neutral)}
        changed = dict(flattened(asked))
        given = {key: first[key] for key in changed.keys() - self._swept if key in first} | sweep
        for key in sorted(given):
            meant = self._targets.get(key, [key])
            reasons = [_idle_reason(each, target) for each in idle for target in meant]
            if all(reasons):
                raise InputError(f"{key} = {brief(given[key])} has no effect {reasons[0]}")

    def values(self) -> dict[str, Any]:
        """`resolved` by dotted key. A swept key has all its values, as do those it stands for."""
        fixed = flattened({name: each for name, each in self.resolved.items() if name != "sweep"})
        meant = {each: self.sweep[key] for key, keys in self._targets.items() for each in keys}
        arrays = {key: held.array for key, held in self.arrays.items()}
        return dict(fixed) | meant | self.sweep | arrays

    @property
    def arrays(self) -> dict[str, HeldArray]:
        """Those that the caller gave, by dotted key."""
        return {key: v for key, v in flattened(self.given) if isinstance(v, HeldArray)}

    @property
    def inputs(self) -> list[ChannelFile | DataFile | TouchstoneFile]:
        """All files that the points read."""
        return [*self._opened.values(), *self._opened_data.values(), *self._opened_arrays.values()]

    def caveats(self) -> list[str]:
        """What the numbers will rest on."""
        found = [each for file in self._opened_data.values() for each in file.account()]
        found += [each for point in self.points for each in notes.caveats(point)]
        return list(dict.fromkeys(found))

    def warnings(self) -> list[str]:
        """What a user should know about the input before the run."""
        found = [f"{file.path.name}: {note}" for file in self.inputs for note in file.notes]
        stated = {key for key, _ in flattened(self.given)} | self.sweep.keys()
        found += [note for point in self.points for note in notes.warnings(point, stated)]
        found += self.points[0].system.warnings(self.sweep)
        if self.earlier:
            found += self.earlier.changes(self.identity())
        return list(dict.fromkeys(found))

    def registered(self) -> list[Any]:
        """The classes of the users' own channel models and receivers that the points have."""
        used: list[Any] = [type(point.channel) for point in self.points]
        used += [type(each.registered) for point in self.points for each in point.receivers]
        return [kind for kind in dict.fromkeys(used) if is_registered(kind)]

    def identity(self) -> dict[str, Any]:
        """All that decides a block's result, by dotted key; not how many blocks there are."""
        tables = dict(self.resolved)
        sweep = tables.pop("sweep", {})
        found = dict(flattened(tables)) | {f"sweep.{key}": v for key, v in sweep.items()}
        for dotted, key in dotted_keys():
            if not key.decides_blocks:
                found.pop(dotted, None)
        found["the order of the receivers"] = list(self.resolved["receivers"])
        if references := self.points[0].references:
            found["the order of the references"] = [each.name for each in references]
        found["the order of the sweep"] = list(sweep)
        found[CHANNEL_DIGEST] = [file.sha256 for file in self._opened.values()]
        if self._opened_data:
            found[DATA_DIGEST] = [file.sha256 for file in self._opened_data.values()]
        if self._opened_arrays:
            found[ARRAY_DIGEST] = [file.sha256 for file in self._opened_arrays.values()]
        registered = self.registered()
        plugins = {id(kind.plugin): kind for kind in registered}
        found[PLUGIN_DIGEST] = sorted(map(source_digest, plugins.values()))
        if registered:
            found[PLUGIN_STATE] = [(kind.__name__, fingerprint(kind.plugin)) for kind in registered]
        return {key: repr(value) for key, value in found.items()}
