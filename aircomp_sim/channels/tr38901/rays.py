"""Draws the rays of a clustered delay line (3GPP TR 38.901, section 7.7.1), for an uplink y = H x.

A ray's phase at an antenna element is +2π (y sin(zenith) sin(azimuth) + z cos(zenith)), where the
element's coordinates y and z are in wavelengths. A device has a row of isotropic elements, half a
wavelength apart. It faces the access point, so the index of its elements falls as y rises. All
elements are vertically polarised and so see no cross-polarised part, which leaves each ray with one
random phase.
"""

from dataclasses import dataclass

import numpy as np

from aircomp_sim.channels.antennas.array import AntennaArray
from aircomp_sim.channels.antennas.panel import Panel
from aircomp_sim.channels.tr38901.profiles import CdlProfile, ClusterAngles
from aircomp_sim.channels.tr38901.tables import RAY_OFFSETS
from aircomp_sim.core.arrays import Complex, Real

# The angles of a cluster's 20 rays from its centre, in units of its angular spread.
_SIGNED_RAY_OFFSETS = np.outer(RAY_OFFSETS, (1, -1)).ravel()


@dataclass(frozen=True, eq=False)
class Rays:
    """The plane waves between each device and the access point.

    Each cluster has 20 rays. A line of sight is stored as a 21st ray, whose amplitude is 0 in all
    clusters but the first.

    Attributes:
        amplitudes: `[cluster, device, ray]`, the complex amplitudes at time 0.
        doppler_ratios: `[cluster, device, ray]`, each ray's Doppler shift over the maximum one.
        ap_steering: `[cluster, device, ray, ap_antenna]`, the access point's steering vectors.
        device_steering: `[cluster, device, ray, device_antenna]`, the devices' steering vectors,
            whose entries have modulus 1.
    """

    amplitudes: Complex
    doppler_ratios: Real
    ap_steering: Complex
    device_steering: Complex

    def gain_behind(self, T: Complex) -> Real:
        """Returns the mean of |entry|² of T H_k `[device]` over the rays' phases.

        T `[port, ap_antenna]` is a linear map of the signals at the access point.
        """
        ray_gains = (np.abs(self.ap_steering @ T.T) ** 2).mean(-1)
        return (np.abs(self.amplitudes) ** 2 * ray_gains).sum((0, 2))

    def taps(self, times: Real) -> Complex:
        """Returns the sum of each cluster's rays at `times` `[time]`, given in Doppler periods.

        The result is `[time, cluster, device, ap_antenna, device_antenna]`. The channel at the
        frequency f is the sum over the clusters of tap · exp(−2πj f delay).
        """
        cycles = np.multiply.outer(times, self.doppler_ratios)
        amplitudes = self.amplitudes * np.exp(2j * np.pi * cycles)
        return self.ap_steering.swapaxes(-1, -2) @ (amplitudes[..., None] * self.device_steering)


def _ray_angles(clusters: ClusterAngles, offsets: Real) -> tuple[Real, Real]:
    """Returns the rays' azimuths and zenith angles in radians, each `[cluster, device, ray]`.

    Args:
        clusters: The clusters' angles at one end of the link.
        offsets: `[2, cluster, device, ray]`, the rays' offsets in azimuth and in zenith angle, in
            units of the angular spread.
    """
    azimuths = clusters.azimuths[:, None, None] + clusters.azimuth_spread * offsets[0]
    zeniths = clusters.zeniths[:, None, None] + clusters.zenith_spread * offsets[1]
    return azimuths, zeniths


def draw_rays(
    profile: CdlProfile, rng: np.random.Generator, array: AntennaArray, N: int, rotations: Real
) -> Rays:
    """Draws independent rays for each device.

    Each entry of a device's channel has a mean power of 1, before the pattern of the access point's
    elements. Each device moves horizontally, in its own uniformly drawn direction.

    Args:
        profile: The clusters.
        rng: The random generator for the rays' coupling and phases, and the directions of travel.
        array: The access point's antenna array.
        N: The number of antennas at each device.
        rotations: `[device]`, the azimuth in radians by which each device, with its clusters, is
            rotated about the access point.
    """
    K = len(rotations)
    cluster_count = len(profile.delays)
    ray_count = len(_SIGNED_RAY_OFFSETS)

    # A ray's four angles, an azimuth and a zenith angle at each end, are coupled at random. The
    # rays have no order, so the first angle needs no shuffle.
    offsets = np.tile(_SIGNED_RAY_OFFSETS, (4, cluster_count, K, 1))
    rng.permuted(offsets[1:], axis=-1, out=offsets[1:])
    powers = np.outer(profile.scattered_powers, np.full(ray_count, 1 / ray_count))
    if profile.los_power:
        offsets = np.concatenate([offsets, np.zeros((4, cluster_count, K, 1))], axis=-1)
        los_powers = np.zeros(cluster_count)
        los_powers[0] = profile.los_power
        powers = np.column_stack([powers, los_powers])

    ap_azimuths, ap_zeniths = _ray_angles(profile.ap, offsets[:2])
    ap_direction_y = np.sin(ap_zeniths) * np.sin(ap_azimuths + rotations[:, None])
    device_azimuths, device_zeniths = _ray_angles(profile.device, offsets[2:])
    device_horizontal = np.sin(device_zeniths)
    device_direction_y = -device_horizontal * np.sin(device_azimuths)
    phases = rng.uniform(-np.pi, np.pi, device_azimuths.shape)
    travel_azimuths = rng.uniform(-np.pi, np.pi, K)
    return Rays(
        amplitudes=np.sqrt(powers)[:, None] * np.exp(1j * phases),
        doppler_ratios=device_horizontal * np.cos(device_azimuths - travel_azimuths[:, None]),
        ap_steering=array.steering_vectors(ap_direction_y, np.cos(ap_zeniths)),
        device_steering=Panel(1, N).steering_vectors(device_direction_y, np.cos(device_zeniths)),
    )
