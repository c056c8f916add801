"""Tells a file's format from its content, and finds the variable that is asked for."""

import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from aircomp_sim.core.errors import InputError, nearest
from aircomp_sim.files.axes import Roles
from aircomp_sim.files.faults import FileError, naming, parsing
from aircomp_sim.files.hdf5 import is_hdf5
from aircomp_sim.files.hdf5_files import hdf5_variables, mat73_variables
from aircomp_sim.files.mat5_files import mat5_variables
from aircomp_sim.files.numpy_files import npy_variables, npz_variables
from aircomp_sim.files.stored import Stored, Unusable, Variable, from_parts
from aircomp_sim.files.text_files import is_text, text_variables

_READERS: dict[str, Callable[[Path], dict[str, Variable]]] = {
    "NumPy .npy": npy_variables,
    "NumPy .npz": npz_variables,
    "HDF5": hdf5_variables,
    "MATLAB v5": mat5_variables,
    "MATLAB v7.3": mat73_variables,
    "CSV": text_variables,
}
_MOST_LISTED = 40


@contextmanager
def reading(path: Path, table: str) -> Iterator[None]:
    """Names the file, and the scenario's table that it is for, in every error.

    What the parsers warn of, they also refuse or get right.
    """
    label = f"{table} file {path}:"
    with naming(label), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except FileError:
            raise
        except InputError as error:
            raise InputError(f"{label} {error}") from error


def _refuse_known_mistakes(head: bytes) -> None:
    if head.startswith(b"version https://git-lfs"):
        raise InputError("is a Git LFS pointer, not the data; fetch the data with git lfs pull")
    if len(head) < 8 or (head.startswith(b"MATLAB") and len(head) < 128):
        raise InputError(f"is truncated: it has only {len(head)} bytes")
    if head[0] == 0x80 and 2 <= head[1] <= 5:
        raise InputError("is a Python pickle, which is never loaded; save the array with np.save")


def _format(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(128)
    if head.startswith(b"\x93NUMPY"):
        return "NumPy .npy"
    if head.startswith((b"PK\x03", b"PK\x05")):
        with parsing(zipfile.BadZipFile):
            is_whole = zipfile.is_zipfile(path)
        if not is_whole:
            raise InputError("is truncated: the directory at the end of the archive is missing")
        return "NumPy .npz"
    if head[124:] in (b"\x00\x02IM", b"\x02\x00MI") or head.startswith(b"MATLAB 7.3"):
        return "MATLAB v7.3"
    if head[124:] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "MATLAB v5"
    if head.startswith(b"\x89HDF") or is_hdf5(path):
        return "HDF5"
    _refuse_known_mistakes(head)
    if is_text(head):
        return "CSV"
    raise InputError(f"is in no known format. Known: {', '.join(_READERS)}")


@dataclass(frozen=True)
class Contents:
    """The variables in a file."""

    format: str
    variables: dict[str, Variable]

    @property
    def usable(self) -> dict[str, Stored]:
        return {name: v for name, v in self.variables.items() if isinstance(v, Stored)}

    def _listing(self) -> str:
        lines = [
            f"\n  {name}: {v.shape if isinstance(v, Stored) else v.reason}"
            for name, v in self.variables.items()
        ]
        more = f"\n  and {len(lines) - _MOST_LISTED} more" if len(lines) > _MOST_LISTED else ""
        return "It holds:" + "".join(lines[:_MOST_LISTED]) + more if lines else "It holds no arrays"

    def candidates(self, roles: Roles) -> list[str]:
        """The variables that can be meant if none is named.

        One whose own axis names are the roles after the rows, as in a results file, is no guess.
        """
        wanted = {group[0] for group in roles.order[1:4]}  # a subcarrier axis is optional
        labelled = [name for name, v in self.usable.items() if wanted <= set(v.axes or ())]
        return labelled or list(self.usable)

    def _named(self, name: str, table: str) -> Stored:
        spellings = (name, name.strip("/"), name.strip("/").replace("/", "."))
        found = next((self.variables[each] for each in spellings if each in self.variables), None)
        if found is None:
            hint = nearest(name, self.variables)
            raise InputError(f"has no {table}.variable = {name!r}: {hint}{self._listing()}")
        if isinstance(found, Unusable):
            raise InputError(f"the variable {name} {found.reason}")
        return found

    def pick(self, variable: str | Sequence[str] | None, roles: Roles) -> Stored:
        """The named variable, the complex array of two named ones, or the only one there is."""
        if isinstance(variable, str):
            return self._named(variable, roles.table)
        if variable is not None:
            return from_parts(*(self._named(name, roles.table) for name in variable))
        candidates = self.candidates(roles)
        if len(candidates) != 1:
            ambiguous = f"{roles.table}.variable must name the array"
            problem = ambiguous if candidates else "has no usable array"
            raise InputError(f"{problem}. {self._listing()}")
        return self.usable[candidates[0]]


def contents(path: Path) -> Contents:
    """Lists a file's variables. Call it within `reading`."""
    if not path.is_file():
        raise InputError("is a folder, not a file" if path.is_dir() else "does not exist")
    kind = _format(path)
    return Contents(kind, _READERS[kind](path))
