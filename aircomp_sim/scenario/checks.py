"""The rules that tie several keys of a sweep point together."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from aircomp_sim.channels.channel_file import ChannelFile
from aircomp_sim.core.errors import InputError, import_extra
from aircomp_sim.scenario.point import Point
from aircomp_sim.scenario.schema import Settings

_MAX_BLOCKS_IN_FLIGHT = 10_000
_MAX_SLOTS = 10**13


def _sizes(settings: Settings) -> Iterator[str]:
    system = settings.system
    for name in ("device_antennas", "ap_antennas"):
        if system.streams > getattr(system, name):
            yield (
                f"system.streams = {system.streams}: must be at most "
                f"system.{name} = {getattr(system, name)}"
            )
    lists = {
        "system.power": system.power,
        "system.power_dbm": system.power_dbm,
        "channel.gain_db": settings.channel.gain_db,
    }
    for key, value in lists.items():
        if isinstance(value, list) and len(value) != system.devices:
            yield (
                f"{key} = {str(value)[:60]} has {len(value)} entries: must be one number, or one "
                f"for each of system.devices = {system.devices}"
            )
    if system.bandwidth_hz is not None and system.power_dbm is None:
        yield "system.bandwidth_hz gives the noise in milliwatts, so it needs system.power_dbm"


def _channel(point: Point) -> Iterator[str]:
    channel, run = point.settings.channel, point.settings.run
    if channel.cell_radius_m is not None and channel.cell_radius_m < channel.min_distance_m:
        yield (
            f"channel.cell_radius_m = {channel.cell_radius_m:g}: must be at least "
            f"channel.min_distance_m = {channel.min_distance_m:g}"
        )
    if point.is_moving and channel.redraw_positions:
        yield "channel.redraw_positions needs channel.doppler_hz = 0: a moving channel cannot jump"
    if point.is_moving and channel.doppler_hz * run.slot_seconds > 0.5:
        yield (
            f"channel.doppler_hz = {channel.doppler_hz:g}: must be at most "
            f"{0.5 / run.slot_seconds:g} at run.slot_seconds = {run.slot_seconds:g}, "
            "for the channel is held constant within a slot"
        )


def _timing(point: Point) -> Iterator[str]:
    run, latency = point.settings.run, point.settings.timing.design_latency_slots
    slowest = max(point.receivers, key=lambda setup: setup.pilot_slots)
    if run.blocks * run.slots_per_block > _MAX_SLOTS:
        yield f"run.blocks x run.slots_per_block: must be at most {_MAX_SLOTS:.0e}"
    if point.pilots and slowest.pilot_slots >= run.slots_per_block:
        yield (
            f"run.slots_per_block = {run.slots_per_block} is too short: the receiver "
            f"{slowest.name} needs {slowest.pilot_slots} slots for pilots ({point.pilots.length} "
            f"pilots x {slowest.hardware.listening_count} settings), so at least "
            f"{slowest.pilot_slots + 1}"
        )
    elif slowest.pilot_slots + latency >= run.blocks * run.slots_per_block:
        yield (
            f"timing.design_latency_slots = {latency}: the first design must arrive within the "
            f"run's {run.blocks * run.slots_per_block} slots; raise run.blocks"
        )
    if point.blocks_in_flight > _MAX_BLOCKS_IN_FLIGHT:
        yield (
            f"timing.design_latency_slots = {latency}: must be at most "
            f"{_MAX_BLOCKS_IN_FLIGHT} blocks"
        )
    if (presence := point.presence) and presence.mean_absence * (1 - presence.dropout) < 1 - 1e-9:
        yield (
            f"devices.mean_absence_slots = {presence.mean_absence:g}: must be at least "
            f"{1 / (1 - presence.dropout):.6g}, which is what independent slots give at "
            f"devices.dropout_probability = {presence.dropout:g}"
        )


def _options(
    key: str, plugin: Callable[..., Any] | None, fixed: int, options: Mapping[str, Any]
) -> Iterator[str]:
    try:
        if plugin is not None:
            inspect.signature(plugin).bind(*[None] * fixed, **options)
    except TypeError as error:
        yield f"{key} = {dict(options)} does not suit the registered function: {error}"


def _faults(point: Point) -> Iterator[str]:
    yield from _sizes(point.settings)
    yield from _channel(point)
    yield from _timing(point)
    yield from _options("channel.options", point.model.plugin, 2, point.settings.channel.options)
    for name, receiver in point.settings.receivers.items():
        yield from _options(
            f"receivers.{name}.options", point.types[name].plugin, 4, receiver.options
        )


def check_point(point: Point) -> None:
    """Raises InputError at the first rule that is broken."""
    for fault in _faults(point):
        raise InputError(fault)
    for setup in point.receivers:
        if setup.solver.extra:
            import_extra(*setup.solver.extra)


def sizes_in(file: ChannelFile) -> dict[str, int]:
    """The keys of [system] that a channel file fixes."""
    layout = file
    sizes = {"ap_antennas": layout.ap_antennas, "device_antennas": layout.device_antennas}
    return sizes if layout.is_pool else {"devices": layout.members, **sizes}


def check_file(settings: Settings, file: ChannelFile) -> None:
    """Refuses sizes that the channel file does not have."""
    layout, system, blocks = file, settings.system, settings.run.blocks
    for key, size in sizes_in(file).items():
        if getattr(system, key) != size:
            raise InputError(
                f"system.{key} = {getattr(system, key)}, but with these channel.axes the file has "
                f"{size}. Leave the key out, or take a part with channel.select"
            )
    if system.devices > len(file.usable):
        raise InputError(
            f"system.devices = {system.devices}: must be at most the {len(file.usable)} usable "
            "positions in the channel file"
        )
    if layout.is_ordered and blocks > layout.blocks and not settings.channel.cycle:
        raise InputError(
            f"run.blocks = {blocks}: must be at most the {layout.blocks} in the channel file, "
            "unless channel.cycle = true repeats them"
        )
