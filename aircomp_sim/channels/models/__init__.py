"""The channel models. Each has a module that declares its scenario keys and builds its channel."""

from aircomp_sim.channels.models.base import ChannelModel
from aircomp_sim.channels.models.cdl import Cdl
from aircomp_sim.channels.models.from_file import FromFile
from aircomp_sim.channels.models.rayleigh import Rayleigh
from aircomp_sim.channels.models.rician import Rician
from aircomp_sim.channels.models.tdl import Tdl

CHANNEL_MODELS: dict[str, type[ChannelModel]] = {
    "rayleigh": Rayleigh,
    "rician": Rician,
    "tdl": Tdl,
    "cdl": Cdl,
    "file": FromFile,
}
"""The model for each value of the key `channel.model`. `register_channel` adds to this table."""
