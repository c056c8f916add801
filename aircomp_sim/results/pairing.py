"""Finds the baseline for each row of a paired comparison, within a file or across files.

Two rows can be compared block by block only if they saw the same channels. That is checked on the
*link keys* of their sweep points: the values of all scenario keys that a point's receivers share.
"""

import ast
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import isclose
from pathlib import Path
from typing import Any

import numpy as np

from aircomp_sim.channels.models import CHANNEL_MODELS
from aircomp_sim.core.errors import InputError, describe_choices, parse_choice, short_repr
from aircomp_sim.core.plugins import is_registered
from aircomp_sim.results import layout
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.report import format_value
from aircomp_sim.results.summary import short_names
from aircomp_sim.scenario.stored import ARRAY_DIGEST, CHANNEL_DIGEST, PLUGIN_DIGEST
from aircomp_sim.scenario.text import parse_assignment
from aircomp_sim.settings.catalog import dotted_keys

_CHANNEL_PREFIXES = (
    "seed",
    *("system.devices", "system.device_antennas", "system.ap_antennas", "system.carrier_hz"),
    *("ofdm.subcarriers", "ofdm.spacing_hz", "array.", "channel."),
    *(CHANNEL_DIGEST, ARRAY_DIGEST),
)
"""The beginnings of the keys that determine which channels are drawn."""

_MOVING_CHANNEL_PREFIXES = ("run.slots_per_block", "run.slot_seconds")
"""The keys that also determine the channels if there is a Doppler shift."""

_IGNORED_PREFIXES = (
    *("name", "receivers.", "references.", "record.", "consumption."),
    *("run.blocks", "run.target_interval_db", "run.min_blocks"),
)
"""The beginnings of the keys that say nothing about the link, such as the length of the run."""

_BUDGETS = "the devices' power budgets"
_NOISE = "the noise variance"
_RESOLVED_FROM = {
    _BUDGETS: ("system.power", "system.power_dbm"),
    _NOISE: tuple(
        f"system.{name}"
        for name in ("snr_db", "rx_snr_db", "noise_variance", "bandwidth_hz", "noise_figure_db")
    ),
}
"""The quantities that a scenario can give in several ways, each with the keys that give it."""


@dataclass(frozen=True)
class RowLocation:
    """Identifies a row: the receiver or reference `name`, at one sweep point of one file."""

    reader: ResultsReader
    point: int
    name: str


Pair = tuple[RowLocation, RowLocation]
"""A row, and the baseline whose MSE in dB is subtracted from it."""

_LinkKeys = Mapping[str, Any]


def file_names(readers: Sequence[ResultsReader]) -> list[str]:
    """Returns a name for each file, in the shortest style that tells all of them apart."""
    styles = [
        [each.source.stem if isinstance(each.source, Path) else each.name for each in readers],
        [each.label for each in readers],
        [f"run {number}" for number in range(1, len(readers) + 1)],
    ]
    return next(names for names in styles if len(set(names)) == len(names))


