"""The power amplifier at each antenna of a device: its keys, its curve, and its statistics.

A curve that keeps the phase is a series in the Laguerre polynomials L_m⁽¹⁾(|u|²) of an input
u ~ CN(0, 1). With c_m = E g(u) conj(u) L_m⁽¹⁾(|u|²) / √(m + 1), two outputs whose inputs correlate
by ρ have the covariance Σ c_m c'_m ρ |ρ|^2m. The term m = 0 is the linear part.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import leggauss

from aircomp_sim.core.arrays import Complex, Mask, Real
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import choice, number
from aircomp_sim.hardware.stage import Stage, Waveform

_TERMS, _NODES = 40, 48
_LARGEST = 8.0  # amplitude of a unit input


@dataclass(frozen=True, eq=False)
class Amplifier(Stage):
    """Rapp's curve g(x) = x / (1 + (|x|² / saturation)^p)^(1 / 2p); for p = ∞ a limiter.

    Its arrays begin with [..., device], and its ports are a device's antennas.

    Attributes:
        saturation: [device, 1], the largest |output|².
    """

    saturation: Real
    smoothness: float
    waveform: Waveform

    def of(self, devices: slice | Mask) -> "Amplifier":
        """Returns those of some devices."""
        return replace(self, saturation=self.saturation[devices])

    def _compression(self, drive: Real) -> Real:
        """Returns g(x) / x − 1, for drive = |x|² / saturation."""
        logs, p = np.log(drive + 1e-300), self.smoothness
        return np.expm1(
            -(np.maximum(logs, 0) if p == np.inf else np.logaddexp(0, p * logs) / p) / 2
        )

    def _excess(self, samples: Complex, power: Real) -> Complex:
        return samples * self._compression(np.abs(samples) ** 2 / self.saturation[..., None])

    def _bend(self, samples: Complex, power: Real) -> Complex:
        return samples + self._excess(samples, power)

    def _series(self, power: Real) -> Real:
        """Returns the c_m [m, device, antenna] of g(u) − u. The last stands for all the rest."""
        drive, (nodes, weights) = (power / self.saturation)[..., None], _GAUSS
        knee = np.minimum((drive + 1e-300) ** -0.5, _LARGEST)  # integrate to there, and from there
        u = np.concatenate([knee * nodes, knee + (_LARGEST - knee) * nodes], -1)
        weights = np.concatenate([knee * weights, (_LARGEST - knee) * weights], -1)
        x, compression = u**2, self._compression(drive * u**2)
        weighted = 2 * u * np.exp(-x) * weights * x * compression
        terms, before, polynomial = [], np.zeros(x.shape), np.ones(x.shape)
        for m in range(_TERMS):
            terms.append(np.vecdot(weighted, polynomial) / np.sqrt(m + 1))
            before, polynomial = polynomial, (2 - x / (m + 1)) * polynomial - before
        rest = np.vecdot(weighted, compression) - np.square(terms).sum(0)
        return np.array([*terms, np.sqrt(rest.clip(min=0))])

    def _correlate(self, rho: Complex, power: Real) -> tuple[Real, Complex]:
        linear, *higher = self._series(power)
        square, total = np.minimum(np.abs(rho) ** 2, 1), np.zeros(rho.shape)
        for c in reversed(higher):
            total = (total + c[..., None, :, None] * c[..., None, None, :]) * square
        return 1 + linear, total * rho

    def _correlate_excess(self, rho: Complex, power: Real) -> Complex:
        gain, distortion = self._correlate(rho, power)
        lost = 1 - gain[..., None, :]
        return distortion + lost[..., None] * rho * lost[..., None, :]


_GAUSS = (leggauss(_NODES)[0] + 1) / 2, leggauss(_NODES)[1] / 2


@dataclass(frozen=True, kw_only=True)
class AmplifierKeys:
    """These are keys of [devices]."""

    amplifier: str = key(
        choice(("linear", "limiter", "rapp")),
        "linear",
        "The [power amplifier](distortion.md#devices-amplifiers) at each device antenna",
    )
    backoff_db: float = key(
        number(-30, 100),
        6.0,
        "Its saturation over P_k / N",
        Need("devices.amplifier", lambda keys: keys.amplifier != "linear"),
        unit="dB",
    )
    rapp_smoothness: float = key(
        number(0.1, 1000),
        2.0,
        "The exponent p",
        Need('devices.amplifier = "rapp"', lambda keys: keys.amplifier == "rapp"),
    )

    def amplifiers(self, budgets: Real, antennas: int, waveform: Waveform) -> Amplifier | None:
        """Returns all devices' as one stage; None if they are linear."""
        if self.amplifier == "linear":
            return None
        saturation = budgets[:, None] / antennas * 10 ** (self.backoff_db / 10)
        smoothness = self.rapp_smoothness if self.amplifier == "rapp" else np.inf
        return Amplifier(saturation, smoothness, waveform)
