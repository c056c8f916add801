"""Pilots on their way through the medium and the hardware."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from aircomp_sim.channels.base import Statistics
from aircomp_sim.core.arrays import Complex, Integers, Real, complex_normal, herm, stream
from aircomp_sim.estimation.base import Air, Site
from aircomp_sim.estimation.pilots import Pilots
from aircomp_sim.hardware.response import FrontEnd
from aircomp_sim.receivers.base import Hardware


def scan_noise(believed: FrontEnd, hardware: Hardware, received: float) -> Complex:
    """Returns the covariance of the noise in a scan, if so much power arrives at an antenna.

    The converters' distortion counts as noise that is independent from chain to chain.
    """
    noise = believed.total_noise(hardware.noise_variance)
    if not hardware.converter:
        return noise
    powers = (noise + received * believed.transfer @ herm(believed.transfer)).real.mean(0)
    return noise + hardware.converter.noise_share * np.diag(powers.diagonal())


def received_power(site: Site, law: Statistics) -> float:
    """Returns that of the pilots at an antenna, as far as `scan_noise` depends on it."""
    return float(site.budgets @ law.gain) / 4 if site.hardware.converter else 0.0


class Heard(NamedTuple):
    """The despread pilots, in which a converter's gain is undone.

    Attributes:
        Z: [subcarrier, device, front end, output, device_antenna].
        distortion: [output], its variance in a slot, from the power that the gain control met.
    """

    Z: Complex
    distortion: Real


@dataclass(frozen=True)
class Sounder:
    """Sends pilots to one receiver. With converters, its front ends must end at the RF chains."""

    site: Site
    pilots: Pilots
    air: Air

    def _stretches(
        self, block: int, edges: Integers, ends: Sequence[FrontEnd], purpose: str
    ) -> Iterator[tuple[int, Complex, Complex]]:
        """Yields a front end's index, the source signals and the outputs, for slots in a row."""
        rng, shape = stream(self.site.scene.seed, purpose, block), ends[0].transfer.shape[1:2]
        for start, sent, y in self.air.sound(block, range(edges[0], edges[-1]), self.pilots):
            low, high = np.searchsorted(edges, (start, start + len(y) - 1), "right")
            for index in range(low - 1, high):
                part = slice(max(edges[index] - start, 0), edges[index + 1] - start)
                white = partial(complex_normal, rng, y[part].shape[:2] + shape)
                yield index, sent[part], ends[index].output(y[part], white)

    def _converted(
        self, stretches: Iterator[tuple[int, Complex, Complex]], powers: list[Real]
    ) -> Iterator[tuple[int, Complex, Complex]]:
        """Quantises whole rounds, over each of which the gain control measures one of `powers`."""
        converter, length = self.site.hardware.converter, self.pilots.length
        assert converter is not None
        waiting: list[tuple[Complex, Complex]] = []
        for index, *stretch in stretches:
            sent, u = map(np.concatenate, zip(*waiting, stretch, strict=True))
            whole = len(u) - len(u) % length
            waiting = [(sent[whole:], u[whole:])]
            if whole:
                rounds = u[:whole].reshape(-1, length, *u.shape[1:])
                power = (np.abs(rounds) ** 2).mean(1).sum(1) / converter.waveform.size
                powers.extend(power)
                converted = converter.apply(rounds, power[:, None]) / converter.quantiser.gain
                yield index, sent[:whole], converted.reshape(whole, *u.shape[1:])

    def hear(
        self, block: int, first: int, ends: Sequence[FrontEnd], rounds: Integers, purpose: str
    ) -> Heard:
        """Listens from the block's slot `first` on, through one front end after the other.

        Each gets so many `rounds`, which are averaged.
        """
        pilots, converter = self.pilots, self.site.hardware.converter
        S, (K, _, N) = len(self.site.scene.offsets_hz), self.site.scene.shape
        chains, edges = ends[0].transfer.shape[1], first + pilots.length * np.cumsum([0, *rounds])
        stretches = self._stretches(
            block, edges, list(map(self.air.ports.front_end, ends)), purpose
        )
        Z, powers = np.zeros((S, K, len(ends), chains, N), complex), list[Real]()
        for index, sent, u in self._converted(stretches, powers) if converter else stretches:
            Z[:, :, index] += pilots.despread(sent, u)
        if (spectrum := pilots.spectrum(S)) is not None:
            Z *= spectrum.conj()[:, :, None, None]
        distortion = converter.noise_share * np.mean(powers, 0) if converter else np.zeros(chains)
        return Heard(Z / rounds[:, None, None], distortion)
