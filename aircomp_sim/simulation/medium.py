"""The air: it fades, adds up the devices' signals, and adds noise at the antennas."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from math import prod

import numpy as np

from aircomp_sim.channels.models.base import StoredBlocks
from aircomp_sim.core.arrays import Complex, Integers, Mask, side_by_side
from aircomp_sim.link.point import Point
from aircomp_sim.results.records import PIECE, Event
from aircomp_sim.simulation.clock import Clock, Process
from aircomp_sim.simulation.recorder import Recorder

_MOVING_ENTRIES = 2**18  # of H that are held at once


class Medium:
    """y = ½ Σ H_k c_k + n, where c_k is device k's source signal.

    Attributes:
        changes: Rises whenever a channel that stands still is replaced.
    """

    def __init__(
        self, clock: Clock, point: Point, stored: StoredBlocks, recorder: Recorder
    ) -> None:
        self._clock, self._recorder = clock, recorder
        self._antennas, self._variance = point.system.ap_antennas, point.system.noise
        channel = point.channel.build(point.scene, stored)
        self.statistics, self._read = channel.statistics, lru_cache(maxsize=2)(channel.at)
        self.is_moving, self._span = point.is_moving, PIECE
        entries = prod(point.system.shape)
        while self.is_moving and self._span > 1 and self._span * entries > _MOVING_ENTRIES:
            self._span //= 2
        self._H = self._noise = np.empty(0, complex)
        self._H_from = self._noise_from = self.changes = 0
        clock.spawn(self._fade())

    def _channel_from(self, start: int) -> Complex:
        """H for the span that begins at `start`."""
        length = self._clock.slots_per_block
        block = start // length
        if self.is_moving:
            return self._read(block, start, min(start + self._span, (block + 1) * length))
        return self._read(block, block * length, (block + 1) * length)

    def at_start_of(self, block: int) -> Complex:
        """H [device, ap_antenna, device_antenna]."""
        H: Complex = self._channel_from(block * self._clock.slots_per_block)[0]
        return H

    def _fade(self) -> Process:
        clock = self._clock
        for block, start, _ in clock.spans(self._span):
            yield clock.until(start)
            clock.settle()
            offset = start - block * clock.slots_per_block
            self._H, self._H_from = self._channel_from(start), start
            if offset == 0:
                self.changes += 1
                self._recorder.event(Event.BLOCK, block=block)
                self._recorder.block("channel", block, self._H[0])
            if offset % PIECE == 0:
                self._noise, self._noise_from = self._draw_noise(start), start
                self._recorder.slots("noise", start, start + len(self._noise), self._noise)

    def _draw_noise(self, start: int) -> Complex:
        return self._clock.draw("noise", start, (self._antennas,), self._variance)

    def channel(self, start: int, stop: int, active: slice | Mask) -> Complex:
        """H [slot, active device, ...] for slots since the last change; one slot if it is still."""
        slots = slice(start - self._H_from, stop - self._H_from) if self.is_moving else slice(1)
        return self._H[slots, active]

    def path(self, H: Complex, W: Complex) -> Callable[[Complex, int], Complex]:
        """The map from symbols [slot, device, stream] and their first slot to y [slot, antenna]."""
        through = None if self.is_moving else side_by_side(H[0] @ W).T / 2

        def receive(symbols: Complex, start: int) -> Complex:
            if through is None:
                y = _superposed(H, np.einsum("knl,skl->skn", W, symbols))
            else:
                y = symbols.reshape(len(symbols), -1) @ through
            y += self._noise[start - self._noise_from :][: len(y)]
            return y

        return receive

    def sound(
        self, block: int, slots: range, source: Callable[[Integers], Complex]
    ) -> Iterator[tuple[int, Complex, Complex]]:
        """Carries these slots of a block, with their own channel and noise, span by span.

        `source` gives c [slot, device, device_antenna] for slots counted from the block's start.
        Yields the first such slot, c and y.
        """
        origin, first = block * self._clock.slots_per_block, slots.start - slots.start % self._span
        for offset in range(first, slots.stop, self._span):
            if offset == first or offset % PIECE == 0:
                noise = self._draw_noise(origin + offset - offset % PIECE)
            start, H = max(offset, slots.start), self._channel_from(origin + offset)
            sent = source(np.arange(start, min(offset + self._span, slots.stop)))
            y = _superposed(H[start - offset :][: len(sent)] if self.is_moving else H, sent)
            yield start, sent, y + noise[start % PIECE :][: len(sent)]


def _superposed(H: Complex, sent: Complex) -> Complex:
    """½ Σ H_k c_k for H [slot or 1, K, M, N] and c [slot, K, N]."""
    if len(H) == 1:
        return sent.reshape(len(sent), -1) @ side_by_side(H[0]).T / 2
    return (H @ sent[..., None]).sum(1)[..., 0] / 2
