"""One file, variable or group for each user or sample, and HDF5's links."""

import hashlib
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from file_support import ARCHIVES, AXES, SAVERS, H, read, save_hdf5, save_npy, save_npz, simulate
from support import gaussian

import aircomp_sim as ac
from aircomp_sim.files import cache
from aircomp_sim.files.readers import nesting

NUMBERS = [1, 2, 9, 10, 100]  # which sort otherwise as text


def save_each(name="run_{}.npy", save=save_npy, arrays=H):
    paths = [Path(name.format(number)) for number in NUMBERS]
    for path, array in zip(paths, arrays, strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        save(path, H=array)
    return paths


def checksum(*paths):
    digests = (hashlib.sha256(Path(path).read_bytes()).hexdigest() for path in paths)
    return hashlib.sha256("".join(digests).encode()).hexdigest()


@pytest.mark.filterwarnings("ignore:.*Octave's order")
@pytest.mark.parametrize("save", SAVERS)
def test_files_stack_in_natural_order_under_one_checksum(save):
    paths = save_each("site [a]/run_{}/H.dat", lambda path, H: save(str(path), H=H))
    results = simulate("site [a]/run_*/H.dat")
    np.testing.assert_array_equal(results["points/0/channel"], H)
    assert results.attributes("points/0")["channel_sha256"] == checksum(*paths)


@pytest.mark.parametrize("save", ARCHIVES)
def test_variables_stack_also_as_two_parts(save):
    real = {f"re{n}": block.real for n, block in zip(NUMBERS, H, strict=True)}
    imag = {f"im{n}": block.imag for n, block in zip(NUMBERS, H, strict=True)}
    save("m", **real, **imag)
    np.testing.assert_array_equal(read("m", variable=["re*", "im*"]), H)
    imag["im11"] = imag.pop("im10")
    save("m", **real, **imag)
    with pytest.raises(ac.InputError, match="do not pair up"):
        read("m", variable=["re*", "im*"])


def test_files_come_before_groups_and_a_star_stays_within_one_level():
    def save(path, H):
        save_hdf5(path, **{f"ue{k}/H": H[k] for k in range(3)}, **{"ue0/old/H": H[0]})

    save_each("run_{}.h5", save)
    np.testing.assert_array_equal(read("run_*.h5", variable="ue*/H"), H)


def test_samples_come_from_one_file_for_each_device():
    readings = np.random.default_rng(0).standard_normal((5, 8))
    save_each("s{}.csv", lambda path, H: np.savetxt(path, H, header="reading"), readings)
    tables = {
        "system": {"device_antennas": 1, "ap_antennas": 6, "streams": 1},
        "data": {"path": "s*.csv", "axes": ["device", "sample"], "offset": 2},
    }
    about = ac.simulate(tables, workers=1).attributes("points/0")
    assert (about["devices"], about["data_samples"]) == (5, 8)
    assert about["data_mean"] == pytest.approx(readings.mean() - 2)


@pytest.mark.parametrize("name", ["in/run_{}.npy", "in/run_{}/H.npy"])
def test_a_folder_suggests_the_pattern(name):
    save_each(name)
    Path("in/README").write_text("notes")
    for attempt in (read, ac.info):
        with pytest.raises(ac.InputError, match="is a folder") as caught:
            attempt("in")
        assert str(caught.value).endswith(f'{name.format("*")}"')
    said = ac.info(name.format("*"))
    assert "matches 5 files" in said
    assert "the lengths [5, 3, 4, 2]" in said
    with pytest.raises(ac.InputError, match=r"matches no file; did you mean .*run_\*"):
        read("in/ue*")


def test_a_fault_names_the_file_that_has_it():
    paths = save_each()
    scenario = ac.Scenario(
        {"system": {"streams": 1}, "channel": {"model": "file", "path": "run_*", "axes": AXES}}
    )
    paths[2].write_bytes(paths[2].read_bytes()[:-8])
    with pytest.raises(ac.InputError, match=r"run_9\.npy: has changed"):
        ac.simulate(scenario, workers=1)
    with pytest.raises(ac.InputError, match=r"run_9\.npy: is truncated"):
        read("run_*")


def test_the_output_is_none_of_the_matches_and_never_becomes_one():
    save_each("run_{}.h5", save_hdf5)
    for output, message in {"run_2.h5": "is an input", "run_out.h5": "would match"}.items():
        with pytest.raises(ac.InputError, match=message):
            simulate("run_*.h5", output=output)


@pytest.mark.slow
@pytest.mark.parametrize("save", [save_npy, save_npz])
def test_files_are_not_all_in_memory_at_once(save, monkeypatch):
    monkeypatch.setattr(cache, "available_memory", lambda: 2**23)
    array = gaussian(1, 40, 16, 8, 64, 4)
    for index, part in enumerate(array):
        save(f"part{index}", H=part)
    channel = {"model": "file", "path": "part*", "axes": ["block", *AXES]}
    tracemalloc.start()
    ac.Scenario({"system": {"streams": 1}, "channel": channel})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < array.nbytes / 2


@pytest.fixture
def _linked():
    Path("in").mkdir()
    save_hdf5("in/far.h5", **{"site/H": H[:, 2]})
    with h5py.File("in/near.h5", "w") as file:
        file["raw/a"], file["raw/b"] = H[:, 0], H[:, 1]
        file["ue0/H"], file["ue1/H"] = file["raw/a"], h5py.SoftLink("/raw/b")
        file["ue2"] = h5py.ExternalLink("far.h5", "site")
        file["raw/up"], file["loop"] = file["/"], h5py.SoftLink("/loop")
        file["lost"] = h5py.ExternalLink("gone.h5", "H")


@pytest.mark.usefixtures("_linked")
def test_hard_soft_and_external_links_with_the_other_file_in_the_checksum():
    results = simulate("in/near.h5", ["device", "block", *AXES[2:]], variable="ue*/H")
    np.testing.assert_array_equal(results["points/0/channel"], H)
    assert results.attributes("points/0")["channel_sha256"] == checksum("in/near.h5", "in/far.h5")


@pytest.mark.usefixtures("_linked")
@pytest.mark.parametrize(("name", "target"), [("lost", "H in gone.h5"), ("loop", "/loop")])
def test_a_broken_link_names_its_target(name, target):
    with pytest.raises(ac.InputError, match=f"{name} is a link to {target}"):
        read("in/near.h5", variable=name)


@pytest.mark.filterwarnings("error::aircomp_sim.InputWarning")
def test_further_names_of_the_only_array_make_it_no_less_so():
    with h5py.File("h.h5", "w") as file:
        file["H"] = H
        file["A"], file["Z"] = h5py.SoftLink("/H"), file["H"]
    np.testing.assert_array_equal(read("h.h5"), H)


def test_links_that_double_the_names_at_every_level_are_refused(monkeypatch):
    monkeypatch.setattr(nesting, "MAX_NAMES", 1000)
    with h5py.File("h.h5", "w") as file:
        file["g0/H"] = H
        for level in range(40):
            file[f"g{level + 1}/a"] = file[f"g{level + 1}/b"] = file[f"g{level}"]
    with pytest.raises(ac.InputError, match="more than 1000 names"):
        read("h.h5")
