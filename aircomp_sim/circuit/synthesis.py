"""Network synthesis: finds the lossless, reciprocal MiLAC that realises an aggregation matrix F.

The paper completes F to a whole scattering matrix Θ, and converts that to Y (equations (22) and
(23)). But Θ is symmetric, so F constrains only its last L columns. With the singular value
decomposition F = U Σ Vᴴ and a free phase φ, these columns are

    X = [Fᵀ ; e^{jφ} U √(I - Σ²) Uᵀ].

X holds the waves that leave the network when the waves E = [0 ; I] enter its RF ports. The port
voltages are then X + E and the currents E - X. So a network with Z0 Y = jB realises F if

    B (X + E) = -j (E - X).

With the real and imaginary parts side by side, this is a real linear system B V = J of 2L columns.

Some F have no finite solution. The network then realises Q F with a unitary rotation Q. That leaves
the MSE unchanged if the devices use the precoders W_k Qᴴ.

With mutually coupled antennas of the impedance Z, the inputs of F are the sources behind an ideal
matching network. By reciprocity, driving the RF ports then sends the currents (Re Z)^-½ Fᵀ into the
antennas, and Z times those currents are the antennas' voltages. These currents and voltages replace
the first M rows of X - E and of X + E.

`network.Wiring` explains the hubs and the outer ports.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from numbers import Real as RealNumber

import numpy as np
from numpy.typing import ArrayLike

from aircomp_sim.circuit import network
from aircomp_sim.circuit.load import Impedance
from aircomp_sim.circuit.network import TOPOLOGIES, Network, Wiring
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import (
    Complex,
    Real,
    clip_spectral_norm,
    complex_normal,
    keyed_rng,
    spectral_norm,
    to_complex_array,
)
from aircomp_sim.core.errors import InputError, parse_choice, short_repr

MAX_COMPONENT_SUSCEPTANCE = 1e6
"""The largest usable susceptance, in 1 / Z0. Beyond it, rounding spoils the nodal analysis."""

_NORM_TOLERANCE = 1e-8  # ‖F‖₂ may exceed 1 by this much, as a rounding error
_ACCURACY = 1e-9  # the largest error in the realised F, relative to the largest entry of F
_COUPLED_ACCURACY = 1e-6  # looser, as an array's mode with little resistance draws large currents
_UNROTATED_PHASES = (np.pi / 2, -1.0, 0.3)  # the values of φ, in radians, that are tried with Q = I
_MAX_ATTEMPTS = 24  # the number of choices of Q and φ that `realise` tries


@dataclass(frozen=True)
class Realisation:
    """A synthesised network, which nodal analysis has confirmed.

    Attributes:
        network: The components' admittances.
        rotation: The unitary Q `[stream, stream]` for which the network realises Q F.
        response: `[stream, port]`, the network's response, loaded by any coupled antennas.
    """

    network: Network
    rotation: Complex
    response: Complex


def _least_norm_symmetric(U: Real, s: Real, JW: Real) -> Real:
    """Returns the symmetric B of least norm with B U diag(s) = JW, for a batch of systems.

    Each column of U is either zero or one of an orthonormal set. Within the span of U, symmetry
    gives each entry of B two equations. Weighting these by least squares, and projecting the
    remainder twice, keeps the residual at the level of rounding errors however small an s is.
    """
    in_span = U.mT @ JW
    out_of_span = (JW - U @ in_span) / s
    out_of_span -= U @ (U.mT @ out_of_span)
    half = (out_of_span + U @ (in_span * s / (s**2 + s.mT**2))) @ U.mT
    return half + half.mT


def _solve_susceptances(wiring: Wiring, V: Real, J: Real) -> Real:
    """Solves B V = J for a symmetric B that is zero wherever the topology has no component.

    An outer port's row of B has entries for the hubs and one on the diagonal. The hubs' rows of V
    leave one direction uncovered, and that direction fixes the diagonal entry (Nerini and Clerckx).
    The hubs' block of B is then the symmetric solution of least norm.

    Args:
        wiring: The topology.
        V: `[candidate, port, 2L]`, the port voltages.
        J: `[candidate, port, 2L]`, -j times the port currents.

    Returns:
        The components' susceptances `[candidate, component]`. They are meaningless for a system
        that has no solution, so the caller must check them.
    """
    outer = slice(wiring.hub_antennas, wiring.antennas)
    V_hub = V[:, wiring.hubs]
    V_outer = V[:, outer]
    J_outer = J[:, outer]

    # V_hub = U diag(s) Wᵀ. The singular vectors of negligible singular values are set to zero.
    U, s, Wt = np.linalg.svd(V_hub, full_matrices=len(wiring.hubs) < V.shape[2])
    s = s[:, None]
    max_rank = s.shape[2]
    is_significant = s > 1e-14 * s[..., :1]
    U = U * is_significant
    s = np.where(is_significant, s, 1.0)
    W = Wt[:, :max_rank].mT * is_significant
    is_in_row_space = np.zeros((len(V), 1, V.shape[2]), bool)
    is_in_row_space[..., :max_rank] = is_significant
    null_space = Wt.mT * ~is_in_row_space

    # In the null space of V_hub, only an outer port's diagonal entry contributes to its row.
    V_null = V_outer @ null_space
    J_null = J_outer @ null_space
    null_energy = np.vecdot(V_null, V_null)
    is_determined = null_energy > 1e-28 * np.vecdot(V_outer, V_outer)
    B_diagonal = np.vecdot(V_null, J_null) / np.where(is_determined, null_energy, np.inf)
    B_hub_outer = U @ ((J_outer - B_diagonal[..., None] * V_outer) @ W / s).mT
    B_hub = _least_norm_symmetric(U, s, (J[:, wiring.hubs] - B_hub_outer @ V_outer) @ W)

    # The components follow from B by equation (24) of the paper.
    shunts = np.empty((len(V), wiring.ports))
    shunts[:, wiring.hubs] = B_hub.sum(2) + B_hub_outer.sum(2)
    shunts[:, outer] = B_diagonal + B_hub_outer.sum(1)
    return np.hstack([-B_hub[:, *wiring.hub_pairs], -B_hub_outer.reshape(len(V), -1), shunts])


@lru_cache(maxsize=1024)
def _rotation_and_phase(streams: int, index: int) -> tuple[Complex, complex]:
    """Returns entry `index` of a fixed sequence of choices (Q, e^{jφ}).

    The first choices have Q = I. In all later ones, both Q and φ are pseudo-random.
    """
    if index < len(_UNROTATED_PHASES):
        return np.eye(streams, dtype=complex), complex(np.exp(1j * _UNROTATED_PHASES[index]))
    rng = keyed_rng(0, "rotation", index)
    U, _, Vh = np.linalg.svd(complex_normal(rng, (streams, streams)))
    return U @ Vh, complex(np.exp(2j * np.pi * rng.random()))


def synthesise_candidates(
    F: Complex, wiring: Wiring, indices: range, array: Impedance | None = None
) -> tuple[Real, Complex]:
    """Synthesises a network for each of several choices of Q and φ, without confirming any.

    Args:
        F: `[stream, antenna]`, the aggregation matrix.
        wiring: The topology.
        indices: The positions of the choices in the sequence of `_rotation_and_phase`.
        array: The impedance of the antennas, if they are coupled.

    Returns:
        The susceptances `[candidate, component]` in units of 1 / Z0, and the matrices Q F
        `[candidate, stream, antenna]` that they are meant to realise.

    Raises:
        InputError: If ‖F‖₂ is above 1, which Lemma 1 of the paper rules out.
    """
    L, M = F.shape
    U, s, Vh = np.linalg.svd(F, full_matrices=L > M)
    if s[0] > 1 + _NORM_TOLERANCE:
        raise InputError(
            f"F has spectral norm {s[0]:.9g}: a passive network cannot amplify, so it must be "
            "at most 1. Divide F by its norm and put that gain after the RF chains"
        )
    s = np.where(s > 1 - 1e-11, 1.0, s)  # √(1 - s²) would magnify a rounding error in s
    rotations_and_phases = (_rotation_and_phase(L, index) for index in indices)
    Q, phases = map(np.array, zip(*rotations_and_phases, strict=True))
    U = Q @ U
    targets = (U[..., : len(s)] * s) @ Vh
    reflection_magnitudes = np.sqrt(1 - np.concatenate([s, np.zeros(L - len(s))]) ** 2)
    X = np.empty((len(U), M + L, L), complex)
    X[:, :M] = targets.mT
    X[:, M:] = (U * (phases[:, None, None] * reflection_magnitudes)) @ U.mT
    voltages = X + wiring.rf_excitation
    currents = wiring.rf_excitation - X
    per_candidate = 8 * L * wiring.ports * (len(wiring.hubs) + 2 * L) + (
        8 * L * M**2 if array else 0
    )
    count_macs(len(indices) * per_candidate)
    if array:
        currents[:, :M] = array.matching_transform @ currents[:, :M]
        voltages[:, :M] = -array.Z @ currents[:, :M]
    return _solve_susceptances(wiring, voltages.view(float), (-1j * currents).view(float)), targets


def _try_candidate(
    F: Complex, wiring: Wiring, index: int, array: Impedance | None
) -> Realisation | None:
    """Returns the network for one choice of Q and φ, or None unless nodal analysis confirms it."""
    (susceptances,), (target,) = synthesise_candidates(F, wiring, range(index, index + 1), array)
    if not np.abs(susceptances).max() <= MAX_COMPONENT_SUSCEPTANCE:  # also rejects NaN
        return None
    L, M = F.shape
    count_macs(wiring.analysis_macs(is_coupled=bool(array)))
    candidate = Network.from_values(wiring, 1j * susceptances)
    if array:
        response = array.response(candidate)
        realised = 2 * (response[:, :M] @ array.source_to_current)
        accuracy = _COUPLED_ACCURACY
    else:
        response = candidate.response()
        realised = 2 * response[:, :M]
        accuracy = _ACCURACY
    if np.abs(realised - target).max() > accuracy * np.abs(target).max() + 1e-13:
        return None
    rotation, _ = _rotation_and_phase(L, index)
    return Realisation(candidate, rotation, response)


def realise(F: Complex, wiring: Wiring, array: Impedance | None = None) -> Realisation:
    """Returns a confirmed network for F `[stream, antenna]`, without a rotation if possible.

    `array` is the impedance of the antennas, if they are coupled.

    Raises:
        InputError: If ‖F‖₂ is above 1, or if no choice of Q and φ gives a finite network.
    """
    for index in range(_MAX_ATTEMPTS):
        if realisation := _try_candidate(F, wiring, index, array):
            return realisation
    if len(wiring.outer_ports):
        raise InputError(
            "no stem-connected circuit realises this F or a rotation of it: the columns of F for "
            "the first L - 1 antennas, which are connected to every port, are zero or linearly "
            'dependent. Reorder the antennas, or use topology = "full"'
        )
    raise InputError("no finite circuit was found for this F")


def regularise_hub_columns(
    F: Complex, wiring: Wiring, threshold: float, replacement: float, array: Impedance | None = None
) -> Complex:
    """Returns F, changed if necessary so that a stem-connected MiLAC can realise it.

    Such a MiLAC would need infinite components to ignore a hub antenna, for example a dead one. So
    if the hub antennas' columns of F are nearly zero or dependent, their small singular values are
    raised, which costs only a little noise. Otherwise the result is the object F itself.

    Args:
        F: `[stream, antenna]`, the aggregation matrix. Its spectral norm does not grow.
        wiring: The topology.
        threshold: A singular value is raised if it is below this multiple of the typical one.
        replacement: Such a singular value becomes this multiple of the typical one.
        array: The impedance of the antennas, if they are coupled. The rule then applies to the
            voltages at the hub antennas.
    """
    hub_antennas = wiring.hub_antennas
    if not len(wiring.outer_ports) or not hub_antennas:
        return F
    if array:
        to_voltages = array.matching_transform @ array.Z
        voltages = F @ to_voltages
        regularised = regularise_hub_columns(voltages, wiring, threshold, replacement)
        if regularised is voltages:
            return F
        return clip_spectral_norm(regularised @ np.linalg.inv(to_voltages), spectral_norm(F))
    singular_values = np.linalg.svd(F, compute_uv=False)
    typical = singular_values[hub_antennas - 1] / np.sqrt(wiring.antennas)
    U, s, Vh = np.linalg.svd(F[:, :hub_antennas], full_matrices=False)
    if s[-1] >= threshold * typical:
        return F
    if not s[0]:
        # The columns are all zero, so any directions will do. Pseudo-random ones avoid an exact
        # symmetry, which rounding would break.
        rotation, _ = _rotation_and_phase(len(F), len(_UNROTATED_PHASES))
        U = rotation[:, :hub_antennas]
    hub_columns = (U * np.where(s < threshold * typical, replacement * typical, s)) @ Vh
    return clip_spectral_norm(np.hstack([hub_columns, F[:, hub_antennas:]]), singular_values[0])


@dataclass(frozen=True)
class Circuit:
    """A lossless, reciprocal MiLAC (microwave linear analog computer), as `synthesize` returns it.

    The circuit has M + L ports: first the M antennas, and then the L RF chains.

    Attributes:
        rotation: The unitary matrix Q `[stream, stream]`. The circuit realises Q F, so the devices
            must use the precoders W_k Qᴴ, which leaves the MSE unchanged. Q is the identity unless
            no finite circuit was found for F itself.
        aggregation: The realised matrix Q F `[stream, ap_antenna]`, found by nodal analysis of the
            components.
        z0: The reference impedance Z0, in ohms.

    Examples:
        >>> import aircomp_sim as ac
        >>> F = np.array([[0.6j, 0.3, 0.1], [0.2, -0.4, 0.5j]])
        >>> circuit = ac.synthesize(F)
        >>> np.allclose(circuit.aggregation, circuit.rotation @ F)
        True
    """

    rotation: Complex = field(repr=False)
    aggregation: Complex = field(repr=False)
    z0: float
    _network: Network = field(repr=False)

    @cached_property
    def components(self) -> Complex:
        """The admittances of the tunable components, `[port, port]`, in siemens.

        Entry `[i, j]` is the component between the ports i and j, or zero if there is none. Entry
        `[i, i]` is the component from port i to ground. This is equation (24) of the paper.

        Examples:
            The components are lossless, so their admittances are imaginary.

            >>> import aircomp_sim as ac
            >>> components = ac.synthesize([[0.6j, 0.3]]).components
            >>> components.shape, np.allclose(components.real, 0)
            ((3, 3), True)
        """
        return self._network.components() / self.z0

    @cached_property
    def admittance(self) -> Complex:
        """The admittance matrix Y of the circuit, `[port, port]`, in siemens.

        Examples:
            Each column of Y sums to the component from that port to ground.

            >>> import aircomp_sim as ac
            >>> circuit = ac.synthesize([[0.6j, 0.3]])
            >>> np.allclose(circuit.admittance.sum(axis=0), circuit.components.diagonal())
            True
        """
        return self._network.admittance() / self.z0

    @cached_property
    def scattering(self) -> Complex:
        """The scattering matrix Θ = (I + Z0 Y)⁻¹ (I - Z0 Y) of the circuit, `[port, port]`.

        Θ is unitary and symmetric, and its block from the antennas to the RF chains is
        `aggregation`. These are equations (6) to (8) of the paper.

        Examples:
            >>> import aircomp_sim as ac
            >>> theta = ac.synthesize([[0.6j, 0.3]]).scattering
            >>> np.allclose(theta.conj().T @ theta, np.eye(3)), np.allclose(theta, theta.T)
            (True, True)
        """
        return network.scattering(self._network.admittance())


def synthesize(F: ArrayLike, topology: str = "full", z0: float = 50.0) -> Circuit:
    """Returns a lossless, reciprocal MiLAC circuit that realises an aggregation matrix.

    Some matrices would need infinite admittances; F = 1, for example, is a plain wire. The circuit
    then realises Q F, where Q is the unitary `Circuit.rotation`. Nodal analysis confirms every
    circuit before it is returned.

    Args:
        F: The aggregation matrix `[stream, ap_antenna]`, of the size L × M. Its spectral norm must
            be at most 1, because a passive network cannot amplify.
        topology: "full" gives a fully connected MiLAC, with a component between every two ports and
            from each port to ground: (M + L)(M + L + 1) / 2 in all. "stem" gives a stem-connected
            MiLAC with L (2M + 1) components, in which only the RF ports and the first L - 1 antenna
            ports are connected to every port.
        z0: The reference impedance Z0 in ohms, in which every port is terminated.

    Returns:
        The circuit, with its components, its admittance matrix and its scattering matrix.

    Raises:
        InputError: If an argument is invalid, if ‖F‖₂ is above 1, or if no finite circuit is found.
            A stem-connected MiLAC cannot realise an F whose first L - 1 columns are zero or
            linearly dependent.

    Examples:
        Two antennas feed one RF chain, so F is the start of the scattering matrix's last row.

        >>> import aircomp_sim as ac
        >>> circuit = ac.synthesize([[0.6j, 0.3]])
        >>> np.allclose(circuit.scattering[2, :2], [0.6j, 0.3])
        True

        In a stem-connected MiLAC with one RF chain, no component lies between two antennas.

        >>> stem = ac.synthesize([[0.6j, 0.3]], topology="stem")
        >>> bool(stem.components[0, 1] == 0)
        True
    """
    matrix = to_complex_array("F", F, ("stream", "ap_antenna"))
    if not isinstance(z0, RealNumber) or not 0 < float(z0) < np.inf:
        raise InputError(f"z0 = {short_repr(z0)}: must be a finite number of ohms above 0")
    L, M = matrix.shape
    wiring = network.wiring(parse_choice("topology", topology, TOPOLOGIES), M, L)
    realisation = realise(matrix, wiring)
    aggregation = 2 * realisation.response[:, :M]
    return Circuit(realisation.rotation.copy(), aggregation, float(z0), realisation.network)
