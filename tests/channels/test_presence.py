import numpy as np
import pytest
from support import assert_mean

from aircomp_sim.channels.presence import Presence


def states(presence, start, stop):
    table = np.tile(presence.at(start), (stop - start, 1))
    for slot, device in presence.changes(start, stop):
        table[slot - start :, device] ^= True
    return table


@pytest.mark.parametrize(("dropout", "absence"), [(0.2, 8.0), (0.5, 2.0)])
def test_the_chain_has_the_stated_share_and_length_of_absences(dropout, absence):
    present = states(Presence(1, 300, dropout, absence), 0, 300)
    assert_mean(~present[0], dropout)
    assert_mean((~present).mean(0), dropout)
    assert_mean(present[1:][~present[:-1]], 1 / absence)


def test_it_can_be_read_from_any_slot():
    presence = Presence(2, 10, 0.3, 5.0)
    whole = states(presence, 0, 200)
    np.testing.assert_array_equal(whole[77:], states(presence, 77, 200))
    np.testing.assert_array_equal(whole[::9], [presence.at(slot) for slot in range(0, 200, 9)])
