"""Nothing has changed since the reference runs were stored."""

import numpy as np
import pytest
import reference_runs as reference

from aircomp_sim.scenario.listing import describe_keys


def marked(case):
    is_slow = case.startswith("parts") and not case.endswith("known")
    return pytest.param(case, marks=[pytest.mark.slow] if is_slow else [])


@pytest.mark.parametrize("case", list(map(marked, reference.CASES)))
def test_a_run_has_the_stored_arrays(case):
    """Another machine rounds otherwise, so there only their names, axes and shapes must agree."""
    found, stored = reference.arrays_of(case), reference.stored_arrays(case)
    assert {k: v.shape for k, v in found.items()} == {k: v.shape for k, v in stored.items()}
    with np.load(reference.ARRAYS) as file:
        is_same_machine = file["machine"] == reference.machine()
    for name in stored if is_same_machine else ():
        rounding = 1e-10 * np.nanmax(
            np.abs(stored[name]), initial=0, where=np.isfinite(stored[name])
        )
        np.testing.assert_allclose(found[name], stored[name], 0, rounding, err_msg=name)


def test_the_keys_are_described_as_stored():
    assert describe_keys(None) == reference.KEYS.read_text("utf-8")
