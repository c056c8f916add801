"""Checks, measures and normalises a channel file, and reads its coherence blocks for a run.

The package `files` deals with the formats and the axes. `models/from_file.py` declares the keys.
"""

import hashlib
from collections.abc import Iterable, Iterator

import numpy as np

from aircomp_sim.channels.paths import Paths
from aircomp_sim.channels.zeros import NonzeroTally
from aircomp_sim.core.arrays import Complex, Integers, Real, keyed_rng
from aircomp_sim.core.errors import InputError
from aircomp_sim.files.array_file import ReadPart
from aircomp_sim.files.axes import AxisRoles
from aircomp_sim.host.interrupts import never_lose_signals
from aircomp_sim.host.memory import available_memory

ROLES = AxisRoles(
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
"""The roles that `channel.axes` can give to a file's axes, in the order in which they are read."""

_BATCH_ENTRIES = 2**16  # about how many numbers are read at once
_MAX_PATH_GAIN = 1e30  # An array with a larger mean |entry|² cannot be a channel.
_CLIPPED_PATH_GAIN = 1e200  # Larger path gains are clipped to this, so that their sum is finite.


def _check_path_gains(path_gains: Real) -> None:
    """Raises InputError if the path gains are all zero, or too large to be a channel's."""
    if not path_gains.any():
        raise InputError("every entry is zero, missing or NaN")
    if path_gains.max() > _MAX_PATH_GAIN:
        raise InputError(
            f"a mean squared entry is above {_MAX_PATH_GAIN:g}, which is too large for a channel"
        )


def _split_into_batches(count: int, entries_each: int) -> Iterator[Integers]:
    """Splits the indices below `count` into batches of about `_BATCH_ENTRIES` numbers."""
    size = max(1, _BATCH_ENTRIES // entries_each)
    return (np.arange(start, min(start + size, count)) for start in range(0, count, size))


class ChannelFile:
    """A channel file that is ready for a run.

    The constructor reads the whole file once, in batches, so that every error in it shows before a
    run starts. A "member" is a device, or a position if the file is a pool from which each block
    draws its devices.

    Args:
        paths: The file's array, with the way to sum its propagation paths.
        normalize: The value of `channel.normalize`: "none", "mean" or "device".
        keep_zeros: Whether a pool keeps the positions whose channel is zero.

    Attributes:
        path: The file's path, which may be a pattern.
        files: All files that are read.
        sha256: The checksum of those files.
        blocks, members, ap_antennas, device_antennas: The lengths of the axes.
        subcarriers: The length of the subcarrier axis; None if the file has none.
        is_pool: Whether the file has a position axis.
        has_block_axis: Whether the file has a block axis.
        is_ordered: Whether the file has its own sequence of blocks. Otherwise each block is an
            independent draw from the pool.
        unused_subcarriers: The subcarriers that are zero throughout, which `read` leaves out.
        usable_members: The members that a block may hold: all devices, or those of a pool's
            positions that are not skipped.
        factors: `[member]`, the amplitude factor that `normalize` applies.
        path_gains: `[member]`, the mean of |entry|² after normalisation.
        delay_profile: The delays in seconds, and their mean shares of a channel's power.
        notes: Warnings about the file, for the user.
    """

    def __init__(self, paths: Paths, normalize: str, keep_zeros: bool) -> None:
        array = paths.array
        self._paths = paths
        self._array = array
        self._entries_per_member = paths.entries_per_member
        self.path = array.path
        self.files = array.files
        self.normalize = normalize
        sizes = array.arrangement.shape[:-1]
        self.blocks, self.members, self.ap_antennas, self.device_antennas = sizes
        self.subcarriers = paths.subcarriers if "subcarrier" in array.axes else None
        self.is_pool = "position" in array.axes
        self.has_block_axis = "block" in array.axes
        self.is_ordered = self.blocks > 1 or not self.is_pool

        # An InputError that is raised while the file is open gets the file's name in front.
        with paths.open_reader(measures_delay_profile=True) as read:
            self._check_memory()
            nonzero = NonzeroTally(self.blocks, self.members, paths.subcarriers)
            path_gains, block_hashes = self._measure(read, nonzero)
            finite_members = np.flatnonzero(np.isfinite(path_gains))
            path_gains = np.nan_to_num(path_gains)
            _check_path_gains(path_gains)

        skips_zeros = self.is_pool and not keep_zeros
        self.usable_members = finite_members
        if skips_zeros:
            self.usable_members = finite_members[nonzero.matrix_counts[finite_members] > 0]
        self.unused_subcarriers = tuple(np.flatnonzero(~nonzero.subcarriers).tolist())
        self._used_subcarriers = np.flatnonzero(nonzero.subcarriers)
        path_gains *= paths.subcarriers / len(self._used_subcarriers)  # the mean over the used ones

        member_noun = "positions" if self.is_pool else "devices"
        self.notes = [
            *array.list_notes(is_centred=True),
            *paths.find_warnings(),
            *nonzero.find_warnings(finite_members, member_noun, skips_zeros),
            *self._find_warnings(len(finite_members), block_hashes[nonzero.blocks]),
        ]
        self.sha256 = array.sha256()
        self.delay_profile = paths.delay_profile()

        mean_gain = path_gains[self.usable_members].mean()
        reference = {"none": 1.0, "mean": mean_gain, "device": path_gains}[normalize]
        self.factors = np.ones(len(path_gains)) / np.sqrt(np.where(reference > 0, reference, 1.0))
        self.path_gains = path_gains * self.factors**2

    def _check_memory(self) -> None:
        """Raises InputError if one member's channel and the bookkeeping do not fit in memory."""
        needed_bytes = 64 * (self._entries_per_member + self.members) + 32 * self.blocks
        if needed_bytes > available_memory():
            raise InputError(
                f"with these channel.axes, reading the shape {self._array.stored_shape} needs "
                f"{needed_bytes / 1e9:.2g} GB of memory, which is more than is available"
            )

    def _measure(self, read: ReadPart, nonzero: NonzeroTally) -> tuple[Real, Integers]:
        """Reads every channel in the file once, and adds it to the tally `nonzero`.

        Returns:
            The mean of |entry|² `[member]`, which is NaN for a position with an entry that is not
            finite, and a hash `[block]` by which identical blocks are found.

        Raises:
            InputError: If the file is no pool, and has an entry that is missing or not finite.
        """
        path_gains = np.zeros(self.members)
        block_hashes = np.zeros(self.blocks, np.int64)
        for blocks in _split_into_batches(self.blocks, self.members * self._entries_per_member):
            hashers = [hashlib.blake2b(digest_size=8) for _ in blocks]
            for members in _split_into_batches(self.members, self._entries_per_member):
                H = read(blocks, members)
                is_finite = np.asarray(np.isfinite(H).all((2, 3, 4)))
                if not self.is_pool and not is_finite.all():
                    row, column = np.argwhere(~is_finite)[0]
                    block = int(blocks[row])
                    device = int(members[column])
                    raise InputError(
                        f"has an entry that is missing, NaN or infinite in block {block}, device "
                        f"{device}, at the index "
                        f"{self._array.arrangement.format_stored_index(block, device)} counted "
                        "from 0. channel.select can leave it out"
                    )
                nonzero.add(blocks, members, H.any((2, 3)) & is_finite[..., None])
                with np.errstate(all="ignore"):
                    powers = np.minimum((np.abs(H) ** 2).mean((2, 3, 4)), _CLIPPED_PATH_GAIN)
                path_gains[members] += np.where(is_finite, powers, np.nan).sum(0) / self.blocks
                for hasher, block_H in zip(hashers, H, strict=True):
                    hasher.update(block_H.tobytes())
            digests = b"".join(hasher.digest() for hasher in hashers)
            block_hashes[blocks] = np.frombuffer(digests, np.int64)
        return path_gains, block_hashes

    def _find_warnings(self, finite_member_count: int, block_hashes: Integers) -> Iterator[str]:
        """Yields warnings about positions with gaps, repeated blocks, and a real-valued array."""
        if skipped := self.members - finite_member_count:
            yield f"skipped {skipped} of {self.members} positions with missing or NaN entries"
        if repeated := len(block_hashes) - len(np.unique(block_hashes)):
            yield (
                f"{repeated} of {self.blocks} blocks are identical repeats of earlier ones, "
                "which makes the confidence intervals over fading too narrow"
            )
        if self._array.is_real:
            yield (
                "the array is real. If its imaginary part is stored too, give a real_imag axis "
                "or two variables"
            )

    def _choose_members(self, seed: int, block: int, devices: int) -> Integers:
        """Returns the members in a block: all devices, or distinct random positions of a pool."""
        if not self.is_pool:
            return self.usable_members
        return keyed_rng(seed, "positions", block).choice(
            self.usable_members, devices, replace=False
        )

    @never_lose_signals
    def read(
        self, blocks: Iterable[int], seed: int, devices: int
    ) -> dict[int, tuple[Complex, Real]]:
        """Reads the normalised channels of some of a run's blocks.

        Args:
            blocks: The indices of the blocks in the run. Past its end, the file repeats. A negative
                index −n, for the time before the run, reads the same part of the file as n.
            seed: The scenario's seed, which decides the positions that are drawn from a pool.
            devices: K.

        Returns:
            For each index, H `[subcarrier, device, ap_antenna, device_antenna]` and the path gains
            `[device]`.
        """
        indices = np.fromiter(blocks, int)
        channels = {}
        with self._paths.open_reader() as read:
            # Each block of a pool has other members, so it must be a batch of its own.
            block_entries = _BATCH_ENTRIES if self.is_pool else devices * self._entries_per_member
            for batch in _split_into_batches(len(indices), block_entries):
                members = self._choose_members(seed, int(indices[batch[0]]), devices)
                file_blocks = np.abs(indices[batch]) % self.blocks
                H = np.moveaxis(read(file_blocks, members), -1, 1)
                H = H.take(self._used_subcarriers, 1) * self.factors[members, None, None]
                for block, block_H in zip(indices[batch].tolist(), H, strict=True):
                    channels[block] = block_H, self.path_gains[members]
        return channels
