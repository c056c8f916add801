"""The channel model "file": channels from a user's file, or from an array in memory."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from aircomp_sim.channels.base import Channel, GivenChannel
from aircomp_sim.channels.channel_file import ROLES, ChannelFile
from aircomp_sim.channels.delay_checks import attach_delays
from aircomp_sim.channels.models.base import ChannelModel, LinkParameters, StoredBlocks
from aircomp_sim.channels.paths import DelayedPaths, Paths
from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError
from aircomp_sim.core.held import ARRAY, InlineArray
from aircomp_sim.core.keys import Need, key, needs_key
from aircomp_sim.core.values import FLAG, PATH, TEXT, choice, choice_list
from aircomp_sim.files.array_file import ArrayFile, ArrayKeys
from aircomp_sim.files.axes import REAL_IMAG, SUM
from aircomp_sim.files.sources import ArraySource, resolve_path

_DEFAULT_AXES = ("block", "device", "ap_antenna", "device_antenna")  # of an array in memory
_SHAPE_KEYS = ("system.devices", "system.ap_antennas", "system.device_antennas")  # K, M and N


def describe_size_conflict(dotted_key: str, key_value: object, file_size: object) -> str:
    """Returns the message for a key, such as `system.devices`, that contradicts the file's size."""
    return (
        f"{dotted_key} = {key_value}, but with these channel.axes the file has {file_size}. Leave "
        "the key out, or take a part with channel.select"
    )


