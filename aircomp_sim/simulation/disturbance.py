"""The noise and the interference at the antennas in a run of slots."""

from typing import NamedTuple

from aircomp_sim.channels.base import ChannelSpan
from aircomp_sim.core.arrays import Complex, apply_per_subcarrier


def superpose(transfer: Complex, symbols: Complex) -> Complex:
    """Returns the outputs `[slot, subcarrier, output]` for the symbols of several transmitters.

    Args:
        transfer: `[slot or 1, subcarrier or 1, input, output]`, the outputs for unit symbols.
        symbols: `[slot, subcarrier, ...]`, with one or more axes for the inputs.
    """
    symbols = symbols.reshape(*symbols.shape[:2], -1)
    if len(transfer) == 1:
        return apply_per_subcarrier(transfer[0].swapaxes(-1, -2), symbols)
    return (symbols[..., None, :] @ transfer)[..., 0, :]


class Disturbance(NamedTuple):
    """All that the antennas receive besides the devices' signals.

    Attributes:
        white_noise: `[slot, subcarrier, ap_antenna]`, before any mutual coupling correlates it.
        interferers: The interferers' channels g, or None if there are none.
        symbols: The interferers' symbols u `[slot, subcarrier, source]`.
    """

    white_noise: Complex
    interferers: ChannelSpan | None
    symbols: Complex

    def interference_behind(self, transfer: Complex, slots: slice) -> Complex | float:
        """Returns T Σ g u `[slot, subcarrier, output]`, for a map T from the first antennas."""
        if not self.interferers:
            return 0.0
        g = self.interferers.select_slots(slots.start, slots.stop)
        at_nodes = g.nodes[..., : transfer.shape[2], 0] @ transfer.swapaxes(-1, -2)
        return superpose(g.interpolate(at_nodes), self.symbols[slots])
