"""What the simulation asks of a channel."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from aircomp_sim.core.arrays import Complex, Real, energy, herm, squared_norms


def _hermitian(root: Complex) -> Complex:
    """Returns the Hermitian root of the same correlation."""
    U, s, _ = np.linalg.svd(root, full_matrices=False)
    return (U * s) @ herm(U)


@dataclass(frozen=True)
class Statistics:
    """The law H_k = mean_k + √variance_k · ap_root @ white @ device_root, white being CN(0, 1).

    Attributes:
        variance: [device], of each entry's random part.
        mean: [device, ap_antenna, device_antenna], or None for zero.
        ap_root: The Hermitian square root of the correlation at the access point; None for I.
        device_root: The same at each device.
        is_phase_known: False if each device's mean is turned by a uniform phase of its own.
    """

    variance: Real
    mean: Complex | None = None
    ap_root: Complex | None = None
    device_root: Complex | None = None
    is_phase_known: bool = True

    @property
    def gain(self) -> Real:
        """[device], the mean |entry|²."""
        return self.variance + (0 if self.mean is None else (np.abs(self.mean) ** 2).mean((1, 2)))

    @property
    def is_white(self) -> bool:
        """Whether the random part has independent entries. A phase that is not known is random."""
        has_random_mean = self.mean is not None and not self.is_phase_known
        return self.ap_root is None and self.device_root is None and not has_random_mean

    def scattered_power(self, F: Complex, W: Complex) -> Real:
        """Returns E ‖F X_k W_k‖² [..., device] for the scattered part X_k of the channel.

        F is [..., stream, ap_antenna], and W is [..., device, device_antenna, stream].
        """
        left = F if self.ap_root is None else F @ self.ap_root
        right = W if self.device_root is None else self.device_root @ W
        return self.variance * squared_norms(left)[..., None] * squared_norms(right)

    def line_of_sight_power(self, F: Complex, W: Complex) -> Real | float:
        """Returns ‖F mean_k W_k‖² [..., device], for F and W as in `scattered_power`."""
        return 0.0 if self.mean is None else squared_norms(F[..., None, :, :] @ self.mean @ W)

    def power_through(self, F: Complex, W: Complex) -> Real:
        """Returns E ‖F H_k W_k‖² [..., device], for F and W as in `scattered_power`."""
        return self.scattered_power(F, W) + self.line_of_sight_power(F, W)

    def on_first(self, antennas: int) -> "Statistics":
        """The law at the first of the access point's antennas."""
        root = self.ap_root
        mean = self.mean
        root = None if root is None else _hermitian(root[:antennas])
        return replace(self, ap_root=root, mean=None if mean is None else mean[:, :antennas])

    def scatter(self, white: Complex) -> Complex:
        """The random part for white [..., device, ap_antenna, device_antenna]."""
        H = white * np.sqrt(self.variance)[:, None, None]
        if self.ap_root is not None:
            H = self.ap_root @ H
        return H if self.device_root is None else H @ self.device_root


class AntennaMap:
    """A linear map of the access point's antennas: [subcarrier or 1, ·, ·], or just a number."""

    def __init__(self, matrices: Complex) -> None:
        self._matrices = matrices
        self._latest: tuple[Complex | None, Complex, float] | None = None

    def channel(self, H: Complex) -> Complex:
        """Maps H [..., subcarrier or 1, device, ap_antenna, device_antenna]."""
        T = self._matrices
        return T[:, None] @ H if T.ndim else T * H

    def law(self, law: Statistics) -> Statistics:
        """Maps a law, as in the middle of the band. One root always gives the very same array."""
        T = self._matrices
        mean = law.mean
        if not T.ndim:
            return replace(
                law, variance=T**2 * law.variance, mean=None if mean is None else T * mean
            )
        T = T[len(T) // 2]
        if self._latest is None or self._latest[0] is not law.ap_root:
            root = _hermitian(T if law.ap_root is None else T @ law.ap_root)
            power = energy(root) / len(root)
            self._latest = law.ap_root, root / np.sqrt(power), power
        _, root, power = self._latest
        mean = None if mean is None else T @ mean
        return replace(law, variance=power * law.variance, mean=mean, ap_root=root)


def weighted(weights: Real, values: Complex) -> Complex:
    """[row, ...]: for each row of real weights [row, node], that sum of the values [node, ...]."""
    parts = np.ascontiguousarray(values).reshape(len(values), -1).view(float)
    return (weights @ parts).view(complex).reshape(len(weights), *values.shape[1:])


@dataclass(frozen=True)
class Span:
    """A channel over some slots. Whatever is linear in it need only be worked out at the nodes.

    Attributes:
        nodes: H [node, subcarrier, device, ap_antenna, device_antenna]. A channel that is the same
            on all subcarriers has only one.
        weights: [slot, node], each slot's share of each node. If None, there is a node for each
            slot, or one for all of them.
    """

    nodes: Complex
    weights: Real | None = None

    def in_slots(self, at_nodes: Complex) -> Complex:
        """[slot or 1, ...], from a linear function of the nodes [node, ...]."""
        return at_nodes if self.weights is None else weighted(self.weights, at_nodes)

    def received(self, sent: Complex) -> Complex:
        """Σ H_k c_k [slot, subcarrier, ap_antenna] for c [slot, device, device_antenna]."""
        if self.weights is None and len(self.nodes) > 1:
            return (self.nodes @ sent[:, None, :, :, None]).sum(2)[..., 0]
        at_nodes = np.tensordot(sent, self.nodes, ((1, 2), (2, 4)))
        if self.weights is None:
            return at_nodes[:, 0]
        return np.einsum("tj,tjsm->tsm", self.weights, at_nodes)

    def part(self, start: int, stop: int) -> "Span":
        """These of its slots, counted from its first."""
        if self.weights is None:
            return self if len(self.nodes) == 1 else Span(self.nodes[start:stop])
        part = Span(self.nodes, self.weights[start:stop])
        return part if stop - start > len(self.nodes) else Span(part.in_slots(self.nodes))


class Channel(Protocol):
    """A channel that can be read at any time, in any order, with the same result."""

    @property
    def span_slots(self) -> int | None:
        """The most slots that it should be asked for at once; None if it stands still."""

    def over(self, block: int, start: int, stop: int) -> Span:
        """The run's slots from `start` to `stop`, which lie in `block`."""

    def statistics(self, block: int) -> Statistics:
        """What an estimator may assume about the block."""


@dataclass(frozen=True)
class GivenChannel:
    """Block fading from elsewhere, a file or a user's function, times a large-scale gain.

    Attributes:
        read: For a block, H [device, ap_antenna, device_antenna] and each device's mean |entry|².
            H may have a subcarrier axis in front.
        gain: [device], the power gain.
    """

    read: Callable[[int], tuple[Complex, Real]]
    gain: Real

    span_slots = None

    def over(self, block: int, start: int, stop: int) -> Span:
        H = self.read(block)[0] * np.sqrt(self.gain)[:, None, None]
        return Span(H.reshape(1, -1, *H.shape[-3:]))

    def statistics(self, block: int) -> Statistics:
        return Statistics(self.read(block)[1] * self.gain)
