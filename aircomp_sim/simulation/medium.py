"""The air: it fades, adds up the devices' signals, and adds noise at the antennas."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from operator import is_not

import numpy as np

from aircomp_sim.channels.base import Channel, ChannelSpan, Statistics
from aircomp_sim.core.arrays import Complex, Mask, apply_per_subcarrier
from aircomp_sim.hardware.response import FrontEnd
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.clock import Clock, Process
from aircomp_sim.simulation.pilot_cache import PilotCache
from aircomp_sim.simulation.recorder import Recorder
from aircomp_sim.simulation.records import Event

Propagate = Callable[[Complex, int, Callable[[], Complex]], Complex]
"""Returns a receiver's outputs [slot, subcarrier, output].

Its arguments are the devices' signals [slot, subcarrier, device, input], their first slot, and a
function that draws CN(0, 1) samples for the receiver's own noise.
"""


class Medium:
    """y = ½ Σ H_k c_k + n, where c_k is device k's source signal.

    With coupling, y are the open-circuit voltages. Their noise is drawn white, and then coloured.

    Attributes:
        changes: Rises whenever a channel that stands still is replaced.
        pilot_cache: The received pilots that the receivers share.
    """

    def __init__(self, clock: Clock, point: Point, channel: Channel, recorder: Recorder) -> None:
        self._clock = clock
        self._recorder = recorder
        self.antennas = point.system.ap_antennas
        self._variance = point.system.noise
        self.statistics = channel.statistics
        self._read = lru_cache(maxsize=2)(channel.read_slots)
        self.is_moving = point.is_moving
        self._span = clock.draw_slots
        self._shape = (point.ofdm.count, *point.system.shape)
        while self._span > (channel.span_slots or self._span):
            self._span //= 2
        self._placement = partial(point.channel.placement, point.link_parameters)
        self._root = None
        if load := point.array.load:
            impedances = load.impedances_at(np.array(point.array.relative_offsets))
            self._root = np.array([each.noise_cholesky for each in impedances], complex)
        self._noise = np.empty(0, complex)
        self._H = ChannelSpan(self._noise)
        self._H_from = self._noise_from = self.changes = 0
        self.pilot_cache = PilotCache(point, clock.first_block)
        clock.spawn(self._fade())

    def _channel_from(self, start: int) -> ChannelSpan:
        """H for the span that begins at `start`."""
        length = self._clock.slots_per_block
        block = start // length
        if self.is_moving:
            return self._read(block, start, min(start + self._span, (block + 1) * length))
        return self._read(block, block * length, (block + 1) * length)

    def at_start_of(self, block: int) -> Complex:
        """H [subcarrier, device, ap_antenna, device_antenna]."""
        H = self._channel_from(block * self._clock.slots_per_block).select_slots(0, 1).nodes[0]
        return H if H.shape == self._shape else np.broadcast_to(H, self._shape)

    def slope_at_start_of(self, block: int) -> Complex:
        """Returns the change of the channel H from the block's first slot to its second."""
        if not self.is_moving:
            return np.zeros(self._shape, complex)
        start = block * self._clock.slots_per_block
        span = self._read(block, start, start + 2)
        first, second = span.interpolate(span.nodes)
        return np.broadcast_to(second - first, self._shape)

    def _fade(self) -> Process:
        clock = self._clock
        for block, start, _ in clock.spans(self._span):
            yield clock.until(start)
            clock.settle()
            offset = start - block * clock.slots_per_block
            self._H = self._channel_from(start)
            self._H_from = start
            if offset == 0:
                self.pilot_cache.clear()
                self.changes += 1
                self._recorder.event(Event.BLOCK, block=block)
                self._record_block(block)
            if offset % clock.draw_slots == 0:
                self._noise = self._draw_noise(start)
                self._noise_from = start
                if self._recorder.wants("noise"):
                    noise = self._coloured(self._noise)
                    self._recorder.slots("noise", start, start + len(noise), noise)

    def _record_block(self, block: int) -> None:
        if self._recorder.wants("channel"):
            self._recorder.block("channel", block, self.at_start_of(block))
        if self._recorder.wants("large_scale_gain"):
            gains, distances = self._placement(block)
            self._recorder.block("large_scale_gain", block, gains)
            self._recorder.block("distance_m", block, distances)

    def _coloured(self, noise: Complex) -> Complex:
        return noise if self._root is None else apply_per_subcarrier(self._root, noise)

    def _draw_noise(self, start: int) -> Complex:
        return self._clock.draw("noise", start, (self.antennas,), self._variance)

    def channel(self, start: int, stop: int, active: slice | Mask, antennas: int) -> ChannelSpan:
        """That of the active devices to the first antennas, for slots since the last change."""
        H = self._H.select_slots(start - self._H_from, stop - self._H_from)
        return ChannelSpan(H.nodes[:, :, active, :antennas], H.weights)

    def connect(self, H: ChannelSpan, W: Complex, front_end: FrontEnd) -> Propagate:
        """The way from the devices' symbols to the outputs of a receiver.

        The receiver is linear. So the antennas' voltages from each symbol pass through it once for
        all slots, and only the noise passes slot by slot.
        """
        passed = _passed(H, W, front_end.transfer)
        antennas = H.nodes.shape[3]
        if self._root is not None:
            coloured = front_end.transfer @ self._root[:, :antennas, :antennas]
            front_end = FrontEnd(coloured, front_end.noise)

        def receive(symbols: Complex, start: int, white: Callable[[], Complex]) -> Complex:
            noise = self._noise[start - self._noise_from :][: len(symbols), :, :antennas]
            return _superposed(passed, symbols) + front_end.output(noise, white)

        return receive

    def replay(self, block: int, slots: range) -> Iterator[tuple[int, ChannelSpan, Complex]]:
        """Yields the channel and the noise of these slots of a block, whatever the clock shows.

        For one run of slots after the other, it yields the first slot, the channel, and the noise
        [slot, subcarrier, ap_antenna]. Slots are counted from the block's start.
        """
        origin = block * self._clock.slots_per_block
        first = slots.start - slots.start % self._span
        draw_slots = self._clock.draw_slots
        for offset in range(first, slots.stop, self._span):
            if offset == first or offset % draw_slots == 0:
                noise = self._draw_noise(origin + offset - offset % draw_slots)
            start = max(offset, slots.start)
            stop = min(offset + self._span, slots.stop)
            H = self._channel_from(origin + offset).select_slots(start - offset, stop - offset)
            yield start, H, self._coloured(noise[start % draw_slots :][: stop - start])


