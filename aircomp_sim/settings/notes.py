"""Messages about a sweep point that is valid, but whose results may mislead.

A *warning* is shown before the run, and points at a likely mistake. A *caveat* is a note that comes
with the results, and names an assumption behind them.
"""

from collections.abc import Collection, Iterator
from operator import attrgetter

from aircomp_sim.channels.models.placed import FadingModel
from aircomp_sim.core.keys import keys_of
from aircomp_sim.core.plugins import is_registered
from aircomp_sim.receivers import RECEIVER_TYPES
from aircomp_sim.receivers.digital import Digital
from aircomp_sim.settings import ici_isi
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver

_MAX_INNOVATION_STD = 1.0  # in radians; above it, one phase measurement in 600 is off by over π


def _is_type_intended(receiver: Receiver, explicit_keys: Collection[str]) -> bool:
    """Returns whether the user evidently wants the receiver's type, and did not get it by default.

    The evidence is the receiver's name, a key that is typical of its hardware, or a solver that no
    other built-in type has.
    """
    hardware_class = receiver.hardware.__class__
    typical_keys = {"type", "gain"} | (keys_of(hardware_class).keys() - keys_of(Digital).keys())
    other_types = (
        each
        for each in RECEIVER_TYPES.values()
        if each is not hardware_class and not is_registered(each)
    )
    return (
        receiver.type in receiver.name.lower()
        or any(f"receivers.{receiver.name}.{key}" in explicit_keys for key in typical_keys)
        or "receivers.*.type" in explicit_keys
        or not any(receiver.solver in each.solvers for each in other_types)
    )


def _oscillator_warnings(point: Point) -> Iterator[str]:
    """Yields a warning if the devices could not keep track of their phases."""
    oscillators = point.oscillators
    phases = oscillators.build(point.link_parameters)
    if phases and phases.innovation_variance > _MAX_INNOVATION_STD**2:
        yield (
            "a device's phase is uncertain by over 1 radian at each synchronisation, so a real "
            "tracker would slip whole cycles. The simulated one never does, and its MSE is too "
            "low: lower oscillators.sync_every_slots, or raise oscillators.sync_snr_db"
        )
    if point.downlink.uses_reciprocity and oscillators.drifts and not oscillators.sync_every_slots:
        yield (
            'with downlink.precoders = "reciprocity", an oscillator\'s phase counts twice and does '
            "not cancel. These oscillators drift without bound, so the MSE grows with the length "
            "of the run; give oscillators.sync_every_slots"
        )


def warnings(point: Point, explicit_keys: Collection[str]) -> Iterator[str]:
    """Yields a warning for each thing that the user may not have intended.

    `explicit_keys` are the dotted keys that the scenario itself sets or sweeps.
    """
    yield from ici_isi.warnings(point)
    yield from point.array.warnings()
    yield from _oscillator_warnings(point)
    if point.ofdm.count > 1 and point.channel.is_flat(point.link_parameters):
        yield (
            "the channel is frequency-flat: "
            f'with channel.model = "{point.channel.model}" it has no delays, and is the same on '
            "all subcarriers. That hides the cost of sharing one analog network among them. "
            f"{point.channel.flat_remedy}"
        )
    file_blocks = point.channel.distinct_blocks
    if file_blocks and point.run.blocks > file_blocks:
        yield (
            f"run.blocks = {point.run.blocks} repeats the channel file's {file_blocks} blocks; "
            "each counts only once in the confidence intervals over fading"
        )
    for receiver in point.receivers:
        if not _is_type_intended(receiver, explicit_keys):
            yield (
                f"receivers.{receiver.name} runs as a MiLAC, the default, since {receiver.name} is "
                "not a receiver type. For a method of your own, call register_receiver first, for "
                "example in a file that you pass to --plugin. Otherwise, set "
                f'receivers.{receiver.name}.type = "{receiver.type}"'
            )


