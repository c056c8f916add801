"""Where a channel file holds only zeros: no path, a silent device, or an unused subcarrier."""

from collections.abc import Iterator

import numpy as np

from aircomp_sim.core.arrays import Integers, Mask
from aircomp_sim.files.selections import spans


class Zeros:
    """Gathers, batch by batch, which matrices have an entry that is not zero.

    Attributes:
        blocks, subcarriers: For each, whether it has such a matrix.
        matrices: [member], how many it has.
    """

    def __init__(self, blocks: int, members: int, subcarriers: int) -> None:
        self.blocks = np.zeros(blocks, bool)
        self.subcarriers = np.zeros(subcarriers, bool)
        self.matrices = np.zeros(members, np.int64)

    def add(self, blocks: Integers, members: Integers, is_live: Mask) -> None:
        """`is_live` is [block, member, subcarrier]."""
        self.blocks[blocks] |= is_live.any((1, 2))
        self.subcarriers |= is_live.any((0, 1))
        self.matrices[members] += is_live.sum((0, 2))

    def notes(self, finite: Integers, kind: str, is_skipping: bool) -> Iterator[str]:
        """`finite` are the members without NaN, and `kind` says what they are."""
        silent = finite[self.matrices[finite] == 0]
        members = len(self.matrices)
        if len(silent) and is_skipping:
            yield (
                f"skipped {len(silent)} of {members} positions, whose channel is zero: "
                f"{spans(silent)}. channel.keep_zeros = true keeps them"
            )
        elif len(silent):
            yield (
                f"the channel of {len(silent)} of {members} {kind} is zero: {spans(silent)}. Their "
                "symbols never arrive, which sets a floor to the MSE; channel.select can leave "
                "them out"
            )
        if len(empty := np.flatnonzero(~self.blocks)):
            yield (
                f"{len(empty)} of {len(self.blocks)} blocks are zero: {spans(empty)}. Nothing "
                "arrives in them, and they count in the mean. channel.select can leave them out; "
                "if they are unused subcarriers, name that axis subcarrier"
            )
        if len(unused := np.flatnonzero(~self.subcarriers)):
            yield (
                f"{len(unused)} of {len(self.subcarriers)} subcarriers are zero: {spans(unused)}. "
                "They are unused, and so are left out of the run and of its results"
            )
        each = int(self.blocks.sum() * self.subcarriers.sum())
        counts = self.matrices[finite]
        if len(partly := finite[(counts > 0) & (counts < each)]):
            yield (
                f"{len(partly)} of {members} {kind} have a zero channel in some blocks or "
                f"subcarriers: {spans(partly)}. Their symbols are lost there, which sets a floor "
                "to the MSE"
            )
