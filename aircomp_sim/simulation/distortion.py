"""The way from symbols to outputs on a link that has stages which are not linear.

Devices' amplifiers, the medium, a network, converters and a baseband stage follow each other.
Signals pass through the stages sample by sample. The formula follows their covariance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aircomp_sim import model
from aircomp_sim.channels.base import Span
from aircomp_sim.core.arrays import Complex, Mask, Real, applied, herm, side_by_side
from aircomp_sim.hardware.amplifier import Amplifier
from aircomp_sim.hardware.converter import Converter
from aircomp_sim.hardware.ports import Ports
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver
from aircomp_sim.simulation.decision import Decision
from aircomp_sim.simulation.medium import Medium

_MOST_ENTRIES = 2**18  # of the matrices for all slots that are worked out at once
_SETTLING = 8  # samples, after which a gain control trusts them as much as the design


class Carried(NamedTuple):
    """Some slots' outputs [slot, subcarrier, output], and what the formula says of them.

    Attributes:
        arrived: As `model.arrivals`, times the stages' gains.
        noise: The covariance of the noise and the distortion at the outputs.
        clipping: [2, slot]: the energy of `Stage.clipped` at the outputs, and its expectation.
            None if the formula is not exact.
    """

    outputs: Complex
    arrived: Complex
    noise: Complex
    clipping: Real | None = None


Way = Callable[[Complex, int, Callable[[], Complex]], Carried]
"""Takes what the medium's `Path` takes."""


def _summed(links: Complex, covariances: Complex | None) -> Complex:
    """Returns the covariance behind the links [..., device, ·, ·] of independent devices."""
    shaped = links if covariances is None else links @ covariances
    return side_by_side(shaped) @ herm(side_by_side(links))


def _energies(signals: Complex, covariance: Complex) -> Real:
    """Returns [2, slot], the mean over the subcarriers as it is and as it is expected."""
    expected = covariance.trace(0, -2, -1).real.mean(-1)
    return np.array(np.broadcast_arrays((np.abs(signals) ** 2).sum(2).mean(1), expected))


class _Amplified:
    """The devices' signals under one design. `covariance` is their symbols'; None for I."""

    def __init__(self, amplifiers: Amplifier, W: Complex, covariance: Complex | None) -> None:
        driven = (W if covariance is None else W @ covariance) @ herm(W)
        self.W, self._amplifiers = W, amplifiers
        law = amplifiers.statistics(driven.swapaxes(0, 1), with_clipping=True)
        assert law.clipping is not None
        self._power, self.linear = law.power, law.gain[..., None] * W
        self.distortion, self.clipping = law.distortion.swapaxes(0, 1), law.clipping.swapaxes(0, 1)

    def _driven(self, symbols: Complex) -> Complex:
        return (self.W @ symbols[..., None])[..., 0].swapaxes(1, 2)

    def sent(self, symbols: Complex) -> Complex:
        """Returns [slot, subcarrier, device, device_antenna]."""
        return self._amplifiers.apply(self._driven(symbols), self._power).swapaxes(1, 2)

    def clipped(self, symbols: Complex) -> Complex:
        return self._amplifiers.clipped(self._driven(symbols), self._power).swapaxes(1, 2)


def _as_measured(expected: Complex, signals: Complex) -> Complex:
    """Users' data is correlated between the devices, so a gain control has to measure its power."""
    measured = signals.transpose(1, 2, 0) @ signals.swapaxes(0, 1).conj() / len(signals)
    share = 1 / (1 + _SETTLING / (len(signals) * signals.shape[1]))
    return share * measured + (1 - share) * expected.mean(0, keepdims=True)


def _converted(
    way: Way, converter: Converter, D: Complex, signal: Complex, noise: Complex, is_data: bool
) -> Way:
    """Goes on from the RF chains, where the signal and the noise have these covariances."""
    known = None if is_data else converter.statistics(signal + noise, True)

    def carry(sent: Complex, start: int, white: Callable[[], Complex]) -> Carried:
        u, arrived, _, _ = way(sent, start, white)
        law = known or converter.statistics(
            _as_measured(signal, model.mean_for(arrived, sent)) + noise
        )
        stage, clipping = D * law.gain[:, None, None], None
        if law.clipping is not None:
            excess = applied(D, converter.clipped(u, law.power))
            clipping = _energies(excess, D @ law.clipping @ herm(D))
        rest = stage @ noise @ herm(stage) + D @ law.distortion @ herm(D)
        return Carried(applied(D, converter.apply(u, law.power)), stage @ arrived, rest, clipping)

    return carry


class DistortedLink:
    """Connects the devices to one receiver.

    Attributes:
        outputs: Those of the linear part, which ends at any converters.
        most_slots: That should be connected at once, if the link changes from slot to slot.
    """

    def __init__(self, point: Point, receiver: Receiver, medium: Medium, ports: Ports) -> None:
        self._amplifiers, self._converter = point.amplifiers, receiver.hardware.converter
        self._medium, self._ports, self._noise = medium, ports, point.system.noise
        self._amplified: _Amplified | None = None
        (K, _, N), (S, L) = point.system.shape, point.grid
        self.outputs = receiver.hardware.chains if self._converter else L
        self.most_slots = max(1, _MOST_ENTRIES // (S * self.outputs * (self.outputs + K * N)))

    def _amplify(
        self, W: Complex, covariance: Complex | None, active: slice | Mask
    ) -> _Amplified | None:
        """The amplifiers' statistics last as long as the precoders do."""
        if self._amplifiers and not (self._amplified and np.array_equal(self._amplified.W, W)):
            self._amplified = _Amplified(self._amplifiers.of(active), W, covariance)
        return self._amplified

    def connect(self, H: Span, W: Complex, decision: Decision, active: slice | Mask) -> Way:
        """Returns the way for the symbols of the active devices, whose H and W these are."""
        covariance = None if decision.covariance is None else decision.covariance[:, active]
        front = decision.at_chains if self._converter else decision.response
        actual = self._ports.front_end(front.actual)
        links = H.in_slots(self._ports.aggregation(front.aggregation)[:, None] @ H.nodes / 4)
        noise = model.noise_covariance(front.aggregation, self._noise, front.added_noise)[None]
        if amplified := self._amplify(W, covariance, active):
            noise, own = noise + _summed(links, amplified.distortion), links @ amplified.linear
            each_antenna = np.broadcast_to(np.eye(W.shape[2]), (*W.shape[:3], W.shape[2]))
            receive = self._medium.path(H, each_antenna, actual)
        else:
            own, receive = links @ W, self._medium.path(H, W, actual)

        def carry(sent: Complex, start: int, white: Callable[[], Complex]) -> Carried:
            outputs = receive(amplified.sent(sent) if amplified else sent, start, white)
            if not amplified or self._converter or covariance is not None:
                return Carried(outputs, side_by_side(own), noise)
            excess = model.mean_for(side_by_side(links), amplified.clipped(sent))
            clipping = _energies(excess, _summed(links, amplified.clipping))
            return Carried(outputs, side_by_side(own), noise, clipping)

        if not self._converter:
            return carry
        D, is_data = decision.configuration.baseband, covariance is not None
        return _converted(carry, self._converter, D, _summed(own, covariance), noise, is_data)
