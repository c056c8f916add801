"""Which rows may be held against each other block by block: those that saw the same channels."""

import ast
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import isclose
from pathlib import Path
from typing import Any

import numpy as np

from aircomp_sim.channels.models import CHANNEL_MODELS
from aircomp_sim.core.errors import InputError, brief, checked_choice, choices
from aircomp_sim.core.plugins import is_registered
from aircomp_sim.results import layout
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.report import shown
from aircomp_sim.results.summary import short_names
from aircomp_sim.scenario.stored import ARRAY_DIGEST, CHANNEL_DIGEST, PLUGIN_DIGEST
from aircomp_sim.scenario.text import parse_assignment
from aircomp_sim.settings.catalog import dotted_keys

_DRAWS = (
    "seed",
    *("system.devices", "system.device_antennas", "system.ap_antennas", "system.carrier_hz"),
    *("ofdm.subcarriers", "ofdm.spacing_hz", "array.", "channel."),
    *(CHANNEL_DIGEST, ARRAY_DIGEST),
)
_MOTION = ("run.slots_per_block", "run.slot_seconds")
_OWN = ("name", "receivers.", "references.", "record.", "consumption.")
_LENGTH = ("run.blocks", "run.target_interval_db", "run.min_blocks")
"""How the keys begin that decide the channels, those that move, and nothing about the link."""

_BUDGETS = "the devices' power budgets"
_NOISE = "the noise variance"
_RESOLVED_FROM = {
    _BUDGETS: ("system.power", "system.power_dbm"),
    _NOISE: tuple(
        f"system.{name}" for name in ("snr_db", "noise_variance", "bandwidth_hz", "noise_figure_db")
    ),
}
"""Quantities that a scenario can give in several ways, with the keys that do."""


@dataclass(frozen=True)
class Place:
    """A receiver or a reference, at one point of one file."""

    reader: ResultsReader
    point: int
    name: str


Pair = tuple[Place, Place]
"""A row, and the one that is subtracted from it."""
_Link = Mapping[str, Any]


def file_names(readers: Sequence[ResultsReader]) -> list[str]:
    """The shortest kind of name that tells the files apart."""
    places = [each.where if isinstance(each.where, Path) else None for each in readers]
    kinds = [
        [place.stem if place else each.name for place, each in zip(places, readers, strict=True)],
        [each.label for each in readers],
        [f"run {number}" for number in range(1, len(readers) + 1)],
    ]
    return next(names for names in kinds if len(set(names)) == len(names))


