"""Expands a scenario's tables into checked sweep points, and opens the files that they read."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from aircomp_sim.channels.antennas.array import AntennaArray
from aircomp_sim.channels.antennas.touchstone import TouchstoneFile
from aircomp_sim.channels.channel_file import ChannelFile
from aircomp_sim.core.errors import InputError, short_repr
from aircomp_sim.core.fingerprints import fingerprint
from aircomp_sim.core.held import InlineArray
from aircomp_sim.core.keys import build_from_keys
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
from aircomp_sim.scenario.sweep import Sweep
from aircomp_sim.scenario.tables import (
    Tables,
    apply_overrides,
    assign,
    check_references,
    copy_as_toml,
    expand_wildcards,
    flatten_tables,
)
from aircomp_sim.scenario.unshared import find_withheld_keys
from aircomp_sim.settings import building, effects, notes
from aircomp_sim.settings.catalog import NAMED_TABLES, dotted_keys, keys_in
from aircomp_sim.settings.data import Data
from aircomp_sim.settings.ofdm import Ofdm
from aircomp_sim.settings.point import Point

_FILE_ATTRIBUTES = ("files", "data_files", "_channel_cache", "_data_cache", "_touchstone_cache")


def _effective_values(checked_tables: Tables, point: Point, withheld: Collection[str]) -> Tables:
    """Returns one sweep point's values by dotted key, with the defaults that the point derived.

    Keys without a value are left out, and so is a key that another replaces, such as `snr_db`
    beside `noise_variance`. The `withheld` keys keep the values that the scenario gave them.
    """
    point_values = effects.collect_values_in_use(point)
    values = {}
    for dotted, key, value in schema.iterate_keys(checked_tables):
        is_as_given = value == IDEAL or dotted in withheld
        values[dotted] = value if is_as_given else point_values.get(dotted, value)
        if key.replaces and value is not None:
            values.pop(f"{dotted.rpartition('.')[0]}.{key.replaces}", None)
    return {dotted: value for dotted, value in flatten_tables(values) if value is not None}


def _why_unused(reasons: Mapping[str, str], key: str) -> str | None:
    """Returns why a dotted key has no effect at one sweep point, or None if it has an effect.

    An entry within a key's own table, such as channel.select.block, counts as that key.
    """
    parts = key.split(".")
    depth = 3 if parts[0] in NAMED_TABLES else 2  # receivers.NAME.KEY, or TABLE.KEY
    return reasons.get(".".join(parts[:depth]))


def _add_defaults(tables: Tables, defaults: Mapping[str, Any]) -> None:
    """Sets each of these TABLE.KEY values that the tables do not give."""
    for dotted, value in defaults.items():
        table_name, name = dotted.split(".")
        table = tables.setdefault(table_name, {})
        if isinstance(table, dict):
            table.setdefault(name, value)


class Plan:
    """The checked sweep points of a scenario, with their input files.

    Attributes:
        path: The scenario's file, at which relative paths start, or None.
        earlier: The run that this one repeats, if the scenario comes from results.
        given: The tables with the overrides applied and no defaults filled in.
        points: The sweep points, with the last axis of the sweep varying fastest.
        files: Each sweep point's channel file, or None.
        data_files: Each sweep point's data file, or None.
        coordinates: For each swept key, its value at every sweep point.
        sweep: For each swept key, its list of values.
        resolved: The tables with every default filled in that has an effect.
        toml: The text of `resolved`.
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
        # Sweep points that read a file in the same way share one open copy of it.
        self._channel_cache: dict[str, ChannelFile] = {}
        self._data_cache: dict[str, DataFile] = {}
        self._touchstone_cache: dict[str, TouchstoneFile] = {}
        tables, sweep = apply_overrides(given, overrides)
        self.given = {**tables, "sweep": sweep.to_table()}
        self._targets = expand_wildcards(tables, sweep.values)  # the keys that each swept key sets
        self._swept = {target for targets in self._targets.values() for target in targets}

        self._withheld_notes: list[str] = []

        # These four sequences have one entry for each sweep point.
        added = [self._add_point(tables, sweep, values) for values in sweep.iterate_points()]
        checked_tables, withheld = zip(*added, strict=True)
        point_values = list(map(_effective_values, checked_tables, self.points, withheld))
        unused_reasons = [
            effects.find_unused_keys(point) | reasons
            for point, reasons in zip(self.points, withheld, strict=True)
        ]
        self._reject_unused_keys(sweep.values, checked_tables[0], point_values[0], unused_reasons)

        self.coordinates: dict[str, list[Any]] = {
            key: [values[targets[0]] for values in point_values]
            for key, targets in self._targets.items()
        }
        sweep = sweep.with_coordinates(self.coordinates)
        self.sweep: dict[str, list[Any]] = sweep.values

        self.resolved: Tables = {}
        for key, value in point_values[0].items():
            is_constant = key not in self._swept and all(v.get(key) == value for v in point_values)
            has_effect = not all(_why_unused(reasons, key) for reasons in unused_reasons)
            if has_effect and (is_constant or key in self.sweep):
                assign(self.resolved, key, value)
        if self.sweep:
            self.resolved["sweep"] = sweep.to_table()
        try:
            self.toml = tomli_w.dumps(self.resolved)
        except TypeError as error:
            raise InputError(f"options must be values that TOML can hold: {error}") from error

    def __getstate__(self) -> dict[str, Any]:
        """Returns the state with checksums in place of the open files, which cannot be pickled."""
        state = {name: value for name, value in vars(self).items() if name not in _FILE_ATTRIBUTES}
        return state | {"checksums": [file.sha256 for file in self.inputs]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Reopens the input files, and raises InputError if one has changed since pickling."""
        checksums = state.pop("checksums", [])
        vars(self).update(state, _channel_cache={}, _data_cache={}, _touchstone_cache={})
        folder = Path()  # any will do, because the points hold absolute paths
        arrays: dict[str, Any] = {key.split(".")[1]: array for key, array in self.arrays.items()}
        self.files = []
        for point in self.points:
            model = replace(point.channel, **arrays) if point.channel.is_stored else point.channel
            _, channel_file = model.open_file(folder, self._channel_cache, point.ofdm.offsets_hz)
            self.files.append(channel_file)
        self.data_files = [
            point.data.open_file(folder, self._data_cache)[1] for point in self.points
        ]
        antennas = [point.array.open_file(folder, self._touchstone_cache) for point in self.points]
        for file in self.inputs:
            if file.sha256 not in checksums:
                raise InputError(f"{file.path} has changed since the scenario was saved")
        for point, (array, touchstone) in zip(self.points, antennas, strict=True):
            if touchstone:  # this call restores the file's notes about the link's frequencies
                system = point.system
                array.bind_to_link(
                    touchstone, system.ap_antennas, system.carrier_hz, point.ofdm.offsets_hz
                )

    def _withhold(self, checked_tables: Tables, withheld: Mapping[str, str]) -> Tables:
        """Returns the tables with the defaults of these receivers' keys, and notes each change."""
        receivers = {name: dict(table) for name, table in checked_tables["receivers"].items()}
        for dotted, reason in withheld.items():
            _, name, key = dotted.split(".")
            table = receivers[name]
            default = keys_in("receivers", table)[key].value_if_omitted
            if table[key] != default:
                note = f"{name}: {key} = {short_repr(table[key])} has no effect {reason}."
                self._withheld_notes.append(note)
            table[key] = default
        return checked_tables | {"receivers": receivers}

    def _add_point(
        self, base_tables: Tables, sweep: Sweep, swept_values: Mapping[str, Any]
    ) -> tuple[Tables, dict[str, str]]:
        """Builds and appends the sweep point with these values.

        Returns:
            Its checked tables, and the reason for each key that is withheld from a receiver.
        """
        tables = copy_as_toml(base_tables)
        for key, value in swept_values.items():
            for target in self._targets[key]:
                assign(tables, target, value)

        # The files are opened first, because they imply other keys, such as the number of devices.
        model = building.build_channel_model(schema.check_table("channel", tables))
        folder = self.path.parent if self.path else Path()
        offsets_hz = build_from_keys(Ofdm, schema.check_table("ofdm", tables)).offsets_hz
        model, channel_file = model.open_file(folder, self._channel_cache, offsets_hz)
        array = build_from_keys(AntennaArray, schema.check_table("array", tables))
        array, touchstone = array.open_file(folder, self._touchstone_cache)
        data = build_from_keys(Data, schema.check_table("data", tables))
        data, data_file = data.open_file(folder, self._data_cache)
        explicit_keys = {*tables, *dict(flatten_tables(tables))}
        _add_defaults(
            tables,
            {**data.implied_defaults(), **array.implied_defaults(), **model.implied_defaults()},
        )
        _add_defaults(
            tables, build_from_keys(Ofdm, schema.check_table("ofdm", tables)).implied_defaults()
        )

        check_references(tables)
        checked_tables = schema.check_all_tables(tables)
        build_array = partial(array.bind_to_link, touchstone)
        withheld = dict(find_withheld_keys(tables["receivers"], sweep.values, self._targets))
        used_tables = self._withhold(checked_tables, withheld)
        point = building.build_point(used_tables, model, data, build_array, explicit_keys)
        self.points.append(point)
        self.files.append(channel_file)
        self.data_files.append(data_file)
        return checked_tables, withheld

    def _reject_unused_keys(
        self,
        swept_values: Tables,
        first_tables: Tables,
        first_values: Tables,
        unused_reasons: list[dict[str, str]],
    ) -> None:
        """Raises InputError for a key that is set or swept, but has no effect at any sweep point.

        The results would mislead a user who believes that the key was applied.

        Args:
            swept_values: Each swept key's values.
            first_tables: The first sweep point's checked tables.
            first_values: The first sweep point's effective values, by dotted key.
            unused_reasons: For each sweep point, the keys without effect and the reason for each.
        """
        non_default = {
            dotted: value
            for dotted, key, value in schema.iterate_keys(first_tables)
            if value not in (key.value_if_omitted, key.neutral)
        }
        constant_keys = dict(flatten_tables(non_default)).keys() - self._swept
        requested = {key: first_values[key] for key in constant_keys if key in first_values}
        requested |= swept_values
        for key in sorted(requested):
            targets = self._targets.get(key, [key])
            reasons = [_why_unused(each, target) for each in unused_reasons for target in targets]
            if all(reasons):
                raise InputError(f"{key} = {short_repr(requested[key])} has no effect {reasons[0]}")

    def values_by_key(self) -> dict[str, Any]:
        """Returns `resolved` by dotted key.

        A swept key has the list of its values, and so has each key that a wildcard stands for.
        """
        tables = {name: table for name, table in self.resolved.items() if name != "sweep"}
        target_values = {
            target: self.sweep[key] for key, targets in self._targets.items() for target in targets
        }
        arrays = {key: value.array for key, value in self.arrays.items()}
        return dict(flatten_tables(tables)) | target_values | self.sweep | arrays

    @property
    def arrays(self) -> dict[str, InlineArray]:
        """The NumPy arrays that the caller gave as values, by dotted key."""
        return {
            key: value
            for key, value in flatten_tables(self.given)
            if isinstance(value, InlineArray)
        }

    @property
    def inputs(self) -> list[ChannelFile | DataFile | TouchstoneFile]:
        """All files that the sweep points read."""
        return [
            *self._channel_cache.values(),
            *self._data_cache.values(),
            *self._touchstone_cache.values(),
        ]

    def caveats(self) -> list[str]:
        """Returns notes on how the data was read, and on the assumptions behind the results."""
        messages = [
            note for file in self._data_cache.values() for note in file.list_summary_notes()
        ]
        messages += [note for point in self.points for note in notes.caveats(point)]
        return list(dict.fromkeys(messages + self._withheld_notes))

    def warnings(self) -> list[str]:
        """Returns the warnings about the input that a user should see before the run."""
        messages = [f"{file.path.name}: {note}" for file in self.inputs for note in file.notes]
        explicit_keys = {key for key, _ in flatten_tables(self.given)} | self.sweep.keys()
        messages += [note for point in self.points for note in notes.warnings(point, explicit_keys)]
        messages += self.points[0].system.warnings(self.sweep)
        if self.earlier:
            messages += self.earlier.describe_changes(self.identity())
        return list(dict.fromkeys(messages))

    def plugin_classes(self) -> list[Any]:
        """Returns the classes of the user's own channel models and receivers that are in use."""
        classes: list[Any] = [type(point.channel) for point in self.points]
        classes += [type(each.registered) for point in self.points for each in point.receivers]
        return [each for each in dict.fromkeys(classes) if is_registered(each)]

    def identity(self) -> dict[str, Any]:
        """Returns everything that determines a coherence block's result, each entry as text.

        A run can be resumed or extended only if its identity is unchanged, so the number of blocks
        is not part of it. The names of the entries are stored in results files and must not change.
        """
        tables = dict(self.resolved)
        sweep = tables.pop("sweep", {})
        identity = dict(flatten_tables(tables)) | {f"sweep.{key}": v for key, v in sweep.items()}
        for dotted, key in dotted_keys():
            if not key.decides_blocks:
                identity.pop(dotted, None)
        identity["the order of the receivers"] = list(self.resolved["receivers"])
        if references := self.points[0].references:
            identity["the order of the references"] = [each.name for each in references]
        identity["the order of the sweep"] = list(sweep)
        identity[CHANNEL_DIGEST] = [file.sha256 for file in self._channel_cache.values()]
        if self._data_cache:
            identity[DATA_DIGEST] = [file.sha256 for file in self._data_cache.values()]
        if self._touchstone_cache:
            identity[ARRAY_DIGEST] = [file.sha256 for file in self._touchstone_cache.values()]
        classes = self.plugin_classes()
        class_by_plugin = {id(each.plugin): each for each in classes}
        identity[PLUGIN_DIGEST] = sorted(map(source_digest, class_by_plugin.values()))
        if classes:
            identity[PLUGIN_STATE] = [(each.__name__, fingerprint(each.plugin)) for each in classes]
        return {name: repr(value) for name, value in identity.items()}
