"""One draw of a clustered delay line's rays (TR 38.901, section 7.7.1), for an uplink y = H x.

A ray's phase at an element is +2π (y sin(zenith) sin(azimuth) + z cos(zenith)), in wavelengths.
A device has a row of isotropic elements, half a wavelength apart. It faces the access point, so its
index falls with y. All elements are vertically polarised and so see no cross-polarised part, which
leaves each ray one random phase.
"""

from dataclasses import dataclass

import numpy as np

from aircomp_sim.channels.antennas.array import AntennaArray
from aircomp_sim.channels.antennas.panel import Panel
from aircomp_sim.channels.tr38901.profiles import Bearings, Clusters
from aircomp_sim.channels.tr38901.tables import RAY_OFFSETS
from aircomp_sim.core.arrays import Complex, Real

_OFFSETS = np.outer(RAY_OFFSETS, (1, -1)).ravel()


@dataclass(frozen=True, eq=False)
class Rays:
    """Plane waves between each device and the access point.

    A line of sight is one more ray after the 20, of amplitude 0 in all clusters but the first.
    """

    amplitudes: Complex  # [cluster, device, ray], at time 0
    cosines: Real  # [cluster, device, ray], the Doppler shift as a share of the maximum
    at_ap: Complex  # [cluster, device, ray, ap_antenna]
    at_device: Complex  # [cluster, device, ray, device_antenna], of modulus 1

    def taps(self, times: Real) -> Complex:
        """[time, cluster, device, ap_antenna, device_antenna] at times [time] in Doppler periods.

        The channel at frequency f is the sum over clusters of taps · exp(−2πj f delay).
        """
        moved = self.amplitudes * np.exp(2j * np.pi * np.multiply.outer(times, self.cosines))
        return self.at_ap.swapaxes(-1, -2) @ (moved[..., None] * self.at_device)


def _directions(bearings: Bearings, offsets: Real) -> tuple[Real, Real]:
    """Azimuths and zeniths [cluster, device, ray] for offsets [angle, cluster, device, ray]."""
    azimuths = bearings.azimuths[:, None, None] + bearings.azimuth_spread * offsets[0]
    zeniths = bearings.zeniths[:, None, None] + bearings.zenith_spread * offsets[1]
    return azimuths, zeniths


def draw_rays(
    clusters: Clusters, rng: np.random.Generator, array: AntennaArray, N: int, turns: Real
) -> Rays:
    """Independent rays for each device, with a mean power of 1 in each entry of its channel.

    That is before the pattern of the `array`'s elements. A device has N antennas. `turns` [device]
    is the azimuth in radians by which each device, with its clusters, is turned about the access
    point. Each device moves on a horizontal course of its own, which is drawn uniformly.
    """
    K = len(turns)
    count = len(clusters.delays)

    # The four angles are coupled at random. Rays have no order, so the first needs no shuffle.
    offsets = np.tile(_OFFSETS, (4, count, K, 1))
    rng.permuted(offsets[1:], axis=-1, out=offsets[1:])
    powers = np.outer(clusters.scattered, np.full(len(_OFFSETS), 1 / len(_OFFSETS)))
    if clusters.direct:
        offsets = np.concatenate([offsets, np.zeros((4, count, K, 1))], axis=-1)
        powers = np.column_stack([powers, clusters.direct * (np.arange(count) == 0)])

    ap_azimuths, ap_zeniths = _directions(clusters.ap, offsets[:2])
    azimuths, zeniths = _directions(clusters.device, offsets[2:])
    level = np.sin(zeniths)
    across = np.sin(ap_zeniths) * np.sin(ap_azimuths + turns[:, None])
    phases = rng.uniform(-np.pi, np.pi, azimuths.shape)
    courses = rng.uniform(-np.pi, np.pi, K)
    return Rays(
        amplitudes=np.sqrt(powers)[:, None] * np.exp(1j * phases),
        cosines=level * np.cos(azimuths - courses[:, None]),
        at_ap=array.steering(across, np.cos(ap_zeniths)),
        at_device=Panel(1, N).phases(-level * np.sin(azimuths), np.cos(zeniths)),
    )