def _pilot_rounds(reader: ResultsReader, point: int, link: _Link) -> int | None:
    """Returns the Wiener filter's rounds in a block, whose default depends on all receivers."""
    if link["csi.estimator"] != "wiener":
        return None
    about = reader.points[point]
    round_slots = -(-about["devices"] * about["device_antennas"] // link["csi.comb"])
    return int(reader.per_block[point]["pilot_slots"][0, 0] // round_slots)


def _links(reader: ResultsReader) -> list[_Link]:
    """Returns for each point all that its receivers share, as the run resolved it.

    A file counts by its checksum, and not by its name.
    """
    defaults = {dotted: key.omitted for dotted, key in dotted_keys()}  # which old files lack
    links: list[_Link] = []
    for point, about in enumerate(reader.points):
        link = defaults | reader.stated(point)
        link |= {CHANNEL_DIGEST: about.get("channel_sha256"), "channel.path": None}
        if digest := about.get("array_sha256"):
            link |= {ARRAY_DIGEST: digest, "array.coupling": "a file"}
        link["data.path"] = about.get("data_sha256")
        link["run.slot_seconds"] = about["slot_seconds"]
        link["csi.rounds"] = _pilot_rounds(reader, point, link)
        link[_BUDGETS] = reader.read(layout.point_path(point, "power")).tolist()
        link[_NOISE] = [about["noise_variance"]]
        links.append({key: v for key, v in link.items() if not key.startswith(_OWN + _LENGTH)})
    return links


def _differing(first: _Link, second: _Link) -> list[str]:
    """Returns the keys whose values differ, unless they are two ways to say the same."""
    keys = (key for key in {**first, **second} if key not in _RESOLVED_FROM)
    differing = [key for key in keys if first.get(key) != second.get(key)]
    for quantity, sources in _RESOLVED_FROM.items():
        is_in_doubt = quantity in first and not set(sources).isdisjoint(differing)
        if is_in_doubt and _are_close(first[quantity], second[quantity]):
            differing = [key for key in differing if key not in sources]
    return differing


def _are_close(first: Sequence[float], second: Sequence[float]) -> bool:
    """This runs for every pair of points in two files, where NumPy's overhead would count."""
    return len(first) == len(second) and all(map(isclose, first, second))


def _note_on_rounds(who: str, first: _Link, second: _Link) -> Iterator[str]:
    rounds = first["csi.rounds"], second["csi.rounds"]
    if all(rounds) and rounds[0] != rounds[1]:
        yield (
            f"{who} spent unequal time on pilots: csi.rounds is {rounds[0]} in the one and "
            f"{rounds[1]} in the other. Its default follows the receiver with the longest beam "
            "sweep, so give csi.rounds for a fair comparison."
        )


def _in_draws(first: _Link, second: _Link, *also: str) -> list[str]:
    """The differing keys that decide the channels."""
    beginnings = _DRAWS + also + _MOTION * bool(first["channel.doppler_hz"])
    return [key for key in _differing(first, second) if key.startswith(beginnings)]


def _refusal(who: str, key: str, first: _Link, second: _Link) -> InputError:
    values = (link.get(key) for link in (first, second))
    one, other = ("not set" if value is None else brief(value) for value in values)
    return InputError(
        f"{who} did not see the same channels, so they cannot be paired: {key} is {one} in the "
        f"one and {other} in the other"
    )


def _check_own_models(base: ResultsReader, other: ResultsReader, model: str) -> None:
    ours, theirs = (
        set(ast.literal_eval(each.identity.get(PLUGIN_DIGEST, "[]"))) for each in (base, other)
    )
    is_own = model not in CHANNEL_MODELS or is_registered(CHANNEL_MODELS[model])
    if is_own and not ours & theirs:
        raise InputError(
            f"{base.label} and {other.label} cannot be paired: the code behind channel.model = "
            f'"{model}" differs'
        )


def _partner(base: ResultsReader, points: list[int], name: str, other: ResultsReader) -> int:
    """One of the points that match equally well, if it makes no difference which."""
    first, *rest = points
    for point in rest:
        one, two = (base.row(each, name)["mse_analytic"] for each in (first, point))
        if not np.array_equal(one, two, equal_nan=True):
            keys = _differing(base.coordinates(first), base.coordinates(point))
            raise InputError(
                f"{name} in {base.label} changes with {', '.join(keys)}, so a point of "
                f"{other.label} has no one partner; hold it against a receiver of that file"
            )
    return first


def _across(
    base: ResultsReader, against: str, other: ResultsReader, notes: list[str]
) -> list[Pair]:
    """Each point of `other` gets the point of `base` with its channels and its powers."""
    ours = _links(base)
    pairs = []
    unpaired = []
    further = set()
    who = f"{base.label} and {other.label}"
    for point, link in enumerate(_links(other)):
        faults = [_in_draws(each, link, "system.") for each in ours]
        nearest = min(range(len(ours)), key=lambda index: len(faults[index]))
        if faults[nearest]:
            unpaired.append(_refusal(who, faults[nearest][0], ours[nearest], link))
            continue
        _check_own_models(base, other, link["channel.model"])
        stated = other.stated(point)
        distances = {
            index: (
                len(_differing(ours[index], link)),
                sum(stated.get(key) != value for key, value in base.coordinates(index).items()),
            )
            for index in range(len(ours))
            if not faults[index]
        }
        best = [index for index, each in distances.items() if each == min(distances.values())]
        partner = _partner(base, best, against, other)
        further.update(_differing(ours[partner], link))
        notes += _note_on_rounds(who, ours[partner], link)
        pairs += [
            (Place(other, point, name), Place(base, partner, against)) for name in other.names
        ]
    if not pairs:
        raise unpaired[0]
    if unpaired:
        notes.append(f"{len(unpaired)} of {len(other.points)} points are left out. {unpaired[0]}.")
    if further:
        notes.append(f"{who} also differ in {', '.join(sorted(further))}.")
    return pairs


def _within(reader: ResultsReader, against: str) -> Iterator[Pair]:
    for point in range(len(reader.points)):
        for name in reader.names:
            if name != against:
                yield Place(reader, point, name), Place(reader, point, against)


def _partner_points(reader: ResultsReader, against: str) -> list[int]:
    """For each point, the one that has this KEY=VALUE and is otherwise the same."""
    given, value = parse_assignment(against)
    if given == "point":
        return reader.chosen_points(value)[:1] * len(reader.points)
    short = {name: key for key, name in short_names(reader.sweep).items()}
    key = short.get(given) or checked_choice("against's key", given, ["point", *reader.sweep])
    (axis,) = (index for index, each in enumerate(reader.grid.axes) if key in each)
    values = reader.grid.axes[axis][key]
    steps = [index for index, each in enumerate(values) if each == value]
    if len(steps) != 1:
        allowed = choices(shown(value), map(shown, values))
        problem = (
            "that value more than once; give point=I" if steps else f"no such value: {allowed}"
        )
        raise InputError(f"against = {against!r}: the sweep has {problem}")
    numbers = np.arange(len(reader.points)).reshape(reader.grid.shape)
    return list(np.broadcast_to(numbers.take(steps, axis), numbers.shape).ravel().tolist())


def _along_sweep(reader: ResultsReader, against: str, notes: list[str]) -> Iterator[Pair]:
    links = _links(reader)
    for point, partner in enumerate(_partner_points(reader, against)):
        for key in _in_draws(links[partner], links[point]):
            raise _refusal(f"points {partner} and {point}", key, links[partner], links[point])
        if "csi.rounds" not in reader.sweep:
            notes += _note_on_rounds("the points", links[partner], links[point])
        for name in reader.names if point != partner else ():
            yield Place(reader, point, name), Place(reader, partner, name)


def paired(
    readers: Sequence[ResultsReader], against: str, prefers_own: bool = False
) -> tuple[list[Pair], list[str]]:
    """All rows with their partners, and notes on how the files differ.

    `against` is a name, which the first file that has it supplies, or KEY=VALUE for a sweep point.
    With `prefers_own`, each file that has that name and another supplies its own.
    """
    notes: list[str] = []
    if isinstance(against, str) and "=" in against:
        pairs = [pair for reader in readers for pair in _along_sweep(reader, against, notes)]
    else:
        names = list(dict.fromkeys(name for reader in readers for name in reader.names))
        if len(readers) == len(names) == 1:
            hint = '; against = "KEY=VALUE" pairs the points of a sweep' * bool(readers[0].sweep)
            raise InputError(
                f"{readers[0].label} has one receiver, and so nothing to compare{hint}"
            )
        against = against if against in names else checked_choice("against", against, names)
        base = next(each for each in readers if against in each.names)
        pairs = []
        for reader in readers:
            has_own = prefers_own and against in reader.names and len(reader.names) > 1
            is_within = reader is base or has_own
            pairs += (
                _within(reader, against) if is_within else _across(base, against, reader, notes)
            )
    if not pairs:
        raise InputError(f"against = {against!r} leaves nothing to compare")
    return pairs, list(dict.fromkeys(notes))
