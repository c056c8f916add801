"""Keeps a value that may be meant for another type of receiver from reaching a receiver.

A receiver's class may list `unshared_keys`. It takes such a key only from its own table. A wildcard
does not set it, and neither does its own table if a sweep also gives the receiver a type that
shares the key. So a scenario that changes its MiLACs' components leaves its hybrid receivers alone.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from aircomp_sim.core.keys import keys_of
from aircomp_sim.receivers import RECEIVER_TYPES
from aircomp_sim.settings.catalog import hardware_class_of


def _find_hardware_class(type_name: Any) -> Any:
    """Returns the class of a receiver's hardware, or None if the type is unknown."""
    wanted = str(type_name).strip().lower()
    owners = (owner for name, owner in RECEIVER_TYPES.items() if name.lower() == wanted)
    return hardware_class_of(next(owners, None))  # type: ignore[arg-type]


def list_unshared_keys(type_name: Any) -> Collection[str]:
    """Returns the names of the keys that this type of receiver takes only from its own table."""
    return getattr(_find_hardware_class(type_name), "unshared_keys", ())


def _shares(type_name: Any, key: str) -> bool:
    """Returns whether this type of receiver reads the key, wherever its value comes from."""
    owner = _find_hardware_class(type_name)
    return bool(owner) and key in keys_of(owner) and key not in list_unshared_keys(type_name)


def find_withheld_keys(
    receivers: Mapping[str, Any],
    swept_values: Mapping[str, list[Any]],
    targets: Mapping[str, list[str]],
) -> Iterator[tuple[str, str]]:
    """Yields each dotted key that must not reach its receiver at one sweep point, and the reason.

    A reason completes the sentence "KEY has no effect".

    Args:
        receivers: The tables [receivers.NAME] at that point.
        swept_values: Each swept key's values over the whole sweep.
        targets: For each swept key, the dotted keys that it sets.
    """
    sources = {target: key for key, dotted_keys in targets.items() for target in dotted_keys}
    for name, table in receivers.items():
        type_name = table.get("type")
        swept_types = swept_values.get(sources.get(f"receivers.{name}.type", ""), [])
        for key in table.keys() & list_unshared_keys(type_name):
            dotted = f"receivers.{name}.{key}"
            reason = f'with type = "{type_name}"'
            if any(_shares(each, key) for each in swept_types):
                yield dotted, f"{reason} if the type is swept; give that type a receiver of its own"
            elif sources.get(dotted, dotted) != dotted:
                yield dotted, f"{reason} if a wildcard sets it; set {dotted} itself"
