"""A channel file made ready for a run: checked, measured and normalised."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from aircomp_sim.channels.files.axes import ROLES, Arrangement, Selection
from aircomp_sim.core.arrays import Complex, Integers, Real, stream
from aircomp_sim.core.errors import InputError
from aircomp_sim.files.formats import contents, reading
from aircomp_sim.files.stored import Reader
from aircomp_sim.host.interrupts import unmissable
from aircomp_sim.host.memory import available_memory

_BATCH_ENTRIES = 2**16
_LARGEST_GAIN = 1e30


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


class ChannelFile:
    """Opening it reads the file once, in batches, so that every fault shows before a run starts.

    Attributes:
        layout: The sizes, after selection.
        usable: The members that blocks may hold: all devices, or a pool's finite positions.
        factors: [member], the amplitude factor that `normalize` applies.
        gains: [member], the mean |entry|² after that.
        notes: What a user should know about the file.
    """

    def __init__(
        self,
        path: Path,
        variable: str | Sequence[str] | None,
        axes: Sequence[str] | None,
        select: Mapping[str, Selection],
        conjugate: bool,
        normalize: str,
    ) -> None:
        self.path, self._conjugate = path, conjugate
        self.notes: list[str] = []
        with reading(path):
            found = contents(path)
            self._stamp = _stamp(path)
            self._stored = found.pick(variable)
            if axes is None:
                axes = self._stored.axes
            if axes is None or not set(axes) <= set(ROLES):
                raise InputError(
                    f"channel.axes must name the axes of the shape {self._stored.shape}, in that "
                    f"order. Allowed: {', '.join(ROLES)}"
                )
            self.layout = Arrangement(self._stored, axes, select, found.format.startswith("MATLAB"))
            self._check_memory()
            with self._stored.open() as reader:
                gains = self._scan(reader)
            with path.open("rb") as file:
                self.sha256 = hashlib.file_digest(file, "sha256").hexdigest()
        reference = {"none": 1.0, "mean": gains[self.usable].mean(), "device": gains}[normalize]
        self.factors = np.ones(len(gains)) / np.sqrt(np.where(reference > 0, reference, 1.0))
        self.gains = gains * self.factors**2

    def _check_memory(self) -> None:
        layout = self.layout
        needed = 64 * (layout.stored_entries + layout.members) + 32 * layout.blocks
        if needed > available_memory():
            raise InputError(
                f"with these channel.axes, reading the shape {self._stored.shape} needs "
                f"{needed / 1e9:.2g} GB of memory, which is not there"
            )

    def _batches(self, count: int, entries_each: int) -> Iterator[Integers]:
        size = max(1, _BATCH_ENTRIES // entries_each)
        return (np.arange(start, min(start + size, count)) for start in range(0, count, size))

    def _scan(self, reader: Reader) -> Real:
        """Each member's mean |entry|²; on the way, finds values that are not finite and repeats."""
        layout = self.layout
        gains, marks = np.zeros(layout.members), np.zeros(layout.blocks, np.int64)
        for blocks in self._batches(layout.blocks, layout.members * layout.stored_entries):
            digests = [hashlib.blake2b(digest_size=8) for _ in blocks]
            for members in self._batches(layout.members, layout.stored_entries):
                H = layout.read(reader, blocks, members)
                finite = np.isfinite(H).all((2, 3))
                if not layout.is_pool and not finite.all():
                    row, column = np.argwhere(~finite)[0]
                    block, device = int(blocks[row]), int(members[column])
                    raise InputError(
                        f"holds NaN or infinity in block {block}, device {device}, at the index "
                        f"{layout.place(block, device)} counted from 0. "
                        "channel.select can leave it out"
                    )
                with np.errstate(all="ignore"):
                    mean = np.minimum((np.abs(H) ** 2).mean((2, 3)), 1e200)
                gains[members] += np.where(finite, mean, np.nan).sum(0) / layout.blocks
                for digest, row_values in zip(digests, H, strict=True):
                    digest.update(row_values.tobytes())
            marks[blocks] = np.frombuffer(b"".join(d.digest() for d in digests), np.int64)

        self.usable = np.isfinite(gains).nonzero()[0]
        gains = np.nan_to_num(gains)
        if not gains.any():
            raise InputError("every entry is zero or NaN")
        if gains.max() > _LARGEST_GAIN:
            raise InputError(f"a mean squared entry is above {_LARGEST_GAIN:g}: that is no channel")
        if skipped := layout.members - len(self.usable):
            self.notes.append(f"skipped {skipped} of {layout.members} positions, which hold NaN")
        if repeated := layout.blocks - len(np.unique(marks)):
            self.notes.append(
                f"{repeated} of {layout.blocks} blocks are identical repeats of earlier ones, "
                "which makes the intervals over fading too narrow"
            )
        if not self._stored.is_complex and not layout.has_parts:
            self.notes.append(
                "the array is real. If its imaginary part is stored too, give a real_imag axis "
                "or two variables"
            )
        return gains

    def _members(self, seed: int, block: int, devices: int) -> Integers:
        if not self.layout.is_pool:
            return self.usable
        return stream(seed, "positions", block).choice(self.usable, devices, replace=False)

    @unmissable
    def read(
        self, blocks: Iterable[int], seed: int, devices: int
    ) -> dict[int, tuple[Complex, Real]]:
        """For each block of a run, H [K, M, N] and the devices' gains. The file's blocks cycle."""
        layout, wanted = self.layout, np.fromiter(blocks, int)
        found = {}
        with reading(self.path):
            if _stamp(self.path) != self._stamp:
                raise InputError("has changed since the scenario was read")
            with self._stored.open() as reader:
                entries = _BATCH_ENTRIES if layout.is_pool else devices * layout.stored_entries
                for batch in self._batches(len(wanted), entries):
                    members = self._members(seed, int(wanted[batch[0]]), devices)
                    H = layout.read(reader, wanted[batch] % layout.blocks, members)
                    H = (H.conj() if self._conjugate else H) * self.factors[members, None, None]
                    for block, matrices in zip(wanted[batch].tolist(), H, strict=True):
                        found[block] = matrices, self.gains[members]
        return found
