import warnings

import numpy as np
import pytest
from support import CHEAP, ROOT, THREE, cli, db, gaussian, length, run, sizes

import aircomp_sim as ac

SNRS = {"sweep.system.snr_db": [0, 10]}
DIGITAL, HYBRID = ({"receivers": {name: {}}} | SNRS for name in ("digital", "hybrid"))


def figures(rows, name):
    keys = ("system.snr_db", "difference_db", "interval_db", "standing")
    return sorted([row[key] for key in keys] for row in rows if row["receiver"] == name)


def test_two_files_give_what_one_run_of_both_gives():
    wanted = figures(run(THREE | SNRS).compare(), "hybrid")
    first = run(DIGITAL | length(6, 50), "a.h5")
    second = run(HYBRID | {"sweep.system.snr_db": [10, 0], "name": "later"}, "b.h5")
    for rows in (first.compare(others=[second]), second.compare(others=[first])):
        assert figures(rows, "hybrid") == wanted
        assert [(r["file"], r["against_point"], r["blocks"]) for r in rows] == [
            ("b", 1, 4),
            ("b", 0, 4),
        ]
    out = cli("compare", "a.h5", "b.h5").out
    assert ["b", "1", "0", "hybrid", f"{wanted[0][1]:+.2f}"] in (
        x.split()[:5] for x in out.splitlines()
    )
    (line, *_) = first.plot("a.png", "difference", others=[second]).axes[0].lines
    assert line.get_ydata().tolist() == [row[1] for row in wanted]


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"system.devices": 4},
        {"system.power": 3.0},
        {"channel.model": "rician"},
        {"channel.ap_correlation": 0.5},
        {"array.shape": [2, 3]},
    ],
)
def test_other_channels_are_refused_with_the_key(change):
    first, second = run(DIGITAL, "a.h5"), run(HYBRID | change, "b.h5")
    status, _, err = cli("compare", "a.h5", "b.h5")
    assert status == 2
    assert f"{next(iter(change))} is " in err
    with pytest.raises(ac.InputError, match="did not see the same channels"):
        first.plot("a.png", "difference", others=[second])


def test_the_blocks_length_decides_only_channels_that_move():
    with pytest.warns(ac.InputWarning, match="also differ in run.slots_per_block"):
        assert run(DIGITAL).compare(others=[run(HYBRID | length(4, 20))])
    moving = {"channel.doppler_hz": 5.0}
    with pytest.raises(ac.InputError, match=r"run\.slots_per_block is 50 in the one and 20"):
        run(DIGITAL | moving).compare(others=[run(HYBRID | moving | length(4, 20))])


def test_a_channel_file_counts_by_its_content():
    for name, seed in (("a", 0), ("b", 0), ("c", 1)):
        np.save(name, gaussian(seed, 4, 3, 6, 2))
    axes = ["block", "device", "ap_antenna", "device_antenna"]
    a, b, c = (
        run(own | {"channel": {"model": "file", "path": f"{name}.npy", "axes": axes}})
        for own, name in ((DIGITAL, "a"), (HYBRID, "b"), (HYBRID, "c"))
    )
    assert len(a.compare(others=[b])) == 2
    with pytest.raises(ac.InputError, match="channel file's SHA-256"):
        a.compare(others=[c])


def test_points_without_a_partner_are_named():
    with pytest.warns(ac.InputWarning, match=r"1 of 2 points are left out.*system\.snr_db"):
        (row,) = run(DIGITAL).compare(others=[run(HYBRID | {"sweep.system.snr_db": [5, 10]})])
    assert row["point"] == row["against_point"] == 1


@pytest.mark.slow
def test_a_partner_must_be_one_of_its_kind():
    swept, other = run(THREE | SNRS | {"sweep.receivers.hybrid.bits": [1, 2]}), run(DIGITAL)
    assert figures(swept.compare("milac", others=[other]), "digital")
    with pytest.raises(ac.InputError, match=r"changes with receivers\.hybrid\.bits"):
        swept.compare("hybrid", others=[other])


