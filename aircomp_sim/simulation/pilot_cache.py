"""The pilots as they arrive at the antennas, and a cache that shares them among the receivers."""

from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple, Self

import numpy as np

from aircomp_sim.channels.base import ChannelSpan
from aircomp_sim.core.arrays import Complex
from aircomp_sim.estimation.pilots import Pilots
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.disturbance import Disturbance

PILOT_CACHE_BYTES = 2**28
"""The most memory that the shared pilots may take."""


class Superposition(NamedTuple):
    """The voltages Σ H_k c_k at the antennas in some slots, kept as factors where that is cheaper.

    Attributes:
        columns: `[node, subcarrier or 1, ap_antenna, column]`, the channel's interpolation nodes
            with a column for each device antenna. Without `inputs`, there is one node, and its
            columns are the voltages in each slot.
        inputs: `[slot, node, column]`, the signals times the interpolation weights, or None.
        spectrum: `[subcarrier, 1, column]`, a further factor on the signals, or None.
    """

    columns: Complex
    inputs: Complex | None = None
    spectrum: Complex | None = None

    @classmethod
    def slot_by_slot(cls, H: ChannelSpan, sent: Complex) -> Self:
        """Superposes the signals `[slot, subcarrier or 1, device, device_antenna]`."""
        voltages = (H.interpolate(H.nodes) @ sent[..., None])[..., 0].sum(2)
        return cls(voltages.transpose(1, 2, 0)[None])

    @classmethod
    def factored(cls, H: ChannelSpan, spectrum: Complex | None, sent: Complex) -> Self:
        """Superposes the signals `[slot, device, device_antenna]` times any `Pilots.spectrum`."""
        if H.weights is None and len(H.nodes) > 1:
            return cls.slot_by_slot(H, sent[:, None] * (1 if spectrum is None else spectrum))
        nodes, S, _, M, _ = H.nodes.shape
        weights = np.ones((1, 1)) if H.weights is None else H.weights
        return cls(
            H.nodes.swapaxes(2, 3).reshape(nodes, S, M, -1),
            weights[:, :, None] * sent.reshape(len(sent), 1, -1),
            None if spectrum is None else spectrum.reshape(len(spectrum), 1, -1),
        )

    def behind(self, transfer: Complex, slots: slice) -> Complex:
        """Returns the outputs `[slot, subcarrier or 1, output]` of a map from the antennas."""
        columns = self.columns[:, :, : transfer.shape[2]]
        if self.inputs is None:
            return (transfer @ columns[0, ..., slots]).transpose(2, 0, 1)
        at_outputs = transfer @ columns
        if self.spectrum is not None:
            at_outputs = at_outputs * self.spectrum
        return np.tensordot(self.inputs[slots], at_outputs, ((1, 2), (0, 3)))


class RadiatedPilots(NamedTuple):
    """Pilots in consecutive slots, as they arrive at the access point's antennas.

    Attributes:
        start: The first slot, counted from the block's start.
        source: [slot, device, device_antenna], the `Pilots.source` of these slots.
        superposition: The devices' signals at the antennas.
        disturbance: The noise and the interference there.
    """

    start: int
    source: Complex
    superposition: Superposition
    disturbance: Disturbance

    @property
    def size(self) -> int:
        """The bytes that its large arrays take."""
        arrays = (*self.superposition, self.disturbance.white_noise)
        return sum(each.nbytes for each in arrays if each is not None)


class PilotCache:
    """Keeps the radiated pilots of the blocks before `first_block`, until the next block begins.

    A Wiener filter needs many of those at a chunk's start, and they are the same for all receivers.
    Blocks before block 0 have no noise at the antennas, and are quicker to repeat than to keep.
    """

    def __init__(self, point: Point, first_block: int) -> None:
        self._first_block = first_block
        self._free_bytes = PILOT_CACHE_BYTES if len(point.receivers) > 1 else 0
        self._radiated: dict[Hashable, list[RadiatedPilots]] = {}

    def get(
        self,
        block: int,
        slots: range,
        pilots: Pilots,
        simulate: Callable[[int, range, Pilots], Iterator[RadiatedPilots]],
    ) -> Iterator[RadiatedPilots]:
        """Yields what `simulate` yields for these arguments, from the cache if it is there."""
        key = (block, slots, pilots.repeats, pilots.comb, pilots.scrambling_seed)
        if key in self._radiated:
            yield from self._radiated[key]
            return
        is_shared = 0 <= block < self._first_block
        kept = []
        for run in simulate(block, slots, pilots):
            if is_shared and self._free_bytes > 0:
                self._free_bytes -= run.size
                kept.append(run)
            yield run
        if is_shared and self._free_bytes > 0:
            self._radiated[key] = kept

    def clear(self) -> None:
        """Frees the memory."""
        self._radiated.clear()