@dataclass(frozen=True, kw_only=True)
class FromFile(ArrayKeys, ChannelModel):
    """Block fading that is read from a file.

    The model keeps a description of the file and not the file itself, so that it can be sent to a
    worker. The attributes below are not scenario keys; they are filled in when the file is opened.

    Attributes:
        implied_sizes: The sizes that the file gives to other keys, such as `system.devices`.
        usable_member_count: The number of devices, or of a pool's positions that can be drawn.
        file_blocks: The number of blocks in the file; None if each block is drawn from a pool.
        zero_subcarriers: The indices of the subcarriers that are zero throughout.
        file_delay_profile: The paths' delays in seconds, and their shares of the power.
    """

    path: str | None = key(
        PATH,
        None,
        "The [channel file](channel-files.md), relative to the scenario. With a `*`, the matching "
        "files are stacked along a new first axis",
        otherwise="required",
        decides_blocks=False,  # The file's checksum identifies the channel, so the file may move.
    )
    values: str | None = key(
        ARRAY,
        None,
        "From Python, [an array](channel-files.md#an-array-in-memory) of channels in place of a "
        "file. Giving it selects this model",
        replaces="path",
    )
    axes: list[str] | None = key(
        choice_list(ROLES.names),
        None,
        "The role of each axis of the stored array",
        otherwise="the file's labels",
    )
    delays: str | None = key(
        TEXT,
        None,
        "For [a file of paths](channel-files.md#paths-and-delays), the name of the array that "
        "holds the paths' delays",
        unit="s",
    )
    delay_axes: list[str] | None = key(
        choice_list(ROLES.names),
        None,
        "The role of each axis of the array of delays",
        needs_key("channel.delays"),
        otherwise="as `axes`",
    )
    normalize: str = key(
        choice(("none", "mean", "device")),
        "none",
        "Removes the [path loss](channel-files.md#normalisation) by scaling the mean path gain to "
        "1, either over all devices or for each device",
    )
    conjugate: bool = key(FLAG, False, "Conjugates the file's entries")
    cycle: bool = key(FLAG, False, "Repeats the file's blocks if the run has more blocks")
    keep_zeros: bool = key(
        FLAG,
        False,
        "Keeps the positions whose channel is zero in the pool from which the devices are drawn. "
        "Otherwise they are skipped",
        Need("a position axis", lambda model: "system.devices" not in model.implied_sizes),
    )

    implied_sizes: dict[str, int] = field(default_factory=dict)
    usable_member_count: int = 0
    file_blocks: int | None = None
    zero_subcarriers: tuple[int, ...] = ()
    file_delay_profile: tuple[tuple[float, ...], ...] = ((0.0,), (1.0,))

    flat_remedy = "Name a subcarrier axis, or give channel.delays for a file of paths"

    def _open_array_in_memory(self, values: InlineArray) -> Paths:
        """Returns the array of `channel.values`, to be read in the same way as a file."""
        for name in ("variable", "delays"):
            if getattr(self, name):
                raise InputError(
                    f"channel.{name} names an array in a file, so it cannot be used with "
                    "channel.values"
                )
        dimensions = values.array.ndim
        default_axes = _DEFAULT_AXES[-dimensions:] if dimensions in (3, 4) else None
        source = ArraySource(values, default_axes)
        return Paths(ArrayFile(ROLES, Path("channel.values"), self, source), self.conjugate)

    def _open_paths(self, folder: Path, offsets_hz: Real) -> Paths:
        """Opens the array that the keys name, together with its delays if there are any."""
        if isinstance(self.values, InlineArray):
            return self._open_array_in_memory(self.values)
        if self.path is None:
            raise InputError('channel.path is required with model = "file"')
        array = ArrayFile(ROLES, resolve_path(self.path, folder), self)
        if not self.delays:
            return Paths(array, self.conjugate)
        if SUM not in array.axes or "subcarrier" in array.axes:
            raise InputError(
                "channel.delays is for a file of paths: channel.axes must have sum, and no "
                "subcarrier"
            )
        delay_axes = self.delay_axes or [role for role in array.axes if role != REAL_IMAG]
        array, delays = attach_delays(array, self.delays, delay_axes)
        return DelayedPaths(array, self.conjugate, delays, offsets_hz)

    def open_file(
        self, folder: Path, files: dict[str, ChannelFile], offsets_hz: Real
    ) -> tuple[Self, ChannelFile]:
        """Opens the file unless `files` has it, and returns the completed model and the file."""
        # `gain_db` is applied later, so sweep points that differ only in it share the open file.
        cache_key = repr(replace(self, gain_db=0.0))
        if self.delays:
            cache_key += offsets_hz.tobytes().hex()
        if cache_key not in files:
            paths = self._open_paths(folder, offsets_hz)
            files[cache_key] = ChannelFile(paths, self.normalize, self.keep_zeros)
        file = files[cache_key]

        shape = file.members, file.ap_antennas, file.device_antennas
        sizes = dict(zip(_SHAPE_KEYS, shape, strict=True))
        if file.is_pool:
            del sizes["system.devices"]
        if file.subcarriers:
            sizes["ofdm.subcarriers"] = file.subcarriers
        if file.has_block_axis or file.is_ordered:
            sizes["run.blocks"] = file.blocks
        model = replace(
            self,
            path=None if self.values else str(file.path),
            values=self.values and str(self.values),  # only its checksum, without the array
            implied_sizes=sizes,
            usable_member_count=len(file.usable_members),
            file_blocks=file.blocks if file.is_ordered else None,
            zero_subcarriers=file.unused_subcarriers,
            file_delay_profile=tuple(tuple(each.tolist()) for each in file.delay_profile),
        )
        return model, file

    def implied_defaults(self) -> dict[str, int]:
        return self.implied_sizes

    def is_flat(self, link: LinkParameters) -> bool:
        return not (self.delays or "ofdm.subcarriers" in self.implied_sizes)

    def delay_profile(self) -> tuple[Real, Real]:
        delays_s, power_shares = self.file_delay_profile
        return np.array(delays_s), np.array(power_shares)

    @property
    def unused_subcarriers(self) -> tuple[int, ...]:
        return self.zero_subcarriers

    @property
    def distinct_blocks(self) -> int | None:
        return self.file_blocks

    @property
    def max_blocks(self) -> int | None:
        return None if self.cycle else self.file_blocks

    @property
    def is_stored(self) -> bool:
        return True

    def faults(self, link: LinkParameters) -> Iterator[str]:
        """Yields a message for each size in the scenario that the file cannot provide."""
        for dotted_key, size in zip(_SHAPE_KEYS, link.shape, strict=True):
            if size != self.implied_sizes.get(dotted_key, size):
                yield describe_size_conflict(dotted_key, size, self.implied_sizes[dotted_key])
        if link.shape[0] > self.usable_member_count:
            yield (
                f"system.devices = {link.shape[0]}: must be at most the "
                f"{self.usable_member_count} usable positions in the channel file"
            )
        if self.max_blocks and link.blocks > self.max_blocks:
            yield (
                f"run.blocks = {link.blocks}: must be at most the {self.file_blocks} in the "
                "channel file, unless channel.cycle = true repeats them"
            )
        yield from super().faults(link)

    def build(self, link: LinkParameters, stored: StoredBlocks) -> Channel:
        return GivenChannel(stored.__getitem__, self.gains(link.shape[0]))
