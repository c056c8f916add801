"""Octave's default format, save -text. The file is loaded whole."""

import re
from collections.abc import Iterator
from contextlib import nullcontext
from functools import cache
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.files.faults import DamageError, check_fits_in_memory, damaged, parsing
from aircomp_sim.files.readers import nesting, octave_types
from aircomp_sim.files.readers.nesting import Tree
from aircomp_sim.files.stored import EMPTY, Shape, Stored, Variable, matlab_object, unreadable

_VALUE = re.compile(rb"[#%] name: ([^\r\n]*)\r?\n[#%] type: (?:global )?([^\r\n]*)\r?\n")
_KEYWORD = re.compile(rb"\s*[#%] (rows|columns|ndims|length|elements|classname): *(\S+)\r?\n")
_LENGTHS = re.compile(rb"((?: +\d{1,15}){1,32}) *\r?\n")
_CAPTURED = re.compile(rb"\n[#%] length: (\d{1,15})\s*\Z")
_PUNCTUATION = bytes.maketrans(b"(,)", b"   ")


def is_octave_text(head: bytes) -> bool:
    """Whether a variable begins within these first bytes, below nothing but comments."""
    first = _VALUE.search(head)
    above = head[: first.start()].splitlines() if first else [b"no"]
    return all(line.strip()[:1] in (b"", b"#", b"%") for line in above)


def _array(text: memoryview, shape: Shape, is_complex: bool, is_by_row: bool) -> Variable:
    count = prod(shape) * (1 + is_complex)
    if not count:
        return EMPTY
    if 2 * count > len(text) or text[-1] != ord("\n"):
        return unreadable(damaged("a variable ends early"))

    @cache
    def load() -> NDArray[Any]:
        words = bytes(text).translate(_PUNCTUATION).replace(b"NA", b"nan").strip()
        with parsing(ValueError):
            numbers = np.fromstring(words, sep=" ")
        if len(numbers) != count:
            raise damaged(f"a variable has {len(numbers)} numbers, where {count} belong")
        numbers = numbers.view(complex) if is_complex else numbers
        return numbers.reshape(shape, order="C" if is_by_row else "F")

    return Stored(shape, is_complex, lambda: nullcontext(load().__getitem__))


class _Parser:
    """Goes through the text once. Each value has a name, a type, keywords, and then its content."""

    def __init__(self, text: bytes) -> None:
        self._text = text
        self._at = 0

    def _keyword(self, name: bytes) -> bytes | None:
        found = _KEYWORD.match(self._text, self._at)
        if not found or found[1] != name:
            return None
        self._at = found.end()
        return found[2]

    def _count(self, name: bytes) -> int:
        value = self._keyword(name)
        if not value or not value.isdigit() or len(value) > 15:
            raise damaged(f"a variable lacks the line with its {name.decode()}")
        return int(value)

    def _shape(self) -> tuple[Shape, bool]:
        """With it, whether the entries come row by row, and not with the first axis fastest."""
        if self._keyword(b"ndims") is None:
            return (self._count(b"rows"), self._count(b"columns")), True
        if not (found := _LENGTHS.match(self._text, self._at)):
            raise damaged("a variable lacks the line with its shape")
        self._at = found.end()
        return tuple(map(int, found[1].split())), False

    def _rest(self) -> memoryview:
        """All up to the next value."""
        following = _VALUE.search(self._text, self._at)
        start = self._at
        self._at = following.start() if following else len(self._text)
        return memoryview(self._text)[start : self._at]

    def _members(self, count: int, depth: int) -> list[tuple[str, Tree]]:
        found = []
        for _ in range(count):
            if (member := self._named(depth + 1)) is None:
                raise damaged("a cell array or struct ends early")
            found.append(member)
        return found

    def _skip_text(self) -> None:
        """It may hold anything, such as a line that begins a value."""
        if (rows := self._keyword(b"elements")) is None:
            size = prod(self._shape()[0])
            self._at = min(self._at + size, len(self._text))
        for _ in range(int(rows) if rows and rows.isdigit() and len(rows) < 15 else 0):
            length = self._count(b"length")
            self._at = min(self._at + length, len(self._text))

    def _other(self, kind: str, depth: int) -> Variable:
        if kind.endswith("string"):
            self._skip_text()
        elif kind == "lazy_index":
            self._members(1, depth)
        elif kind == "function handle" and (captured := _CAPTURED.search(self._rest())):
            self._members(int(captured[1]), depth)
        elif kind == "class":
            name = self._keyword(b"classname") or b"?"
            self._members(self._count(b"length"), depth)
            return matlab_object(name.decode(errors="replace"))
        return octave_types.other(kind)

    def _value(self, kind: str, depth: int) -> Tree:
        if depth > nesting.DEEPEST:
            raise DamageError(nesting.TOO_DEEP.reason)
        if kind == "cell":
            shape, _ = self._shape()
            return nesting.cells(shape, [tree for _, tree in self._members(prod(shape), depth)])
        if kind in octave_types.STRUCTS:
            self._shape()
            return nesting.struct(dict(self._members(self._count(b"length"), depth)))
        if not octave_types.is_numeric(kind):
            return {"": self._other(kind, depth)}
        shape, is_by_row = ((1, 1), True) if kind.endswith("scalar") else self._shape()
        return {"": _array(self._rest(), shape, "complex" in kind, is_by_row)}

    def _named(self, depth: int) -> tuple[str, Tree] | None:
        if not (found := _VALUE.search(self._text, self._at)):
            return None
        self._at = found.end()
        name, kind = (each.decode(errors="replace") for each in found.groups())
        try:
            return name, self._value(kind, depth)
        except DamageError as error:
            if depth:
                raise
            if kind in (*octave_types.STRUCTS, "cell"):  # its members must not pass for variables
                self._at = len(self._text)
            return name, {"": unreadable(error)}

    def variables(self) -> Iterator[tuple[str, Tree]]:
        while found := self._named(0):
            yield found


def octave_text_variables(path: Path) -> dict[str, Variable]:
    """Variables in Octave's axis order."""
    check_fits_in_memory(2 * path.stat().st_size)
    return nesting.variables(dict(_Parser(path.read_bytes()).variables()))
