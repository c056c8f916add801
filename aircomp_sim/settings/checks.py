"""Checks that the keys in different tables of a sweep point do not contradict each other."""

from collections.abc import Iterator

from aircomp_sim.channels.antennas.touchstone import Z0
from aircomp_sim.estimation.wiener import Wiener
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver

_MAX_BLOCKS_IN_FLIGHT = 10_000  # the longest design latency, in coherence blocks
_MAX_SLOTS = 10**13  # the longest run of one sweep point


def _pilot_faults(point: Point) -> Iterator[str]:
    """Yields a message if the estimator cannot work, or its pilots leave no slot for data."""
    for receiver in point.receivers:
        yield from point.csi.faults(receiver.context)
    longest = max(point.receivers, key=lambda each: each.frame.max_pilot_slots)
    frame = longest.frame
    if frame.max_pilot_slots >= point.run.slots_per_block:
        remedy = ". csi.rounds sets all receivers' rounds" if isinstance(point.csi, Wiener) else ""
        yield (
            f"run.slots_per_block = {point.run.slots_per_block} is too short: the receiver "
            f"{longest.name} needs {frame.max_pilot_slots} slots for pilots ({frame.round_slots} "
            f"pilots x {frame.max_rounds_per_block} rounds), so a block must have at least "
            f"{frame.max_pilot_slots + 1}{remedy}"
        )


def _downlink_and_sleep_faults(receiver: Receiver) -> Iterator[str]:
    """Yields a message if a receiver's downlink, or its data before the sleep, does not fit."""
    frame = receiver.frame
    if not (frame.downlink_slots or frame.sleeps):
        return
    overheads = {"pilots": frame.max_pilot_slots, "the downlink": frame.downlink_slots}
    if frame.sleeps:
        overheads["the design latency, since with run.data_slots the data waits"] = frame.latency
    total = sum(overheads.values())
    room = frame.slots_per_block - total
    if room < 1:
        uses = " and ".join(f"{slots} slots for {use}" for use, slots in overheads.items() if slots)
        yield (
            f"run.slots_per_block = {frame.slots_per_block} is too short: the receiver "
            f"{receiver.name} needs {uses}, so a block must have at least {total + 1}"
        )
    elif frame.latency % frame.slots_per_block > room and not frame.sleeps:
        yield (
            f"timing.design_latency_slots = {frame.latency}: the downlink of the receiver "
            f"{receiver.name} would run into the next block. The latency must be at most {room} "
            f"slots, plus any number of whole blocks of {frame.slots_per_block} slots"
        )
    elif frame.latency >= frame.slots_per_block and frame.beam_sweep_interval:
        yield (
            f"timing.design_latency_slots = {frame.latency} must be under one block with both "
            "csi.scan_every_blocks and [downlink]: the blocks' pilots differ in length, so the "
            "downlink of one block would meet the pilots of another"
        )


def frame_faults(point: Point) -> Iterator[str]:
    """Yields a message for each error in the schedule of pilots, designs and the downlink.

    Each block must keep a slot for data, and the design latency must not span too many blocks.
    """
    yield from _pilot_faults(point)
    for receiver in point.receivers:
        yield from point.downlink.faults(receiver.name, receiver.hardware)
        yield from _downlink_and_sleep_faults(receiver)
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
    frames = (receiver.frame for receiver in point.receivers)
    first_design = max(each.max_pilot_slots + latency + each.downlink_slots for each in frames)
    if total_slots > _MAX_SLOTS:
        yield f"run.blocks x run.slots_per_block: must be at most {_MAX_SLOTS:.0e}"
    if first_design >= total_slots:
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
    """Yields a message for each contradiction between keys that `frame_faults` does not cover.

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
        if point.consumption.controller and not (receiver.counts_design_macs or receiver.design_mj):
            yield (
                f"consumption.controller = true cannot count the designs of {receiver.name}, since "
                'only the solver "fast" reports its arithmetic. State their energy with '
                f"receivers.{receiver.name}.design_mj"
            )
        z0 = getattr(receiver.hardware, "z0", Z0)
        if point.array.has_touchstone_file and z0 != Z0:
            yield (
                f"receivers.{receiver.name}.z0 = {z0:g}: with a Touchstone file in array.coupling "
                f"it must be {Z0:g}, the load impedance at which all receivers are compared"
            )
