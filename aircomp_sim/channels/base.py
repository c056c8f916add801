"""The interface through which the simulation reads a channel, and the types that it returns.

A `Channel` gives the matrices H_k of equation (3) of the paper for a run of time slots, as a
`ChannelSpan`. It also gives the `Statistics` that a channel estimator may assume.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from aircomp_sim.core.arrays import Complex, Real, energy, herm, squared_norms


def _hermitian_root(root: Complex) -> Complex:
    """Returns (A Aᴴ)^½, the Hermitian square root of the correlation that has the root A."""
    U, singular_values, _ = np.linalg.svd(root, full_matrices=False)
    return (U * singular_values) @ herm(U)


def mean_gains(H: Complex) -> Real:
    """Returns the mean of |entry|² `[..., device]` of H `[..., device, antenna, antenna]`."""
    return (np.abs(H) ** 2).mean((-2, -1))


@dataclass(frozen=True)
class Statistics:
    """The distribution of the devices' channels: Rician fading with Kronecker correlation.

        H_k = mean_k + √variance_k · ap_root @ white @ device_root

    The entries of `white` are independent and CN(0, 1).

    Attributes:
        variance: `[device]`, the variance of each entry of the scattered part.
        mean: `[device, ap_antenna, device_antenna]`, the line of sight; None if there is none.
        ap_root: The Hermitian square root of the correlation matrix of the access point's
            antennas; None if they are uncorrelated.
        device_root: The Hermitian square root of the correlation matrix of each device's antennas;
            None if they are uncorrelated.
        is_phase_known: False if each device's line of sight has an unknown, uniform phase.
        true_gain_behind: Computes `path_gain_behind` for a channel whose spatial structure these
            statistics only approximate, such as a cluster model's. It is None if they are exact.
    """

    variance: Real
    mean: Complex | None = None
    ap_root: Complex | None = None
    device_root: Complex | None = None
    is_phase_known: bool = True
    true_gain_behind: Callable[[Complex], Real] | None = None

    @property
    def path_gain(self) -> Real:
        """The path gain `[device]`: the mean of |entry|², including the line of sight."""
        return self.variance + (0 if self.mean is None else mean_gains(self.mean))

    def path_gain_behind(self, T: Complex) -> Real:
        """Returns the mean of |entry|² of T H_k `[device]`, for a map T `[port, ap_antenna]`."""
        if self.true_gain_behind:
            return self.true_gain_behind(T)
        scattered = energy(T if self.ap_root is None else T @ self.ap_root) / len(T)
        return self.variance * scattered + (0 if self.mean is None else mean_gains(T @ self.mean))

    @property
    def is_white(self) -> bool:
        """Whether the random part of the channel has independent entries.

        A line of sight of unknown phase is random too, and it correlates the entries.
        """
        has_random_mean = self.mean is not None and not self.is_phase_known
        return self.ap_root is None and self.device_root is None and not has_random_mean

    def split_known_mean(self) -> tuple["Statistics", Complex | None]:
        """Returns the statistics of the random part, and any line of sight of known phase."""
        if self.is_phase_known:
            return replace(self, mean=None), self.mean
        return self, None

    def scattered_power(self, F: Complex, W: Complex) -> Real:
        """Returns E ‖F X_k W_k‖² `[..., device]`, where X_k is the scattered part of H_k.

        Args:
            F: The aggregation matrix `[..., stream, ap_antenna]`.
            W: The precoders `[..., device, device_antenna, stream]`.
        """
        left = F if self.ap_root is None else F @ self.ap_root
        right = W if self.device_root is None else self.device_root @ W
        return self.variance * squared_norms(left)[..., None] * squared_norms(right)

    def line_of_sight_power(self, F: Complex, W: Complex) -> Real | float:
        """Returns ‖F mean_k W_k‖² `[..., device]`, for F and W as in `scattered_power`."""
        return 0.0 if self.mean is None else squared_norms(F[..., None, :, :] @ self.mean @ W)

    def total_power(self, F: Complex, W: Complex) -> Real:
        """Returns E ‖F H_k W_k‖² `[..., device]`, for F and W as in `scattered_power`."""
        return self.scattered_power(F, W) + self.line_of_sight_power(F, W)

    def restrict_to_antennas(self, antennas: int) -> "Statistics":
        """Returns the statistics at only the first `antennas` antennas of the access point."""
        ap_root = None if self.ap_root is None else _hermitian_root(self.ap_root[:antennas])
        mean = None if self.mean is None else self.mean[:, :antennas]
        return replace(self, ap_root=ap_root, mean=mean, true_gain_behind=None)

    def colour_samples(self, white: Complex) -> Complex:
        """Returns the scattered part of H, by giving white samples its variance and correlation.

        Args:
            white: Independent CN(0, 1) samples `[..., device, ap_antenna, device_antenna]`.
        """
        H = white * np.sqrt(self.variance)[:, None, None]
        if self.ap_root is not None:
            H = self.ap_root @ H
        return H if self.device_root is None else H @ self.device_root


class AntennaSubset:
    """The array as seen by a receiver that has only its first `antennas` of `all_antennas`."""

    def __init__(self, antennas: int, all_antennas: int) -> None:
        self.antennas = antennas
        self._is_whole = antennas == all_antennas
        self._cached_statistics: tuple[Statistics, Statistics] | None = None  # before and after

    def map_channel(self, H: Complex) -> Complex:
        """Returns this receiver's part of H `[subcarrier, device, ap_antenna, device_antenna]`."""
        return H[:, :, : self.antennas]

    def map_statistics(self, whole: Statistics) -> Statistics:
        """Returns the statistics at those antennas, as the very same arrays while they hold."""
        if self._is_whole:
            return whole
        if self._cached_statistics is None or self._cached_statistics[0] is not whole:
            self._cached_statistics = whole, whole.restrict_to_antennas(self.antennas)
        return self._cached_statistics[1]


