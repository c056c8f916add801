"""The variables in one file, and the way to the one that is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from pathlib import Path

from aircomp_sim.core.errors import InputError, nearest
from aircomp_sim.files import patterns
from aircomp_sim.files.axes import Roles
from aircomp_sim.files.faults import DamageError
from aircomp_sim.files.formats import OCTAVE_HDF5, Format, format_of
from aircomp_sim.files.stacks import stacked
from aircomp_sim.files.stored import Stored, Unusable, Variable, from_parts
from aircomp_sim.files.tables.arrays import TableReading
from aircomp_sim.files.tables.containers import Tables

Choice = str | Sequence[str] | None
"""The key `variable`."""

_MOST_LISTED = 40
_PLAINLY = TableReading()
LIKELY = 1
UNLIKELY = 3
"""Up to the first `likelihood_rank` it may well be a channel, and from the second it is none."""


def likelihood_rank(variable: Variable) -> tuple[int, int]:
    """The key that sorts likely channels to the front: a rank, and then the larger first."""
    if isinstance(variable, Unusable):
        return LIKELY if variable.may_be_meant else UNLIKELY + 1, 0
    size = prod(variable.shape)
    long = sum(length > 1 for length in variable.shape)
    ranks = (UNLIKELY, LIKELY, 0) if variable.is_complex else (UNLIKELY, LIKELY + 1, LIKELY)
    return ranks[min(long, 2)], -size


def _is_same(variable: Variable, stored: Stored) -> bool:
    """Whether it is that array, perhaps under the name of a link."""
    return isinstance(variable, Stored) and variable.open is stored.open


@dataclass(frozen=True)
class Contents:
    """The variables in a file, under every name that they have."""

    format: Format
    variables: dict[str, Variable]

    @cached_property
    def listed(self) -> dict[str, Variable]:
        """Likely channels first, and without the HDF5 paths behind Octave's own names."""
        is_octave = self.format is OCTAVE_HDF5
        own = (each for each in self.variables.items() if not (is_octave and "/" in each[0]))
        return dict(sorted(own, key=lambda each: likelihood_rank(each[1])))

    @cached_property
    def usable(self) -> dict[str, Stored]:
        return {name: v for name, v in self.listed.items() if isinstance(v, Stored)}

    def _listing(self) -> str:
        lines = [
            f"\n  {name}: {v.shape if isinstance(v, Stored) else v.reason}"
            for name, v in self.listed.items()
        ]
        more = f"\n  and {len(lines) - _MOST_LISTED} more" if len(lines) > _MOST_LISTED else ""
        return "It holds:" + "".join(lines[:_MOST_LISTED]) + more if lines else "It holds no arrays"

    def labelled(self, roles: Roles) -> list[str]:
        """The variables whose own axis names are the roles after the rows, as in a results file."""
        wanted = {group[0] for group in roles.order[1:4]}  # a subcarrier axis is optional
        return [name for name, v in self.usable.items() if wanted <= set(v.axes or ())]

    def _spellings(self, name: str) -> tuple[str, ...]:
        return name, name.strip("/"), name.strip("/").replace("/", ".")

    def matches(self, pattern: str) -> list[str]:
        """The names that fit a pattern, in natural order."""
        for spelling in self._spellings(pattern):
            separator = "." if self.format.is_matlab and "/" not in spelling else "/"
            names = self.variables if separator == "/" else self.listed
            if found := patterns.matching(spelling, names, separator):
                return found
        return []

    def stack(self, names: Sequence[str]) -> Variable:
        """These variables along a new first axis."""
        cells = [
            replace(v, reason=f"is {name}, which {v.reason}") if isinstance(v, Unusable) else v
            for name, v in ((name, self.variables[name]) for name in names)
        ]
        return stacked((len(cells),), cells)

    def _named(self, name: str, table: str) -> Stored:
        spellings = self._spellings(name)
        found = next((self.variables[each] for each in spellings if each in self.variables), None)
        if found is None and "*" in name and (names := self.matches(name)):
            found = self.stack(names)
        if found is None:
            within = [n for n in self.listed if n.startswith((f"{name}.", f"{spellings[1]}/"))]
            hint = nearest(name, self.listed)
            hint = f"name an array within it, such as {within[0]}. " if within else hint
            raise InputError(f"has no {table}.variable = {name!r}: {hint}{self._listing()}")
        if isinstance(found, Unusable):
            raise InputError(f"the variable {name} {found.reason}")
        return found

    def _only(self, roles: Roles) -> Stored:
        usable = self.usable
        plain = [name for name, each in usable.items() if not each.is_indirect]
        labelled = self.labelled(roles)
        own = [name for name in labelled if not usable[name].is_indirect]
        candidates = own or plain or labelled or [*usable]
        if len(candidates) != 1:
            ambiguous = f"{roles.table}.variable must name the array"
            raise InputError(
                f"{ambiguous if candidates else 'has no usable array'}. {self._listing()}"
            )
        name = candidates[0]
        chosen = usable[candidates[0]]
        rank = max(likelihood_rank(chosen)[0], LIKELY)
        others = (each for each in self.listed.items() if not _is_same(each[1], chosen))
        rivals = [other for other, each in others if likelihood_rank(each)[0] <= rank]
        if labelled or not rivals:
            return chosen
        note = f"read the variable {name}, not {rivals[0]}; {roles.table}.variable chooses"
        return replace(chosen, notes=(*chosen.notes, note))

    def _pair(self, names: Sequence[str], table: str) -> Stored:
        parts = [self._named(name, table) for name in names]
        if all("*" in name for name in names):
            real, imag = ([patterns.wild_part(n, each) for each in self.matches(n)] for n in names)
            if real != imag:
                raise InputError(f"the matches of {names[0]} and of {names[1]} do not pair up")
        return from_parts(*parts)

    def pick(self, variable: Choice, roles: Roles) -> Stored:
        """The named variable, the complex array of two named ones, or the only one there is."""
        if variable is None:
            found = self._only(roles)
        elif isinstance(variable, str):
            found = self._named(variable, roles.table)
        else:
            found = self._pair(variable, roles.table)
        if self.format is OCTAVE_HDF5 and (variable is None or "/value" in str(variable)):
            note = (
                f"the axes are in Octave's order, {found.shape}, the reverse of HDF5's. Giving "
                f"Octave's name as {roles.table}.variable ends this warning"
            )
            return replace(found, notes=(*found.notes, note))
        return found


def _arrays(tables: Tables, how: TableReading) -> dict[str, Variable]:
    """A sheet that cannot be read is a fault only if it is the only one, or is asked for."""
    found: dict[str, Variable] = {}
    for name, table in tables.items():
        try:
            if isinstance(table, InputError):
                raise table
            found[name] = how.array(table)
        except InputError as error:
            if len(tables) == 1:
                raise
            found[name] = Unusable(str(error))
    return found


def contents(path: Path, how: TableReading = _PLAINLY) -> Contents:
    """Lists a file's variables. Call it within `faults.reading`."""
    if path.is_dir():
        pattern = patterns.suggestion(path)
        advice = f'. To stack its files, give the path "{pattern}"' if pattern else ""
        raise InputError(f"is a folder, not a file{advice}")
    if not path.is_file():
        raise InputError("does not exist")
    found = format_of(path)
    if found.tables:
        return Contents(found, _arrays(found.tables(path, how.header, how.rows is not None), how))
    variables = found.variables(path)
    faults = [v.reason for v in variables.values() if isinstance(v, Unusable) and v.is_damaged]
    if faults and len(faults) == len(variables):
        raise DamageError(faults[0])
    return Contents(found, variables)
