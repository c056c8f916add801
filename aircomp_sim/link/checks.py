"""The rules that tie the tables of a sweep point together."""

from collections.abc import Iterator

from aircomp_sim.link.point import Point

_MAX_BLOCKS_IN_FLIGHT = 10_000
_MAX_SLOTS = 10**13


def _timing(point: Point) -> Iterator[str]:
    run, latency = point.run, point.timing.design_latency_slots
    slowest = max(point.receivers, key=lambda receiver: receiver.pilot_slots)
    if run.blocks * run.slots_per_block > _MAX_SLOTS:
        yield f"run.blocks x run.slots_per_block: must be at most {_MAX_SLOTS:.0e}"
    if slowest.pilots and slowest.pilot_slots >= run.slots_per_block:
        yield (
            f"run.slots_per_block = {run.slots_per_block} is too short: the receiver "
            f"{slowest.name} needs {slowest.pilot_slots} slots for pilots ({slowest.pilots.length} "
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


def faults(point: Point) -> Iterator[str]:
    """A message for each rule that is broken, the owners' own included."""
    yield from point.channel.faults(point.scene)
    yield from _timing(point)
    yield from point.devices.faults()
    for receiver in point.receivers:
        yield from (f"receivers.{receiver.name}.{fault}" for fault in receiver.hardware.faults())


def notes(point: Point) -> Iterator[str]:
    """What is allowed, but may mislead."""
    if (own := point.channel.own_blocks) and point.run.blocks > own:
        yield (
            f"run.blocks = {point.run.blocks} repeats the channel file's {own} blocks; each counts "
            "once in the intervals over fading"
        )
