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
LARGEST_COMPONENT = 1e6  # beyond this many times 1 / Z0, rounding spoils the nodal analysis
_ACCURACY = 1e-9  # of the realised F, relative to its largest entry
_COUPLED_ACCURACY = 1e-6  # a mode with little resistance takes large currents


@dataclass(frozen=True)
class Realisation:
    """A network, the rotation Q such that it realises Q F, and its `Network.response`."""

    network: Network
    rotation: Complex
    response: Complex


def _least_norm_symmetric(U: Real, s: Real, JW: Real) -> Real:
    """The least-norm symmetric B with B U diag(s) = JW, for orthonormal or zero columns U.

    Inside U's span each entry has two equations. Weighing them by least squares, and projecting
    twice, keeps the residual at rounding level however small an s is.
    """
    inside = U.mT @ JW
    outside = (JW - U @ inside) / s
    outside -= U @ (U.mT @ outside)
    half = (outside + U @ (inside * s / (s**2 + s.mT**2))) @ U.mT
    return half + half.mT


def _solve(wiring: Wiring, V: Real, J: Real) -> Real:
    """The components' susceptances [n, ·] for which B V = J [n, port, ·], if there are any.

    An outer port's row has one unknown more than the hubs' rows of V can absorb, which fixes its
    diagonal entry (Nerini and Clerckx). The hubs' block is then the least-norm symmetric solution.
    """
    outer = slice(wiring.hub_antennas, wiring.antennas)
    V_hub = V[:, wiring.hubs]
    V_outer = V[:, outer]
    J_outer = J[:, outer]
    U, s, Wt = np.linalg.svd(V_hub, full_matrices=len(wiring.hubs) < V.shape[2])
    is_live = np.zeros((len(V), 1, V.shape[2]), bool)
    s = s[:, None]
    live = is_live[..., : s.shape[2]] = s > 1e-14 * s[..., :1]
    U, s, W = U * live, np.where(live, s, 1.0), Wt[:, : s.shape[2]].mT * live
    null = Wt.mT * ~is_live
    own = V_outer @ null
    wanted = J_outer @ null
    weight = np.vecdot(own, own)
    matters = weight > 1e-28 * np.vecdot(V_outer, V_outer)
    diagonal = np.vecdot(own, wanted) / np.where(matters, weight, np.inf)
    spokes = U @ ((J_outer - diagonal[..., None] * V_outer) @ W / s).mT
    core = _least_norm_symmetric(U, s, (J[:, wiring.hubs] - spokes @ V_outer) @ W)

    shunts = np.empty((len(V), wiring.ports))
    shunts[:, wiring.hubs] = core.sum(2) + spokes.sum(2)
    shunts[:, outer] = diagonal + spokes.sum(1)
    return np.hstack([-core[:, *wiring.hub_pairs], -spokes.reshape(len(V), -1), shunts])


@lru_cache(maxsize=1024)
def _freedom(streams: int, index: int) -> tuple[Complex, complex]:
    """A fixed sequence of (Q, e^{jφ}): first Q = I with three phases, then both at random."""
    if index < 3:
        return np.eye(streams, dtype=complex), complex(np.exp(1j * (np.pi / 2, -1.0, 0.3)[index]))
    rng = stream(0, "rotation", index)
    U, _, Vh = np.linalg.svd(complex_normal(rng, (streams, streams)))
    return U @ Vh, complex(np.exp(2j * np.pi * rng.random()))


def candidates(
    F: Complex, wiring: Wiring, indices: range, array: Impedance | None = None
) -> tuple[Real, Complex]:
    """The susceptances [n, component] for some choices of Q and φ, unconfirmed, and each Q F."""
    L, M = F.shape
    U, s, Vh = np.linalg.svd(F, full_matrices=L > M)
    if s[0] > 1 + _NORM_SLACK:
        raise InputError(
            f"F has spectral norm {s[0]:.9g}: a passive network cannot amplify, so it must be "
            "at most 1. Divide F by its norm and put that gain after the RF chains"
        )
    s = np.where(s > 1 - 1e-11, 1.0, s)
    Q, phases = map(np.array, zip(*(_freedom(L, each) for each in indices), strict=True))
    U = Q @ U
    targets = (U[..., : len(s)] * s) @ Vh
    reflected = np.sqrt(1 - np.concatenate([s, np.zeros(L - len(s))]) ** 2)
    X = np.empty((len(U), M + L, L), complex)
    X[:, :M] = targets.mT
    X[:, M:] = (U * (phases[:, None, None] * reflected)) @ U.mT
    volts = X + wiring.rf_ports
    currents = wiring.rf_ports - X
    if array:
        currents[:, :M] = array.matched @ currents[:, :M]
        volts[:, :M] = -array.Z @ currents[:, :M]
    return _solve(wiring, volts.view(float), (-1j * currents).view(float)), targets


def _attempt(F: Complex, wiring: Wiring, index: int, array: Impedance | None) -> Realisation | None:
    """The network for one choice of Q and φ, if nodal analysis confirms that it realises Q F."""
    (values,), (target,) = candidates(F, wiring, range(index, index + 1), array)
    if not np.abs(values).max() <= LARGEST_COMPONENT:
        return None
    L, M = F.shape
    built = Network.from_values(wiring, 1j * values)
    response = array.response(built) if array else built.response()
    reached = 2 * (response[:, :M] @ array.drive if array else response[:, :M])
    accuracy = _COUPLED_ACCURACY if array else _ACCURACY
    if np.abs(reached - target).max() > accuracy * np.abs(target).max() + 1e-13:
        return None
    return Realisation(built, _freedom(L, index)[0], response)


def realise(F: Complex, wiring: Wiring, array: Impedance | None = None) -> Realisation:
    """The first attempt that succeeds, which has no rotation if that is possible."""
    for index in range(24):
        if found := _attempt(F, wiring, index, array):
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
