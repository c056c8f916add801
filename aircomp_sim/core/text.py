"""A string type for the reports that public functions return for people to read."""

from typing import Any


class Text(str):
    """A string that notebooks and the Python prompt display as plain lines, without escapes."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        printer.text(str(self))
