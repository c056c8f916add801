"""[record]: which large arrays the results file gets."""

from dataclasses import dataclass

from aircomp_sim.core.keys import key
from aircomp_sim.core.values import FLAG


@dataclass(frozen=True, kw_only=True)
class Recording:
    """The keys of [record]."""

    channels: bool = key(FLAG, False, "The channel, its estimates and the phase errors")
    designs: bool = key(FLAG, False, "F and the precoders")
    circuits: bool = key(FLAG, False, "Each MiLAC's admittance matrix and its parts' settings")
    signals: bool = key(FLAG, False, "Every slot's symbols, noise and estimate")
    history: bool = key(FLAG, False, "The MSE after each iteration of the solver")
    events: bool = key(FLAG, False, "The trace of events")
