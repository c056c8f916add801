"""Lets a user add a channel model as one Python function, with `register_channel`."""

import inspect
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from aircomp_sim.channels.base import Channel, GivenChannel
from aircomp_sim.channels.models import CHANNEL_MODELS
from aircomp_sim.channels.models.base import LinkParameters, StoredBlocks
from aircomp_sim.channels.models.placed import PlacedModel
from aircomp_sim.core.arrays import Complex, Real, keyed_rng
from aircomp_sim.core.fingerprints import preserve_fingerprints
from aircomp_sim.core.keys import key
from aircomp_sim.core.plugins import Plugin, check_plugin_array, find_option_errors, register
from aircomp_sim.core.values import TABLE

_POSITIONAL_ARGUMENTS = 2  # A registered function takes `rng` and `shape` before any options.


@dataclass(frozen=True, kw_only=True)
class RegisteredModel(PlacedModel):
    """Block fading from a user's function.

    `register_channel` makes a subclass for each function, which it stores as `plugin`.
    """

    options: dict[str, Any] = key(
        TABLE, {}, "Keyword arguments for the function that was registered as the channel model"
    )

    plugin: ClassVar[Plugin]
    flat_remedy = "The function may return [subcarrier, device, ap_antenna, device_antenna]"

    def _keyword_arguments(self, link: LinkParameters) -> dict[str, Any]:
        """Returns the options, plus those of the link's parameters that the function asks for.

        It asks by naming one without a default. One with a default is the function's own.
        """
        offered = {
            "offsets_hz": link.offsets_hz.copy(),
            "power": link.power.copy(),
            "noise_variance": link.noise_variance,
            "streams": link.streams,
        }
        parameters = list(inspect.signature(type(self).plugin).parameters.values())
        asked_for = {
            parameter.name: offered[parameter.name]
            for parameter in parameters[_POSITIONAL_ARGUMENTS:]
            if parameter.name in offered and parameter.default is parameter.empty
        }
        return asked_for | self.options

    def _draw(self, link: LinkParameters, block: int) -> Complex:
        """Calls the function for a block. Raises RunError if H is not finite, or misshapen."""
        rng = keyed_rng(link.seed, "fading", block)
        H = type(self).plugin(rng, link.shape, **self._keyword_arguments(link))
        wideband_shape = (len(link.offsets_hz), *link.shape)
        return check_plugin_array(
            f"the H of the channel model {self.model}", H, link.shape, wideband_shape
        )

    def is_flat(self, link: LinkParameters) -> bool:
        """Draws block 0, and returns whether its H lacks a subcarrier axis.

        An exception from the function is ignored here, because the run will report it.
        """
        with preserve_fingerprints([type(self).plugin]), suppress(Exception):
            return self._draw(link, 0).ndim == len(link.shape)
        return False

    def faults(self, link: LinkParameters) -> Iterator[str]:
        yield from super().faults(link)
        arguments = self._keyword_arguments(link)
        for message in find_option_errors(type(self).plugin, _POSITIONAL_ARGUMENTS, arguments):
            yield f"channel.{message}"

    def build(self, link: LinkParameters, stored: StoredBlocks) -> Channel:
        """Builds a channel that calls the function for each block, and applies the path gains."""

        @lru_cache(maxsize=2)
        def read(block: int) -> tuple[Complex, Real]:
            path_gains = self.placement(link, block).gains
            return self._draw(link, block) * np.sqrt(path_gains)[:, None, None], path_gains

        return GivenChannel(read, np.ones(link.shape[0]))


def register_channel(name: str, draw: Plugin) -> None:
    """Adds a block-fading channel model, which a scenario then selects with `channel.model`.

    For each coherence block, the simulation calls `draw(rng, shape, **options)` with:

    - `rng`, a `numpy.random.Generator`. The function must take all of its randomness from it, or
      the run cannot be repeated.
    - `shape`, the tuple `(K, M, N)`: the number of devices, of antennas at the access point, and
      of antennas at each device.
    - `options`, the entries of the scenario's `[channel.options]` table.

    The function also gets each of these that it names as a parameter without a default:

    - `offsets_hz`, each subcarrier's offset from the carrier in Hz, `[subcarrier]`.
    - `power`, the devices' power budgets P_k, `[device]`.
    - `noise_variance`, σ², in the unit of `power`.
    - `streams`, the number L of data streams.

    The function returns the uplink channel H `[device, ap_antenna, device_antenna]`, or for a
    frequency-selective channel `[subcarrier, device, ap_antenna, device_antenna]`. H is then scaled
    by `channel.gain_db`, and by the path loss of any cell. Channel estimators assume that its
    entries have the variance 1 before that. If H has another shape or is not finite, the run stops
    with a `RunError`.

    Args:
        name: The model's name: a letter, followed by up to 63 letters, digits, `-` or `_`.
            Registering a name again replaces its function.
        draw: The function that draws the channel of one block.

    Raises:
        InputError: If `name` is not valid or belongs to a built-in model, or if `draw` is not
            callable.

    Examples:
        In a keyhole channel, each device's matrix has rank 1:

        >>> import numpy as np
        >>> import aircomp_sim as ac
        >>> def keyhole(rng, shape, spread=1.0):
        ...     K, M, N = shape
        ...     phasors = np.exp(2j * np.pi * spread * rng.random((K, M + N)))
        ...     return phasors[:, :M, None] * phasors[:, None, M:]
        >>> ac.register_channel("keyhole", keyhole)
        >>> scenario = {
        ...     "seed": 1,
        ...     "system": {"devices": 3, "device_antennas": 2, "ap_antennas": 4, "streams": 1},
        ...     "channel": {"model": "keyhole", "options": {"spread": 0.5}},
        ...     "receivers": {"digital": {}},
        ...     "run": {"blocks": 2},
        ... }
        >>> results = ac.simulate(scenario, workers=1)
        >>> bool(results.validate())
        True
    """
    register(CHANNEL_MODELS, name, draw, RegisteredModel)
