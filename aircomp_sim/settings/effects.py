"""Which keys have an effect at a sweep point, and with what values."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from aircomp_sim.core.keys import first_unmet_need, keys_of
from aircomp_sim.settings.catalog import SOLE_OWNERS, keys_in
from aircomp_sim.settings.point import Point


@dataclass(frozen=True)
class _TableInUse:
    """A table of a point: the owner of each key that is read, and what chose those owners."""

    name: str
    prefix: str
    owners: dict[str, Any]
    choice: str = ""


def _owned(*owners: Any) -> dict[str, Any]:
    return {name: owner for owner in owners for name in keys_of(owner.__class__)}


def _tables(point: Point) -> Iterator[_TableInUse]:
    for name in SOLE_OWNERS:
        impairments = point.devices.impairments if name == "devices" else ()
        yield _TableInUse(name, f"{name}.", _owned(getattr(point, name), *impairments))
    model = point.channel
    yield _TableInUse("channel", "channel.", _owned(model), f'model = "{model.model}"')
    yield _TableInUse("csi", "csi.", _owned(point.csi), f'estimator = "{point.csi.estimator}"')
    for each in point.receivers:
        owners = _owned(each, *each.owners(each.hardware))
        owners |= dict.fromkeys(each.method.settings, each.options)
        choice = f'type = "{each.type}" and solver = "{each.solver}"'
        yield _TableInUse("receivers", f"receivers.{each.name}.", owners, choice)
    for other in point.references:
        prefix = f"references.{other.name}."
        choice = f'type = "{other.type}"'
        yield _TableInUse("references", prefix, _owned(other), choice)


def values_in_force(point: Point) -> dict[str, Any]:
    """The dotted keys that are read, as their owners have completed them."""
    return {
        table.prefix + name: getattr(owner, name)
        for table in _tables(point)
        for name, owner in table.owners.items()
    }


def idle_keys(point: Point) -> dict[str, str]:
    """The dotted keys that have no effect, each with the reason."""
    idle = {}
    for table in _tables(point):
        for name in keys_in(table.name):
            if name not in table.owners:
                idle[table.prefix + name] = f"with {table.choice}"
            elif lacking := first_unmet_need(table.owners[name], name):
                idle[table.prefix + name] = f"without {lacking}"
    if not point.ofdm.subcarriers:
        of_bands = ("devices.timing_error_s", "csi.comb", "csi.assumed_delay_spread_s")
        idle = dict.fromkeys(of_bands, "without ofdm.subcarriers") | idle
    if not point.channel.has_isolated_elements and not point.array.has_dipoles:
        reason = f'with model = "{point.channel.model}", whose channel holds the antennas\' places'
        idle |= dict.fromkeys(("array.shape", "array.order", "array.spacing"), reason)
    if not point.data.path:
        idle |= {f"data.{name}": "without data.path" for name in keys_in("data")}
    return idle
