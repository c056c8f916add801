"""A channel file made ready for a run: checked, measured and normalised."""

import hashlib
from collections.abc import Iterable, Iterator

import numpy as np

from aircomp_sim.channels.paths import Paths
from aircomp_sim.channels.zeros import Zeros
from aircomp_sim.core.arrays import Complex, Integers, Real, stream
from aircomp_sim.core.errors import InputError
from aircomp_sim.files.array_file import ReadPart
from aircomp_sim.files.axes import Roles
from aircomp_sim.host.interrupts import unmissable
from aircomp_sim.host.memory import available_memory

ROLES = Roles(
    table="channel",
    order=(
        ("block",),
        ("device", "position"),
        ("ap_antenna",),
        ("device_antenna",),
        ("subcarrier",),
    ),
    repeatable=("block", "device", "position", "ap_antenna", "device_antenna"),
)

_BATCH_ENTRIES = 2**16
_LARGEST_GAIN = 1e30


def _check_gains(gains: Real) -> None:
    if not gains.any():
        raise InputError("every entry is zero, missing or NaN")
    if gains.max() > _LARGEST_GAIN:
        raise InputError(f"a mean squared entry is above {_LARGEST_GAIN:g}: that is no channel")


class ChannelFile:
    """Opening it reads the file once, in batches, so that every fault shows before a run starts.

    A member is a device, or a position if the file is a pool.

    Attributes:
        is_ordered: Whether the file has its own order of blocks; else each is a fresh draw.
        subcarriers: None if it has no such axis.
        unused: The subcarriers that are zero throughout, which `read` leaves out.
        usable: The members that blocks may hold: all devices, or a pool's positions with a channel.
        factors: [member], the amplitude factor that `normalize` applies.
        gains: [member], the mean |entry|² after that.
        delay_profile: As a `ChannelModel`'s.
        notes: What a user should know about the file.
    """

    def __init__(self, paths: Paths, normalize: str, keep_zeros: bool) -> None:
        self._paths = paths
        self._array = (array := paths.array)
        self.path = array.path
        self.files = array.files
        self.normalize = normalize
        sizes = array.arrangement.shape[:-1]
        subcarriers = paths.subcarriers
        self.blocks, self.members, self.ap_antennas, self.device_antennas = sizes
        self.subcarriers = subcarriers if "subcarrier" in array.axes else None
        self._entries = paths.entries
        self.is_pool = "position" in array.axes
        self.has_block_axis = "block" in array.axes
        self.is_ordered = self.blocks > 1 or not self.is_pool
        with paths.opened(is_survey=True) as read:
            self._check_memory()
            zeros = Zeros(self.blocks, self.members, subcarriers)
            gains, marks = self._scan(read, zeros)
            finite = np.flatnonzero(np.isfinite(gains))
            gains = np.nan_to_num(gains)
            _check_gains(gains)
        is_skipping = self.is_pool and not keep_zeros
        self.usable = finite[zeros.matrices[finite] > 0] if is_skipping else finite
        self.unused = tuple(np.flatnonzero(~zeros.subcarriers).tolist())
        self._used = np.flatnonzero(zeros.subcarriers)
        gains *= subcarriers / len(self._used)
        self.notes = [
            *array.notes(is_centred=True),
            *paths.doubts(),
            *zeros.notes(finite, "positions" if self.is_pool else "devices", is_skipping),
            *self._flaws(len(finite), marks[zeros.blocks]),
        ]
        self.sha256 = array.sha256()
        self.delay_profile = paths.delay_profile()
        reference = {"none": 1.0, "mean": gains[self.usable].mean(), "device": gains}[normalize]
        self.factors = np.ones(len(gains)) / np.sqrt(np.where(reference > 0, reference, 1.0))
        self.gains = gains * self.factors**2

    def _check_memory(self) -> None:
        needed = 64 * (self._entries + self.members) + 32 * self.blocks
        if needed > available_memory():
            raise InputError(
                f"with these channel.axes, reading the shape {self._array.stored_shape} needs "
                f"{needed / 1e9:.2g} GB of memory, which is not there"
            )

    def _batches(self, count: int, entries_each: int) -> Iterator[Integers]:
        size = max(1, _BATCH_ENTRIES // entries_each)
        return (np.arange(start, min(start + size, count)) for start in range(0, count, size))

    def _scan(self, read: ReadPart, zeros: Zeros) -> tuple[Real, Integers]:
        """Each member's mean |entry|², NaN for a position with gaps, and each block's hash."""
        gains = np.zeros(self.members)
        marks = np.zeros(self.blocks, np.int64)
        for blocks in self._batches(self.blocks, self.members * self._entries):
            digests = [hashlib.blake2b(digest_size=8) for _ in blocks]
            for members in self._batches(self.members, self._entries):
                H = read(blocks, members)
                finite = np.asarray(np.isfinite(H).all((2, 3, 4)))
                if not self.is_pool and not finite.all():
                    row, column = np.argwhere(~finite)[0]
                    block = int(blocks[row])
                    device = int(members[column])
                    raise InputError(
                        f"has an entry that is missing, NaN or infinite in block {block}, device "
                        f"{device}, at the index {self._array.arrangement.place(block, device)} "
                        "counted from 0. channel.select can leave it out"
                    )
                zeros.add(blocks, members, H.any((2, 3)) & finite[..., None])
                with np.errstate(all="ignore"):
                    mean = np.minimum((np.abs(H) ** 2).mean((2, 3, 4)), 1e200)
                gains[members] += np.where(finite, mean, np.nan).sum(0) / self.blocks
                for digest, row_values in zip(digests, H, strict=True):
                    digest.update(row_values.tobytes())
            marks[blocks] = np.frombuffer(b"".join(d.digest() for d in digests), np.int64)
        return gains, marks

    def _flaws(self, finite: int, marks: Integers) -> Iterator[str]:
        if skipped := self.members - finite:
            yield f"skipped {skipped} of {self.members} positions with missing or NaN entries"
        if repeated := len(marks) - len(np.unique(marks)):
            yield (
                f"{repeated} of {self.blocks} blocks are identical repeats of earlier ones, "
                "which makes the intervals over fading too narrow"
            )
        if self._array.is_real:
            yield (
                "the array is real. If its imaginary part is stored too, give a real_imag axis "
                "or two variables"
            )

    def _members(self, seed: int, block: int, devices: int) -> Integers:
        if not self.is_pool:
            return self.usable
        return stream(seed, "positions", block).choice(self.usable, devices, replace=False)

    @unmissable
    def read(
        self, blocks: Iterable[int], seed: int, devices: int
    ) -> dict[int, tuple[Complex, Real]]:
        """For each block of a run, H [S, K, M, N] and the devices' gains.

        The blocks cycle, and run backwards before the first.
        """
        wanted = np.fromiter(blocks, int)
        found = {}
        with self._paths.opened() as read:
            entries = _BATCH_ENTRIES if self.is_pool else devices * self._entries
            for batch in self._batches(len(wanted), entries):
                members = self._members(seed, int(wanted[batch[0]]), devices)
                H = np.moveaxis(read(np.abs(wanted[batch]) % self.blocks, members), -1, 1)
                H = H.take(self._used, 1) * self.factors[members, None, None]
                for block, matrices in zip(wanted[batch].tolist(), H, strict=True):
                    found[block] = matrices, self.gains[members]
        return found
