"""From checked tables, with every key filled in, to a `Point`."""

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
from aircomp_sim.receivers import RECEIVER_TYPES
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.references import REFERENCE_TYPES
from aircomp_sim.references.base import Reference
from aircomp_sim.settings import checks
from aircomp_sim.settings.catalog import IMPAIRMENTS, SOLE_OWNERS, hardware_of
from aircomp_sim.settings.data import Data
from aircomp_sim.settings.ofdm import Ofdm
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver

_Table = Mapping[str, Any]
Mount = Callable[[int, float, Real], AntennaArray]
"""`AntennaArray.bind_to_link`, with its file."""


def _refuse(faults: Iterable[str]) -> None:
    for fault in faults:
        raise InputError(fault)


def channel_model(values: _Table) -> ChannelModel:
    """The model that [channel] chooses."""
    name = parse_type_name("channel.model", values["model"], CHANNEL_MODELS)
    return build_from_keys(CHANNEL_MODELS[name], values, model=name)


def _on_channel(ofdm: Ofdm, channel: ChannelModel) -> Ofdm:
    own = channel.implied_defaults().get("ofdm.subcarriers", ofdm.subcarriers)
    if own != ofdm.subcarriers:
        raise InputError(describe_size_conflict("ofdm.subcarriers", ofdm.subcarriers, own))
    return replace(ofdm, unused=channel.unused_subcarriers)


def _build_impairments(table: str, values: _Table) -> tuple[Any, ...]:
    """Returns the keys of each impairment that belongs to this table."""
    return tuple(build_from_keys(kind, values) for kind in IMPAIRMENTS[table])


def _hardware(name: str, values: _Table, seed: int, owners: _Table) -> Hardware:
    system = owners["system"]
    load = owners["array"].load
    antennas = values["antennas"] or system.ap_antennas
    if not system.streams <= antennas <= system.ap_antennas:
        raise InputError(
            f"receivers.{name}.antennas = {antennas}: must be from system.streams = "
            f"{system.streams} to system.ap_antennas = {system.ap_antennas}"
        )
    return build_from_keys(
        hardware_of(RECEIVER_TYPES[_type(name, values)]),
        values,
        antennas=antennas,
        streams=system.streams,
        noise_variance=system.noise,
        carrier_hz=system.carrier_hz,
        offsets_hz=tuple(owners["ofdm"].offsets_hz.tolist()),
        waveform=owners["ofdm"].waveform,
        seed=seed,
        load=load and replace(load, antennas=antennas),
        impairments=_build_impairments("receivers", values),
    )


def _type(name: str, values: _Table) -> str:
    return parse_type_name(f"receivers.{name}.type", values["type"], RECEIVER_TYPES)


def _receiver(
    name: str, values: _Table, hardware: Hardware, point: Point, longest_scan: int
) -> Receiver:
    """`point` has no receivers yet."""
    owner = RECEIVER_TYPES[kind := _type(name, values)]
    csi = point.csi
    registered = build_from_keys(owner, values, hardware=hardware) if is_registered(owner) else None
    default = keys_of(Receiver)["solver"].default
    solver = values["solver"].strip()
    solvers = {default: registered.solver()} if registered else hardware.solvers
    solver = next(iter(solvers)) if solver == default and default not in solvers else solver
    method = solvers[solver := parse_choice(f"receivers.{name}.solver", solver, solvers)]
    robust = csi.wants_robust_designs if values["robust"] is None else values["robust"]
    context = ReceiverContext(
        hardware,
        point.link_parameters,
        point.channel,
        point.system.budgets,
        point.run.slots_per_block,
        point.timing.design_latency_slots,
        longest_scan,
        values["pilot_repeats"],
        robust,
        has_own_precoders=method.is_user_design or solver == "inversion",
        is_distorted=point.is_distorted(hardware),
    )
    return build_from_keys(
        Receiver,
        values,
        name=name,
        type=kind,
        solver=solver,
        robust=robust,
        hardware=hardware,
        registered=registered,
        method=method,
        options=method.options(seed=point.seed, **{each: values[each] for each in method.settings}),
        estimator=csi,
        context=context,
        frame=csi.frame(context),
        counts_watts=point.consumption.is_counted,
    )


def _reference(name: str, values: _Table) -> Reference:
    kind = parse_choice(f"references.{name}.type", values["type"].strip(), REFERENCE_TYPES)
    return build_from_keys(REFERENCE_TYPES[kind], values, name=name, type=kind)


def build_point(
    tables: _Table, channel: ChannelModel, data: Data, mount: Mount, stated: Collection[str]
) -> Point:
    """Raises InputError at the first rule that is broken.

    `channel`, `data` and the array to `mount` have opened any file. `stated` are the tables and the
    dotted keys that the scenario gives. Without run.blocks, a run lasts as long as its data.
    """
    owners: dict[str, Any] = {
        name: build_from_keys(kind, tables[name]) for name, kind in SOLE_OWNERS.items()
    }
    owners["ofdm"] = _on_channel(owners["ofdm"], channel)
    impairments = _build_impairments("devices", tables["devices"])
    owners["devices"] = replace(owners["devices"], impairments=impairments)
    owners["consumption"] = replace(owners["consumption"], is_counted="consumption" in stated)
    _refuse(owners["system"].faults())
    _refuse(owners["ofdm"].faults(owners["system"].carrier_hz, owners["run"].slot_seconds))
    system = owners["system"]
    owners["array"] = mount(system.ap_antennas, system.carrier_hz, owners["ofdm"].offsets_hz)
    name = parse_choice("csi.estimator", tables["csi"]["estimator"].strip(), ESTIMATORS)
    owners |= {
        "data": data,
        "csi": build_from_keys(ESTIMATORS[name], tables["csi"], estimator=name),
    }
    owners["references"] = tuple(starmap(_reference, tables["references"].items()))
    point = build_from_keys(Point, tables, **owners, channel=channel, receivers=())
    given = tables["receivers"]
    units = {name: _hardware(name, values, point.seed, owners) for name, values in given.items()}
    longest = max(each.scan_rounds for each in units.values())
    receivers = tuple(_receiver(name, given[name], units[name], point, longest) for name in given)
    point = replace(point, receivers=receivers)
    _refuse(checks.pilot_faults(point))
    if "run.blocks" not in stated and (blocks := point.blocks_for_data):
        point = replace(point, run=replace(point.run, blocks=blocks))
    _refuse(checks.faults(point))
    for receiver in receivers:
        if receiver.method.extra:
            import_extra(*receiver.method.extra)
    return point
