"""Users' own channel models."""

import inspect
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from aircomp_sim.channels.base import Channel, GivenChannel
from aircomp_sim.channels.models import CHANNEL_MODELS
from aircomp_sim.channels.models.base import Scene, StoredBlocks
from aircomp_sim.channels.models.placed import Placed
from aircomp_sim.core.arrays import Complex, Real, stream
from aircomp_sim.core.fingerprints import in_use
from aircomp_sim.core.keys import key
from aircomp_sim.core.plugins import Plugin, option_faults, register, returned
from aircomp_sim.core.values import TABLE


@dataclass(frozen=True, kw_only=True)
class RegisteredModel(Placed):
    """Its class has the function that the user registered."""

    options: dict[str, Any] = key(TABLE, {}, "Arguments for the registered function")

    plugin: ClassVar[Plugin]
    flat_remedy = "The function may return [subcarrier, device, ap_antenna, device_antenna]"

    def _arguments(self, scene: Scene) -> dict[str, Any]:
        """The options, and the subcarriers' offsets if the function cannot do without."""
        later = list(inspect.signature(type(self).plugin).parameters.values())[2:]
        is_asked = any(each.name == "offsets_hz" and each.default is each.empty for each in later)
        return ({"offsets_hz": scene.offsets_hz.copy()} if is_asked else {}) | self.options

    def _draw(self, scene: Scene, block: int) -> Complex:
        rng = stream(scene.seed, "fading", block)
        what = f"the H of the channel model {self.model}"
        H = type(self).plugin(rng, scene.shape, **self._arguments(scene))
        return returned(what, H, scene.shape, (len(scene.offsets_hz), *scene.shape))

    def is_flat(self, scene: Scene) -> bool:
        """Only a draw can tell. A function that fails is left to the run, which says why."""
        with in_use([type(self).plugin]), suppress(Exception):
            return self._draw(scene, 0).ndim == len(scene.shape)
        return False

    def faults(self, scene: Scene) -> Iterator[str]:
        yield from super().faults(scene)
        faults = option_faults(type(self).plugin, 2, self._arguments(scene))
        yield from (f"channel.{fault}" for fault in faults)

    def build(self, scene: Scene, stored: StoredBlocks) -> Channel:
        @lru_cache(maxsize=2)
        def read(block: int) -> tuple[Complex, Real]:
            gains = self.placement(scene, block).gains
            return self._draw(scene, block) * np.sqrt(gains)[:, None, None], gains

        return GivenChannel(read, np.ones(scene.shape[0]))


def register_channel(name: str, draw: Plugin) -> None:
    """Makes `channel.model = name` call `draw(rng, shape, **options)` for each block.

    `draw` returns H of shape (devices, ap_antennas, device_antennas), which may have an axis of
    subcarriers in front. It takes all its randomness from the NumPy generator `rng`. `options` is
    the scenario's [channel.options] table. If `draw` has a parameter `offsets_hz` without a
    default, that gets the subcarriers' offsets from the carrier.
    """
    register(CHANNEL_MODELS, name, draw, RegisteredModel)
