"""Reads Octave's default format, that of `save -text`. The file is loaded whole.

Each value has comment lines with its name, its type and further keywords, and then its content:

    # name: H
    # type: complex matrix
    # rows: 1
    # columns: 2
     (1,0) (0,-1)
"""

import re
from collections.abc import Iterator
from contextlib import nullcontext
from functools import cache
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.files.faults import (
    DamageError,
    build_damage_error,
    check_fits_in_memory,
    translate_parser_errors,
)
from aircomp_sim.files.readers import nesting, octave_types
from aircomp_sim.files.readers.nesting import Tree
from aircomp_sim.files.stored import (
    EMPTY,
    Shape,
    StoredArray,
    Variable,
    build_damaged_variable,
    build_object_variable,
)

_VALUE_HEADER = re.compile(rb"[#%] name: ([^\r\n]*)\r?\n[#%] type: (?:global )?([^\r\n]*)\r?\n")
_KEYWORD_LINE = re.compile(rb"\s*[#%] (rows|columns|ndims|length|elements|classname): *(\S+)\r?\n")
_SHAPE_LINE = re.compile(rb"((?: +\d{1,15}){1,32}) *\r?\n")
# The last line of a function handle that has captured variables, which gives their number.
_CAPTURED_COUNT_LINE = re.compile(rb"\n[#%] length: (\d{1,15})\s*\Z")
_PUNCTUATION_TO_SPACES = bytes.maketrans(b"(,)", b"   ")  # for complex numbers, such as (1,0)
_MAX_COUNT_DIGITS = 15


def is_octave_text(head: bytes) -> bool:
    """Returns whether a variable begins in a file's first bytes, with only comments above it."""
    first_value = _VALUE_HEADER.search(head)
    if not first_value:
        return False
    lines_above = head[: first_value.start()].splitlines()
    return all(line.strip()[:1] in (b"", b"#", b"%") for line in lines_above)


def _build_variable(
    text: memoryview, shape: Shape, is_complex: bool, is_row_major: bool
) -> Variable:
    """Returns the variable for the numbers in `text`, which are parsed when they are first read."""
    count = prod(shape) * (2 if is_complex else 1)
    if not count:
        return EMPTY
    if 2 * count > len(text) or text[-1] != ord("\n"):  # A number needs a digit and a separator.
        return build_damaged_variable(build_damage_error("a variable ends early"))

    @cache
    def load() -> NDArray[Any]:
        words = bytes(text).translate(_PUNCTUATION_TO_SPACES).replace(b"NA", b"nan").strip()
        with translate_parser_errors(ValueError):
            numbers = np.fromstring(words, sep=" ")
        if len(numbers) != count:
            raise build_damage_error(f"a variable has {len(numbers)} numbers, where {count} belong")
        numbers = numbers.view(complex) if is_complex else numbers
        return numbers.reshape(shape, order="C" if is_row_major else "F")

    return StoredArray(shape, is_complex, lambda: nullcontext(load().__getitem__))


