"""The file that a scenario names, or all that its pattern matches, as one array."""

import hashlib
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

from aircomp_sim.core.errors import InputError
from aircomp_sim.core.held import HeldArray
from aircomp_sim.files import patterns
from aircomp_sim.files.axes import Roles
from aircomp_sim.files.cache import Cache
from aircomp_sim.files.contents import Choice, contents
from aircomp_sim.files.faults import reading
from aircomp_sim.files.stacks import stacked
from aircomp_sim.files.stored import Reader, Stored, Unusable
from aircomp_sim.files.tables.arrays import TableReading
from aircomp_sim.host import interrupts

_HASHED_ALONGSIDE = range(2**23, 2**29)  # bytes; Ctrl-C would have to wait for a larger file


def located(path: str, folder: Path) -> Path:
    """The absolute path for one that a scenario in this folder gives."""
    found = folder / os.path.expanduser(path)
    if not os.path.exists(found):  # as typed on Windows
        found = folder / os.path.expanduser(path.replace("\\", "/"))
    return Path(os.path.abspath(found))


def files_for(path: Path) -> list[Path]:
    """The file itself, or the pattern's matches."""
    if found := patterns.matching_files(path) if patterns.is_pattern(path) else [path]:
        return found
    guess = patterns.suggestion(path.parent)
    raise InputError("matches no file" + (f'; did you mean "{guess}"?' if guess else ""))


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Source:
    """Use it within `faults.reading`. A file is open only while it is read.

    Attributes:
        stored: The variable; for a pattern, with a first axis that counts the files.
        files: All in which its numbers lie: the matches in order, then any that they link to.
        is_matlab: See `Format`.
        is_table: Whether the format is one of tables.
    """

    def __init__(self, path: Path, variable: Choice, roles: Roles, how: TableReading) -> None:
        self._variable = variable
        self._roles = roles
        self._is_pattern = patterns.is_pattern(path)
        self._root = Path(str(path).partition("*")[0] + "*").parent
        self._loaded = Cache[Stored]()
        self._how = how
        self.is_matlab = False
        self.is_table = False
        paths = files_for(path)
        with ThreadPoolExecutor(1) as pool:
            early = (p for p in paths[:1] if p.is_file() and _stamp(p)[0] in _HASHED_ALONGSIDE)
            self._digests = {each: pool.submit(_digest, each) for each in early}
            parts = [self._part(each) for each in paths]
        stored = stacked((len(parts),), parts) if self._is_pattern else parts[0]
        if isinstance(stored, Unusable):
            raise InputError(stored.reason)
        linked = sorted(stored.linked - set(paths), key=lambda each: patterns.natural(str(each)))
        self.stored = stored
        self.files = paths + linked

    def _naming(self, path: Path) -> AbstractContextManager[None]:
        return reading(f"{path.relative_to(self._root)}:") if self._is_pattern else nullcontext()

    def _part(self, path: Path) -> Stored:
        interrupts.checkpoint()
        with self._naming(path):
            found = contents(path, self._how)
            picked = found.pick(self._variable, self._roles)
            held = found.format.held
            stamps = {each: _stamp(each) for each in (path, *picked.linked)}
        self.is_matlab |= found.format.is_matlab
        self.is_table |= found.format.tables is not None
        size = stamps[path][0] * found.format.is_read_whole
        self._loaded.get(path, size, lambda: picked)

        def pick_again() -> Stored:
            return contents(path, self._how).pick(self._variable, self._roles)

        @contextmanager
        def open() -> Iterator[Reader]:
            with self._naming(path):
                if any(_stamp(each) != stamp for each, stamp in stamps.items()):
                    raise InputError("has changed since the scenario was read")
                with held(path), self._loaded.get(path, size, pick_again).open() as read:
                    yield read

        return replace(picked, open=open)

    def sha256(self) -> str:
        """Of the whole file. For several, that of their own checksums, joined as hex digits."""
        digests = []
        for path in self.files:
            interrupts.checkpoint()
            digests.append(self._digests[path].result() if path in self._digests else _digest(path))
        return hashlib.sha256("".join(digests).encode()).hexdigest() if digests[1:] else digests[0]


class ArraySource:
    """As `Source`, for an array in memory whose axes have these roles unless keys say otherwise."""

    is_matlab = is_table = False

    def __init__(self, held: HeldArray, axes: tuple[str, ...] | None) -> None:
        array = held.array
        self._digest = held.sha256
        self.files: list[Path] = []
        self.stored = Stored(
            array.shape, array.dtype.kind == "c", lambda: nullcontext(array.__getitem__), axes
        )

    def sha256(self) -> str:
        return self._digest
