"""The table [record], which adds optional, large arrays to the results file."""

from dataclasses import dataclass

from aircomp_sim.core.keys import key
from aircomp_sim.core.values import FLAG


@dataclass(frozen=True, kw_only=True)
class Recording:
    """The keys of [record]."""

    channels: bool = key(
        FLAG,
        False,
        "Records the true channel, the estimated CSI, and the devices' phase errors, timing "
        "offsets and CFOs",
    )
    designs: bool = key(FLAG, False, "Records the aggregation matrix F and the precoders W_k")
    circuits: bool = key(
        FLAG,
        False,
        "Records each MiLAC's admittance matrix and its components' settings",
    )
    signals: bool = key(
        FLAG, False, "Records the symbols, the noise and the estimated mean in every time slot"
    )
    history: bool = key(FLAG, False, "Records the MSE after each iteration of the solver")
    events: bool = key(FLAG, False, "Records the trace of the simulation's events")