def test_a_file_of_the_first_release_pairs_with_a_new_run():
    old = ac.load(ROOT / "tests/results/version-1.h5")
    with pytest.warns(ac.InputWarning, match="numbers may differ"):
        new = ac.simulate(ac.Scenario(old, {"receivers.more.type": "digital"}), workers=1)
    assert old.compare(old.receivers[0], others=[new])[-1]["receiver"] == "more"


@pytest.mark.slow
def test_two_points_of_a_sweep_pair_as_two_receivers_would():
    both = {f"b{bits}": {"type": "hybrid", "bits": bits} for bits in (1, 3)}
    wanted = figures(run(SNRS | {"receivers": both}).compare("b3"), "b1")
    results = run(HYBRID | {"sweep.receivers.hybrid.bits": [1, 3]}, "out.h5")
    assert figures(results.compare("bits=3"), "hybrid") == wanted
    assert [row["against_point"] for row in results.compare("point=2")] == [2, 2, 2]
    assert f"{wanted[1][1]:+.2f}" in cli("compare", "out.h5", "--against", "bits = 3").out
    for against, words in {
        "bits=2": "no such value",
        "bit=3": "unknown",
        "point=9": "0 to 3",
    }.items():
        with pytest.raises(ac.InputError, match=words):
            results.compare(against)


def test_points_are_compared_for_each_stream_and_only_on_the_same_channels():
    results = run({"sweep.system.streams": [1, 2]})
    one, two = results.mse_empirical.mean((1, 2))
    assert results.compare("streams=1")[0]["difference_db"] == pytest.approx(db(two / 2 / one))
    with pytest.raises(ac.InputError, match=r"system\.ap_antennas is 4 in the one and 6"):
        run({"sweep.system.ap_antennas": [4, 6]}).compare("point=0")


def test_unequal_default_rounds_of_pilots_get_a_note():
    """The default is 9/8 of the longest beam sweep, which is 1 round here, or 16 for the MiLAC."""
    link = sizes(3, 2, 16, 1) | length(2, 200) | {"csi.estimator": "wiener"}
    digital, milac = (link | {"receivers": {name: {}}} for name in ("digital", "milac"))
    other = run(milac)
    with pytest.warns(ac.InputWarning, match=r"csi\.rounds") as caught:
        run(digital).compare(others=[other])
    assert "csi.rounds is 2 in the one and 18 in the other" in str(caught[0].message)
    with warnings.catch_warnings(action="error"):
        run(digital | {"csi.rounds": 18}).compare(others=[other])
    with pytest.warns(ac.InputWarning, match=r"csi\.rounds is 18 in the one and 9"):
        run(milac | {"sweep.receivers.milac.rf_chains": [1, 2]}).compare("rf_chains=1")


def test_a_cyclic_prefix_that_changes_the_moving_channels_is_not_paired():
    link = CHEAP | {"ofdm.subcarriers": 2, "channel.model": "tdl", "record.channels": True}
    link |= {"sweep.ofdm.cyclic_prefix_s": [1e-6, 2e-6]}
    still, moving = run(link), run(link | {"channel.doppler_hz": 100})
    np.testing.assert_array_equal(still["points/0/channel"], still["points/1/channel"])
    assert still.compare("point=0")
    assert not np.allclose(moving["points/0/channel"], moving["points/1/channel"])
    with pytest.raises(ac.InputError, match=r"same channels.*run\.slot_seconds"):
        moving.compare("point=0")


def test_the_same_power_and_noise_pair_in_whichever_keys_give_them():
    by_snr = run({"receivers": {"digital": {}}, "system.power": 4.0, "system.snr_db": 10})
    in_dbm = run({"receivers": {"milac": {}}, "system.power_dbm": 0, "system.noise_variance": 0.4})
    with warnings.catch_warnings(action="error"):
        assert len(by_snr.compare(others=[in_dbm])) == 1
