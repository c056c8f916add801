"""From checked tables, with every key filled in, to a `Point`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from aircomp_sim.channels.models import CHANNEL_MODELS
from aircomp_sim.channels.models.base import ChannelModel
from aircomp_sim.channels.models.from_file import size_fault
from aircomp_sim.core.errors import InputError, checked_choice, import_extra
from aircomp_sim.core.keys import built, keys_of
from aircomp_sim.core.plugins import checked_kind, is_registered
from aircomp_sim.receivers import RECEIVER_TYPES
from aircomp_sim.settings import checks
from aircomp_sim.settings.catalog import SOLE_OWNERS, hardware_of
from aircomp_sim.settings.data import Data
from aircomp_sim.settings.frame import Frame
from aircomp_sim.settings.ofdm import Ofdm
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver

_Table = Mapping[str, Any]


def _refuse(faults: Iterable[str]) -> None:
    for fault in faults:
        raise InputError(fault)


def channel_model(values: _Table) -> ChannelModel:
    """The model that [channel] chooses."""
    name = checked_kind("channel.model", values["model"], CHANNEL_MODELS)
    return built(CHANNEL_MODELS[name], values, model=name)


def _on_channel(ofdm: Ofdm, channel: ChannelModel) -> Ofdm:
    own = channel.implied().get("ofdm.subcarriers", ofdm.subcarriers)
    if own != ofdm.subcarriers:
        raise InputError(size_fault("ofdm.subcarriers", ofdm.subcarriers, own))
    return replace(ofdm, unused=channel.unused_subcarriers)


def _receiver(name: str, values: _Table, seed: int, owners: _Table) -> Receiver:
    system, csi = owners["system"], owners["csi"]
    kind = checked_kind(f"receivers.{name}.type", values["type"], RECEIVER_TYPES)
    owner = RECEIVER_TYPES[kind]
    hardware = built(
        hardware_of(owner),
        values,
        antennas=system.ap_antennas,
        streams=system.streams,
        noise_variance=system.noise,
        carrier_hz=system.carrier_hz,
        offsets_hz=tuple(owners["ofdm"].offsets_hz.tolist()),
        seed=seed,
    )
    registered = built(owner, values, hardware=hardware) if is_registered(owner) else None
    default, solver = keys_of(Receiver)["solver"].default, values["solver"].strip()
    solvers = {default: registered.solver()} if registered else hardware.solvers
    solver = next(iter(solvers)) if solver == default and default not in solvers else solver
    method = solvers[solver := checked_choice(f"receivers.{name}.solver", solver, solvers)]
    pilots = csi.pilots(system, values["pilot_repeats"])
    frame = Frame(
        pilots.length if pilots else 0,
        -(-hardware.antennas // hardware.chains),
        csi.scan_every_blocks if pilots and hardware.analog else None,  # else each round is a scan
        owners["run"].slots_per_block,
        owners["timing"].design_latency_slots,
    )
    return built(
        Receiver,
        values,
        name=name,
        type=kind,
        solver=solver,
        hardware=hardware,
        registered=registered,
        method=method,
        options=method.options(seed=seed, **{each: values[each] for each in method.settings}),
        pilots=pilots,
        frame=frame,
    )


def build_point(tables: _Table, channel: ChannelModel, data: Data, has_length: bool) -> Point:
    """Raises InputError at the first rule that is broken.

    `channel` and `data` have opened any file. Unless the scenario `has_length`, a run lasts as long
    as its data.
    """
    owners: dict[str, Any] = {name: built(kind, tables[name]) for name, kind in SOLE_OWNERS.items()}
    owners["ofdm"] = _on_channel(owners["ofdm"], channel)
    _refuse(owners["system"].faults())
    _refuse(owners["ofdm"].faults(owners["system"].carrier_hz, owners["run"].slot_seconds))
    receivers = tuple(
        _receiver(name, values, tables["seed"], owners)
        for name, values in tables["receivers"].items()
    )
    point = built(Point, tables, **owners | {"data": data}, channel=channel, receivers=receivers)
    _refuse(checks.pilot_faults(point))
    if not has_length and (blocks := point.blocks_for_data):
        point = replace(point, run=replace(point.run, blocks=blocks))
    _refuse(checks.faults(point))
    for receiver in receivers:
        if receiver.method.extra:
            import_extra(*receiver.method.extra)
    return point
