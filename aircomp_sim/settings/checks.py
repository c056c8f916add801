"""Checks that the keys in different tables of a sweep point do not contradict each other."""

from collections.abc import Iterator

from aircomp_sim.channels.antennas.touchstone import Z0
from aircomp_sim.estimation.wiener import Wiener
from aircomp_sim.settings.point import Point

_MAX_BLOCKS_IN_FLIGHT = 10_000  # the longest design latency, in coherence blocks
_MAX_SLOTS = 10**13  # the longest run of one sweep point


def _find_longest_pilots(point: Point) -> tuple[str, int, int]:
    """Finds the receiver with the most pilot slots in one coherence block.

    Returns:
        Its name, its number of pilot rounds in that block, and the slots in each round.
    """
    longest = max(
        point.receivers, key=lambda each: each.frame.max_rounds_per_block * each.frame.round_slots
    )
    return longest.name, longest.frame.max_rounds_per_block, longest.frame.round_slots


def pilot_faults(point: Point) -> Iterator[str]:
    """Yields a message for each error in the schedule of pilots and designs.

    The channel estimator must be able to work, the pilots must leave a slot for data in each block,
    and the design latency must not span too many blocks.
    """
    for receiver in point.receivers:
        yield from point.csi.faults(receiver.context)
    name, rounds, slots_per_round = _find_longest_pilots(point)
    slots_for_pilots = rounds * slots_per_round
    if slots_for_pilots >= point.run.slots_per_block:
        remedy = ". csi.rounds sets all receivers' rounds" if isinstance(point.csi, Wiener) else ""
        yield (
            f"run.slots_per_block = {point.run.slots_per_block} is too short: the receiver "
            f"{name} needs {slots_for_pilots} slots for pilots ({slots_per_round} pilots x "
            f"{rounds} rounds), so a block must have at least {slots_for_pilots + 1}{remedy}"
        )
    if point.blocks_in_flight > _MAX_BLOCKS_IN_FLIGHT:
        yield (
            f"timing.design_latency_slots = {point.timing.design_latency_slots}: must be at most "
            f"{_MAX_BLOCKS_IN_FLIGHT} blocks"
        )


def _run_length_faults(point: Point) -> Iterator[str]:
    """Yields a message if the run is too long, ends before any design, or outlasts its data."""
    run = point.run
    total_slots = run.blocks * run.slots_per_block
    latency = point.timing.design_latency_slots
    _, rounds, slots_per_round = _find_longest_pilots(point)
    if total_slots > _MAX_SLOTS:
        yield f"run.blocks x run.slots_per_block: must be at most {_MAX_SLOTS:.0e}"
    if rounds * slots_per_round + latency >= total_slots:
        yield (
            f"timing.design_latency_slots = {latency}: the first design must arrive within the "
            f"run's {total_slots} slots; raise run.blocks"
        )
    data_blocks = point.blocks_for_data
    if data_blocks and run.blocks > data_blocks:
        yield (
            f"run.blocks = {run.blocks}: must be at most the {data_blocks} that the data file's "
            f"{point.data.samples} samples fill, unless data.cycle = true repeats them"
        )


def faults(point: Point) -> Iterator[str]:
    """Yields a message for each contradiction between keys that `pilot_faults` does not cover.

    That includes the messages of the tables' owners, except for [system] and [ofdm], which are
    checked before the point is built.
    """
    yield from point.channel.faults(point.link_parameters)
    yield from point.array.faults()
    yield from point.data.faults(point.system.devices)
    yield from _run_length_faults(point)
    yield from point.devices.faults()
    if point.references and point.data.path:
        yield (
            f"references.{point.references[0].name} cannot go with data.path: its MSE is computed "
            "for independent Gaussian symbols, so it does not apply to your data. Remove one of "
            "the two"
        )
    for receiver in point.receivers:
        yield from (f"receivers.{receiver.name}.{message}" for message in receiver.faults())
        z0 = getattr(receiver.hardware, "z0", Z0)
        if point.array.has_touchstone_file and z0 != Z0:
            yield (
                f"receivers.{receiver.name}.z0 = {z0:g}: with a Touchstone file in array.coupling "
                f"it must be {Z0:g}, the load impedance at which all receivers are compared"
            )
