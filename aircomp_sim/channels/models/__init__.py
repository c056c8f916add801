"""The channel models: one file each, with its keys."""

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
"""What `channel.model` can name. `register_channel` adds to it."""
