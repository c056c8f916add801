"""The actor for the radio channel: fading, the superposition of the signals, and antenna noise.

It implements equation (3) of the paper, y = ½ Σ H_k c_k + n, where c_k is the source signal of
device k. Any interferers add Σ g u. All receivers of a sweep point share one medium, and so see the
same channels, interference and noise.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from aircomp_sim.channels.base import Channel, ChannelSpan
from aircomp_sim.core.arrays import Complex, Mask, apply_per_subcarrier
from aircomp_sim.hardware.response import FrontEnd
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.clock import Clock, Process
from aircomp_sim.simulation.disturbance import Disturbance, superpose
from aircomp_sim.simulation.interferers import Interferers
from aircomp_sim.simulation.pilot_cache import PilotCache
from aircomp_sim.simulation.recorder import Recorder
from aircomp_sim.simulation.records import Event

Propagate = Callable[[Complex, int, Callable[[], Complex]], Complex]
"""Returns a receiver's outputs `[slot, subcarrier, output]`.

Its arguments are the devices' signals `[slot, subcarrier, device, input]`, their first slot, and a
function that draws CN(0, 1) samples for the receiver's own noise.
"""


class Medium:
    """Holds the channel and the antenna noise of the current slots, and applies them to signals.

    The channel is read one span of slots at a time, and the noise one draw at a time. With mutual
    coupling, y holds the antennas' open-circuit voltages, whose noise is correlated. That noise is
    drawn white, and then coloured.

    Attributes:
        antennas: The number of antennas in the whole array.
        statistics: Returns the distribution of the channel in a given block.
        interferers: The interferers, or None.
        is_moving: Whether the channel changes from slot to slot.
        version: A counter that rises with each new block, in which a static channel is replaced.
        pilot_cache: The radiated pilots that the receivers share.
    """

    def __init__(
        self,
        clock: Clock,
        point: Point,
        channel: Channel,
        interferers: Interferers | None,
        recorder: Recorder,
    ) -> None:
        self._clock = clock
        self._recorder = recorder
        self.antennas = point.system.ap_antennas
        self.statistics = channel.statistics
        self.interferers = interferers
        self.is_moving = point.is_moving
        self.version = 0
        self.pilot_cache = PilotCache(point, clock.first_block)

        self._read_slots = lru_cache(maxsize=2)(channel.read_slots)
        self._channel_shape = (point.ofdm.count, *point.system.shape)
        self._placement = partial(point.channel.placement, point.link_parameters)
        self._slots_per_span = clock.slots_per_draw  # Halving keeps it a divisor of the draw.
        for span_slots in (channel.span_slots, interferers and interferers.span_slots):
            while span_slots and self._slots_per_span > span_slots:
                self._slots_per_span //= 2

        self._noise_variance = point.system.noise_power
        self._noise_cholesky = None  # [subcarrier, ap_antenna, ap_antenna], with mutual coupling
        if load := point.array.load:
            impedances = load.impedances_at(np.array(point.array.relative_offsets))
            self._noise_cholesky = np.array([each.noise_cholesky for each in impedances], complex)

        # The current span of the channel and the current draw of the noise, with their first slots.
        self._H = ChannelSpan(np.empty(0, complex))
        self._interferer_channel: ChannelSpan | None = None
        self._H_start = 0
        self._white_noise = np.empty(0, complex)
        self._interferer_symbols = np.empty(0, complex)
        self._noise_start = 0
        clock.spawn(self._advance())

    def _locate_span(self, start: int) -> tuple[int, int, int]:
        """Returns the block, start and stop of the span from `start`, or of its block if static."""
        block_length = self._clock.slots_per_block
        block = start // block_length
        block_stop = block * block_length + self._clock.awake_slots
        if self.is_moving:
            return block, start, min(start + self._slots_per_span, block_stop)
        return block, block * block_length, block_stop

    def _read_span(self, start: int) -> ChannelSpan:
        """Returns the devices' channel in the span that begins at `start`."""
        return self._read_slots(*self._locate_span(start))

    def _read_interferers(self, start: int) -> ChannelSpan | None:
        """Returns the interferers' channels in the span that begins at `start`, or None."""
        return self.interferers.read_slots(*self._locate_span(start)) if self.interferers else None

    def channel_at_start_of(self, block: int) -> Complex:
        """Returns H `[subcarrier, device, ap_antenna, device_antenna]` in a block's first slot."""
        H = self._read_span(block * self._clock.slots_per_block).select_slots(0, 1).nodes[0]
        return H if H.shape == self._channel_shape else np.broadcast_to(H, self._channel_shape)

    def slope_at_start_of(self, block: int) -> Complex:
        """Returns the change of the channel H from the block's first slot to its second."""
        if not self.is_moving:
            return np.zeros(self._channel_shape, complex)
        start = block * self._clock.slots_per_block
        span = self._read_slots(block, start, start + 2)
        first, second = span.interpolate(span.nodes)
        return np.broadcast_to(second - first, self._channel_shape)

    def _advance(self) -> Process:
        """Reads the channel for each new span, and draws new noise every `slots_per_draw` slots."""
        clock = self._clock
        for block, start, _ in clock.split_slots(self._slots_per_span):
            yield clock.wait_until(start)
            clock.catch_up()
            offset = start - block * clock.slots_per_block
            self._H = self._read_span(start)
            self._interferer_channel = self._read_interferers(start)
            self._H_start = start
            if offset == 0:
                self.pilot_cache.clear()
                self.version += 1
                self._recorder.record_event(Event.BLOCK, block=block)
                self._record_channel(block)
            if offset % clock.slots_per_draw == 0:
                self._white_noise = self._draw_white_noise(start)
                self._interferer_symbols = self._draw_interferer_symbols(start)
                self._noise_start = start
                self._record_draw(start)

    def _record_draw(self, start: int) -> None:
        """Records the current draw of the noise and of the interferers' symbols, if asked for."""
        if self._recorder.is_recording("noise"):
            stop = start + len(self._white_noise)
            self._recorder.record_slots("noise", start, stop, self._colour_noise(self._white_noise))
            self._recorder.record_slots("interferer_symbols", start, stop, self._interferer_symbols)

    def _record_channel(self, block: int) -> None:
        """Records a block's channel, path gains and distances, as far as they are asked for."""
        if self._recorder.is_recording("channel"):
            self._recorder.record_block("channel", block, self.channel_at_start_of(block))
        if self.interferers and self._recorder.is_recording("interferer_channel"):
            g = self.interferers.at_start_of(block)[..., 0]
            g = np.broadcast_to(g, (self._channel_shape[0], *g.shape[1:]))
            self._recorder.record_block("interferer_channel", block, g)
        if self._recorder.is_recording("large_scale_gain"):
            path_gains, distances = self._placement(block)
            self._recorder.record_block("large_scale_gain", block, path_gains)
            self._recorder.record_block("distance_m", block, distances)

    def _colour_noise(self, white_noise: Complex) -> Complex:
        """Gives noise `[slot, subcarrier, ap_antenna]` the correlation of coupled antennas."""
        if self._noise_cholesky is None:
            return white_noise
        return apply_per_subcarrier(self._noise_cholesky, white_noise)

    def _draw_white_noise(self, start: int, max_slots: int | None = None) -> Complex:
        shape = (self.antennas,)
        return self._clock.draw_gaussian("noise", start, shape, self._noise_variance, max_slots)

    def _draw_interferer_symbols(self, start: int) -> Complex:
        """Returns u `[slot, subcarrier, source]` for a draw. It is empty without interferers."""
        if not self.interferers:
            return np.empty(0, complex)
        return self._clock.draw_gaussian("interferers' symbols", start, (self.interferers.count,))

    def current_interferers(self, start: int, stop: int, antennas: int) -> ChannelSpan | None:
        """Returns the interferers' channels as `current_channel` does the devices', or None."""
        if self._interferer_channel is None:
            return None
        g = self._interferer_channel.select_slots(start - self._H_start, stop - self._H_start)
        return ChannelSpan(g.nodes[:, :, :, :antennas], g.weights)

    def current_channel(
        self, start: int, stop: int, active: slice | Mask, antennas: int
    ) -> ChannelSpan:
        """Returns the channel from the active devices to the array's first `antennas` antennas.

        The slots from `start` to before `stop` must lie in the current span.
        """
        H = self._H.select_slots(start - self._H_start, stop - self._H_start)
        return ChannelSpan(H.nodes[:, :, active, :antennas], H.weights)

    def front_end_from_white_noise(self, from_antennas: FrontEnd) -> FrontEnd:
        """Returns the front end that also gives white noise the correlation of coupled antennas."""
        if self._noise_cholesky is None:
            return from_antennas
        antennas = from_antennas.transfer.shape[2]
        transfer = from_antennas.transfer @ self._noise_cholesky[:, :antennas, :antennas]
        return FrontEnd(transfer, from_antennas.noise)

    def connect(self, H: ChannelSpan, W: Complex, front_end: FrontEnd) -> Propagate:
        """Returns the function that carries the devices' symbols to a front end's outputs.

        The precoders, the channel and the front end are all linear. So they are multiplied into
        one transfer matrix here, and only the noise passes through the front end slot by slot.

        Args:
            H: The result of `current_channel`.
            W: The active devices' precoders `[subcarrier, device, device_antenna, input]`.
            front_end: The receiver's linear map from its antennas, with its own noise.
        """
        symbol_transfer = _symbol_transfer(H, W, front_end.transfer)
        antennas = H.nodes.shape[3]
        from_noise = self.front_end_from_white_noise(front_end)

        def propagate(symbols: Complex, start: int, draw_noise: Callable[[], Complex]) -> Complex:
            count = len(symbols)
            in_draw = slice(start - self._noise_start, start - self._noise_start + count)
            noise = self._white_noise[in_draw, :, :antennas]
            outputs = superpose(symbol_transfer, symbols) + from_noise.output(noise, draw_noise)
            if g := self.current_interferers(start, start + count, antennas):
                disturbance = Disturbance(noise, g, self._interferer_symbols[in_draw])
                outputs += disturbance.interference_behind(front_end.transfer, slice(0, count))
            return outputs

        return propagate

    def _replay_white_noise(self, draw_start: int, slots: int) -> Complex:
        """Returns at least the first `slots` slots of the draw that begins at `draw_start`."""
        if draw_start == self._noise_start and len(self._white_noise):
            return self._white_noise
        return self._draw_white_noise(draw_start, slots)

    def replay(
        self, block: int, slots: range, with_noise: bool
    ) -> Iterator[tuple[int, ChannelSpan, Disturbance]]:
        """Yields the medium in these slots of a block, whatever the clock shows.

        For one run of slots after the other, it yields the first slot, the devices' channel, and
        the noise and interference. Slots are counted from the block's start. Unless `with_noise` is
        true, the noise has no antennas, which saves drawing it.
        """
        block_start = block * self._clock.slots_per_block
        first_span = slots.start - slots.start % self._slots_per_span
        slots_per_draw = self._clock.slots_per_draw
        white_noise = np.empty((slots_per_draw, self._channel_shape[0], 0), complex)
        for offset in range(first_span, slots.stop, self._slots_per_span):
            if offset == first_span or offset % slots_per_draw == 0:
                draw_offset = offset - offset % slots_per_draw
                draw_start = block_start + draw_offset
                symbols = self._draw_interferer_symbols(draw_start)
                if with_noise:
                    white_noise = self._replay_white_noise(draw_start, slots.stop - draw_offset)
            start = max(offset, slots.start)
            stop = min(offset + self._slots_per_span, slots.stop)
            in_span = start - offset, stop - offset
            in_draw = slice(start - draw_offset, stop - draw_offset)
            H = self._read_span(block_start + offset).select_slots(*in_span)
            g = self._read_interferers(block_start + offset)
            g = g.select_slots(*in_span) if g else None
            yield start, H, Disturbance(white_noise[in_draw], g, symbols[in_draw])


def _symbol_transfer(H: ChannelSpan, W: Complex, transfer: Complex) -> Complex:
    """Returns the outputs for a unit symbol on each input, (T H_k W_k / 2)ᵀ with T = `transfer`.

    The result is `[slot or 1, subcarrier, device × input, output]`.
    """
    voltages = (W / 2).swapaxes(-1, -2) @ H.nodes.swapaxes(-1, -2)
    voltages = voltages.reshape(*voltages.shape[:2], -1, voltages.shape[-1])
    return H.interpolate(voltages @ transfer.swapaxes(-1, -2))
