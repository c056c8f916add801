"""Which devices are transmitting: a two-state Markov chain for each, readable from any slot."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aircomp_sim.core.arrays import Integers, Mask, stream


@dataclass(frozen=True)
class Presence:
    """Each device is absent for a share `dropout` of the slots, `mean_absence` slots at a time.

    In every slot a device redraws its state with probability `redraw`. That is the same chain,
    and its state at any slot needs only the last redraw, not the whole past.
    """

    seed: int
    devices: int
    dropout: float
    mean_absence: float

    @property
    def redraw(self) -> float:
        return min(1.0, 1 / (self.mean_absence * (1 - self.dropout)))

    @property
    def _epoch(self) -> int:
        return int(8 / self.redraw)

    def _redraws(self, epoch: int) -> tuple[Integers, Integers, Mask]:
        """The slots, devices and new states of one epoch's redraws, in order of time."""
        rng = stream(self.seed, "presence", epoch + 1)
        if epoch < 0:
            everyone = np.arange(self.devices)
            return np.full(self.devices, -1), everyone, rng.random(self.devices) >= self.dropout
        cells = self._epoch * self.devices
        chosen = np.sort(rng.choice(cells, rng.binomial(cells, self.redraw), replace=False))
        slots, devices = np.divmod(chosen, self.devices)
        return slots + epoch * self._epoch, devices, rng.random(len(chosen)) >= self.dropout

    def at(self, slot: int) -> Mask:
        """[device], true for those that transmit in `slot`."""
        state = np.ones(self.devices, bool)
        unknown = np.ones(self.devices, bool)
        epoch = slot // self._epoch
        while unknown.any():
            slots, devices, states = self._redraws(epoch)
            past = (slots <= slot) & unknown[devices]
            found, latest = np.unique(devices[past][::-1], return_index=True)
            state[found] = states[past][::-1][latest]
            unknown[found] = False
            epoch -= 1
        return state

    def changes(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """(slot, device) for every change of state in the slots after `start` and before `stop`."""
        state = self.at(start)
        for epoch in range(start // self._epoch, (stop - 1) // self._epoch + 1):
            for slot, device, present in zip(
                *(a.tolist() for a in self._redraws(epoch)), strict=True
            ):
                if start < slot < stop and state[device] != present:
                    state[device] = present
                    yield slot, device