class AntennaMap:
    """A linear map T of the signals at the access point's antennas, which turns H_k into T H_k.

    Args:
        matrices: T `[subcarrier or 1, output, ap_antenna]`, or a real NumPy scalar.
    """

    def __init__(self, matrices: Complex) -> None:
        self._matrices = matrices
        # The last correlation root that was mapped, the result at unit power, and its mean power.
        self._cached_root: tuple[Complex | None, Complex, float] | None = None
        self._cached_statistics: tuple[Statistics, Statistics] | None = None  # before and after

    def map_channel(self, H: Complex) -> Complex:
        """Returns T H for H `[..., subcarrier or 1, device, ap_antenna, device_antenna]`."""
        T = self._matrices
        return T[:, None] @ H if T.ndim else T * H

    def map_statistics(self, original: Statistics) -> Statistics:
        """Returns the statistics of T H at the middle subcarrier, given those of H.

        Successive calls with one `ap_root` give the very same array as the new `ap_root`, so a
        caller can tell by identity that the correlation has not changed.
        """
        if self._cached_statistics is None or self._cached_statistics[0] is not original:
            mapped = self._map_moments(original)
            if true_gain := original.true_gain_behind:
                T = self.at_middle_subcarrier
                mapped = replace(mapped, true_gain_behind=lambda later: true_gain(later.dot(T)))
            self._cached_statistics = original, mapped
        return self._cached_statistics[1]

    @property
    def at_middle_subcarrier(self) -> Complex:
        """T `[output, ap_antenna]` on the middle subcarrier, or the scalar."""
        T = self._matrices
        return T[len(T) // 2] if T.ndim else T

    def _map_moments(self, original: Statistics) -> Statistics:
        """Returns the statistics with the mean and the correlation of T H."""
        T = self.at_middle_subcarrier
        if not T.ndim:
            mean = None if original.mean is None else T * original.mean
            return replace(original, variance=T**2 * original.variance, mean=mean)
        if self._cached_root is None or self._cached_root[0] is not original.ap_root:
            root = _hermitian_root(T if original.ap_root is None else T @ original.ap_root)
            power = energy(root) / len(root)
            self._cached_root = original.ap_root, root / np.sqrt(power), power
        _, root, power = self._cached_root
        mean = None if original.mean is None else T @ original.mean
        return replace(original, variance=power * original.variance, mean=mean, ap_root=root)


def weighted_sums(weights: Real, values: Complex) -> Complex:
    """Returns one weighted sum `[row, ...]` of the complex values for each row of real weights.

    Args:
        weights: `[row, term]`.
        values: `[term, ...]`. They are read as pairs of real numbers, so the product is a real one.
    """
    as_real = np.ascontiguousarray(values).reshape(len(values), -1).view(float)
    return (weights @ as_real).view(complex).reshape(len(weights), *values.shape[1:])


@dataclass(frozen=True)
class ChannelSpan:
    """A channel over consecutive time slots, given by its values at a few interpolation nodes.

        H(slot) = Σ_node weights[slot, node] · nodes[node]

    Any linear function of the channel thus needs to be computed only at the nodes.

    Attributes:
        nodes: H `[node, subcarrier, device, ap_antenna, device_antenna]`. For a frequency-flat
            channel, the subcarrier axis has length 1.
        weights: The interpolation weights `[slot, node]`. If None, there is either one node for
            each slot, or a single node for all slots.
    """

    nodes: Complex
    weights: Real | None = None

    def interpolate(self, at_nodes: Complex) -> Complex:
        """Interpolates a linear function of H from `[node, ...]` to `[slot or 1, ...]`."""
        return at_nodes if self.weights is None else weighted_sums(self.weights, at_nodes)

    def select_slots(self, start: int, stop: int) -> "ChannelSpan":
        """Returns the slots from `start` to before `stop`, counted from the span's first slot."""
        if self.weights is None:
            return self if len(self.nodes) == 1 else ChannelSpan(self.nodes[start:stop])
        selected = ChannelSpan(self.nodes, self.weights[start:stop])
        if stop - start > len(self.nodes):
            return selected
        # With no more slots than nodes, it is cheaper to have one matrix for each slot.
        return ChannelSpan(selected.interpolate(self.nodes))


class Channel(Protocol):
    """A channel whose time slots can be read in any order, always with the same result."""

    @property
    def span_slots(self) -> int | None:
        """The most slots to read in one call; None if the channel is constant within a block."""

    def read_slots(self, block: int, start: int, stop: int) -> ChannelSpan:
        """Returns the channel in the slots from `start` to before `stop`.

        The slots are counted from the start of the run, and begin in the coherence block `block`.
        Only if the channel has `span_slots` may they go on beyond that block.
        """

    def statistics(self, block: int) -> Statistics:
        """Returns the distribution that a channel estimator may assume in this block."""


@dataclass(frozen=True)
class GivenChannel:
    """A block-fading `Channel` from an outside source, such as a file or a user's function.

    Attributes:
        read: Takes the index of a block. Returns H `[device, ap_antenna, device_antenna]`, which
            may have a subcarrier axis in front, and the mean of |entry|² `[device]`.
        gain: `[device]`, a large-scale power gain that is applied to what `read` returns.
    """

    read: Callable[[int], tuple[Complex, Real]]
    gain: Real

    span_slots = None

    def read_slots(self, block: int, start: int, stop: int) -> ChannelSpan:
        H = self.read(block)[0] * np.sqrt(self.gain)[:, None, None]
        return ChannelSpan(H.reshape(1, -1, *H.shape[-3:]))

    def statistics(self, block: int) -> Statistics:
        """Returns the path gains. Behind a feed network, the gain is measured on this block."""

        def gain_behind(T: Complex) -> Real:
            return mean_gains(T @ self.read_slots(block, 0, 1).nodes[0]).mean(0)

        return Statistics(self.read(block)[1] * self.gain, true_gain_behind=gain_behind)
