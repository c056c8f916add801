import sys

import numpy as np
import pytest
from support import gaussian

import aircomp_sim as ac

GOOD = {"H": gaussian(0, 3, 6, 2), "streams": 2, "power": 10.0, "noise_variance": 1.0}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"H": np.ones((6, 2))}, r"shape \(6, 2\).*device, ap_antenna, device_antenna"),
        ({"H": np.full((3, 6, 2), np.nan)}, r"NaN or infinity at \[0, 0, 0\]"),
        ({"streams": 3}, "streams = 3: must be at most 2"),
        ({"streams": 1.5}, "whole number"),
        ({"power": [1.0, 2.0]}, "one number or 3"),
        ({"power": -1.0}, "above 0"),
        ({"noise_variance": 0.0}, "above 0"),
        ({"receiver": "milak"}, "did you mean milac"),
        ({"solver": "centroid"}, "Allowed: fast, ao-pgd, ao-sdp"),
        ({"start": np.ones((1, 6))}, r"must be \(2, 6\)"),
        ({"inner_iterations": 5}, "no effect"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ac.InputError, match=message):
        ac.design(**GOOD | change)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ac.InputError, match=r"aircomp-sim\[sdp\]"):
        ac.design(**GOOD, solver="ao-sdp")
