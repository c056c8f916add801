import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import contraction, gaussian, shared, transfer

import aircomp_sim as ac


@st.composite
def matrices(draw):
    """Real and complex F, with singular values that are often exactly 0 or 1."""
    L = draw(st.integers(1, 4))
    M, seed = draw(st.integers(L, 9)), draw(st.integers(0, 2**32))
    base = gaussian(seed, L, M)
    U, _, Vh = np.linalg.svd(base.real if draw(st.booleans()) else base, full_matrices=False)
    value = st.sampled_from([0.0, 1.0, 1e-9, 1 - 1e-9]) | st.floats(0, 1)
    return (U * draw(st.lists(value, min_size=L, max_size=L))) @ Vh


def assert_realises(circuit, F):
    L, M = F.shape
    Y, S, Q = circuit.admittance, circuit.scattering, circuit.rotation
    assert np.isfinite(Y).all()
    assert not Y.real.any(), "lossless"
    np.testing.assert_array_equal(Y, Y.T)
    np.testing.assert_allclose(S @ S.conj().T, np.eye(M + L), atol=1e-8)
    np.testing.assert_allclose(Q @ Q.conj().T, np.eye(L), atol=1e-12)
    for realised in (transfer(Y, circuit.z0, L), S[M:, :M], circuit.aggregation):
        np.testing.assert_allclose(realised, Q @ F, atol=1e-8)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("topology", ["full", "stem"])
@settings(max_examples=150)
@given(F=matrices())
def test_every_contraction_gets_a_lossless_reciprocal_circuit(topology, F):
    assert_realises(ac.synthesize(F, topology), F)


@pytest.mark.parametrize("topology", ["full", "stem"])
@pytest.mark.parametrize(
    "F", [np.ones((1, 1)), -np.ones((1, 1)), np.zeros((2, 5)), np.eye(2, 5), np.eye(3)]
)
def test_wires_and_silence(topology, F):
    assert_realises(ac.synthesize(F, topology, z0=75.0), F)


@pytest.mark.parametrize("topology", ["full", "stem"])
def test_the_rotation_is_the_identity_where_it_can_be(topology):
    np.testing.assert_array_equal(ac.synthesize(contraction(0, 2, 8), topology).rotation, np.eye(2))


def test_components_follow_the_papers_recovery():
    circuit = ac.synthesize(contraction(1, 2, 5))
    expected = -circuit.admittance
    np.fill_diagonal(expected, circuit.admittance.sum(0))
    np.testing.assert_allclose(circuit.components, expected, atol=1e-16)


@pytest.mark.parametrize(("topology", "count"), [("full", 2211), ("stem", 258)])
def test_absent_components_are_exactly_zero(topology, count):
    components = ac.synthesize(contraction(2, 2, 64), topology).components
    assert np.count_nonzero(np.triu(components)) == count


@pytest.mark.parametrize("case", range(4))
def test_the_stem_circuit_is_that_of_nerini_and_clerckx(case):
    with np.load(shared("reference/stem.npz")) as file:
        F, B = file[f"F{case}"], file[f"B{case}"]
    np.testing.assert_allclose(ac.synthesize(F, "stem").admittance, 1j * B, atol=1e-10)


def test_an_f_that_avoids_the_hubs_has_no_stem_circuit():
    F = np.linalg.svd(gaussian(0, 3, 6), full_matrices=False)[2]
    with pytest.raises(ac.InputError, match=r"no stem-connected circuit.*Reorder"):
        ac.synthesize(np.hstack([np.zeros((3, 2)), F]), "stem")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1.0, 1.0]],), "cannot amplify"),
        (([[np.nan]],), "finite"),
        (([[0.5]], "tree"), "Allowed: full, stem"),
        (([[0.5]], "full", 0), "z0 = 0"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ac.InputError, match=message):
        ac.synthesize(*arguments)
