"""What is allowed at a sweep point, but may mislead."""

from collections.abc import Collection, Iterator

from aircomp_sim.core.keys import keys_of
from aircomp_sim.core.plugins import is_registered
from aircomp_sim.receivers import RECEIVER_TYPES
from aircomp_sim.receivers.digital import Digital
from aircomp_sim.settings import ici_isi
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver


def _is_type_meant(receiver: Receiver, stated: Collection[str]) -> bool:
    """Whether its name, or a key that the scenario gives it, tells its type."""
    kind = receiver.hardware.__class__
    marks = {"type", "gain"} | (keys_of(kind).keys() - keys_of(Digital).keys())
    others = (
        each for each in RECEIVER_TYPES.values() if each is not kind and not is_registered(each)
    )
    return (
        receiver.type in receiver.name.lower()
        or any(f"receivers.{receiver.name}.{key}" in stated for key in marks)
        or "receivers.*.type" in stated
        or not any(receiver.solver in each.solvers for each in others)
    )


def warnings(point: Point, stated: Collection[str]) -> Iterator[str]:
    """What may not be what the user meant. `stated` are the dotted keys that the scenario has."""
    yield from ici_isi.warnings(point)
    yield from point.array.warnings()
    if point.ofdm.count > 1 and point.channel.is_flat(point.link_parameters):
        yield (
            f'the band is flat: with channel.model = "{point.channel.model}" there are no delays '
            "and no subcarriers of its own, which hides what one analog network for the whole band "
            f"costs. {point.channel.flat_remedy}"
        )
    own = point.channel.distinct_blocks
    if own and point.run.blocks > own:
        yield (
            f"run.blocks = {point.run.blocks} repeats the channel file's {own} blocks; each counts "
            "once in the intervals over fading"
        )
    for receiver in point.receivers:
        if not _is_type_meant(receiver, stated):
            yield (
                f"receivers.{receiver.name} runs as a MiLAC, the default, since {receiver.name} is "
                f"no type. For a method of your own, call register_receiver first, as in a file "
                "for --plugin; else give "
                f'receivers.{receiver.name}.type = "{receiver.type}"'
            )


def _of_rare_scans(point: Point) -> Iterator[str]:
    scanning = [each for each in point.receivers if each.frame.scan_every]
    is_kept = point.blocks_per_scan > 1 or (scanning and point.timing.design_latency_slots)
    if is_kept and not (point.is_moving or point.channel.distinct_blocks):
        yield (
            "without channel.doppler_hz the fading is drawn anew in each block. With "
            "csi.scan_every_blocks above 1, or with any latency, F comes from an earlier block and "
            "is matched to none of it."
        )
    for receiver in scanning:
        if receiver.registered or receiver.solver == "inversion":
            yield (
                f"{receiver.name}: with csi.scan_every_blocks only its F is used; the built-in "
                "precoders and gain replace its own."
            )


def _of_crowding(point: Point) -> Iterator[str]:
    """With as many streams as antennas, F can be any matrix and the problem is convex."""
    K = point.system.devices
    L = point.system.streams
    searching = (each for each in point.receivers if "restarts" in each.method.settings)
    crowded = (each for each in searching if K > each.hardware.antennas > L)
    if names := [each.name for each in crowded if not each.options.restarts]:
        yield (
            f"{', '.join(names)}: with more devices than antennas the solver ends in local minima, "
            "typically some tenths of a dB above the best of several starts; "
            "receivers.*.restarts = 10 shows how much that matters here."
        )


def _of_watts(point: Point) -> Iterator[str]:
    samples = point.sample_rate * point.run.slot_seconds
    if point.consumption.is_counted and samples > 2 * point.ofdm.waveform.size:
        yield (
            f"the receivers draw watts for {point.sample_rate:g} samples a second, but a slot of "
            f"run.slot_seconds = {point.run.slot_seconds:g} aggregates only one symbol on each "
            "stream and subcarrier. joules_per_symbol counts that idle time."
        )


def _of_receiver(point: Point, receiver: Receiver) -> Iterator[str]:
    yield from point.csi.caveats(receiver.context)
    if point.csi.wants_robust_designs and not (receiver.robust or receiver.registered):
        yield f"{receiver.name}: with robust = false it ignores the error that the filter predicts."
    if receiver.chains < receiver.hardware.chains and point.csi.has_pilots:
        yield (
            f"{receiver.name}: its pilots are heard at all antennas at once, which its "
            f"{receiver.chains} RF chains could not do."
        )
    if receiver.chains < receiver.hardware.chains and receiver.hardware.adc:
        yield (
            f"{receiver.name}: the converters sit at the antennas, which is right only if its "
            f"F selects {receiver.chains} of them."
        )
    if receiver.hardware.optimises_parts and receiver.solver != "fast":
        yield (
            f'{receiver.name}: solver = "{receiver.solver}" gives only the start, from which '
            'the real parts are optimised; tuning = "round" keeps its design.'
        )
    if receiver.hardware.shares_network and not receiver.method.tunes_networks:
        yield (
            f"{receiver.name}: its method designs one F for all subcarriers, as if each had "
            "devices of its own; the built-in precoders and gain replace the method's."
        )
    elif point.ofdm.is_pooled and not receiver.method.tunes_networks:
        yield (
            f"{receiver.name}: its method designs each subcarrier for the mean budget; the "
            "built-in precoders and gain for the band's budget replace the method's."
        )
    for caveat, key in receiver.hardware.caveats():
        yield f"{receiver.name}: {caveat}; receivers.{receiver.name}.{key} = true includes it."


def caveats(point: Point) -> Iterator[str]:
    """What the numbers rest on."""
    yield from point.channel.caveats()
    if point.array.load and not point.channel.has_isolated_elements:
        yield (
            "with array.coupling, your channel is taken to lead to the antennas' open-circuit "
            "voltages. One with less correlation than their places imply gives a matched receiver "
            "a false gain."
        )
    yield from _of_rare_scans(point)
    yield from _of_crowding(point)
    yield from _of_watts(point)
    if (needed := point.blocks_for_data) and point.run.blocks < needed:
        yield f"run.blocks = {point.run.blocks} ends the run before the data, which fills {needed}."
    for receiver in point.receivers:
        yield from _of_receiver(point, receiver)
