"""The places that an array can come from: a file, all files that match a pattern, or memory."""

import hashlib
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

from aircomp_sim.core.errors import InputError
from aircomp_sim.core.held import InlineArray
from aircomp_sim.files import patterns
from aircomp_sim.files.axes import AxisRoles
from aircomp_sim.files.cache import LruCache
from aircomp_sim.files.contents import VariableChoice, read_contents
from aircomp_sim.files.faults import label_input_errors
from aircomp_sim.files.stacks import stack_cells
from aircomp_sim.files.stored import BoxReader, StoredArray, UnusableVariable
from aircomp_sim.files.tables.arrays import TableReader
from aircomp_sim.host import interrupts

_BACKGROUND_HASH_SIZES = range(2**23, 2**29)
"""The sizes in bytes for which the first file is hashed in a thread while the files are parsed.

A smaller file is not worth a thread. Ctrl-C has to wait for the thread, which would take too long
for a larger file, or for all files of a pattern.
"""


def resolve_path(path: str, folder: Path) -> Path:
    """Returns the absolute form of a path that a scenario in `folder` gives."""
    full_path = folder / os.path.expanduser(path)
    if not os.path.exists(full_path):  # It may have been typed on Windows.
        full_path = folder / os.path.expanduser(path.replace("\\", "/"))
    return Path(os.path.abspath(full_path))


def find_files(path: Path) -> list[Path]:
    """Returns the path itself, or a pattern's matches. Raises InputError if nothing matches."""
    if not patterns.is_pattern(path):
        return [path]
    if matches := patterns.find_matching_files(path):
        return matches
    suggestion = patterns.suggest_pattern(path.parent)
    raise InputError("matches no file" + (f'; did you mean "{suggestion}"?' if suggestion else ""))


def _read_size_and_mtime(path: Path) -> tuple[int, int]:
    """Returns a file's size in bytes and its modification time in ns, which reveal a change."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _hash_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class FileSource:
    """A variable in one file, or in all the files that match a pattern, as one array.

    A file is open only while it is read. Use the class within `faults.label_input_errors`, which
    names the file in errors.

    Args:
        path: The file's absolute path, or a pattern with a `*`.
        variable: Which of the file's arrays to take, as the key `variable` gives it.
        roles: What the array's axes can count, such as devices or blocks.
        table_reader: Turns a table into an array, if the file holds one.

    Attributes:
        stored: The array. For a pattern, it has a first axis that counts the files.
        files: All files that hold its numbers: the matches in order, and then the files that
            their HDF5 links lead to.
        is_matlab: Whether any file's format is one of MATLAB's or Octave's; see `formats.Format`.
        is_table: Whether any file holds tables, as a CSV file does.
    """

    def __init__(
        self, path: Path, variable: VariableChoice, roles: AxisRoles, table_reader: TableReader
    ) -> None:
        self._variable = variable
        self._roles = roles
        self._is_pattern = patterns.is_pattern(path)
        # The deepest folder without a wildcard, from which messages name the matches.
        self._pattern_folder = Path(str(path).partition("*")[0] + "*").parent
        self._cache = LruCache[StoredArray]()
        self._table_reader = table_reader
        self.is_matlab = False
        self.is_table = False
        paths = find_files(path)
        first = paths[0]
        with ThreadPoolExecutor(1) as pool:
            self._background_hashes = {}
            if first.is_file() and first.stat().st_size in _BACKGROUND_HASH_SIZES:
                self._background_hashes[first] = pool.submit(_hash_file, first)
            arrays = [self._find_array(each) for each in paths]
        # The files are stacked in the same way as the elements of a MATLAB cell array.
        stored = stack_cells((len(arrays),), arrays) if self._is_pattern else arrays[0]
        if isinstance(stored, UnusableVariable):
            raise InputError(stored.reason)
        linked_files = stored.linked_files - set(paths)
        self.stored = stored
        self.files = paths + sorted(
            linked_files, key=lambda each: patterns.natural_sort_key(str(each))
        )

    def _label_errors(self, path: Path) -> AbstractContextManager[None]:
        """Returns a context that says in errors which of a pattern's matches they are about."""
        if not self._is_pattern:
            return nullcontext()
        return label_input_errors(f"{path.relative_to(self._pattern_folder)}:")

    def _find_array(self, path: Path) -> StoredArray:
        """Returns the variable in one file, and records the kind of the file's format.

        The result's `open` gives a function that reads rectangular parts of it. `open` raises
        InputError if the file has changed after this call, and parses the file again if the cache
        has dropped the variable to save memory.
        """
        interrupts.checkpoint()
        with self._label_errors(path):
            file_contents = read_contents(path, self._table_reader)
            array = file_contents.pick(self._variable, self._roles)
            file_format = file_contents.format
            stamps = {each: _read_size_and_mtime(each) for each in (path, *array.linked_files)}
        self.is_matlab |= file_format.is_matlab
        self.is_table |= file_format.tables is not None
        file_size, _ = stamps[path]
        cached_bytes = file_size if file_format.is_read_whole else 0
        self._cache.get(path, cached_bytes, lambda: array)  # puts the array into the cache

        def pick_again() -> StoredArray:
            return read_contents(path, self._table_reader).pick(self._variable, self._roles)

        @contextmanager
        def open() -> Iterator[BoxReader]:
            with self._label_errors(path):
                if any(_read_size_and_mtime(each) != stamp for each, stamp in stamps.items()):
                    raise InputError("has changed since the scenario was read")
                with (
                    file_format.keep_open(path),
                    self._cache.get(path, cached_bytes, pick_again).open() as read,
                ):
                    yield read

        return replace(array, open=open)

    def sha256(self) -> str:
        """Returns the SHA-256 of the whole file, in hex digits.

        For several files, it is the SHA-256 of their own checksums, joined in order as hex digits.
        """
        digests = []
        for path in self.files:
            interrupts.checkpoint()
            future = self._background_hashes.get(path)
            digests.append(future.result() if future else _hash_file(path))
        if len(digests) == 1:
            return digests[0]
        return hashlib.sha256("".join(digests).encode()).hexdigest()


class ArraySource:
    """An array in memory, with the same attributes as a `FileSource`.

    Args:
        values: The array, with its checksum.
        axes: The roles that its axes have unless the key `axes` gives others.
    """

    is_matlab = False
    is_table = False

    def __init__(self, values: InlineArray, axes: tuple[str, ...] | None) -> None:
        array = values.array
        self._digest = values.sha256
        self.files: list[Path] = []
        self.stored = StoredArray(
            array.shape, array.dtype.kind == "c", lambda: nullcontext(array.__getitem__), axes
        )

    def sha256(self) -> str:
        """Returns the array's checksum, in hex digits."""
        return self._digest
