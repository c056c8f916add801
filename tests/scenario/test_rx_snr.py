"""system.rx_snr_db, the textbook SNR."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import CHEAP, SMALL, db, length, run, scenario, sizes, slow_except

import aircomp_sim as ac

SHORT = CHEAP | length(2, 5)


def test_one_device_over_a_unit_channel_has_the_textbooks_mse():
    link = sizes(1, 1, 1, 1) | {"channel.values": np.ones((1, 1, 1, 1), complex)}
    sweep = {"sweep.system.rx_snr_db": [0, 10], "receivers": {"digital": {}}}
    results = run(link | sweep | length(1, 5))
    np.testing.assert_allclose(results.mse_analytic.ravel(), [1 / 2, 1 / 11])
    assert "\nsnr_db" not in results.scenario


def test_it_is_the_mean_radiated_power_over_the_noise_before_path_loss():
    link = {"system.power_dbm": [0, 10, 20], "system.rx_snr_db": 20, "channel.gain_db": -3}
    assert run(SHORT | link).attributes("points/0")["noise_variance"] == pytest.approx(37 / 100)


@pytest.mark.parametrize("other", ["snr_db", "noise_variance", "bandwidth_hz"])
def test_it_excludes_the_other_keys_for_the_noise_and_an_override_replaces_them(other):
    system = SMALL["system"] | {"power_dbm": 0, other: 5}
    with pytest.raises(ac.InputError, match="set the same thing"):
        ac.Scenario(SMALL | {"system": system | {"rx_snr_db": 5}})
    replaced = ac.Scenario(SMALL | {"system": system}, {"system.rx_snr_db": 5})
    assert other not in replaced["system"]


def test_the_warning_on_a_swept_power_names_it():
    with pytest.warns(ac.InputWarning, match="system.rx_snr_db fixes their ratio"):
        run(SHORT | {"system.rx_snr_db": 0, "sweep.system.power": [1, 2]})


@pytest.mark.parametrize(
    ("link", "remedy"),
    slow_except(
        [
            ({"system.rx_snr_db": -40}, "raise system.rx_snr_db"),
            ({"system.rx_snr_db": 0, "channel.gain_db": -60}, "because rx_snr_db is the SNR"),
        ],
        0,
    ),
)
def test_the_note_on_a_weak_signal_names_it(link, remedy):
    assert remedy in " ".join(run(SHORT | link).validate().notes)


@pytest.mark.slow
def test_runs_pair_by_their_noise_whichever_key_gave_it():
    nominal = run(SHORT | {"system.snr_db": 20 + db(4)})
    (row,) = nominal.compare(others=[run(SHORT | {"system.rx_snr_db": 20})])
    assert row["difference_db"] == pytest.approx(0, abs=1e-9)
    with pytest.raises(ac.InputError, match=r"snr_db is 26\.02\d* in the one and not set in"):
        nominal.compare(others=[run(SHORT | {"system.rx_snr_db": 21})])


@pytest.mark.slow
def test_a_figure_labels_it_and_a_stored_scenario_repeats_it():
    results = run(SHORT | {"sweep.system.rx_snr_db": [0, 10]})
    axes = Figure().subplots()
    results.plot(ax=axes, x="rx_snr_db")
    assert axes.get_xlabel() == "SNR per antenna, before path loss (dB)"
    again = ac.simulate(results, workers=1)
    np.testing.assert_array_equal(again.mse_empirical, results.mse_empirical)
    assert scenario({"system.rx_snr_db": 3})["system.rx_snr_db"] == 3
