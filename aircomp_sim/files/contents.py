"""Lists the variables in one file, and picks the one that the key `variable` asks for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from pathlib import Path

from aircomp_sim.core.errors import InputError, suggest_name
from aircomp_sim.files import patterns
from aircomp_sim.files.axes import AxisRoles
from aircomp_sim.files.faults import DamageError
from aircomp_sim.files.formats import OCTAVE_HDF5, Format, detect_format
from aircomp_sim.files.stacks import stack_cells
from aircomp_sim.files.stored import StoredArray, UnusableVariable, Variable, join_real_and_imag
from aircomp_sim.files.tables.arrays import TableReader
from aircomp_sim.files.tables.containers import Tables

VariableChoice = str | Sequence[str] | None
"""The value of the key `variable`: one name, the names of two parts, or None for the only array."""

_MAX_LISTED = 40  # variables in an error message
_DEFAULT_TABLE_READER = TableReader()

# The grades of how much a variable looks like a channel. A long axis is one that is longer than 1.
_VERY_LIKELY = 0  # complex, with several long axes
_LIKELY = 1  # complex with one long axis, real with several, or unreadable but perhaps numeric
_POSSIBLE = 2  # real, with one long axis
UNLIKELY = 3  # a scalar
_IMPOSSIBLE = 4  # no array of numbers


def channel_sort_key(variable: Variable) -> tuple[int, int]:
    """Returns the sort key that puts likely channels first: a grade, then the negated size."""
    if isinstance(variable, UnusableVariable):
        grade = _LIKELY if variable.may_hold_numbers else _IMPOSSIBLE
        return grade, 0
    long_axis_count = sum(length > 1 for length in variable.shape)
    if long_axis_count == 0:
        grade = UNLIKELY
    elif long_axis_count == 1:
        grade = _LIKELY if variable.is_complex else _POSSIBLE
    else:
        grade = _VERY_LIKELY if variable.is_complex else _LIKELY
    return grade, -prod(variable.shape)


def _is_same_array(variable: Variable, stored: StoredArray) -> bool:
    """Returns whether `variable` is the array `stored`, perhaps under the name of a link."""
    return isinstance(variable, StoredArray) and variable.open is stored.open


def _list_spellings(name: str) -> tuple[str, ...]:
    """Returns a name as given, without its outer slashes, and with dots for its inner slashes."""
    return name, name.strip("/"), name.strip("/").replace("/", ".")


@dataclass(frozen=True)
class Contents:
    """The variables in a file.

    Attributes:
        format: The file's format.
        variables: Each variable under every name that it has. HDF5's links can give it several.
    """

    format: Format
    variables: dict[str, Variable]

    @cached_property
    def visible_variables(self) -> dict[str, Variable]:
        """The variables to show to a user, with likely channels first.

        The HDF5 paths of an Octave file are left out, since Octave's own names cover them.
        """
        hides_paths = self.format is OCTAVE_HDF5
        names = [name for name in self.variables if not (hides_paths and "/" in name)]
        names.sort(key=lambda name: channel_sort_key(self.variables[name]))
        return {name: self.variables[name] for name in names}

    @cached_property
    def usable(self) -> dict[str, StoredArray]:
        """The visible variables that are arrays of numbers, with likely channels first."""
        visible = self.visible_variables.items()
        return {name: variable for name, variable in visible if isinstance(variable, StoredArray)}

    def _describe_variables(self) -> str:
        """Returns a list of the variables and their shapes, for an error message."""
        lines = [
            f"\n  {name}: "
            f"{variable.shape if isinstance(variable, StoredArray) else variable.reason}"
            for name, variable in self.visible_variables.items()
        ]
        if not lines:
            return "It holds no arrays"
        more = f"\n  and {len(lines) - _MAX_LISTED} more" if len(lines) > _MAX_LISTED else ""
        return "It holds:" + "".join(lines[:_MAX_LISTED]) + more

    def find_labelled_arrays(self, roles: AxisRoles) -> list[str]:
        """Returns the names of the arrays whose axes the file itself labels with these roles.

        The channels in a results file are such arrays. They need no block or subcarrier axis.
        """
        required = {group[0] for group in roles.order[1:4]}
        return [name for name, array in self.usable.items() if required <= set(array.axes or ())]

    def find_matches(self, pattern: str) -> list[str]:
        """Returns the names that match a pattern with a `*`, in natural order."""
        for spelling in _list_spellings(pattern):
            separator = "." if self.format.is_matlab and "/" not in spelling else "/"
            names = self.variables if separator == "/" else self.visible_variables
            if matches := patterns.filter_matching_names(spelling, names, separator):
                return matches
        return []

    def stack(self, names: Sequence[str]) -> Variable:
        """Returns the named variables, stacked along a new first axis."""
        cells = []
        for name in names:
            variable = self.variables[name]
            if isinstance(variable, UnusableVariable):
                variable = replace(variable, reason=f"is {name}, which {variable.reason}")
            cells.append(variable)
        return stack_cells((len(cells),), cells)

    def _pick_by_name(self, name: str, table: str) -> StoredArray:
        """Returns the array with this name, or the stacked matches if the name is a pattern."""
        spellings = _list_spellings(name)
        known = (self.variables[each] for each in spellings if each in self.variables)
        variable = next(known, None)
        if variable is None and "*" in name and (matches := self.find_matches(name)):
            variable = self.stack(matches)
        if variable is None:
            prefixes = (f"{name}.", f"{name.strip('/')}/")
            members = [each for each in self.visible_variables if each.startswith(prefixes)]
            if members:
                hint = f"name an array within it, such as {members[0]}. "
            else:
                hint = suggest_name(name, self.visible_variables)
            raise InputError(
                f"has no {table}.variable = {name!r}: {hint}{self._describe_variables()}"
            )
        if isinstance(variable, UnusableVariable):
            raise InputError(f"the variable {name} {variable.reason}")
        return variable

    def _pick_only_array(self, roles: AxisRoles) -> StoredArray:
        """Returns the file's one obvious array, for a scenario that names no variable.

        Direct arrays take precedence over indirect ones (see `StoredArray.is_indirect`), and within
        each kind, arrays with labelled axes take precedence. The result carries a warning if the
        choice passes over another variable that could well be meant.
        """
        arrays = self.usable
        direct = [name for name, array in arrays.items() if not array.is_indirect]
        with_labels = self.find_labelled_arrays(roles)
        direct_with_labels = [name for name in with_labels if not arrays[name].is_indirect]
        candidates = direct_with_labels or direct or with_labels or [*arrays]
        if not candidates:
            raise InputError(f"has no usable array. {self._describe_variables()}")
        if len(candidates) > 1:
            raise InputError(
                f"{roles.table}.variable must name the array. {self._describe_variables()}"
            )
        name = candidates[0]
        chosen = arrays[name]
        worst_rival_grade = max(channel_sort_key(chosen)[0], _LIKELY)
        rivals = [
            other_name
            for other_name, other in self.visible_variables.items()
            if not _is_same_array(other, chosen) and channel_sort_key(other)[0] <= worst_rival_grade
        ]
        if with_labels or not rivals:
            return chosen
        note = f"read the variable {name}, not {rivals[0]}; give {roles.table}.variable to choose"
        return replace(chosen, notes=(*chosen.notes, note))

    def _pick_two_parts(self, names: Sequence[str], table: str) -> StoredArray:
        """Returns the complex array whose real and imaginary parts have these two names."""

        def list_wildcard_texts(pattern: str) -> list[str]:
            return [patterns.extract_wildcard_text(pattern, m) for m in self.find_matches(pattern)]

        parts = [self._pick_by_name(name, table) for name in names]
        if all("*" in name for name in names):
            real_texts, imag_texts = map(list_wildcard_texts, names)
            if real_texts != imag_texts:
                raise InputError(f"the matches of {names[0]} and of {names[1]} do not pair up")
        return join_real_and_imag(*parts)

    def pick(self, variable: VariableChoice, roles: AxisRoles) -> StoredArray:
        """Returns the named array, the complex array of two named parts, or the file's only array.

        Raises:
            InputError: If the variable is absent or unusable, or if the choice is ambiguous.
        """
        if variable is None:
            array = self._pick_only_array(roles)
        elif isinstance(variable, str):
            array = self._pick_by_name(variable, roles.table)
        else:
            array = self._pick_two_parts(variable, roles.table)
        if self.format is OCTAVE_HDF5 and (variable is None or "/value" in str(variable)):
            note = (
                f"the axes are in Octave's order, {array.shape}, the reverse of HDF5's. Giving "
                f"Octave's name as {roles.table}.variable ends this warning"
            )
            return replace(array, notes=(*array.notes, note))
        return array


def _convert_tables(tables: Tables, table_reader: TableReader) -> dict[str, Variable]:
    """Returns a variable for each table in a file, such as for each sheet of a workbook.

    A table that cannot be read raises its error here only if it is the only one. Otherwise it
    becomes an unusable variable, which is an error only if the user asks for it.
    """
    variables: dict[str, Variable] = {}
    for name, table in tables.items():
        try:
            if isinstance(table, InputError):
                raise table
            variables[name] = table_reader.read_array(table)
        except InputError as error:
            if len(tables) == 1:
                raise
            variables[name] = UnusableVariable(str(error))
    return variables


def read_contents(path: Path, table_reader: TableReader = _DEFAULT_TABLE_READER) -> Contents:
    """Lists a file's variables. Call it within `faults.label_input_errors`, which labels errors.

    Raises:
        InputError: If the path is not a file of a known format, or if every variable is damaged.
    """
    if path.is_dir():
        pattern = patterns.suggest_pattern(path)
        advice = f'. To stack its files, give the path "{pattern}"' if pattern else ""
        raise InputError(f"is a folder, not a file{advice}")
    if not path.is_file():
        raise InputError("does not exist")
    file_format = detect_format(path)
    if file_format.tables:
        selects_rows = table_reader.rows is not None
        tables = file_format.tables(path, table_reader.header, selects_rows)
        return Contents(file_format, _convert_tables(tables, table_reader))
    variables = file_format.list_variables(path)
    damage_reasons = [
        variable.reason
        for variable in variables.values()
        if isinstance(variable, UnusableVariable) and variable.is_damaged
    ]
    if damage_reasons and len(damage_reasons) == len(variables):
        raise DamageError(damage_reasons[0])
    return Contents(file_format, variables)