def _beam_sweep_caveats(point: Point) -> Iterator[str]:
    """Yields the caveats of csi.scan_every_blocks, which keeps F between beam sweeps."""
    receivers = [each for each in point.receivers if each.frame.beam_sweep_interval]
    has_latency = point.timing.design_latency_slots > 0
    uses_earlier_combiner = point.blocks_per_beam_sweep > 1 or (receivers and has_latency)
    may_channel_persist = point.is_moving or point.channel.distinct_blocks
    if uses_earlier_combiner and not may_channel_persist:
        yield (
            "without channel.doppler_hz, the fading is independent from block to block. With "
            "csi.scan_every_blocks above 1, or with any latency, F is designed from the outdated "
            "CSI of an earlier block, and is matched to none of the current fading."
        )
    for receiver in receivers:
        if receiver.registered or receiver.solver == "inversion":
            yield (
                f"{receiver.name}: with csi.scan_every_blocks, only its F is used; the built-in "
                "precoders and baseband gain replace its own."
            )


def _local_minimum_caveats(point: Point) -> Iterator[str]:
    """Yields a caveat if a solver runs without restarts on a problem with many local minima.

    That is the case for K > M > L. With M = L, F can be any matrix and the problem is convex.
    """
    K = point.system.devices
    L = point.system.streams
    can_restart = (each for each in point.receivers if "restarts" in each.method.option_names)
    overloaded = (each for each in can_restart if K > each.hardware.antennas > L)
    if names := [each.name for each in overloaded if not each.options.restarts]:
        yield (
            f"{', '.join(names)}: with more devices than antennas the solver ends in local minima, "
            "typically some tenths of a dB above the best of several starts; "
            "receivers.*.restarts = 10 shows how much that matters here."
        )


def _device_caveats(point: Point) -> Iterator[str]:
    """Yields a caveat if the devices have errors that a longer run does not average out."""
    oscillators = point.oscillators
    has_fixed_cfo = (oscillators.cfo_hz or oscillators.cfo_ppm) and not oscillators.sync_every_slots
    downlink = point.downlink
    has_mismatch = downlink.calibration_error or downlink.ap_calibration_error
    fixed_errors = ["the oscillators' CFOs"] if has_fixed_cfo else []
    if downlink.uses_reciprocity and has_mismatch:
        fixed_errors.append("the calibration errors")
    if fixed_errors:
        yield (
            f"{' and '.join(fixed_errors)} are drawn once for each seed, so the confidence "
            "intervals hold for that one draw. Sweep seed to average over them."
        )


def _reciprocity_caveats(point: Point, receiver: Receiver) -> Iterator[str]:
    """Yields the caveats of one receiver whose devices find their precoders by reciprocity."""
    downlink = point.downlink
    if receiver.context.has_own_precoders:
        yield f"{receiver.name}: with reciprocity, the devices' own precoders replace its method's."
    wants_refit = downlink.ap_calibration_error and downlink.refit_baseband
    if wants_refit and not downlink.count_joint_pilot_slots(receiver.hardware):
        yield (
            f"{receiver.name}: without a baseband gain, it cannot correct its calibration errors; "
            f'receivers.{receiver.name}.gain = "auto" lets it.'
        )


def _interference_caveats(point: Point) -> Iterator[str]:
    """Yields the caveats of the interferers' channels, and of those who cannot allow for them."""
    interference = point.interference
    if not interference:
        return
    if not isinstance(point.channel, FadingModel):
        yield (
            f'channel.model = "{point.channel.model}" has no channels for interferers, so they '
            "have frequency-flat Rayleigh fading, drawn anew in each block."
        )
    if point.references and (interference.channel_error or point.is_moving):
        yield "the references know the interferers' channels exactly, and null them ideally."
    for receiver in filter(attrgetter("rejects_interference"), point.receivers):
        hardware = receiver.hardware
        if receiver.registered and not receiver.registered.takes_noise_covariance:
            yield (
                f"{receiver.name}: its method ignores the interference, because it has no "
                "parameter noise_covariance."
            )
        if point.csi.has_pilots and hardware.beam_sweep_rounds > 1:
            yield (
                f"{receiver.name}: its beam sweep does not steer around the interferers, so each "
                f"strong one takes one of its {hardware.chains} RF chains from the pilots; more "
                "rf_chains lose less."
            )


