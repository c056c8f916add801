"""The base class of all channel models, and the parameters of the link that a model is given."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Self

import numpy as np

from aircomp_sim.channels.antennas.array import AntennaArray
from aircomp_sim.channels.base import Channel
from aircomp_sim.channels.channel_file import ChannelFile
from aircomp_sim.channels.geometry import Placement
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.core.keys import key
from aircomp_sim.core.plugins import Plugin
from aircomp_sim.core.values import TEXT, find_length_errors, per_device

StoredBlocks = Mapping[int, tuple[Complex, Real]]
"""The blocks of a channel file that a chunk of the run needs, as `ChannelFile.read` gives them."""


@dataclass(frozen=True)
class LinkParameters:
    """The parameters that a channel model takes from the scenario's other tables.

    Attributes:
        seed: The seed from which all random draws follow.
        shape: (K, M, N): the devices, the access point's antennas, and each device's antennas.
        carrier_hz: The carrier frequency.
        slot_seconds: The duration of a time slot.
        blocks: The number of coherence blocks in the run.
        offsets_hz: `[subcarrier]`, each subcarrier's offset from the carrier. A narrowband link has
            a single offset of zero.
        array: The access point's antenna array.
        streams: L, the number of data streams.
        power: `[device]`, the power budgets P_k.
        noise_variance: σ², at each of the access point's antennas.
    """

    seed: int
    shape: tuple[int, int, int]
    carrier_hz: float
    slot_seconds: float
    blocks: int
    offsets_hz: Real
    array: AntennaArray
    streams: int
    power: Real
    noise_variance: float


@dataclass(frozen=True, kw_only=True)
class ChannelModel(ABC):
    """A channel model holds the keys of the [channel] table, and builds a `Channel` from them.

    A subclass declares its further keys as fields, and implements `build`. The other methods have
    defaults that suit frequency-flat block fading.

    Attributes:
        plugin: The user's function that draws H, if the model is a registered one.
        has_isolated_elements: True if H is the channel to the array's elements, each as if it stood
            alone, so that any mutual coupling must still be applied. False if H already leads to
            the array's open-circuit voltages.
        flat_remedy: The advice in the warning that an OFDM link has a frequency-flat channel.
        knows_delays: Whether `delay_profile` is accurate enough for an estimator to rely on it.
    """

    model: str = key(
        TEXT,
        "rayleigh",
        "A built-in channel model, or [one that you register](own-code.md#a-channel-model)",
    )
    gain_db: float | list[float] = key(
        per_device(-300, 300),
        0.0,
        "The large-scale path gain, which multiplies any path loss that the model has",
        unit="dB",
    )

    plugin: ClassVar[Plugin | None] = None
    has_isolated_elements: ClassVar[bool] = False
    flat_remedy: ClassVar[str] = 'The models "tdl" and "cdl" have delays'
    knows_delays: ClassVar[bool] = False

    @abstractmethod
    def build(self, link: LinkParameters, stored: StoredBlocks) -> Channel:
        """Builds the channel of a run. `stored` is empty unless the model reads a channel file."""

    def gains(self, devices: int) -> Real:
        """Returns `gain_db` as a power ratio for each device, `[device]`."""
        return 10 ** (np.full(devices, self.gain_db) / 10)

    @property
    def has_cell(self) -> bool:
        """Whether the devices are placed in a cell, and so have distances."""
        return False

    def placement(self, link: LinkParameters, block: int) -> Placement:
        """Returns the devices' path gains in this block, and their distances if there is a cell."""
        return Placement(self.gains(link.shape[0]))

    def is_flat(self, link: LinkParameters) -> bool:
        """Returns whether the model can only give the same channel on all subcarriers."""
        return True

    def faults(self, link: LinkParameters) -> Iterator[str]:
        """Yields a message for each contradiction between the keys, or with the link."""
        yield from find_length_errors("channel.gain_db", self.gain_db, link.shape[0])

    def caveats(self) -> Iterator[str]:
        """Yields notes on the model's assumptions that limit what the results show."""
        yield from ()

    @property
    def motion_hz(self) -> float:
        """The maximum Doppler shift; 0 if H is constant within a block."""
        return 0.0

    @property
    def hidden_line_of_sight_share(self) -> float:
        """The share of the power that is a line of sight, but scattered in the `Statistics`."""
        return 0.0

    def delay_profile(self) -> tuple[Real, Real]:
        """Returns the paths' delays in seconds, and their shares of the power.

        If the delays are not known, the profile has a single path without delay.
        """
        return np.zeros(1), np.ones(1)

    def working_bytes(self, link: LinkParameters) -> dict[str, float]:
        """Estimates the bytes of memory that the model needs besides H, by the responsible key."""
        return {}

    # Only a model that reads a file overrides the following members.

    def open_file(
        self, folder: Path, files: dict[str, ChannelFile], offsets_hz: Real
    ) -> tuple[Self, ChannelFile | None]:
        """Opens the model's channel file, if it has one.

        Args:
            folder: The folder from which a relative path starts.
            files: The files that are open already, which the points of a sweep share. A newly
                opened file is added.
            offsets_hz: `[subcarrier]`, each subcarrier's offset from the carrier.

        Returns:
            The model, completed with the file's sizes, and the file or None.
        """
        return self, None

    def implied_defaults(self) -> Mapping[str, float]:
        """Returns the defaults that the file gives to other keys, such as `system.devices`."""
        return {}

    @property
    def unused_subcarriers(self) -> tuple[int, ...]:
        """The indices of the subcarriers whose channel is zero, which the link leaves out."""
        return ()

    @property
    def distinct_blocks(self) -> int | None:
        """The number of blocks after which the channel repeats; None if each is drawn anew."""
        return None

    @property
    def max_blocks(self) -> int | None:
        """The largest number of blocks that a run may have; None if there is no limit."""
        return None

    @property
    def is_stored(self) -> bool:
        """Whether the channels are stored ones, which are sent to a worker with each chunk."""
        return False


Scene = LinkParameters
"""The name under which released docs import `LinkParameters`."""
