"""Finds out which keys have an effect at a sweep point, and with what values.

A scenario uses this to refuse a key that it sets in vain, and to store the values that it ran with.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from aircomp_sim.core.keys import first_unmet_need, keys_of
from aircomp_sim.settings.catalog import FIXED_OWNERS, keys_in
from aircomp_sim.settings.point import Point

KEYS_THAT_NEED = {
    "ofdm.subcarriers": ("devices.timing_error_s", "csi.comb", "csi.assumed_delay_spread_s"),
    "system.power_dbm": (
        "consumption.device_mw",
        "consumption.device_sleep_mw",
        "consumption.pa_efficiency",
    ),
    "run.data_slots": ("consumption.sleep_mw", "consumption.device_sleep_mw"),
}
"""For some optional keys, the keys in other tables that have no effect without them."""


@dataclass(frozen=True)
class _TableInUse:
    """One table of a sweep point, with the keys that are read from it.

    Attributes:
        name: The table's name, such as "receivers".
        prefix: The start of its dotted keys, such as "receivers.milac.".
        owner_by_key: For each key that is read, the object that holds its value.
        selection: The keys that selected those objects, as a message quotes them.
    """

    name: str
    prefix: str
    owner_by_key: dict[str, Any]
    selection: str = ""


def _index_by_key(*owners: Any) -> dict[str, Any]:
    """Returns the owners by the names of the keys that they declare."""
    return {name: owner for owner in owners for name in keys_of(owner.__class__)}


def _iterate_tables(point: Point) -> Iterator[_TableInUse]:
    """Yields the point's tables, with one for each receiver and each reference."""
    for name in FIXED_OWNERS:
        impairments = point.devices.impairments if name == "devices" else ()
        yield _TableInUse(name, f"{name}.", _index_by_key(getattr(point, name), *impairments))
    channel = point.channel
    yield _TableInUse("channel", "channel.", _index_by_key(channel), f'model = "{channel.model}"')
    csi = point.csi
    yield _TableInUse("csi", "csi.", _index_by_key(csi), f'estimator = "{csi.estimator}"')
    for receiver in point.receivers:
        owner_by_key = _index_by_key(receiver, *receiver.list_owners(receiver.hardware))
        owner_by_key |= dict.fromkeys(receiver.method.option_names, receiver.options)
        selection = f'type = "{receiver.type}" and solver = "{receiver.solver}"'
        yield _TableInUse("receivers", f"receivers.{receiver.name}.", owner_by_key, selection)
    for reference in point.references:
        prefix = f"references.{reference.name}."
        selection = f'type = "{reference.type}"'
        yield _TableInUse("references", prefix, _index_by_key(reference), selection)


def collect_values_in_use(point: Point) -> dict[str, Any]:
    """Returns the value of each key that is read, by dotted key, including derived defaults."""
    return {
        table.prefix + name: getattr(owner, name)
        for table in _iterate_tables(point)
        for name, owner in table.owner_by_key.items()
    }


def find_unused_keys(point: Point) -> dict[str, str]:
    """Returns the reason for each dotted key that has no effect at this point.

    A reason completes the sentence "KEY has no effect", as "without data.path" does.
    """
    reasons = {}
    for table in _iterate_tables(point):
        for name in keys_in(table.name):
            if name not in table.owner_by_key:
                reasons[table.prefix + name] = f"with {table.selection}"
            elif unmet_need := first_unmet_need(table.owner_by_key[name], name):
                reasons[table.prefix + name] = f"without {unmet_need}"

    # A `Need` sees only the key's owner, so the conditions on other tables are listed here.
    for required_key, dependent_keys in KEYS_THAT_NEED.items():
        if attrgetter(required_key)(point) is None:
            for dotted in dependent_keys:
                reasons.setdefault(dotted, f"without {required_key}")
    has_feed = any(receiver.hardware.feed for receiver in point.receivers)
    if not (point.channel.has_isolated_elements or point.array.has_dipoles or has_feed):
        model = point.channel.model
        reason = f'with model = "{model}", whose channel already includes the array\'s geometry'
        reasons |= dict.fromkeys(("array.shape", "array.order", "array.spacing"), reason)
    if not point.data.path:
        reasons |= {f"data.{name}": "without data.path" for name in keys_in("data")}
    return reasons
