"""Expands a scenario's tables into checked sweep points."""

import os
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any

import tomli_w

from aircomp_sim.channels.channel_file import ROLES, ChannelFile
from aircomp_sim.core.errors import InputError, brief, checked_choice
from aircomp_sim.files.array_file import ArrayFile
from aircomp_sim.scenario import checks, schema
from aircomp_sim.scenario.catalog import CHANNEL_MODELS, RECEIVER_TYPES, source_digest
from aircomp_sim.scenario.channel_models import FILE_KEYS
from aircomp_sim.scenario.point import Point
from aircomp_sim.scenario.tables import Tables, assign, flattened, plain, prepared, targets


def _stated(point: Point) -> Tables:
    """The point's values by dotted key, with the solvers' defaults and without overruled rivals."""
    values = dict(flattened(point.settings.model_dump()))
    for default, *others in schema.ALTERNATIVES:
        if any(values[f"system.{other}"] is not None for other in others):
            del values[f"system.{default}"]
    for setup in point.receivers:
        values |= {
            f"receivers.{setup.name}.{key}": getattr(setup.options, key)
            for key in setup.solver.settings
        }
    return {key: value for key, value in values.items() if value is not None}


def _idle_reason(idle: Mapping[str, str], key: str) -> str | None:
    """Why the key, or the table that it is in, has no effect."""
    parts = key.split(".")
    return idle.get(".".join(parts[: 3 if parts[0] == "receivers" else 2]))


