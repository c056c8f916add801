"""Receiver hardware: each turns a solver's design into the front end that it really has."""

from aircomp_sim.receivers.base import Receiver
from aircomp_sim.receivers.digital import Digital
from aircomp_sim.receivers.hybrid import Hybrid
from aircomp_sim.receivers.milac import Milac

HARDWARE: dict[str, type[Receiver]] = {"milac": Milac, "digital": Digital, "hybrid": Hybrid}