class AntennaSubset:
    """The medium as seen by a receiver that has only the array's first `antennas`."""

    def __init__(self, medium: Medium, antennas: int) -> None:
        self._medium = medium
        self.antennas = antennas
        self._latest: tuple[Statistics, Statistics] | None = None

    def at_start_of(self, block: int) -> Complex:
        """Returns H [subcarrier, device, ap_antenna, device_antenna] in the block's first slot."""
        return self._medium.at_start_of(block)[:, :, : self.antennas]

    def statistics(self, block: int) -> Statistics:
        """Returns the channel's statistics, as the same arrays for as long as they hold."""
        whole = self._medium.statistics(block)
        if self.antennas == self._medium.antennas:
            return whole
        latest = self._latest
        if latest is None or any(map(is_not, vars(latest[0]).values(), vars(whole).values())):
            latest = self._latest = (whole, whole.restrict_to_antennas(self.antennas))
        return latest[1]


def _passed(H: ChannelSpan, W: Complex, transfer: Complex) -> Complex:
    """[slot or 1, subcarrier, device and stream, output]: what each unit symbol causes there."""
    voltages = (W / 2).swapaxes(-1, -2) @ H.nodes.swapaxes(-1, -2)
    voltages = voltages.reshape(*voltages.shape[:2], -1, voltages.shape[-1])
    return H.interpolate(voltages @ transfer.swapaxes(-1, -2))


def _superposed(paths: Complex, sent: Complex) -> Complex:
    """The outputs, from `_passed` paths and the symbols [slot, subcarrier, device, stream]."""
    sent = sent.reshape(*sent.shape[:2], -1)
    if len(paths) == 1:
        return apply_per_subcarrier(paths[0].swapaxes(-1, -2), sent)
    return (sent[..., None, :] @ paths)[..., 0, :]
