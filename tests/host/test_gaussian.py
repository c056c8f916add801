"""The compiled Gaussian samples are NumPy's own."""

import numpy as np

from aircomp_sim.core.arrays import complex_normal, keyed_rng
from aircomp_sim.host.gaussian import draw_complex_normal


def test_every_sample_and_the_state_afterwards_are_those_of_numpy():
    ours, theirs = keyed_rng(3, "noise"), keyed_rng(3, "noise")
    for shape in ((0, 4), (3, 2), (500_000,)):
        samples = draw_complex_normal(ours, shape, 2.7)
        np.testing.assert_allclose(samples, complex_normal(theirs, shape, 2.7), rtol=1e-14)
    # The ziggurat's tail, which has a method of its own, begins at 3.65 standard deviations.
    assert (np.abs(samples.real) > 3.7 * 1.35**0.5).sum() > 50
    assert ours.random() == theirs.random()
