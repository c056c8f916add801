"""The base class of the tapped (TDL) and clustered (CDL) delay line models of 3GPP TR 38.901."""

from abc import abstractmethod
from dataclasses import dataclass

from aircomp_sim.channels.models.base import LinkParameters
from aircomp_sim.channels.models.placed import FadingModel
from aircomp_sim.channels.tr38901.profiles import PROFILES, CdlProfile, TdlProfile
from aircomp_sim.core.arrays import Real
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import choice, number


@dataclass(frozen=True, kw_only=True)
class Tr38901Model(FadingModel):
    """A model whose power delay profile is a table of TR 38.901, scaled to a delay spread."""

    profile: str = key(
        choice(PROFILES),
        "A",
        "The [3GPP profile](wideband.md#3gpp-tdl-and-cdl-channels); D and E have a line of sight",
    )
    delay_spread_s: float = key(
        number(0, 1e-2),
        100e-9,
        "The RMS delay spread, to which the profile's delays are scaled",
        unit="s",
    )

    knows_delays = True

    def is_flat(self, link: LinkParameters) -> bool:
        return False

    @property
    @abstractmethod
    def _table(self) -> TdlProfile | CdlProfile:
        """The table that the key `profile` names."""

    @property
    def hidden_line_of_sight_share(self) -> float:
        return self._table.los_power

    def delay_profile(self) -> tuple[Real, Real]:
        powers = self._table.scattered_powers.copy()
        powers[0] += self._table.los_power
        return self._table.delays * self.delay_spread_s, powers
