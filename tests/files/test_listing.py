"""What `info` prints for a channel file."""

from pathlib import Path

import h5py
import numpy as np
from file_support import H, cells, read, save_hdf5, save_v5, save_v73

import aircomp_sim as ac


def test_a_workspace_has_its_likely_channels_first_and_the_rest_folded():
    settings = {f"{letter}{i}": float(i) for letter in "abc" for i in range(100)}
    save_v5("m.mat", **settings, label="text", snr=np.arange(9.0), places=H.real, taps=H)
    lines = ac.info("m.mat").splitlines()
    assert [line.split(":")[0].strip() for line in lines[2:6]] == [
        "taps",
        "places",
        "snr",
        "and 301 more",
    ]
    assert 'variable = "taps"' in lines
    assert len(lines) < 24


def test_numbered_variables_stand_as_a_pattern_that_runs():
    blocks = np.concatenate([H * scale for scale in (1, 2, 3, 4)])
    save_hdf5("h.h5", **{f"bs1/t{index}/H": block for index, block in enumerate(blocks)})
    said = ac.info("h.h5")
    assert "bs1/t*/H: (20, 3, 4, 2), complex" in said
    assert 'variable = "bs1/t*/H"' in said
    np.testing.assert_array_equal(read("h.h5", variable="bs1/t*/H"), blocks)


def test_zeros_and_unequal_cells_are_shown():
    save_v5(
        "m.mat", H=H * np.array([0, 0, 1, 0, 1])[:, None, None, None], c=cells([H[0], H[0, :2]])
    )
    said = ac.info("m.mat")
    assert "all zero at 3 of the 5 indices of axis 0: 0 to 1, 3" in said
    assert "cells of unequal size: (3, 4, 2), (2, 4, 2)" in said


def test_cells_cost_no_search_for_their_names_and_no_opening_of_their_own(monkeypatch):
    calls, opening = [], h5py.File.__init__

    def counted(self, name, *arguments, **options):
        calls.extend([name] * isinstance(name, Path))
        opening(self, name, *arguments, **options)

    save_v73("m.mat", c=cells(list(H.reshape(30, 2, 2))))
    monkeypatch.setattr(h5py.File, "__init__", counted)
    monkeypatch.setattr(h5py.Dataset, "name", property(calls.append))
    assert "(30, 1, 2, 2)" in ac.info("m.mat")
    assert calls == [Path("m.mat")] * 3  # to tell its kind, to list it, and to read it