def _consumption_caveats(point: Point) -> Iterator[str]:
    """Yields a caveat if the receivers draw power but are idle for over half of each slot."""
    samples_per_slot = point.sample_rate * point.run.slot_seconds
    if point.consumption.is_counted and samples_per_slot > 2 * point.ofdm.waveform.size:
        yield (
            f"the receivers' power consumption is that of {point.sample_rate:g} samples a second, "
            f"but a slot of run.slot_seconds = {point.run.slot_seconds:g} aggregates only one "
            "symbol on each stream and subcarrier. joules_per_symbol includes that idle time."
        )


def _receiver_caveats(point: Point, receiver: Receiver) -> Iterator[str]:
    """Yields the caveats of one receiver's channel estimator, design method and hardware."""
    name = receiver.name
    hardware = receiver.hardware
    yield from point.csi.caveats(receiver.context)
    if point.downlink.uses_reciprocity:
        yield from _reciprocity_caveats(point, receiver)
    if point.csi.is_robust_by_default and not (receiver.robust or receiver.registered):
        yield (
            f"{name}: with robust = false, its design ignores the CSI error that the Wiener "
            "filter predicts."
        )

    # A user's method may state that it needs fewer RF chains than the simulated hardware has.
    states_fewer_chains = receiver.chains < hardware.chains
    if states_fewer_chains and point.csi.has_pilots:
        yield (
            f"{name}: its CSI comes from pilots that are received at all antennas at once, which "
            f"its {receiver.chains} RF chains could not do."
        )
    if states_fewer_chains and hardware.adc:
        yield (
            f"{name}: the simulation puts an ADC at each antenna, which is right only if its F "
            f"selects {receiver.chains} of the antennas."
        )

    if hardware.optimises_components and receiver.solver != "fast":
        yield (
            f'{name}: solver = "{receiver.solver}" gives only the starting point, from which the '
            'settings of the non-ideal components are optimised; tuning = "round" keeps the '
            "solver's design."
        )
    if hardware.shares_network and not receiver.method.tunes_networks:
        yield (
            f"{name}: its method designs one F for all subcarriers, by treating each subcarrier's "
            "channels as separate devices; the built-in precoders and baseband gain replace the "
            "method's."
        )
    elif point.ofdm.is_pooled and not receiver.method.tunes_networks:
        yield (
            f"{name}: its method designs each subcarrier for the mean power budget; the built-in "
            "precoders and baseband gain for the sum-power constraint replace the method's."
        )
    for caveat, key in hardware.caveats():
        yield f"{name}: {caveat}; receivers.{name}.{key} = true includes it."


def caveats(point: Point) -> Iterator[str]:
    """Yields a note for each assumption that a reader of this point's results should know."""
    yield from point.channel.caveats()
    if point.array.load and not point.channel.has_isolated_elements:
        yield (
            "with array.coupling, your channel is taken to lead to the antennas' open-circuit "
            "voltages. If it has less spatial correlation than the antennas' positions imply, a "
            "matched receiver shows a false gain in SNR."
        )
    yield from _beam_sweep_caveats(point)
    yield from _local_minimum_caveats(point)
    yield from _device_caveats(point)
    yield from _interference_caveats(point)
    yield from _consumption_caveats(point)
    data_blocks = point.blocks_for_data
    if data_blocks and point.run.blocks < data_blocks:
        yield (
            f"run.blocks = {point.run.blocks} ends the run before the data, which fills "
            f"{data_blocks} blocks."
        )
    for receiver in point.receivers:
        yield from _receiver_caveats(point, receiver)
