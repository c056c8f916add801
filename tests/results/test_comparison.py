import numpy as np
import pytest
from scipy import stats
from support import THREE, assert_mean, cli, db, length, run, sizes

import aircomp_sim as ac
from aircomp_sim.results.intervals import BlockSeries, difference_db


def test_the_difference_has_the_interval_of_a_paired_ratio():
    results = run(THREE | sizes(3, 2, 16, 1) | length(40, 50) | {"sweep.system.snr_db": [0, 10]})
    rows = results.compare(against="digital")
    assert [(r["point"], r["system.snr_db"], r["receiver"]) for r in rows] == [
        (point, snr, name) for point, snr in enumerate((0, 10)) for name in ("milac", "hybrid")
    ]
    for row, alone in zip(rows[1::2], results.summary()[2::3], strict=True):
        _, digital, hybrid = results.mse_empirical[row["point"]]
        assert row["difference_db"] == pytest.approx(db(hybrid.mean() / digital.mean()))
        left_out = [db(np.delete(hybrid, i).sum() / np.delete(digital, i).sum()) for i in range(40)]
        jackknife = np.sqrt(39 * np.var(left_out))
        assert row["interval_db"] == pytest.approx(stats.t.ppf(0.975, 39) * jackknife)
        assert row["interval_db"] < alone["interval_db"]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("span", [0, 10])
def test_the_paired_interval_covers_the_true_ratio(span):
    rng, ones = np.random.default_rng(span), np.ones(800 if span else 30)

    def covers():
        white = rng.gamma(4, 1 / 4, (3, len(ones) + span))
        shared, *own = np.lib.stride_tricks.sliding_window_view(white, span + 1, 1).mean(2)
        pair = (shared * (3 + own[0]) / 2, shared * (3 + own[1]) / 4)
        difference, interval = difference_db(*(BlockSeries(x, ones, x, span, len(x)) for x in pair))
        return abs(difference - db(2)) <= interval

    assert_mean([covers() for _ in range(1000)], 0.95)


@pytest.mark.parametrize("shared", [False, True])
def test_the_paired_interval_allows_for_rare_deep_fades(shared):
    rng, ones = np.random.default_rng(2), np.ones(50)

    def covers():
        fades, own = 1 / rng.gamma(1.5, 2, 50), rng.gamma(20, 1 / 20, (2, 50))  # each of mean 1
        pair = (fades * own[0], (fades if shared else 1) * own[1])
        difference, interval = difference_db(*(BlockSeries(x, ones, x, 0, 50) for x in pair))
        return abs(difference) <= interval

    assert np.mean([covers() for _ in range(1000)]) >= 0.9


def test_the_command_says_who_is_ahead_and_at_what_rate():
    pilots = {"csi.estimator": "ls", "receivers.digital.pilot_repeats": 6}
    results = run(THREE | pilots | length(30, 100), "out.h5")
    status, out, _ = cli("compare", "out.h5", "--against", "hybrid")
    assert status == 0
    row = results.compare("hybrid")[1]
    figures = [f"{row['difference_db']:+.2f}", f"{row['interval_db']:.2f}"]
    assert ["0", "digital", *figures, "ahead", f"{64 / 82:.1%}"] in map(str.split, out.splitlines())


def test_one_block_gives_a_difference_without_an_interval():
    row = run(THREE | length(1, 50)).compare()[0]
    assert np.isfinite(row["difference_db"])
    assert np.isnan(row["interval_db"])


def test_a_comparison_that_cannot_be_made_says_why():
    with pytest.raises(ac.InputError, match="did you mean digital"):
        run(THREE).compare("digtal")
    run(output="one.h5")
    status, _, err = cli("compare", "one.h5")
    assert status == 2
    assert "has one receiver" in err


def test_without_a_digital_receiver_the_error_names_the_other_baselines():
    results = run({"receivers": {"milac": {}, "hybrid": {}}, "run.blocks": 2})
    with pytest.raises(ac.InputError, match=r"default baseline.*--against.*milac, hybrid"):
        results.compare()
