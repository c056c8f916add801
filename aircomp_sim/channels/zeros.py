"""Finds the parts of a channel file that hold only zeros, and words the warnings about them.

Zeros stand for a position without a propagation path, a silent device, or an unused subcarrier.
A "member" is a device, or a position if the file is a pool of positions.
"""

from collections.abc import Iterator

import numpy as np

from aircomp_sim.core.arrays import Integers, Mask
from aircomp_sim.files.selections import format_index_ranges


class NonzeroTally:
    """Records, batch by batch, which of a file's channel matrices are not all zero.

    Attributes:
        blocks: `[block]`, whether the block has a nonzero matrix.
        subcarriers: `[subcarrier]`, whether the subcarrier has a nonzero matrix.
        matrix_counts: `[member]`, the number of nonzero matrices in all blocks and subcarriers.
    """

    def __init__(self, blocks: int, members: int, subcarriers: int) -> None:
        self.blocks = np.zeros(blocks, bool)
        self.subcarriers = np.zeros(subcarriers, bool)
        self.matrix_counts = np.zeros(members, np.int64)

    def add(self, blocks: Integers, members: Integers, is_nonzero: Mask) -> None:
        """Records `is_nonzero` `[block, member, subcarrier]` for these blocks and members."""
        self.blocks[blocks] |= is_nonzero.any((1, 2))
        self.subcarriers |= is_nonzero.any((0, 1))
        self.matrix_counts[members] += is_nonzero.sum((0, 2))

    def find_warnings(
        self, finite_members: Integers, member_noun: str, skips_zeros: bool
    ) -> Iterator[str]:
        """Yields warnings about the members, blocks and subcarriers that are zero.

        Args:
            finite_members: The indices of the members whose entries are all finite.
            member_noun: What the messages call the members: "devices" or "positions".
            skips_zeros: Whether the run leaves out the members that are zero throughout.
        """
        members = len(self.matrix_counts)
        counts = self.matrix_counts[finite_members]
        zero_members = finite_members[counts == 0]
        if len(zero_members) and skips_zeros:
            yield (
                f"skipped {len(zero_members)} of {members} positions, whose channel is zero: "
                f"{format_index_ranges(zero_members)}. channel.keep_zeros = true keeps them"
            )
        elif len(zero_members):
            yield (
                f"the channel of {len(zero_members)} of {members} {member_noun} is zero: "
                f"{format_index_ranges(zero_members)}. Their symbols never arrive, which sets a "
                "floor to the MSE; channel.select can leave them out"
            )

        zero_blocks = np.flatnonzero(~self.blocks)
        if len(zero_blocks):
            yield (
                f"{len(zero_blocks)} of {len(self.blocks)} blocks are zero: "
                f"{format_index_ranges(zero_blocks)}. Nothing arrives in them, and they count in "
                "the mean. channel.select can leave them out; if they are unused subcarriers, name "
                'that axis "subcarrier"'
            )

        zero_subcarriers = np.flatnonzero(~self.subcarriers)
        if len(zero_subcarriers):
            yield (
                f"{len(zero_subcarriers)} of {len(self.subcarriers)} subcarriers are zero: "
                f"{format_index_ranges(zero_subcarriers)}. They are unused, and so are left out of "
                "the run and of its results"
            )

        full_count = int(self.blocks.sum() * self.subcarriers.sum())
        partly_zero = finite_members[(counts > 0) & (counts < full_count)]
        if len(partly_zero):
            yield (
                f"{len(partly_zero)} of {members} {member_noun} have a zero channel in some blocks "
                f"or subcarriers: {format_index_ranges(partly_zero)}. Their symbols are lost "
                "there, which sets a floor to the MSE"
            )
