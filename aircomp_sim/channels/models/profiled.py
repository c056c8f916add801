"""What the TDL and the CDL model share."""

from abc import abstractmethod
from dataclasses import dataclass

from aircomp_sim.channels.models.base import Scene
from aircomp_sim.channels.models.placed import InPlace
from aircomp_sim.channels.tr38901.profiles import PROFILES, Clusters, Taps
from aircomp_sim.core.arrays import Real
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import choice, number


@dataclass(frozen=True, kw_only=True)
class Profiled(InPlace):
    """A model with a table of delays and powers from 3GPP TR 38.901."""

    profile: str = key(
        choice(PROFILES),
        "A",
        "The [3GPP profile](wideband.md#channels); D and E have a line of sight",
    )
    delay_spread_s: float = key(
        number(0, 1e-2), 100e-9, "The root mean square of the delays", unit="s"
    )

    knows_delays = True

    def is_flat(self, scene: Scene) -> bool:
        return False

    @property
    @abstractmethod
    def _table(self) -> Taps | Clusters: ...

    def delay_profile(self) -> tuple[Real, Real]:
        powers = self._table.scattered.copy()
        powers[0] += self._table.direct
        return self._table.delays * self.delay_spread_s, powers
