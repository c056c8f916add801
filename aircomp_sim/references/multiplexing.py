"""All devices send codes at once, and the access point decodes every one.

Iterative water-filling (Yu, Rhee, Boyd and Cioffi, 2004) gives the precoders of the sum capacity.
With those, each order of successive decoding is a corner of the rates that can be reached, and
sharing time mixes them. The mix of least norm is the most even one, and minimises every sum of one
convex function of the rates (Fujishige, 1980), so the MSE too.
"""

from dataclasses import dataclass

import numpy as np

from aircomp_sim.core.arrays import Complex, Real, herm, hstack_matrices
from aircomp_sim.core.errors import InputError
from aircomp_sim.references.base import Coded, water_filling

_LARGEST_SNR = 1e12  # beyond it, rounding in the sum of the signals rivals the noise
_MOST_SWEEPS = 50
_MOST_CORNERS = 400
_NATS = 1e-3  # of a device's rate; times slots / L, that is the relative error of the MSE


def _precoded(G: Complex, is_pooled: bool) -> Complex:
    """G times the precoders that reach the sum capacity."""
    _, K, M, N = G.shape
    arrived = G / np.sqrt(N)
    capacity = -np.inf
    for _ in range(_MOST_SWEEPS):
        heard = np.eye(M) + hstack_matrices(arrived) @ herm(hstack_matrices(arrived))
        before = capacity
        capacity = np.linalg.slogdet(heard)[1].mean()
        if capacity - before < K * _NATS:
            break
        for own, sent in zip(G.swapaxes(0, 1), arrived.swapaxes(0, 1), strict=True):
            heard -= sent @ herm(sent)
            gains, beams = np.linalg.eigh(herm(own) @ np.linalg.solve(heard, own))
            powers = water_filling(gains, np.ones(gains.shape), is_pooled)
            sent[...] = own @ beams * np.sqrt(powers)[:, None]
            heard += sent @ herm(sent)
    return arrived


def _corner(arrived: Complex) -> Real:
    """Each device's rate, if only those before it interfere."""
    S, K, M, N = arrived.shape
    columns = hstack_matrices(arrived)
    heard = None
    rates = []
    for part in np.array_split(columns, -(-K * N // (2 * M)), 2):  # which bounds the matrices
        gram = herm(part) @ (part if heard is None else np.linalg.solve(heard, part))
        roots = np.linalg.cholesky(np.eye(part.shape[2]) + gram).diagonal(0, 1, 2).real
        rates.append(2 * np.log(roots))
        if part.shape[2] < K * N:
            heard = (np.eye(M) if heard is None else heard) + part @ herm(part)
    return np.hstack(rates).reshape(S, K, N).sum(2).mean(0)


def _most_even(arrived: Complex) -> Real:
    """The rates, in rising order, by Wolfe's method.

    What it returns is the most even split that one order of decoding allows. That is never too
    poor, and it ends once a mix of corners, which is never too good, is as even.
    """
    from scipy.optimize import isotonic_regression, nnls  # slow to import

    K = arrived.shape[1]
    mix = np.linalg.norm(arrived, axis=(2, 3)).mean(0)
    corners = np.empty((K, 0))
    best = None
    for _ in range(_MOST_CORNERS):
        order = mix.argsort()
        corner = _corner(arrived[:, order])
        allowed = isotonic_regression(corner).x
        best = allowed if best is None or allowed.var() > best.var() else best
        corners = np.column_stack([corners, (corner - corner.mean())[order.argsort()]])
        system = np.vstack([corners, np.ones(corners.shape[1])])
        shares = nnls(system, np.eye(1, K + 1, K)[0], maxiter=100 * K)[0]
        mix = corners @ shares / shares.sum()
        corners = corners[:, shares > 0]
        if mix.var() - best.var() < _NATS:
            break
    assert best is not None
    return best


@dataclass(frozen=True, kw_only=True)
class CodedMultiplexing(Coded):
    """The sum capacity, shared equally as far as the weakest devices can carry their share."""

    def seconds(self, devices: int) -> float:
        return 0.02 * max(1, devices / 20)

    def working_bytes(self, antennas: int) -> int:
        return 16 * 4 * antennas**2

    def rates(self, G: Complex, is_pooled: bool) -> Real:
        if (np.abs(G) ** 2).sum((1, 2, 3)).max() > _LARGEST_SNR:
            raise InputError(
                f"references.{self.name}: the signals together are over 120 dB above the noise, "
                "which is beyond the precision of this formula"
            )
        return _most_even(_precoded(G, is_pooled))
