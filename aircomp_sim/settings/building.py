"""Builds a `Point` from a scenario's tables, once each key is checked and has a value."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from itertools import starmap
from typing import Any

from aircomp_sim.channels.antennas.array import AntennaArray
from aircomp_sim.channels.models import CHANNEL_MODELS
from aircomp_sim.channels.models.base import ChannelModel
from aircomp_sim.channels.models.from_file import describe_size_conflict
from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError, import_extra, parse_choice
from aircomp_sim.core.keys import build_from_keys, keys_of
from aircomp_sim.core.plugins import is_registered, parse_type_name
from aircomp_sim.estimation import ESTIMATORS
from aircomp_sim.estimation.base import ReceiverContext
from aircomp_sim.hardware.feed import Feed
from aircomp_sim.receivers import RECEIVER_TYPES
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.references import REFERENCE_TYPES
from aircomp_sim.references.base import Reference
from aircomp_sim.settings import checks
from aircomp_sim.settings.catalog import FIXED_OWNERS, IMPAIRMENTS, hardware_class_of
from aircomp_sim.settings.data import Data
from aircomp_sim.settings.ofdm import Ofdm
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver

_Table = Mapping[str, Any]

ArrayBuilder = Callable[[int, float, Real], AntennaArray]
"""Takes M, the carrier frequency and the subcarriers' offsets in Hz, and returns the antenna array.

