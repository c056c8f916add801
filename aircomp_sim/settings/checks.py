"""The rules that tie the tables of a sweep point together."""

from collections.abc import Iterator

from aircomp_sim.channels.antennas.touchstone import Z0
from aircomp_sim.settings.point import Point

_MAX_BLOCKS_IN_FLIGHT = 10_000
_MAX_SLOTS = 10**13


def _longest_pilots(point: Point) -> tuple[str, int, int]:
    """The receiver that has them, its rounds in one block, and their length."""
    slowest = max(point.receivers, key=lambda each: each.frame.most_rounds * each.frame.round_slots)
    return slowest.name, slowest.frame.most_rounds, slowest.frame.round_slots


def pilot_faults(point: Point) -> Iterator[str]:
    """Says so if the estimator cannot work, data has no room, or too many designs are under way."""
    for receiver in point.receivers:
        yield from point.csi.faults(receiver.context)
    name, rounds, length = _longest_pilots(point)
    if rounds * length >= point.run.slots_per_block:
        yield (
            f"run.slots_per_block = {point.run.slots_per_block} is too short: the receiver "
            f"{name} needs {rounds * length} slots for pilots ({length} pilots x {rounds} "
            f"rounds), so at least {rounds * length + 1}"
        )
    if point.blocks_in_flight > _MAX_BLOCKS_IN_FLIGHT:
        yield (
            f"timing.design_latency_slots = {point.timing.design_latency_slots}: must be at most "
            f"{_MAX_BLOCKS_IN_FLIGHT} blocks"
        )


def _length(point: Point) -> Iterator[str]:
    run = point.run
    latency = point.timing.design_latency_slots
    _, rounds, length = _longest_pilots(point)
    if run.blocks * run.slots_per_block > _MAX_SLOTS:
        yield f"run.blocks x run.slots_per_block: must be at most {_MAX_SLOTS:.0e}"
    if rounds * length + latency >= run.blocks * run.slots_per_block:
        yield (
            f"timing.design_latency_slots = {latency}: the first design must arrive within the "
            f"run's {run.blocks * run.slots_per_block} slots; raise run.blocks"
        )
    if (needed := point.blocks_for_data) and run.blocks > needed:
        yield (
            f"run.blocks = {run.blocks}: must be at most the {needed} that the data file's "
            f"{point.data.samples} samples fill, unless data.cycle = true repeats them"
        )


def faults(point: Point) -> Iterator[str]:
    """A message for each other rule that is broken, the owners' own included."""
    yield from point.channel.faults(point.link_parameters)
    yield from point.array.faults()
    yield from point.data.faults(point.system.devices)
    yield from _length(point)
    yield from point.devices.faults()
    if point.references and point.data.path:
        yield (
            f"references.{point.references[0].name} cannot go with data.path: its formula is for "
            "independent Gaussian symbols, so it says nothing of your data"
        )
    for receiver in point.receivers:
        yield from (f"receivers.{receiver.name}.{fault}" for fault in receiver.faults())
        if point.array.has_touchstone_file and (z0 := getattr(receiver.hardware, "z0", Z0)) != Z0:
            yield (
                f"receivers.{receiver.name}.z0 = {z0:g}: with a Touchstone file in array.coupling "
                f"it must be {Z0:g}, the load with which all receivers are compared"
            )
