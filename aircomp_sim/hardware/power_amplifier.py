"""The power amplifier (PA) at each device antenna: its keys, its AM/AM curve and its statistics.

A curve g without AM/PM conversion is a series in the Laguerre polynomials L_m⁽¹⁾(|u|²) of an input
u ~ CN(0, 1). With c_m = E g(u) conj(u) L_m⁽¹⁾(|u|²) / √(m + 1), two outputs whose inputs have the
correlation coefficient ρ have the covariance Σ c_m c'_m ρ |ρ|^2m.
The term m = 0 is the linear part.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial.legendre import leggauss

from aircomp_sim.core.arrays import Complex, Mask, Real
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import choice, number
from aircomp_sim.hardware.nonlinearity import Nonlinearity, TransmitImpairment
from aircomp_sim.hardware.waveform import Waveform

_SERIES_TERMS = 40
_MAX_AMPLITUDE = 8.0  # where the integrals over the amplitude of a CN(0, 1) input end

# Gauss-Legendre quadrature on the interval from 0 to 1.
_NODES = (leggauss(48)[0] + 1) / 2
_WEIGHTS = leggauss(48)[1] / 2


@dataclass(frozen=True, eq=False)
class PowerAmplifier(Nonlinearity):
    """The Rapp model g(x) = x / (1 + (|x|² / saturation)^p)^(1 / 2p), for all devices at once.

    Its arrays begin with [..., device], and its ports are a device's antennas.

    Attributes:
        saturation: [device, 1], the largest output power |g(x)|².
        smoothness: The exponent p. Infinity gives an ideal limiter.
    """

    saturation: Real
    smoothness: float
    waveform: Waveform

    is_phase_invariant = True

    def select_devices(self, devices: slice | Mask) -> Self:
        return replace(self, saturation=self.saturation[devices])

    def _compression(self, drive: Real) -> Real:
        """Returns g(x) / x − 1, for the drive level |x|² / saturation."""
        log_drive = np.log(drive + 1e-300)
        p = self.smoothness
        log_loss = np.maximum(log_drive, 0) if p == np.inf else np.logaddexp(0, p * log_drive) / p
        return np.expm1(-log_loss / 2)

    def _excess(self, samples: Complex, power: Real) -> Complex:
        return samples * self._compression(np.abs(samples) ** 2 / self.saturation[..., None])

    def _distort(self, samples: Complex, power: Real) -> Complex:
        return samples + self._excess(samples, power)

    def _laguerre_coefficients(self, power: Real) -> Real:
        """Returns the c_m [m, device, antenna] of g(u) − u. The last one holds all higher terms."""
        drive = (power / self.saturation)[..., None]

        # The curve has a knee, so the amplitudes below and above it are integrated separately.
        knee = np.minimum((drive + 1e-300) ** -0.5, _MAX_AMPLITUDE)
        above = _MAX_AMPLITUDE - knee
        amplitude = np.concatenate([knee * _NODES, knee + above * _NODES], -1)
        weights = np.concatenate([knee * _WEIGHTS, above * _WEIGHTS], -1)
        x = amplitude**2
        compression = self._compression(drive * x)
        integrand = 2 * amplitude * np.exp(-x) * weights * x * compression

        coefficients = []
        previous = np.zeros(x.shape)
        polynomial = np.ones(x.shape)
        for m in range(_SERIES_TERMS):
            coefficients.append(np.vecdot(integrand, polynomial) / np.sqrt(m + 1))
            previous, polynomial = polynomial, (2 - x / (m + 1)) * polynomial - previous
        remainder = np.vecdot(integrand, compression) - np.square(coefficients).sum(0)
        return np.array([*coefficients, np.sqrt(remainder.clip(min=0))])

    def _correlate(self, rho: Complex, power: Real) -> tuple[Real, Complex]:
        """Sums the series in the module's docstring. Its terms with m ≥ 1 are the distortion."""
        linear, *higher = self._laguerre_coefficients(power)
        rho_squared = np.minimum(np.abs(rho) ** 2, 1)
        series = np.zeros(rho.shape)
        for c in reversed(higher):  # Horner's rule
            series = (series + c[..., None, :, None] * c[..., None, None, :]) * rho_squared
        return 1 + linear, series * rho


@dataclass(frozen=True, kw_only=True)
class PowerAmplifierKeys(TransmitImpairment):
    """The keys of [devices] that describe the PAs."""

    amplifier: str = key(
        choice(("linear", "limiter", "rapp")),
        "linear",
        "The model of the [power amplifier](distortion.md#power-amplifiers) (PA) at each device "
        "antenna",
    )
    backoff_db: float = key(
        number(-30, 100),
        6.0,
        "The PA's input back-off: its saturation power over P_k / N",
        Need("devices.amplifier", lambda keys: keys.amplifier != "linear"),
        unit="dB",
    )
    rapp_smoothness: float = key(
        number(0.1, 1000),
        2.0,
        "The smoothness p of the Rapp model",
        Need('devices.amplifier = "rapp"', lambda keys: keys.amplifier == "rapp"),
    )

    def build(self, waveform: Waveform, antenna_power: Real) -> PowerAmplifier | None:
        if self.amplifier == "linear":
            return None
        saturation = antenna_power * 10 ** (self.backoff_db / 10)
        smoothness = self.rapp_smoothness if self.amplifier == "rapp" else np.inf
        return PowerAmplifier(saturation, smoothness, waveform)
