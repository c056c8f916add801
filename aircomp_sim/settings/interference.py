"""The scenario's table [interference]: transmitters outside the link, such as another cell's.

Each interferer has one antenna, and sends u ~ CN(0, 1) in every slot and on every subcarrier. With
its channel g, which includes its amplitude, equation (3) of the paper becomes

    y = ½ Σ H_k c_k + Σ g u + n.
"""

from dataclasses import dataclass, replace

import numpy as np

from aircomp_sim.channels.models.base import ChannelModel, LinkParameters
from aircomp_sim.channels.models.placed import FadingModel
from aircomp_sim.channels.models.rayleigh import Rayleigh
from aircomp_sim.core.arrays import keyed_rng
from aircomp_sim.core.keys import key, needs_key
from aircomp_sim.core.values import count, number

_NEEDS_SOURCES = needs_key("interference.sources")


@dataclass(frozen=True, kw_only=True)
class Interference:
    """The keys of [interference]. An instance is false if there is no interferer."""

    sources: int = key(
        count(0, 256),
        0,
        "The number of [interferers](interference.md). Each has one antenna, and sends a Gaussian "
        "signal in every slot",
    )
    inr_db: float = key(
        number(-100, 80),
        20.0,
        "The interference-to-noise ratio (INR): each interferer's mean power at one antenna, over "
        "that of the noise",
        _NEEDS_SOURCES,
        unit="dB",
    )
    channel_error: float = key(
        number(0, 1),
        0.0,
        "The error variance with which the controller knows the interferers' channels. At 1, it "
        "knows only their mean power",
        _NEEDS_SOURCES,
        unit="share of the interferer's power",
    )

    def __bool__(self) -> bool:
        return self.sources > 0

    def link_parameters(self, link: LinkParameters) -> LinkParameters:
        """Returns the link with the interferers as its devices, and with a seed of their own."""
        _, M, _ = link.shape
        seed = int(keyed_rng(link.seed, "interferers").integers(2**63))
        return replace(link, seed=seed, shape=(self.sources, M, 1), power=np.ones(self.sources))

    @staticmethod
    def channel_model(devices_model: ChannelModel) -> FadingModel:
        """Returns the devices' fading model without any path loss, which the INR replaces.

        A channel file or a user's function has no interferers, so those get Rayleigh fading.
        """
        if isinstance(devices_model, FadingModel):
            return replace(devices_model, gain_db=0.0, cell_radius_m=None)
        return Rayleigh()
