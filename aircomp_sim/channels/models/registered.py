"""Users' own channel models."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from aircomp_sim.channels.base import Channel, GivenChannel
from aircomp_sim.channels.models import CHANNEL_MODELS
from aircomp_sim.channels.models.base import ChannelModel, Scene, StoredBlocks
from aircomp_sim.core.arrays import Complex, Real, stream
from aircomp_sim.core.keys import key
from aircomp_sim.core.plugins import Plugin, option_faults, register, returned
from aircomp_sim.core.values import TABLE


@dataclass(frozen=True, kw_only=True)
class RegisteredModel(ChannelModel):
    """Its class has the function that the user registered."""

    options: dict[str, Any] = key(TABLE, {}, "Arguments for the registered function")

    plugin: ClassVar[Plugin]

    def faults(self, scene: Scene) -> Iterator[str]:
        yield from super().faults(scene)
        yield from (f"channel.{f}" for f in option_faults(type(self).plugin, 2, self.options))

    def build(self, scene: Scene, stored: StoredBlocks) -> Channel:
        shape, what = scene.shape, f"the H of the channel model {self.model}"

        @lru_cache(maxsize=2)
        def read(block: int) -> tuple[Complex, Real]:
            H = type(self).plugin(stream(scene.seed, "fading", block), shape, **self.options)
            return returned(what, H, shape), np.ones(shape[0])

        return GivenChannel(read, self.gains(shape[0]))


def register_channel(name: str, draw: Plugin) -> None:
    """Makes `channel.model = name` call `draw(rng, shape, **options)` for each block.

    `draw` returns H of shape (devices, ap_antennas, device_antennas) and takes all its randomness
    from the NumPy generator `rng`. `options` is the scenario's [channel.options] table.
    """
    register(CHANNEL_MODELS, name, draw, RegisteredModel)
