import shutil

import h5py
import numpy as np
import pytest
from support import CHEAP, RECORD, ROOT, assert_same_bits, cli, gaussian, run

import aircomp_sim as ac


def test_run_repeats_a_results_file_bit_for_bit():
    sweep = {"sweep.receivers.milac.bits, system.snr_db": [[6, 0], ["ideal", 10]]}
    run(RECORD | sweep | {"run.blocks": 2}, "old.h5")
    status, _, err = cli("run", "old.h5", "-o", "new.h5", "--no-plot")
    assert (status, err) == (0, "Wrote new.h5\n")
    assert_same_bits("old.h5", "new.h5")
    assert ac.Scenario("old.h5", {"seed": 5}).to_toml() == ac.load("old.h5").scenario.replace(
        "seed = 1", "seed = 5"
    )


def test_a_changed_channel_file_gets_a_warning():
    axes = ["block", "device", "ap_antenna", "device_antenna"]
    np.save("H.npy", gaussian(0, 4, 3, 6, 2))
    run(CHEAP | {"channel": {"model": "file", "path": "H.npy", "axes": axes}}, "old.h5")
    np.save("H.npy", gaussian(1, 4, 3, 6, 2))
    with pytest.warns(ac.InputWarning, match="the channel file is not the same as when old.h5"):
        ac.simulate("old.h5")


def test_the_first_releases_file_repeats_with_a_warning_about_its_version():
    shutil.copy(ROOT / "tests/results/version-1.h5", "old.h5")
    with pytest.warns(ac.InputWarning, match="is from aircomp-sim 0.1"):
        again = ac.simulate("old.h5", workers=1)
    assert again.mse_empirical.shape == ac.load("old.h5").mse_empirical.shape
    assert again.validate()


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({}, "not an aircomp-sim results file"),
        ({"format": "aircomp-sim", "format_version": 2}, "upgrade the package"),
        ({"format": "aircomp-sim", "format_version": 1}, "damaged"),
    ],
)
def test_other_hdf5_files_are_refused(attributes, message):
    with h5py.File("other.h5", "w") as file:
        file.attrs.update(attributes)
    with pytest.raises(ac.InputError, match=message):
        ac.Scenario("other.h5")
