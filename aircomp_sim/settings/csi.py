"""[csi]: how the access point learns the channel."""

from dataclasses import dataclass

from aircomp_sim.channels.estimation import Pilots
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import choice, count
from aircomp_sim.settings.system import System

_AN_ESTIMATOR = Need("an estimator", lambda csi: csi.has_pilots)


@dataclass(frozen=True, kw_only=True)
class Csi:
    """The keys of [csi]."""

    estimator: str = key(
        choice(("perfect", "ls", "lmmse")), "perfect", "The last two send [pilots](time.md#pilots)"
    )
    pilot_repeats: int = key(
        count(1, 100_000), 1, "How often each pilot sequence is sent", _AN_ESTIMATOR
    )
    scan_every_blocks: int | None = key(
        count(1, 10**8),
        None,
        "[Scans all antennas](time.md#rare-scans) only in every n-th block; one round of pilots "
        "through F gives each block's precoders",
        _AN_ESTIMATOR,
    )

    @property
    def has_pilots(self) -> bool:
        return self.estimator != "perfect"

    def pilots(self, system: System, own_repeats: int | None) -> Pilots | None:
        """A receiver's pilots."""
        if not self.has_pilots:
            return None
        return Pilots(system.budgets, system.device_antennas, own_repeats or self.pilot_repeats)
