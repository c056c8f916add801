"""Zeros in a channel file: positions without a path, silent devices, unused subcarriers."""

import numpy as np
import pytest
from file_support import AXES, H, read, simulate
from support import gaussian

import aircomp_sim as ac

POOL = ["position", "ap_antenna"]
DRAWS = {"system.devices": 3, "run.blocks": 12}
USED = [1, 2, 3, 5, 6]  # of 8


@pytest.mark.slow
def test_a_pool_runs_as_if_its_zero_positions_were_not_there():
    pool = gaussian(0, 10, 4) * (np.arange(10) >= 6)[:, None]
    np.save("zeros.npy", pool)
    np.save("paths.npy", pool[6:])
    with pytest.warns(ac.InputWarning, match="skipped 6 of 10 positions.* zero: 0 to 5"):
        skipped = simulate("zeros.npy", POOL, DRAWS, "out.h5", normalize="mean")
    without = simulate("paths.npy", POOL, DRAWS, normalize="mean")
    np.testing.assert_allclose(skipped.mse_empirical, without.mse_empirical)
    assert "skipped 6 of 10" in " ".join(ac.info("out.h5").split())
    with pytest.warns(ac.InputWarning, match="6 of 10 positions is zero"):
        assert not read("zeros.npy", POOL, DRAWS, keep_zeros=True).any((2, 3)).all()
    with pytest.raises(ac.InputError, match="at most the 4 usable positions"):
        read("zeros.npy", POOL, {"system.devices": 5})


def test_a_pool_with_one_block_is_drawn_from_afresh():
    np.save("H.npy", gaussian(0, 10, 4, 1))
    results = simulate("H.npy", [*POOL, "block"], DRAWS)
    assert results.attributes("points/0")["distinct_blocks"] == 12


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (np.s_[[0, 3, 4]], "3 of 5 blocks are zero: 0, 3 to 4"),
        (np.s_[:, 1], "1 of 3 devices is zero: 1"),
        (np.s_[2, 1:], "2 of 3 devices have a zero channel in some blocks.*: 1 to 2"),
    ],
)
def test_zero_blocks_and_devices_are_kept_with_one_warning(index, message):
    zeros = H.copy()
    zeros[index] = 0
    np.save("H.npy", zeros)
    with pytest.warns(ac.InputWarning, match=message) as caught:
        np.testing.assert_array_equal(read("H.npy"), zeros)
    assert len(caught) == 1


@pytest.fixture
def band():
    whole = np.zeros((3, 3, 4, 2, 8), complex)
    whole[..., USED] = gaussian(1, 3, 3, 4, 2, 5)
    np.save("band.npy", whole)
    np.save("used.npy", whole[..., USED])
    return whole


def test_unused_subcarriers_count_in_no_mean(band):
    keys = {"axes": [*AXES, "subcarrier"], "normalize": "mean"}
    with pytest.warns(ac.InputWarning, match="3 of 8 subcarriers are zero: 0, 4, 7"):
        results = simulate("band.npy", **keys)
    without = simulate("used.npy", **keys)  # a digital receiver does not care where they lie
    for name in ("mse_empirical", "mse_analytic", "points/0/channel"):
        np.testing.assert_allclose(results[name][:], without[name][:])
    assert results.summary()[0] == pytest.approx(without.summary()[0], nan_ok=True)
    np.testing.assert_array_equal(results["points/0/subcarrier"], USED)
    offsets = results["points/0/frequency_hz"][:] - results.attributes("points/0")["carrier_hz"]
    np.testing.assert_allclose(offsets, 120e3 * (np.array(USED) - 4))


@pytest.mark.filterwarnings("ignore:.*subcarriers are zero")
def test_a_milac_on_such_a_band_validates_and_replays(band):
    overrides = {"receivers": {"milac": {}}, "ofdm.spacing_hz": 1e7, "run.slots_per_block": 30}
    first = simulate("band.npy", [*AXES, "subcarrier"], overrides, "first.h5")
    assert first.validate()
    again = simulate("first.h5", None, overrides)
    np.testing.assert_array_equal(again.mse_empirical, first.mse_empirical)
    with pytest.raises(ac.InputError, match=r"ofdm.subcarriers = 5, .* the file has 8"):
        simulate("band.npy", [*AXES, "subcarrier"], {"ofdm.subcarriers": 5})