class Plan:
    """The points of a scenario.

    Attributes:
        given: The tables with the overrides applied and nothing filled in.
        files: For each point, its channel file or None.
        coordinates: For each swept key, its value at each point.
        sweep: For each swept key, its values.
        resolved: The tables with every default that matters filled in; `toml` is their text.
    """

    def __init__(
        self, given: Mapping[str, Any], overrides: Mapping[str, Any], path: Path | None
    ) -> None:
        self.path = path
        self.points: list[Point] = []
        self.files: list[ChannelFile | None] = []
        self._opened: dict[str, ChannelFile] = {}
        tables, sweep = prepared(given, overrides)
        self.given = {**tables, "sweep": sweep}
        self._targets = targets(tables, sweep)
        self._swept = {target for keys in self._targets.values() for target in keys}
        for values in product(*sweep.values()):
            self._add_point(tables, dict(zip(sweep, values, strict=True)))
        stated = [_stated(point) for point in self.points]
        idle = [point.idle_keys() for point in self.points]
        self._refuse_idle_keys(sweep, stated[0], idle)

        self.coordinates: dict[str, list[Any]] = {}
        self.sweep: dict[str, list[Any]] = {}
        stride = len(self.points)
        for key, options in sweep.items():
            target = self._targets[key][0]
            self.coordinates[key] = [values[target] for values in stated]
            stride //= len(options)
            self.sweep[key] = self.coordinates[key][: stride * len(options) : stride]

        self.resolved: Tables = {}
        for key, value in stated[0].items():
            is_fixed = key not in self._swept and all(each.get(key) == value for each in stated)
            if (is_fixed or key in sweep) and not all(_idle_reason(each, key) for each in idle):
                assign(self.resolved, key, value)
        if self.sweep:
            self.resolved["sweep"] = self.sweep
        try:
            self.toml = tomli_w.dumps(self.resolved)
        except TypeError as error:
            raise InputError(f"options must be values that TOML can hold: {error}") from error

    def _add_point(self, base: Tables, values: Mapping[str, Any]) -> None:
        tables = plain(base)
        for key, value in values.items():
            for target in self._targets[key]:
                assign(tables, target, value)
        channel = schema.validated(schema.Channel, tables.get("channel", {}), "channel")
        model = checked_choice("channel.model", channel.model.strip(), CHANNEL_MODELS)
        assign(tables, "channel.model", model)
        file = self._open(channel) if model == "file" else None
        system, run = tables.setdefault("system", {}), tables.setdefault("run", {})
        if file and isinstance(system, dict) and isinstance(run, dict):
            assign(tables, "channel.path", str(file.path))
            tables["system"] = checks.sizes_in(file) | system
            if file.is_ordered:
                run.setdefault("blocks", file.blocks)

        settings = schema.validated(schema.Settings, tables)
        receivers, types = {}, {}
        for name, each in settings.receivers.items():
            kind = checked_choice(f"receivers.{name}.type", each.type.strip(), RECEIVER_TYPES)
            types[name] = RECEIVER_TYPES[kind]
            solvers = types[name].solvers(each.options)
            solver = checked_choice(f"receivers.{name}.solver", each.solver.strip(), solvers)
            receivers[name] = each.model_copy(update={"type": kind, "solver": solver})
        settings = settings.model_copy(update={"receivers": receivers})
        if file:
            checks.check_file(settings, file)
        file_blocks = file.blocks if file and file.is_ordered else None
        point = Point(settings, CHANNEL_MODELS[model], types, file_blocks)
        checks.check_point(point)
        self.points.append(point)
        self.files.append(file)

    def _open(self, channel: schema.Channel) -> ChannelFile:
        if channel.path is None:
            raise InputError('channel.path is required with model = "file"')
        key = channel.model_dump_json(include=set(FILE_KEYS))
        if key not in self._opened:
            folder = self.path.parent if self.path else Path()
            path = folder / os.path.expanduser(channel.path)
            if not os.path.exists(path):  # as typed on Windows
                path = folder / channel.path.replace("\\", "/")
            array = ArrayFile(
                ROLES, Path(os.path.abspath(path)), channel.variable, channel.axes, channel.select
            )
            self._opened[key] = ChannelFile(array, channel.conjugate, channel.normalize)
        return self._opened[key]

    def _refuse_idle_keys(self, sweep: Tables, first: Tables, idle: list[dict[str, str]]) -> None:
        """A setting that changes nothing at any point would give a result that misleads."""
        changed = dict(flattened(self.points[0].settings.model_dump(exclude_defaults=True)))
        given = {key: first[key] for key in changed.keys() - self._swept if key in first} | sweep
        for key in sorted(given):
            meant = self._targets.get(key, [key])
            reasons = [_idle_reason(each, target) for each in idle for target in meant]
            if all(reasons):
                raise InputError(f"{key} = {brief(given[key])} has no effect {reasons[0]}")

    def notes(self) -> list[str]:
        """What a user should know about the input."""
        found = [
            f"{file.path.name}: {note}" for file in self._opened.values() for note in file.notes
        ]
        found += [
            f"run.blocks = {point.settings.run.blocks} repeats the channel file's "
            f"{point.file_blocks} blocks; each counts once in the intervals over fading"
            for point in self.points
            if point.file_blocks and point.settings.run.blocks > point.file_blocks
        ]
        system = self.points[0].settings.system
        if not (system.noise_variance or system.bandwidth_hz):
            found += [
                f"the noise follows {key}, since system.snr_db fixes their ratio. For a fixed "
                "noise, give system.noise_variance or system.bandwidth_hz"
                for key in ("system.power", "system.power_dbm")
                if key in self.sweep
            ]
        return list(dict.fromkeys(found))

    def identity(self) -> dict[str, Any]:
        """All that decides a block's result, by dotted key; not how many blocks there are."""
        tables = {name: table for name, table in self.resolved.items() if name != "sweep"}
        found = dict(flattened(tables)) | {f"sweep.{key}": v for key, v in self.sweep.items()}
        for key in ("run.blocks", "channel.path"):
            found.pop(key, None)
        found["the order of the receivers"] = list(self.resolved["receivers"])
        found["the order of the sweep"] = list(self.sweep)
        found["the channel file's SHA-256"] = [file.sha256 for file in self._opened.values()]
        used = [point.model.plugin for point in self.points]
        used += [kind.plugin for point in self.points for kind in point.types.values()]
        plugins = {id(plugin): plugin for plugin in used if plugin}
        found["the registered functions' source"] = sorted(map(source_digest, plugins.values()))
        return {key: repr(value) for key, value in found.items()}
