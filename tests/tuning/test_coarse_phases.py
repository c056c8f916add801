"""Phase shifters of one bit on four antennas, where every network can be tried."""

from itertools import combinations, product

import numpy as np
import pytest
from support import RECORD, db, length, run, sizes

import aircomp_sim as ac

LINK = sizes(2, 2, 4, 2) | RECORD | {"receivers": {"hybrid": {"bits": 1}}}
LINK |= {"system.noise_variance": 0.01}
ANALOG = "points/0/receivers/hybrid/analog"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("more", "blocks"),
    [({}, 100), ({"receivers.hybrid.tuning": "round"}, 40), ({"ofdm.subcarriers": 2}, 12)],
    ids=["aware", "round", "band"],
)
def test_no_stream_is_lost(more, blocks):
    results = run(LINK | more | length(blocks, 1))
    assert (np.linalg.matrix_rank(results[ANALOG][:], 1e-6) == 2).all()
    np.testing.assert_allclose(results[ANALOG][:] ** 2, 1, atol=1e-9)


@pytest.mark.slow
def test_the_search_finds_the_best_network_at_any_scale_of_channel_and_noise():
    results = run(LINK | length(12, 1))
    rows = [(1, *signs) for signs in product((1, -1), repeat=3)]
    bases = np.array([np.linalg.qr(np.transpose(pair))[0].T for pair in combinations(rows, 2)])
    behind = bases[:, None] @ results["points/0/channel"][:][:, None]
    best = ac.design(behind, 2, 10, 0.01, "digital").mse.min(1)
    np.testing.assert_allclose(db(results.mse_analytic[0, 0] / best), 0, atol=0.02)
    weak = run(LINK | length(12, 1) | {"system.noise_variance": 1e-8, "channel.gain_db": -60})
    np.testing.assert_allclose(db(weak.mse_analytic / results.mse_analytic), 0, atol=0.02)