def _pilot_rounds(reader: ResultsReader, point: int, link: _LinkKeys) -> int | None:
    """Returns the Wiener filter's pilot rounds in a block, or None for another estimator.

    The number is counted from the pilot slots, because its default depends on all receivers.
    """
    if link["csi.estimator"] != "wiener":
        return None
    attributes = reader.points[point]
    transmit_antennas = attributes["devices"] * attributes["device_antennas"]
    slots_per_round = -(-transmit_antennas // link["csi.comb"])
    return int(reader.per_block[point]["pilot_slots"][0, 0] // slots_per_round)


def _link_keys(reader: ResultsReader) -> list[_LinkKeys]:
    """Returns the link keys of each sweep point, with the values that the run resolved them to.

    An input file is identified by its checksum, and not by its name.
    """
    defaults = {
        dotted: key.value_if_omitted for dotted, key in dotted_keys()
    }  # old files lack some keys
    for source_keys in _RESOLVED_FROM.values():  # a file without one of these has another instead
        defaults |= dict.fromkeys(source_keys)
    links: list[_LinkKeys] = []
    for point, attributes in enumerate(reader.points):
        link = defaults | reader.scenario_values(point)
        link |= {CHANNEL_DIGEST: attributes.get("channel_sha256"), "channel.path": None}
        if digest := attributes.get("array_sha256"):
            link |= {ARRAY_DIGEST: digest, "array.coupling": "a file"}
        link["data.path"] = attributes.get("data_sha256")
        link["run.slot_seconds"] = attributes["slot_seconds"]
        link["csi.rounds"] = _pilot_rounds(reader, point, link)
        link[_BUDGETS] = reader.read(layout.point_path(point, "power")).tolist()
        link[_NOISE] = [attributes["noise_variance"]]
        links.append({key: v for key, v in link.items() if not key.startswith(_IGNORED_PREFIXES)})
    return links


def _differing_keys(first: _LinkKeys, second: _LinkKeys) -> list[str]:
    """Returns the keys whose values differ, unless they give one quantity in two ways."""
    keys = (key for key in {**first, **second} if key not in _RESOLVED_FROM)
    differing = [key for key in keys if first.get(key) != second.get(key)]
    for quantity, source_keys in _RESOLVED_FROM.items():
        is_given_differently = quantity in first and not set(source_keys).isdisjoint(differing)
        if is_given_differently and _are_close(first[quantity], second[quantity]):
            differing = [key for key in differing if key not in source_keys]
    return differing


def _are_close(first: Sequence[float], second: Sequence[float]) -> bool:
    """Tells whether two lists of numbers are equal up to rounding.

    It avoids NumPy, whose overhead would count: it runs for every pair of points in two files.
    """
    return len(first) == len(second) and all(map(isclose, first, second))


def _pilot_round_notes(subjects: str, first: _LinkKeys, second: _LinkKeys) -> Iterator[str]:
    """Yields a note if two Wiener filters, which `subjects` names, had unequal pilot rounds."""
    rounds = first["csi.rounds"], second["csi.rounds"]
    if all(rounds) and rounds[0] != rounds[1]:
        yield (
            f"{subjects} spent unequal time on pilots: csi.rounds is {rounds[0]} in the one and "
            f"{rounds[1]} in the other. Its default follows the receiver with the longest beam "
            "sweep, so give csi.rounds for a fair comparison."
        )


def _channel_mismatches(first: _LinkKeys, second: _LinkKeys, *extra_prefixes: str) -> list[str]:
    """Returns the differing keys that determine the channels or start with an extra prefix."""
    prefixes = _CHANNEL_PREFIXES + extra_prefixes
    if first["channel.doppler_hz"]:
        prefixes += _MOVING_CHANNEL_PREFIXES
    return [key for key in _differing_keys(first, second) if key.startswith(prefixes)]


def _mismatch_error(subjects: str, key: str, first: _LinkKeys, second: _LinkKeys) -> InputError:
    """Returns the error for two files or points, which `subjects` names, that differ in `key`."""
    values = (link.get(key) for link in (first, second))
    one, other = ("not set" if value is None else short_repr(value) for value in values)
    return InputError(
        f"{subjects} did not see the same channels, so they cannot be paired: {key} is {one} in "
        f"the one and {other} in the other"
    )


def _check_same_channel_code(base: ResultsReader, other: ResultsReader, model: str) -> None:
    """Raises InputError if `model` is a user's own, and two files share no user code."""
    base_digests, other_digests = (
        set(ast.literal_eval(each.identity.get(PLUGIN_DIGEST, "[]"))) for each in (base, other)
    )
    is_user_model = model not in CHANNEL_MODELS or is_registered(CHANNEL_MODELS[model])
    if is_user_model and not base_digests & other_digests:
        raise InputError(
            f"{base.label} and {other.label} cannot be paired: the code behind channel.model = "
            f'"{model}" differs'
        )


def _break_tie(base: ResultsReader, points: list[int], name: str, other: ResultsReader) -> int:
    """Returns the first of the `points` of `base`, which match a point of `other` equally well.

    Raises:
        InputError: If the choice matters, because the baseline `name` differs between the points.
    """
    first, *alternatives = points
    first_mse = base.block_arrays(first, name)["mse_analytic"]
    for point in alternatives:
        if not np.array_equal(
            first_mse, base.block_arrays(point, name)["mse_analytic"], equal_nan=True
        ):
            keys = _differing_keys(base.coordinates(first), base.coordinates(point))
            raise InputError(
                f"{name} in {base.label} changes with {', '.join(keys)}, so a point of "
                f"{other.label} has no unique baseline; compare it against a receiver of its own "
                "file"
            )
    return first


def _pair_across_files(
    base: ResultsReader, against: str, other: ResultsReader, notes: list[str]
) -> list[Pair]:
    """Pairs the rows of `other` with the baseline `against` in `base`, and adds to `notes`.

    Each point of `other` gets a point of `base` with the same channels and the same [system]. Of
    several such points, it gets the one that differs in the fewest other keys.

    Raises:
        InputError: If no point of `other` has a match.
    """
    base_links = _link_keys(base)
    pairs = []
    errors = []  # one for each point without a match
    other_differences = set()
    subjects = f"{base.label} and {other.label}"
    for point, link in enumerate(_link_keys(other)):
        mismatches = [_channel_mismatches(each, link, "system.") for each in base_links]
        nearest = min(range(len(base_links)), key=lambda index: len(mismatches[index]))
        if mismatches[nearest]:
            first_key = mismatches[nearest][0]
            errors.append(_mismatch_error(subjects, first_key, base_links[nearest], link))
            continue
        _check_same_channel_code(base, other, link["channel.model"])
        values = other.scenario_values(point)
        distances = {
            index: (
                len(_differing_keys(base_links[index], link)),
                sum(values.get(key) != value for key, value in base.coordinates(index).items()),
            )
            for index in range(len(base_links))
            if not mismatches[index]
        }
        least_distance = min(distances.values())
        closest = [index for index, distance in distances.items() if distance == least_distance]
        base_point = _break_tie(base, closest, against, other)
        other_differences.update(_differing_keys(base_links[base_point], link))
        notes += _pilot_round_notes(subjects, base_links[base_point], link)
        baseline = RowLocation(base, base_point, against)
        pairs += [(RowLocation(other, point, name), baseline) for name in other.names]
    if not pairs:
        raise errors[0]
    if errors:
        notes.append(f"{len(errors)} of {len(other.points)} points are left out. {errors[0]}.")
    if other_differences:
        notes.append(f"{subjects} also differ in {', '.join(sorted(other_differences))}.")
    return pairs


def _pair_within_file(reader: ResultsReader, against: str) -> Iterator[Pair]:
    """Pairs every other receiver and reference with `against`, at the same sweep point."""
    for point in range(len(reader.points)):
        for name in reader.names:
            if name != against:
                yield RowLocation(reader, point, name), RowLocation(reader, point, against)


def _baseline_points(reader: ResultsReader, against: str) -> list[int]:
    """Returns for each sweep point the one that is the same, except for KEY=VALUE in `against`.

    With "point=I", the point I is the baseline of all.
    """
    given_key, value = parse_assignment(against)
    if given_key == "point":
        return reader.select_points(value)[:1] * len(reader.points)
    full_keys = {name: key for key, name in short_names(reader.sweep).items()}
    key = full_keys.get(given_key)
    if not key:
        key = parse_choice("against's key", given_key, ["point", *reader.sweep])
    (axis,) = (index for index, each in enumerate(reader.grid.axes) if key in each)
    values = reader.grid.axes[axis][key]
    positions = [index for index, each in enumerate(values) if each == value]
    if len(positions) != 1:
        allowed = describe_choices(format_value(value), map(format_value, values))
        problem = (
            "that value more than once; give point=I" if positions else f"no such value: {allowed}"
        )
        raise InputError(f"against = {against!r}: the sweep has {problem}")
    point_grid = np.arange(len(reader.points)).reshape(reader.grid.shape)
    baselines = np.broadcast_to(point_grid.take(positions, axis), point_grid.shape)
    return list(baselines.ravel().tolist())


def _pair_along_sweep(reader: ResultsReader, against: str, notes: list[str]) -> Iterator[Pair]:
    """Pairs each receiver with itself at the point that `against` names, and adds to `notes`."""
    links = _link_keys(reader)
    for point, base_point in enumerate(_baseline_points(reader, against)):
        mismatches = _channel_mismatches(links[base_point], links[point])
        if mismatches:
            subjects = f"points {base_point} and {point}"
            raise _mismatch_error(subjects, mismatches[0], links[base_point], links[point])
        if "csi.rounds" not in reader.sweep:
            notes += _pilot_round_notes("the points", links[base_point], links[point])
        if point != base_point:
            for name in reader.names:
                yield RowLocation(reader, point, name), RowLocation(reader, base_point, name)


def find_pairs(
    readers: Sequence[ResultsReader], against: str, prefers_own: bool = False
) -> tuple[list[Pair], list[str]]:
    """Returns all rows with their baselines, and notes on how the files or points differ.

    Args:
        readers: The results files.
        against: The name of a receiver or reference, which is taken from the first file that has
            it. Or KEY=VALUE, which names a sweep point.
        prefers_own: If true, a file that has both `against` and another name is compared with its
            own baseline, and not with that of the first file.

    Raises:
        InputError: If `against` is unknown, the channels differ, or nothing is left to compare.
    """
    notes: list[str] = []
    if isinstance(against, str) and "=" in against:
        pairs = [pair for reader in readers for pair in _pair_along_sweep(reader, against, notes)]
    else:
        names = list(dict.fromkeys(name for reader in readers for name in reader.names))
        if len(readers) == len(names) == 1:
            hint = '; against = "KEY=VALUE" pairs the points of a sweep' if readers[0].sweep else ""
            raise InputError(
                f"{readers[0].label} has one receiver, and so nothing to compare{hint}"
            )
        if against == "digital" and "digital" not in map(str.lower, names):
            raise InputError(
                'there is no receiver "digital", which is the default baseline. Name another with '
                f"against (--against on the command line): {', '.join(names)}"
            )
        against = against if against in names else parse_choice("against", against, names)
        base = next(reader for reader in readers if against in reader.names)
        pairs = []
        for reader in readers:
            uses_own_baseline = prefers_own and against in reader.names and len(reader.names) > 1
            if reader is base or uses_own_baseline:
                pairs += _pair_within_file(reader, against)
            else:
                pairs += _pair_across_files(base, against, reader, notes)
    if not pairs:
        raise InputError(f"against = {against!r} leaves nothing to compare")
    return pairs, list(dict.fromkeys(notes))
