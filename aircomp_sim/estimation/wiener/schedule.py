"""When each setting of a scan is heard, and which of those looks a block's estimate uses.

A *look* is one or more rounds in a row at one setting. The looks are numbered through the run, and
look n has the setting n mod Q. Seen from its own block, every estimate therefore uses looks at the
same times, and only their settings rotate. Times are slots from the start of that block.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, prod

import numpy as np

from aircomp_sim.core.arrays import Integers
from aircomp_sim.estimation.base import ReceiverContext
from aircomp_sim.estimation.pilots import Pilots

MOST_LOOKS = 32  # at each setting
MOST_ENTRIES = 2**24  # of the channels in all those looks
_MOST_PERIODS = 4.0  # of the Doppler shift, after which a look is forgotten
_LONGEST_LOOK = 0.02  # in such periods
_MOST_SCANS = 4  # in one block
_REFINING_SHARES = (0, 0.03, 0.06, 0.1, 0.15, 0.22, 0.33, 0.42, 0.5, 0.6, 0.7)


@dataclass(frozen=True)
class Terms:
    """What the filter has to work with at one site, and what it believes.

    Attributes:
        rounds: In each block.
        refining: Those of them that go through F; None leaves that to the filter.
        rate: The Doppler periods in a slot; 0 if the channel does not last beyond its block.
        delay_spread: In seconds.
        reach: The latest echo, in delay spreads.
    """

    context: ReceiverContext
    pilots: Pilots
    rounds: int
    refining: int | None
    rate: float
    delay_spread: float
    reach: float

    @property
    def band_modes(self) -> float:
        """The approximate rank of the channel's covariance across the subcarriers of one comb."""
        offsets = self.context.link_parameters.offsets_hz
        resolved_paths = np.ptp(offsets) * self.delay_spread * self.reach + 8
        return float(min(len(offsets) / self.pilots.comb, resolved_paths))

    @property
    def least_scan_rounds(self) -> int:
        return 1 if self.rate else self.context.hardware.scan_rounds

    @property
    def waiting_rounds(self) -> int:
        """Those that are lost while F is designed. A channel that lasts goes on being scanned."""
        return 0 if self.rate else ceil(self.context.latency / self.pilots.length)

    @property
    def most_refining(self) -> int:
        return max(self.rounds - self.least_scan_rounds - self.waiting_rounds, 0)

    def schedules(self) -> list["Schedule"]:
        """Returns those to choose from."""
        most = self.most_refining
        wanted = {min(round(share * self.rounds), most) for share in _REFINING_SHARES}
        wanted = wanted if self.refining is None else {self.refining}
        is_possible = self.rounds >= self.least_scan_rounds
        return [Schedule(self, each) for each in sorted(wanted) if each <= most and is_possible]


@dataclass(frozen=True)
class Schedule:
    """A block's rounds: first the looks of the scan, and last `refining` rounds through F.

    An estimate uses at most `most_looks` at each setting.
    """

    terms: Terms
    refining: int
    most_looks: int = MOST_LOOKS

    @cached_property
    def dwells(self) -> Integers:
        """[look], the rounds in each of a block's looks."""
        terms = self.terms
        Q = self.terms.context.hardware.scan_rounds
        rounds = terms.rounds - (self.refining and self.refining + terms.waiting_rounds)
        brief = ceil(rounds * terms.pilots.length * terms.rate / _LONGEST_LOOK)
        looks = min(rounds, max(Q, min(brief, _MOST_SCANS * Q)))
        return rounds // looks + (np.arange(looks) < rounds % looks)

    @property
    def through(self) -> Integers:
        """The start and the end of the rounds through F."""
        terms = self.terms
        return terms.pilots.length * np.array([terms.rounds - self.refining, terms.rounds])

    @property
    def data(self) -> Integers:
        """[stretch, 2], the starts and ends of the data that goes out under the block's design."""
        slots = self.terms.context.slots_per_block
        pilots = self.through[1]
        start = pilots + self.terms.context.latency
        blocks = start // slots + np.arange(2)[:, None]
        stretches = np.clip(blocks * slots + [pilots, slots], start, start + slots)
        return stretches[stretches[:, 1] > stretches[:, 0]]

    def times(self, looks: Integers) -> Integers:
        """Returns [..., 2], the start and the end of these looks; 0 is the block's first."""
        edges = self.terms.pilots.length * np.cumsum([0, *self.dwells])
        blocks, index = np.divmod(looks, len(self.dwells))
        within = np.stack([edges[index], edges[index + 1]], -1)
        return within + self.terms.context.slots_per_block * blocks[..., None]

    def _newest_look(self) -> int:
        """Returns the last that ends early enough for F to be ready for its rounds."""
        context = self.terms.context
        count = len(self.dwells)
        blocks, slot = divmod(
            self.through[0] - context.latency * bool(self.refining), context.slots_per_block
        )
        ended = np.count_nonzero(self.times(np.arange(count))[:, 1] <= slot)
        return int(blocks * count + ended - 1)

    def _depth(self) -> int:
        """Returns how many looks at each setting are remembered."""
        terms = self.terms
        context = self.terms.context
        if not terms.rate:
            return 1
        blocks = _MOST_PERIODS / (terms.rate * context.slots_per_block)
        blocks = min(blocks, (context.channel.distinct_blocks or np.inf) - 1)
        scans = max(blocks, 1) * len(self.dwells) / context.hardware.scan_rounds
        room = MOST_ENTRIES / terms.band_modes / prod(context.link_parameters.shape)
        return max(1, int(min(scans, self.most_looks, room)))

    @cached_property
    def window(self) -> Integers:
        """[depth, Q], the looks of an estimate in order of time. A column has one setting."""
        Q = self.terms.context.hardware.scan_rounds
        end = self._newest_look() + 1
        return np.arange(end - self._depth() * Q, end).reshape(-1, Q)

    @property
    def remembered_blocks(self) -> int:
        return -int(self.window[0, 0] // len(self.dwells))

    def turn(self, block: int) -> int:
        """Returns the setting of the window's first column in this block."""
        return int(block * len(self.dwells) + self.window[0, 0]) % self.window.shape[1]
