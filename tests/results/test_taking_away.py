"""`to_xarray` and the MAT export."""

import shutil
import subprocess

import numpy as np
import pytest
import xarray
from scipy.io import loadmat
from support import CHEAP, RECORD, ROOT, cli, db, run

import aircomp_sim as ac
from aircomp_sim.results import matlab

TWO = {"receivers": {"milac": {}, "my-own": {"type": "digital"}}}
SWEEP = {"sweep.system.snr_db": [10, 0, 20], "sweep.receivers.milac.bits": [8, "ideal"]}
SCRIPT = """
load out.mat
p = points{4}; b = 2; H = p.channel; own = p.receivers.my_own;
F = squeeze(own.aggregation(b, :, :)); misfit = 0;
for k = 1:p.devices
  Z = F * squeeze(H(b, k, :, :)) * squeeze(own.precoders(b, k, :, :)) / 4 - eye(p.streams);
  misfit += norm(Z, 'fro')^2;
end
formula = (misfit + p.noise_variance / 4 * norm(F, 'fro')^2) / p.devices^2;
weighted = sum(mse_empirical .* data_slots, 3) ./ sum(data_slots, 3);
printf('%.17g\\n', size(H), real(H(2, 3, 5, 1)), imag(H(2, 3, 5, 1)), formula,
  mse_analytic(4, 2, b), weighted(3, 1), summary.mse_empirical(3, 1), sweep.system_snr_db(4),
  sweep.receivers_milac_bits{1});
printf('%s\\n', receiver{2}, sweep.receivers_milac_bits{2}, name);
"""


@pytest.fixture(scope="module")
def results():
    return run(TWO | SWEEP | RECORD | {"name": "Ω study", "record.events": True})


def test_the_data_set_has_a_dimension_for_each_swept_key(results):
    data = results.to_xarray()
    keys = ("system.snr_db", "receivers.milac.bits")
    assert data.mse_empirical.dims == (*keys, "receiver", "block")
    one = data.sel({keys[0]: 0, keys[1]: "ideal", "receiver": "milac"})
    alone = run({"system.snr_db": 0}).mse_empirical[0, 0]
    np.testing.assert_array_equal(one.mse_empirical, alone)
    assert one.empirical_per_stream_db == pytest.approx(db(alone.mean() / 2))
    assert (one.point, data.sel({keys[0]: 20, keys[1]: 8}).point) == (3, 4)


def test_keys_that_move_together_share_a_dimension_and_each_selects():
    results = run(CHEAP | {"sweep.run.blocks, system.snr_db": [[2, 0], [4, 10]]})
    results.to_xarray().to_netcdf("out.nc", engine="h5netcdf")
    short = results.to_xarray().sel({"system.snr_db": 0, "receiver": "digital"})
    assert short.data_slots.values.tolist() == [50, 50, 0, 0]
    assert np.isnan(short.mse_analytic).values.tolist() == [False, False, True, True]
    assert xarray.load_dataset("out.nc", engine="h5netcdf").mse_empirical.shape == (2, 1, 4)


def test_a_run_without_a_sweep_and_the_first_releases_file_convert():
    assert run(CHEAP).to_xarray().mse_empirical.dims == ("receiver", "block")
    old = ac.load(ROOT / "tests/results/version-1.h5")
    np.testing.assert_array_equal(old.to_xarray().mse_analytic.values.flat, old.mse_analytic.flat)
    old.export("old.mat")
    np.testing.assert_array_equal(loadmat("old.mat")["mse_analytic"], old.mse_analytic)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_octave_loads_complex_arrays_in_the_documented_order(results):
    results.export("out.mat")
    command = ["octave-cli", "--norc", "--eval", SCRIPT]
    lines = subprocess.run(command, capture_output=True, text=True, timeout=60).stdout.splitlines()
    *shape, real, imag, formula, stored, weighted, mean, snr_db, bits = map(float, lines[:-3])
    assert shape == [4, 3, 6, 2]
    assert complex(real, imag) == results["points/3/channel"][1, 2, 4, 0]
    assert [formula, stored] == pytest.approx([results.mse_analytic[3, 1, 1]] * 2)
    assert [weighted, mean] == pytest.approx([results.mse_empirical[2, 0].mean()] * 2)
    assert (snr_db, bits, lines[-3:]) == (0, 8, ["my-own", "ideal", "\\u03a9 study"])


def test_a_mat_file_can_hold_some_points_and_receivers(results):
    results.save("out.h5")
    chosen = ["--point", 5, "--point", 1, "--receiver", "my-own"]
    assert cli("export", "out.h5", "-o", "part.mat", *chosen).status == 0
    found = loadmat("part.mat", simplify_cells=True)
    assert found["point"].tolist() == [5, 1]
    np.testing.assert_array_equal(found["mse_empirical"], results.mse_empirical[[5, 1], 1])
    assert list(found["points"][0]["receivers"]) == ["my_own"]
    np.testing.assert_array_equal(found["points"][0]["symbols"], results["points/5/symbols"])


def test_names_that_matlab_would_merge_stay_apart():
    results = run({"receivers": {name: {"type": "digital"} for name in ("a-b", "a_b")}})
    results.export("out.mat")
    assert list(loadmat("out.mat", simplify_cells=True)["points"]["receivers"]) == ["a_b", "a_b_2"]


def test_an_export_that_cannot_be_made_says_why(results, monkeypatch):
    with pytest.raises(ac.InputError, match="has all blocks"):
        results.export("out.mat", block=0)
    with pytest.raises(ac.InputError, match="one point and one receiver"):
        results.export("out.cir", point=[0, 1])
    monkeypatch.setattr(matlab, "available_memory", lambda: 1000)
    with pytest.raises(ac.InputError, match=r"free memory allows .* with --point"):
        results.export("out.mat")
