"""From F to the lossless, reciprocal network that realises it.

Only the last L columns of the scattering matrix matter. With F = U Σ Vᴴ and a free phase φ they
are X = [Fᵀ ; e^{jφ} U √(I - Σ²) Uᵀ]. With E = [0 ; I] and Z0 Y = jB, the network realises them if

    B (X + E) = -j (E - X),

which is a real linear system B V = J with 2L columns. Some F have no finite solution. The MSE is
the same for Q F and W_k Qᴴ with any unitary Q, so the network then realises such a Q F.

On coupled antennas, F starts from the sources behind an ideal matching network. By reciprocity,
driving the RF ports then sends the currents (Re Z)^-½ Fᵀ into the antennas, and Z times those are
their voltages. These take the place of the first M rows of X - E and of X + E.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from numbers import Real as RealNumber

import numpy as np
from numpy.typing import ArrayLike

from aircomp_sim.circuit import network
from aircomp_sim.circuit.load import Impedance
from aircomp_sim.circuit.network import TOPOLOGIES, Network, Wiring
from aircomp_sim.core.arrays import (
    Complex,
    Real,
    checked_complex,
    clip_norm,
    complex_normal,
    spectral_norm,
    stream,
)
from aircomp_sim.core.errors import InputError, brief, checked_choice

_NORM_SLACK = 1e-8  # how far above 1 a norm may be from rounding
_LARGEST_COMPONENT = 1e6  # beyond this many times 1 / Z0, rounding spoils the nodal analysis
_ACCURACY = 1e-9  # of the realised F, relative to its largest entry
_COUPLED_ACCURACY = 1e-6  # a mode with little resistance takes large currents


@dataclass(frozen=True)
class Realisation:
    """A network, the rotation Q such that it realises Q F, and its `Network.response`."""

    network: Network
    rotation: Complex
    response: Complex


def _least_norm_symmetric(U: Real, s: Real, JW: Real) -> Real:
    """The least-norm symmetric B with B U diag(s) = JW, for orthonormal columns U.

    Inside U's span each entry has two equations. Weighing them by least squares, and projecting
    twice, keeps the residual at rounding level however small an s is.
    """
    inside = U.T @ JW
    outside = (JW - U @ inside) / s
    outside -= U @ (U.T @ outside)
    half = (outside + U @ (inside * s / (s**2 + s[:, None] ** 2))) @ U.T
    return half + half.T


def _solve(wiring: Wiring, V: Real, J: Real) -> Network:
    """The symmetric B with the wiring's zeros that solves B V = J, if there is one.

    An outer port's row has one unknown more than the hubs' rows of V can absorb, which fixes its
    diagonal entry (Nerini and Clerckx). The hubs' block is then the least-norm symmetric solution.
    """
    V_hub, V_outer, J_outer = V[wiring.hubs], V[wiring.outer], J[wiring.outer]
    U, s, Wt = np.linalg.svd(V_hub, full_matrices=len(V_hub) < V.shape[1])
    rank = int((s > 1e-14 * s[0]).sum())
    U, s, W, null = U[:, :rank], s[:rank], Wt[:rank].T, Wt[rank:].T
    own, wanted = V_outer @ null, J_outer @ null
    weight = (own**2).sum(1)
    matters = weight > 1e-28 * (V_outer**2).sum(1)
    outer_diagonal = (own * wanted).sum(1) / np.where(matters, weight, np.inf)
    spokes = U @ ((J_outer - outer_diagonal[:, None] * V_outer) @ W / s).T
    core = _least_norm_symmetric(U, s, (J[wiring.hubs] - spokes @ V_outer) @ W)

    shunts = np.empty(wiring.ports)
    shunts[wiring.hubs] = core.sum(1) + spokes.sum(1)
    shunts[wiring.outer] = outer_diagonal + spokes.sum(0)
    np.fill_diagonal(core, 0)
    return Network(wiring, -1j * core, -1j * spokes, 1j * shunts)


@lru_cache(maxsize=1024)
def _freedom(streams: int, index: int) -> tuple[Complex, complex]:
    """A fixed sequence of (Q, e^{jφ}): first Q = I with three phases, then both at random."""
    if index < 3:
        return np.eye(streams, dtype=complex), complex(np.exp(1j * (np.pi / 2, -1.0, 0.3)[index]))
    rng = stream(0, "rotation", index)
    U, _, Vh = np.linalg.svd(complex_normal(rng, (streams, streams)))
    return U @ Vh, complex(np.exp(2j * np.pi * rng.random()))


def attempt(
    F: Complex, wiring: Wiring, index: int, array: Impedance | None = None
) -> Realisation | None:
    """The network for one choice of Q and φ, if nodal analysis confirms that it realises Q F."""
    L, M = F.shape
    U, s, Vh = np.linalg.svd(F, full_matrices=L > M)
    if s[0] > 1 + _NORM_SLACK:
        raise InputError(
            f"F has spectral norm {s[0]:.9g}: a passive network cannot amplify, so it must be "
            "at most 1. Divide F by its norm and put that gain after the RF chains"
        )
    s = np.where(s > 1 - 1e-11, 1.0, s)
    Q, phase = _freedom(L, index)
    U = Q @ U
    target = (U[:, : len(s)] * s) @ Vh
    reflected = np.sqrt(1 - np.concatenate([s, np.zeros(L - len(s))]) ** 2)
    X = np.ascontiguousarray(np.concatenate([target.T, (U * (phase * reflected)) @ U.T]))
    E = np.eye(M + L, L, -M)
    volts, currents = X + E, E - X
    if array:
        currents[:M] = array.matched @ currents[:M]
        volts[:M] = -array.Z @ currents[:M]
    built = _solve(wiring, volts.view(float), (-1j * currents).view(float))
    parts = (built.core, built.spokes, built.shunts)
    if not all(np.abs(part.imag).max(initial=0) <= _LARGEST_COMPONENT for part in parts):
        return None
    response = array.response(built) if array else built.response()
    reached = 2 * (response[:, :M] @ array.drive if array else response[:, :M])
    accuracy = _COUPLED_ACCURACY if array else _ACCURACY
    if np.abs(reached - target).max() > accuracy * np.abs(target).max() + 1e-13:
        return None
    return Realisation(built, Q, response)


def realise(F: Complex, wiring: Wiring, array: Impedance | None = None) -> Realisation:
    """The first attempt that succeeds, which has no rotation if that is possible."""
    for index in range(24):
        if found := attempt(F, wiring, index, array):
            return found
    raise InputError(
        "no stem-connected circuit realises this F or a rotation of it: the first L - 1 antennas "
        "are the hubs, and their columns of F are zero or dependent. Reorder the antennas, or use "
        'topology = "full"'
        if len(wiring.outer)
        else "no finite circuit was found for this F"
    )


def with_live_hubs(
    F: Complex, wiring: Wiring, least: float, raised: float, array: Impedance | None = None
) -> Complex:
    """F itself, unless a stem would have to ignore a hub antenna, as where that antenna is dead.

    That takes infinite components. So the hubs' columns get a small share of the others' weight,
    which costs only a little noise. Their singular values below `least` times the usual are made
    `raised` times the usual. On coupled antennas, that holds for the hubs' voltages.
    """
    if not (len(wiring.outer) and (hubs := wiring.hub_antennas)):
        return F
    if array:
        live = with_live_hubs(
            volts := F @ (to_volts := array.matched @ array.Z), wiring, least, raised
        )
        return F if live is volts else clip_norm(live @ np.linalg.inv(to_volts), spectral_norm(F))
    sizes = np.linalg.svd(F, compute_uv=False)
    usual = sizes[hubs - 1] / np.sqrt(wiring.antennas)
    U, s, Vh = np.linalg.svd(F[:, :hubs], full_matrices=False)
    if s[-1] >= least * usual:
        return F
    if not s[0]:  # any directions will do, but for an exact symmetry that rounding would break
        U = _freedom(len(F), 3)[0][:, :hubs]
    columns = (U * np.where(s < least * usual, raised * usual, s)) @ Vh
    return clip_norm(np.hstack([columns, F[:, hubs:]]), sizes[0])


@dataclass(frozen=True)
class Circuit:
    """A lossless, reciprocal MiLAC. Its ports are the M antennas, then the L RF chains.

    Attributes:
        rotation: The unitary Q [stream, stream]; the identity wherever it can be. Use the
            precoders W_k Qᴴ with this circuit.
        aggregation: Q F [stream, ap_antenna], by nodal analysis of the components.
        z0: The reference impedance in ohms.
    """

    rotation: Complex = field(repr=False)
    aggregation: Complex = field(repr=False)
    z0: float
    _network: Network = field(repr=False)

    @cached_property
    def components(self) -> Complex:
        """The tunable admittances in siemens, [port, port]; the diagonal is to ground."""
        return self._network.components() / self.z0

    @cached_property
    def admittance(self) -> Complex:
        """Y in siemens, [port, port]."""
        return self._network.admittance() / self.z0

    @cached_property
    def scattering(self) -> Complex:
        """Θ, [port, port]."""
        return network.scattering(self._network.admittance())


def synthesize(F: ArrayLike, topology: str = "full", z0: float = 50.0) -> Circuit:
    """The circuit for an aggregation matrix F [stream, ap_antenna] with ‖F‖₂ <= 1.

    `topology` is "full", with a component between every two ports, or "stem", with L (2M + 1)
    components in all.

    >>> circuit = synthesize([[0.6j, 0.3]])
    >>> bool(np.allclose(circuit.scattering[2, :2], [0.6j, 0.3]))
    True
    """
    matrix = checked_complex("F", F, ("stream", "ap_antenna"))
    if not isinstance(z0, RealNumber) or not 0 < float(z0) < np.inf:
        raise InputError(f"z0 = {brief(z0)}: must be a finite number of ohms above 0")
    L, M = matrix.shape
    wiring = network.wiring(checked_choice("topology", topology, TOPOLOGIES), M, L)
    found = realise(matrix, wiring)
    return Circuit(found.rotation.copy(), 2 * found.response[:, :M], float(z0), found.network)
