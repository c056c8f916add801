"""The rules that tie the tables of a sweep point together."""

from collections.abc import Iterator

from aircomp_sim.link.point import Point

_MAX_BLOCKS_IN_FLIGHT = 10_000
_MAX_SLOTS = 10**13


def _timing(point: Point) -> Iterator[str]:
    run, latency = point.run, point.timing.design_latency_slots
    slowest = max(point.receivers, key=lambda each: each.frame.most_rounds * each.frame.round_slots)
    rounds, length = slowest.frame.most_rounds, slowest.frame.round_slots
    if run.blocks * run.slots_per_block > _MAX_SLOTS:
        yield f"run.blocks x run.slots_per_block: must be at most {_MAX_SLOTS:.0e}"
    if rounds * length >= run.slots_per_block:
        yield (
            f"run.slots_per_block = {run.slots_per_block} is too short: the receiver "
            f"{slowest.name} needs {rounds * length} slots for pilots ({length} pilots x {rounds} "
            f"settings), so at least {rounds * length + 1}"
        )
    elif rounds * length + latency >= run.blocks * run.slots_per_block:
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
