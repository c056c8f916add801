"""The kinds of receiver: MiLAC, fully digital and hybrid, and users' own design methods.

Each kind is a subclass of `base.Hardware`. It declares its scenario keys, assembles its hardware
from the models in `hardware/`, and configures that hardware for a given channel.
"""

from typing import Any

from aircomp_sim.receivers.digital import Digital
from aircomp_sim.receivers.hybrid import Hybrid
from aircomp_sim.receivers.milac import Milac

RECEIVER_TYPES: dict[str, Any] = {"milac": Milac, "digital": Digital, "hybrid": Hybrid}
"""The class for each value of a receiver's key `type`.

It is a subclass of `Hardware`, or of `RegisteredMethod` if `register_receiver` added it.
"""
