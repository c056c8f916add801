"""Device dropouts: which devices transmit in each time slot."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aircomp_sim.core.arrays import Integers, Mask, keyed_rng

_REDRAWS_PER_EPOCH = 8  # for each device, on average


@dataclass(frozen=True)
class Presence:
    """A two-state Markov chain for each device, present or absent, that can be read at any slot.

    In every slot, a device redraws its state from the stationary distribution with a fixed
    probability. That gives the same chain as the usual transition matrix does, but the state at a
    slot then depends only on the last redraw, and not on the whole past. The redraws are generated
    for one "epoch" of slots at a time, each from its own random generator.

    Attributes:
        seed: The scenario's seed.
        devices: K.
        dropout: The share of the slots in which a device is absent.
        mean_absence: The mean length of an absence, in slots.
    """

    seed: int
    devices: int
    dropout: float
    mean_absence: float

    @property
    def redraw_probability(self) -> float:
        """The probability that a device redraws its state in a slot."""
        return min(1.0, 1 / (self.mean_absence * (1 - self.dropout)))

    @property
    def _epoch_slots(self) -> int:
        return int(_REDRAWS_PER_EPOCH / self.redraw_probability)

    def _generate_redraws(self, epoch: int) -> tuple[Integers, Integers, Mask]:
        """Returns the slot, the device and the new state of each redraw in an epoch, in time order.

        A negative epoch gives every device its initial state, in slot −1.
        """
        rng = keyed_rng(self.seed, "presence", epoch + 1)
        if epoch < 0:
            all_devices = np.arange(self.devices)
            return np.full(self.devices, -1), all_devices, rng.random(self.devices) >= self.dropout
        pairs = self._epoch_slots * self.devices  # of a slot and a device
        redraw_count = rng.binomial(pairs, self.redraw_probability)
        chosen_pairs = np.sort(rng.choice(pairs, redraw_count, replace=False))
        slots, devices = np.divmod(chosen_pairs, self.devices)
        is_present = rng.random(len(chosen_pairs)) >= self.dropout
        return slots + epoch * self._epoch_slots, devices, is_present

    def at(self, slot: int) -> Mask:
        """Returns a mask `[device]` of the devices that transmit in `slot`."""
        is_present = np.ones(self.devices, bool)
        is_unknown = np.ones(self.devices, bool)
        epoch = slot // self._epoch_slots
        while is_unknown.any():  # Go back until each device's last redraw is found.
            slots, devices, states = self._generate_redraws(epoch)
            is_relevant = (slots <= slot) & is_unknown[devices]
            redrawn_devices, latest = np.unique(devices[is_relevant][::-1], return_index=True)
            is_present[redrawn_devices] = states[is_relevant][::-1][latest]
            is_unknown[redrawn_devices] = False
            epoch -= 1
        return is_present

    def changes(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """Yields (slot, device) for every change of state after `start` and before `stop`."""
        is_present = self.at(start)
        for epoch in range(start // self._epoch_slots, (stop - 1) // self._epoch_slots + 1):
            columns = (column.tolist() for column in self._generate_redraws(epoch))
            for slot, device, new_state in zip(*columns, strict=True):
                if start < slot < stop and is_present[device] != new_state:
                    is_present[device] = new_state
                    yield slot, device
