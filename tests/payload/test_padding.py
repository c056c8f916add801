"""The zeros that pad a file's last slot count in no figure."""

import h5py
import numpy as np
import pytest
from support import RECORD, assert_mean, gaussian, run, scenario

import aircomp_sim as ac
from aircomp_sim import model

DATA = {"data.path": "x.npy", "data.axes": ["sample", "device"], "run.blocks": None}
DATA |= {"receivers": {"digital": {"solver": "centroid"}}}


def save(count, is_real=True):
    X = gaussian(0, count, 3) + 2 * gaussian(1, count, 1)
    np.save("x.npy", X := X.real if is_real else X)
    return X


@pytest.mark.parametrize("is_real", [True, False])
@pytest.mark.parametrize(("count", "subcarriers"), [(201, None), (5, None), (41, 64), (333, 3)])
def test_every_figure_is_that_of_the_samples_alone(count, subcarriers, is_real):
    X, band = save(count, is_real), {"ofdm.subcarriers": subcarriers}
    results = run(DATA | RECORD | band)
    about, (row,) = results.attributes("points/0"), results.summary()
    estimate = results["points/0/receivers/digital/estimate"][:].ravel()
    samples = np.sqrt(2) * estimate.view(float) if is_real else estimate
    value = about["data_mean"] + about["data_unit"] * samples[:count]
    mse = np.mean(np.abs(value - X.mean(1)) ** 2)
    assert row["data_rmse"] ** 2 == pytest.approx(mse)

    out = ac.Link(scenario(DATA | band)).aggregate(X.T)
    assert out.mse == pytest.approx(mse)
    assert row["mse_analytic"] * about["data_unit"] ** 2 / 2 == pytest.approx(out.predicted_mse)
    vectors = row["aggregations_per_second"] * out.seconds
    assert vectors == pytest.approx(count / (4 if is_real else 2))
    assert results.validate()


def test_subcarriers_without_samples_have_no_mse_and_the_expected_one_is_not_diluted():
    save(40)
    results = run(DATA | {"ofdm.subcarriers": 64})
    errors = results["points/0/receivers/digital/subcarrier_mse_empirical"][0]
    assert np.isfinite(errors).tolist() == [True] * 10 + [False] * 54
    (row,) = results.summary()
    assert row["mse_expected"] == pytest.approx(row["mse_analytic"])  # both are noise alone
    slot = results["points/0/receivers/digital/squared_error"][0, 0]
    assert (slot, errors[:10].mean()) == pytest.approx((row["mse_empirical"],) * 2)
    (line, *_) = results.plot("f.png", "frequency").axes[0].lines
    assert np.isfinite(line.get_ydata()).sum() == 10


def test_the_cumulants_of_a_part_of_the_error_are_those_of_its_samples():
    root, bias, kept = gaussian(0, 2, 2), gaussian(1, 2), np.array([True, True, True, False])
    errors = bias + gaussian(2, 400_000, 2) @ root.T
    squared = ((errors.view(float) * kept) ** 2).sum(1)
    mean, variance, half_third = model.masked_cumulant_traces(root @ root.conj().T, bias, kept)
    assert_mean(squared, mean)
    assert_mean((squared - mean) ** 2, variance)
    assert_mean((squared - mean) ** 3, 2 * half_third)


def test_a_file_that_counted_the_padding_says_so():
    save(40)
    run(DATA | {"ofdm.subcarriers": 64}, "old.h5")
    assert "pad the last slot" not in ac.load("old.h5").info()
    with h5py.File("old.h5", "r+") as file:
        del file["filled_slots"], file["mse_silence"]
    assert "up to 84% of the symbols are zeros" in " ".join(ac.load("old.h5").info().split())
