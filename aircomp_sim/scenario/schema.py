"""Every scenario key, with its range and default. docs/scenarios.md says what each means."""

from math import inf
from typing import Annotated, Any, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from aircomp_sim.channels.channel_file import ROLES
from aircomp_sim.circuit.network import TOPOLOGIES
from aircomp_sim.core.errors import InputError, brief, choices, nearest
from aircomp_sim.scenario.values import (
    FLAG,
    PATH,
    SELECTION,
    TEXT,
    VARIABLE,
    choice,
    choice_list,
    count,
    number,
    numbers,
)

MAX_BLOCKS = 100_000_000
_MOST_ERRORS = 5

Flag = Annotated[bool, FLAG]
Text = Annotated[str, TEXT]


class Table(BaseModel):
    """A TOML table with fixed keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class System(Table):
    devices: Annotated[int, count(1, 100_000)]
    device_antennas: Annotated[int, count(1, 1024)]
    ap_antennas: Annotated[int, count(1, 16_384)]
    streams: Annotated[int, count(1, 256)]
    power: Annotated[float | list[float], numbers(1e-30, 1e30)] = 10.0
    power_dbm: Annotated[float | list[float] | None, numbers(-200, 200)] = None
    snr_db: Annotated[float, number(-200, 250)] = 10.0
    noise_variance: Annotated[float | None, number(1e-40, 1e40)] = None
    bandwidth_hz: Annotated[float | None, number(1e-3, 1e13)] = None
    noise_figure_db: Annotated[float, number(0, 100)] = 0.0
    carrier_hz: Annotated[float, number(1, 1e15)] = 3.5e9


ALTERNATIVES = (("power", "power_dbm"), ("snr_db", "noise_variance", "bandwidth_hz"))
"""Keys of [system] that set the same thing; the first of each group is the default."""


class Channel(Table):
    model: Text = "rayleigh"
    gain_db: Annotated[float | list[float], numbers(-300, 300)] = 0.0
    doppler_hz: Annotated[float, number(0, 1e9)] = 0.0
    k_factor: Annotated[float, number(0, 1e12)] = 1.0
    ap_correlation: Annotated[float, number(0, 1)] = 0.0
    device_correlation: Annotated[float, number(0, 1)] = 0.0
    cell_radius_m: Annotated[float | None, number(1, 1e8)] = None
    min_distance_m: Annotated[float, number(1, 1e8)] = 10.0
    path_loss_exponent: Annotated[float, number(0, 8)] = 3.0
    shadowing_db: Annotated[float, number(0, 30)] = 0.0
    redraw_positions: Flag = False
    path: Annotated[str | None, PATH] = None
    variable: Annotated[str | list[str] | None, VARIABLE] = None
    axes: Annotated[list[str] | None, choice_list(ROLES.names)] = None
    select: dict[str, Annotated[int | str | list[int], SELECTION]] = {}
    normalize: Annotated[str, choice(("none", "mean", "device"))] = "none"
    conjugate: Flag = False
    cycle: Flag = False
    options: dict[str, Any] = {}


class Csi(Table):
    estimator: Annotated[str, choice(("perfect", "ls", "lmmse"))] = "perfect"
    pilot_repeats: Annotated[int, count(1, 100_000)] = 1


class Timing(Table):
    design_latency_slots: Annotated[int, count(0, 10**9)] = 0


class Devices(Table):
    dropout_probability: Annotated[float, number(0, 0.999)] = 0.0
    mean_absence_slots: Annotated[float, number(1, 1e9)] = 100.0
    phase_error_deg: Annotated[float, number(0, 360)] = 0.0


class Run(Table):
    blocks: Annotated[int, count(1, MAX_BLOCKS)] = 200
    slots_per_block: Annotated[int, count(1, 10**9)] = 100
    slot_seconds: Annotated[float, number(1e-15, 1e6)] = 1e-4
    target_interval_db: Annotated[float | None, number(1e-6, 100)] = None
    min_blocks: Annotated[int, count(2, MAX_BLOCKS)] = 30


class Receiver(Table):
    type: Text = "milac"
    solver: Text = "fast"
    robust: Flag = False
    start: Annotated[str, choice(("strongest", "random"))] = "strongest"
    restarts: Annotated[int, count(0, 1000)] = 0
    max_iterations: Annotated[int | None, count(1, 1_000_000)] = None
    tolerance: Annotated[float | None, number(0, 1)] = None
    inner_iterations: Annotated[int, count(1, 10_000_000)] = 200
    inner_tolerance: Annotated[float, number(0, 1)] = 1e-6
    topology: Annotated[str, choice(TOPOLOGIES)] = "full"
    gain: Annotated[str, choice(("none", "auto"))] = "none"
    z0: Annotated[float, number(1e-3, 1e6)] = 50.0
    bits: Annotated[int | None, count(1, 32)] = None
    max_susceptance: Annotated[float | None, number(1e-9, 1e6)] = None
    quality_factor: Annotated[float | None, number(0.01, inf)] = None
    thermal_noise: Flag = False
    component_tolerance: Annotated[float, number(0, 0.5)] = 0.0
    stuck_open: Annotated[float, number(0, 1)] = 0.0
    calibrated: Flag = False
    tuning: Annotated[str, choice(("aware", "round"))] = "aware"
    insertion_loss_db: Annotated[float, number(0, 100)] = 0.0
    rf_noise_db: Annotated[float | None, number(-200, 100)] = None
    options: dict[str, Any] = {}


class Record(Table):
    channels: Flag = False
    designs: Flag = False
    circuits: Flag = False
    signals: Flag = False
    history: Flag = False
    events: Flag = False


class Settings(Table):
    """Everything about one sweep point."""

    name: Text = "scenario"
    seed: Annotated[int, count(0, 2**63 - 1)] = 1
    system: System
    channel: Channel = Channel()
    csi: Csi = Csi()
    timing: Timing = Timing()
    devices: Devices = Devices()
    run: Run = Run()
    receivers: dict[str, Receiver]
    record: Record = Record()


def _tables() -> dict[str, type[Table]]:
    annotations = {name: field.annotation for name, field in Settings.model_fields.items()}
    found = {name: (get_args(kind) or (kind,))[-1] for name, kind in annotations.items()}
    return {name: kind for name, kind in found.items() if kind and issubclass(kind, Table)}


def _unknown(path: tuple[str, ...]) -> str:
    tables = _tables()
    allowed = [*Settings.model_fields, "sweep"] if len(path) == 1 else tables[path[0]].model_fields
    homes = [name for name, table in tables.items() if path[-1] in table.model_fields]
    if homes and not (len(path) > 1 and nearest(path[-1], allowed)):
        return f"it belongs in [{homes[0]}{'.NAME' if homes[0] == 'receivers' else ''}]"
    if len(path) > 1 and path[-1] in ("name", "seed"):
        return "it belongs at the top, before the first table"
    return choices(path[-1], allowed)


def _takes_lists(path: tuple[str, ...]) -> bool:
    field = _tables().get(path[0], Settings).model_fields.get(path[-1])
    return field is None or "list" in str(field.annotation)


def _explain(error: Any) -> str:
    path = tuple(map(str, error["loc"]))
    key, value = ".".join(path), brief(error["input"])
    if error["type"] == "missing":
        return f"{key} is required"
    if error["type"] == "extra_forbidden":
        return f"{key} = {value} is an unknown key: {_unknown(path)}"
    if error["type"] == "value_error":
        is_series = isinstance(error["input"], list) and not _takes_lists(path)
        hint = f". To try several values, give sweep.{key}" if is_series else ""
        return f"{key} = {value}: {error['ctx']['error']}{hint}"
    return f"{key} = {value}: must be a table, [{key}]"


def validated(table: type[Any], values: Any, prefix: str = "") -> Any:
    """`values` as that table, or an InputError with a line for each fault."""
    try:
        return table.model_validate(values)
    except ValidationError as failure:
        errors = sorted(failure.errors(), key=lambda error: error["type"] == "missing")
        located = [{**e, "loc": (*filter(None, [prefix]), *e["loc"])} for e in errors]
        raise InputError("\n".join(map(_explain, located[:_MOST_ERRORS]))) from None