It is `AntennaArray.bind_to_link`, with any Touchstone file already supplied.
"""


def _raise_first(messages: Iterable[str]) -> None:
    """Raises InputError with the first message, if there is one."""
    for message in messages:
        raise InputError(message)


def build_channel_model(values: _Table) -> ChannelModel:
    """Returns the channel model that the values of [channel] describe."""
    name = parse_type_name("channel.model", values["model"], CHANNEL_MODELS)
    return build_from_keys(CHANNEL_MODELS[name], values, model=name)


def _drop_unused_subcarriers(ofdm: Ofdm, channel: ChannelModel) -> Ofdm:
    """Returns `ofdm` without the subcarriers that a channel file leaves unused.

    Raises:
        InputError: If the channel file has another number of subcarriers than `ofdm`.
    """
    in_file = channel.implied_defaults().get("ofdm.subcarriers", ofdm.subcarriers)
    if in_file != ofdm.subcarriers:
        raise InputError(describe_size_conflict("ofdm.subcarriers", ofdm.subcarriers, in_file))
    return replace(ofdm, unused=channel.unused_subcarriers)


def _build_impairments(table: str, values: _Table) -> tuple[Any, ...]:
    """Returns the owner of the keys of each impairment that belongs to this table."""
    return tuple(build_from_keys(impairment, values) for impairment in IMPAIRMENTS[table])


def _parse_receiver_type(name: str, values: _Table) -> str:
    return parse_type_name(f"receivers.{name}.type", values["type"], RECEIVER_TYPES)


def _build_feed(name: str, values: _Table, array: AntennaArray) -> Feed | None:
    """Returns the fixed feed network of the receiver `name`, or None if it has none."""
    if not values["fixed_subarray"]:
        return None
    rows, columns = values["fixed_subarray"]
    panel = array.panel
    if panel.rows % rows or panel.columns % columns:
        hint = "" if array.shape else "; give array.shape, without which the antennas form one row"
        raise InputError(
            f"receivers.{name}.fixed_subarray = [{rows}, {columns}]: must divide the panel's "
            f"[{panel.rows}, {panel.columns}] rows and columns{hint}"
        )
    return Feed(panel, (rows, columns), values["downtilt_deg"], values["feed_loss_db"], array.load)


def _build_hardware(name: str, values: _Table, point: Point) -> Hardware:
    """Returns the hardware of the receiver `name`, whose table holds `values`."""
    system = point.system
    load = point.array.load
    feed = _build_feed(name, values, point.array)
    available = feed.ports if feed else system.ap_antennas
    antennas = values["antennas"] or available
    if available < system.streams:
        raise InputError(
            f"receivers.{name}.fixed_subarray = {values['fixed_subarray']}: leaves fewer ports "
            f"({available}) than system.streams = {system.streams}"
        )
    if not system.streams <= antennas <= available:
        limit = f"the feed's {available} ports" if feed else f"system.ap_antennas = {available}"
        raise InputError(
            f"receivers.{name}.antennas = {antennas}: must be from system.streams = "
            f"{system.streams} to {limit}"
        )
    return build_from_keys(
        hardware_class_of(RECEIVER_TYPES[_parse_receiver_type(name, values)]),
        values,
        antennas=antennas,
        streams=system.streams,
        noise_variance=system.noise_power,
        carrier_hz=system.carrier_hz,
        offsets_hz=tuple(point.ofdm.offsets_hz.tolist()),
        waveform=point.ofdm.waveform,
        seed=point.seed,
        load=feed.load(antennas) if feed else load and replace(load, antennas=antennas),
        feed=feed,
        impairments=_build_impairments("receivers", values),
    )


def _build_receiver(
    name: str, values: _Table, hardware: Hardware, point: Point, max_beam_sweep_rounds: int
) -> Receiver:
    """Returns a receiver with its solver and its pilot schedule.

    Args:
        name: The NAME of its table [receivers.NAME].
        values: The values of that table.
        hardware: Its hardware.
        point: The sweep point, which has no receivers yet.
        max_beam_sweep_rounds: The most pilot rounds that any receiver needs for a beam sweep.
    """
    type_name = _parse_receiver_type(name, values)
    receiver_class = RECEIVER_TYPES[type_name]
    default_solver = keys_of(Receiver)["solver"].default
    registered = None
    solvers = hardware.solvers
    if is_registered(receiver_class):
        registered = build_from_keys(receiver_class, values, hardware=hardware)
        solvers = {default_solver: registered.solver()}

    solver_name = values["solver"].strip()
    if solver_name == default_solver and default_solver not in solvers:
        solver_name = next(iter(solvers))
    solver_name = parse_choice(f"receivers.{name}.solver", solver_name, solvers)
    method = solvers[solver_name]
    option_values = {each: values[each] for each in method.option_names}

    csi = point.csi
    robust = csi.is_robust_by_default if values["robust"] is None else values["robust"]
    context = ReceiverContext(
        hardware,
        point.link_parameters,
        point.channel,
        point.system.budgets,
        point.run.slots_per_block,
        point.timing.design_latency_slots,
        max_beam_sweep_rounds,
        values["pilot_repeats"],
        robust,
        has_own_precoders=method.is_user_design or solver_name == "inversion",
        uses_reciprocity=point.downlink.uses_reciprocity,
        is_distorted=point.is_distorted(hardware),
        oscillators=point.oscillators,
        has_phase_errors=bool(point.oscillators or point.devices.has_sync_errors),
        interferers=point.interference.sources,
        downlink_slots=point.downlink.count_slots(point.system, hardware),
        max_data_slots=point.run.data_slots,
    )
    return build_from_keys(
        Receiver,
        values,
        name=name,
        type=type_name,
        solver=solver_name,
        robust=robust,
        hardware=hardware,
        registered=registered,
        method=method,
        options=method.options(seed=point.seed, **option_values),
        estimator=csi,
        context=context,
        frame=csi.frame(context),
        counts_watts=point.consumption.is_counted,
    )


def _build_receivers(tables: _Table, point: Point) -> tuple[Receiver, ...]:
    """Returns the receivers of a point that has none yet, given their tables by name.

    All hardware is built first, because one receiver's pilots may depend on another's RF chains.
    """
    hardware = {name: _build_hardware(name, values, point) for name, values in tables.items()}
    max_beam_sweep_rounds = max(each.beam_sweep_rounds for each in hardware.values())
    return tuple(
        _build_receiver(name, values, hardware[name], point, max_beam_sweep_rounds)
        for name, values in tables.items()
    )


def _build_reference(name: str, values: _Table) -> Reference:
    type_name = parse_choice(f"references.{name}.type", values["type"].strip(), REFERENCE_TYPES)
    return build_from_keys(REFERENCE_TYPES[type_name], values, name=name, type=type_name)


def build_point(
    tables: _Table,
    channel: ChannelModel,
    data: Data,
    build_array: ArrayBuilder,
    explicit_keys: Collection[str],
) -> Point:
    """Returns the sweep point that the tables describe.

    Unless the scenario gives run.blocks, a run with a data file lasts as long as its data.

    Args:
        tables: The checked tables, in which every key has a value.
        channel: The channel model, which has opened any channel file.
        data: The owner of [data], which has opened any data file.
        build_array: Returns the antenna array for the link's size and frequencies.
        explicit_keys: The names of the tables and the dotted keys that the scenario itself gives.

    Raises:
        InputError: At the first keys that contradict each other.
    """
    owners: dict[str, Any] = {
        name: build_from_keys(owner, tables[name]) for name, owner in FIXED_OWNERS.items()
    }
    system = owners["system"]
    ofdm = _drop_unused_subcarriers(owners["ofdm"], channel)
    impairments = _build_impairments("devices", tables["devices"])
    _raise_first(system.faults())
    _raise_first(ofdm.faults(system.carrier_hz, owners["run"].slot_seconds))
    array = build_array(system.ap_antennas, system.carrier_hz, ofdm.offsets_hz)
    estimator = parse_choice("csi.estimator", tables["csi"]["estimator"].strip(), ESTIMATORS)
    owners |= {
        "ofdm": ofdm,
        "array": array,
        "data": data,
        "devices": replace(owners["devices"], impairments=impairments),
        "consumption": replace(owners["consumption"], is_counted="consumption" in explicit_keys),
        "csi": build_from_keys(ESTIMATORS[estimator], tables["csi"], estimator=estimator),
        "references": tuple(starmap(_build_reference, tables["references"].items())),
    }
    point = build_from_keys(Point, tables, **owners, channel=channel, receivers=())
    point = replace(point, receivers=_build_receivers(tables["receivers"], point))

    # The frames are checked first, since `blocks_for_data` needs room for data in each block.
    _raise_first(checks.frame_faults(point))
    if "run.blocks" not in explicit_keys and (blocks := point.blocks_for_data):
        point = replace(point, run=replace(point.run, blocks=blocks))
    _raise_first(checks.faults(point))
    for receiver in point.receivers:
        if receiver.method.extra:  # a missing optional package is reported before the run starts
            import_extra(*receiver.method.extra)
    return point
