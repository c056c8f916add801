"""Receiver hardware: each turns a solver's design into the front end that it really has."""

from typing import Any

from aircomp_sim.receivers.digital import Digital
from aircomp_sim.receivers.hybrid import Hybrid
from aircomp_sim.receivers.milac import Milac

RECEIVER_TYPES: dict[str, Any] = {"milac": Milac, "digital": Digital, "hybrid": Hybrid}
"""What a receiver's `type` can name: a kind of `Hardware`, or a user's `RegisteredMethod`."""
