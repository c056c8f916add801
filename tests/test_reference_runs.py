"""Nothing has changed since the reference runs were stored.

Another processor rounds differently. Most arrays still agree to 1e-6 there, and are compared
everywhere. A search can end in another local minimum, so only its MSE is compared everywhere.
"""

from functools import cache

import numpy as np
import pytest
import reference_runs as reference
from support import db

from aircomp_sim.scenario.listing import describe_keys

SEARCH_TOLERANCE_DB = {"ideal": 0.5, "adcs": 0.5, "parts": 1.0, "own": 1.0}
"""Between four kinds of processor, ideal parts differed by up to 0.32 dB, and real ones by 0.70."""

simulate_once = cache(reference.arrays_of)


def marked(case):
    is_slow = case.startswith(("parts", "own, band")) and not case.endswith("known")
    return pytest.param(case, marks=[pytest.mark.slow] if is_slow else [])


def arrays_by_receiver(arrays, case):
    """Splits the arrays [point, receiver, block]. Those of no receiver have the owner None."""
    receivers = list(reference.RECEIVERS[case.split(", ")[0]])
    split = {}
    for label, values in arrays.items():
        *groups, name = label.split()[0].split("/")
        if "'receiver'" in label:
            split |= {(each, name): values[0, index] for index, each in enumerate(receivers)}
        else:
            split[groups[-1] if "receivers" in groups else None, name] = values
    return split


def assert_equal_up_to(share, found, stored, what):
    largest = np.nanmax(np.abs(stored), initial=0, where=np.isfinite(stored))
    np.testing.assert_allclose(found, stored, rtol=0, atol=share * largest, err_msg=str(what))


@pytest.mark.parametrize("case", list(map(marked, reference.CASES)))
def test_a_run_has_the_stored_results_on_any_processor(case):
    found = simulate_once(case)
    stored = reference.stored_arrays(case)
    assert {k: v.shape for k, v in found.items()} == {k: v.shape for k, v in stored.items()}

    found = arrays_by_receiver(found, case)
    stored = arrays_by_receiver(stored, case)
    for key in stored:
        if reference.is_portable(case, *key):
            assert_equal_up_to(1e-6, found[key], stored[key], key)
    for receiver in reference.searching_receivers(case):
        # One block may end in a far worse local minimum, but a fault would move both.
        differences = db(found[receiver, "mse_analytic"] / stored[receiver, "mse_analytic"].real)
        assert np.abs(differences).min() < SEARCH_TOLERANCE_DB[case.split(", ")[0]], receiver


@pytest.mark.parametrize("case", list(map(marked, reference.CASES)))
def test_a_run_has_every_stored_array_on_the_processor_that_stored_it(case):
    with np.load(reference.ARRAYS) as file:
        if file["machine"] != reference.machine():
            pytest.skip(
                "the searches' settings are not compared, because they were stored on another "
                f"processor or libraries: {file['machine']}"
            )
    found = simulate_once(case)
    for name, stored in reference.stored_arrays(case).items():
        assert_equal_up_to(1e-10, found[name], stored, name)


def test_the_keys_are_described_as_stored():
    assert describe_keys(None) == reference.KEYS.read_text("utf-8")
