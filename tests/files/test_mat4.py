from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from file_support import H, assert_any_damage_is_survived, read

import aircomp_sim as ac
from aircomp_sim.files.contents import read_contents

AXES = ["device", "ap_antenna"]
SAMPLES = sorted((Path(scipy.io.__file__).parent / "matlab/tests/data").glob("test*_4.*.mat"))


def save():
    mask = scipy.sparse.csc_array(1j * np.eye(2))
    scipy.io.savemat("m.mat", {"mask": mask, "H": H[0, ..., 0], "note": "text"}, format="4")


def test_a_matrix_among_other_variables():
    save()
    np.testing.assert_array_equal(read("m.mat", AXES), H[:1, ..., :1])
    Path("m.mat").write_bytes(Path("m.mat").read_bytes()[:-1])
    with pytest.raises(ac.InputError, match="truncated"):
        read("m.mat", AXES)


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_big_endian_files_from_matlab_itself(path):
    loaded = scipy.io.loadmat(path).items()
    expected = {k: v for k, v in loaded if type(v) is np.ndarray and v.dtype.kind in "fc"}
    for name, stored in read_contents(path).usable.items():
        with stored.open() as box:
            np.testing.assert_array_equal(box((slice(None),) * 2), expected.pop(name))
    assert not expected


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::aircomp_sim.InputWarning")
def test_any_damage():
    save()
    assert_any_damage_is_survived("m.mat", axes=AXES, variable="H")