class _Parser:
    """Parses a file's text in one pass. Each method moves past what it reads.

    An argument `depth` counts the cells and structs that enclose the current value.
    """

    def __init__(self, text: bytes) -> None:
        self._text = text
        self._position = 0

    def _take_keyword(self, name: bytes) -> bytes | None:
        """Returns the value on the next line if that line has this keyword, or else None."""
        match = _KEYWORD_LINE.match(self._text, self._position)
        if not match or match[1] != name:
            return None
        self._position = match.end()
        return match[2]

    def _take_count(self, name: bytes) -> int:
        """Returns the integer on the next line, which must have this keyword."""
        value = self._take_keyword(name)
        if not value or not value.isdigit() or len(value) > _MAX_COUNT_DIGITS:
            raise build_damage_error(f"a variable lacks the line with its {name.decode()}")
        return int(value)

    def _take_shape(self) -> tuple[Shape, bool]:
        """Returns a value's shape, and whether its entries are row-major and not column-major."""
        if self._take_keyword(b"ndims") is None:
            return (self._take_count(b"rows"), self._take_count(b"columns")), True
        match = _SHAPE_LINE.match(self._text, self._position)
        if not match:
            raise build_damage_error("a variable lacks the line with its shape")
        self._position = match.end()
        return tuple(map(int, match[1].split())), False

    def _take_content(self) -> memoryview:
        """Returns all the text up to the next value."""
        next_value = _VALUE_HEADER.search(self._text, self._position)
        start = self._position
        self._position = next_value.start() if next_value else len(self._text)
        return memoryview(self._text)[start : self._position]

    def _parse_members(self, count: int, depth: int) -> list[tuple[str, Tree]]:
        """Returns the name and the variables of each of the next `count` cells or fields."""
        members = []
        for _ in range(count):
            member = self._parse_named_value(depth + 1)
            if member is None:
                raise build_damage_error("a cell array or struct ends early")
            members.append(member)
        return members

    def _skip_bytes(self, count: int) -> None:
        self._position = min(self._position + count, len(self._text))

    def _skip_string(self) -> None:
        """Skips a string by its stated length, since its text could look like a value's header."""
        rows = self._take_keyword(b"elements")
        if rows is None:
            shape, _ = self._take_shape()
            self._skip_bytes(prod(shape))
        elif rows.isdigit() and len(rows) < _MAX_COUNT_DIGITS:
            for _row in range(int(rows)):
                self._skip_bytes(self._take_count(b"length"))

    def _skip_unusable_value(self, type_name: str, depth: int) -> Variable:
        """Skips a value that is no array, with any values inside it, and returns its variable."""
        if type_name.endswith("string"):
            self._skip_string()
        elif type_name == "lazy_index":
            self._parse_members(1, depth)
        elif type_name == "function handle":
            if captured := _CAPTURED_COUNT_LINE.search(self._take_content()):
                self._parse_members(int(captured[1]), depth)
        elif type_name == "class":
            class_name = self._take_keyword(b"classname") or b"?"
            self._parse_members(self._take_count(b"length"), depth)
            return build_object_variable(class_name.decode(errors="replace"))
        return octave_types.build_unusable_variable(type_name)

    def _parse_value(self, type_name: str, depth: int) -> Tree:
        """Returns the variables within a value whose name and type have just been read."""
        if depth > nesting.MAX_DEPTH:
            raise DamageError(nesting.TOO_DEEP.reason)
        if type_name == "cell":
            shape, _ = self._take_shape()
            cells = self._parse_members(prod(shape), depth)
            return nesting.build_cell_tree(shape, [tree for _, tree in cells])
        if type_name in octave_types.STRUCT_TYPES:
            self._take_shape()
            fields = self._parse_members(self._take_count(b"length"), depth)
            return nesting.build_struct_tree(dict(fields))
        if not octave_types.is_numeric(type_name):
            return {"": self._skip_unusable_value(type_name, depth)}
        shape, is_row_major = ((1, 1), True) if type_name.endswith("scalar") else self._take_shape()
        is_complex = "complex" in type_name
        return {"": _build_variable(self._take_content(), shape, is_complex, is_row_major)}

    def _parse_named_value(self, depth: int) -> tuple[str, Tree] | None:
        """Returns the next value's name and its variables, or None at the end of the file.

        Damage makes the enclosing top-level variable unusable. If that is a cell array or a struct,
        the rest of the file is skipped, so that its members do not pass for variables.
        """
        header = _VALUE_HEADER.search(self._text, self._position)
        if not header:
            return None
        self._position = header.end()
        name, type_name = (group.decode(errors="replace") for group in header.groups())
        try:
            return name, self._parse_value(type_name, depth)
        except DamageError as error:
            if depth:
                raise
            if type_name in (*octave_types.STRUCT_TYPES, "cell"):
                self._position = len(self._text)
            return name, {"": build_damaged_variable(error)}

    def parse_file(self) -> Iterator[tuple[str, Tree]]:
        """Yields the name of each top-level value, and the variables within it."""
        while named_value := self._parse_named_value(0):
            yield named_value


def list_octave_text_variables(path: Path) -> dict[str, Variable]:
    """Returns the variables in one of Octave's text files by name, with Octave's order of axes."""
    check_fits_in_memory(2 * path.stat().st_size)
    return nesting.flatten_trees(dict(_Parser(path.read_bytes()).parse_file()))
