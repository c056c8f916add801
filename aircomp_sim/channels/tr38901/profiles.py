"""The profiles A to E of the tapped (TDL) and clustered (CDL) delay lines of 3GPP TR 38.901.

This module converts the numbers in `tables.py` to linear powers that add up to 1, and to angles in
radians. The profiles D and E have a line of sight (LOS), and A to C have none. The arrays are
cached and shared, so they are read-only.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from aircomp_sim.channels.tr38901.tables import CLUSTERS, LAST_TAP_DELAY, LOS_POWER_DB, SPREADS
from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError

PROFILES = ("A", "B", "C", "D", "E")

LOS_DOPPLER_RATIO = 0.7
"""The Doppler shift of a TDL's line of sight, over the maximum Doppler shift."""


@dataclass(frozen=True, eq=False)
class TdlProfile:
    """The power delay profile of a tapped delay line.

    Attributes:
        delays: `[tap]`, in units of the delay spread. They have the order of the standard's table,
            which is not ascending.
        scattered_powers: `[tap]`, the power of each tap's Rayleigh fading.
        los_power: The power of the line of sight, which belongs to tap 0.
    """

    delays: Real
    scattered_powers: Real
    los_power: float


@dataclass(frozen=True, eq=False)
class ClusterAngles:
    """The directions of the clusters as seen from one end of the link, in radians.

    Attributes:
        azimuths: `[cluster]`, where 0 is broadside.
        zeniths: `[cluster]`, where π/2 is the horizon.
        azimuth_spread: The RMS spread of the rays' azimuths within each cluster.
        zenith_spread: The RMS spread of the rays' zenith angles within each cluster.
    """

    azimuths: Real
    zeniths: Real
    azimuth_spread: float
    zenith_spread: float


@dataclass(frozen=True, eq=False)
class CdlProfile:
    """The delays, powers and angles of the clusters of a clustered delay line.

    Attributes:
        delays: `[cluster]`, in units of the delay spread, and in the order of the standard's table.
        scattered_powers: `[cluster]`, the total power of each cluster's rays.
        los_power: The power of the line of sight, which has the delay and the angles of cluster 0.
        ap: The angles at the access point, which are the standard's angles of departure.
        device: The angles at a device, which are the standard's angles of arrival.
    """

    delays: Real
    scattered_powers: Real
    los_power: float
    ap: ClusterAngles
    device: ClusterAngles


def _copy_read_only(values: ArrayLike) -> Real:
    array = np.array(values, float)
    array.flags.writeable = False
    return array


@cache
def cdl_profile(name: str) -> CdlProfile:
    """Returns one of CDL-A to CDL-E by its letter. Raises InputError for any other name."""
    if name not in PROFILES:
        raise InputError(f"TR 38.901 has no profile {name!r}: must be one of {', '.join(PROFILES)}")
    delays, powers_db, *angles_deg = np.transpose(CLUSTERS[name])
    cluster_powers = 10 ** (powers_db / 10)
    los_power = 10 ** (LOS_POWER_DB.get(name, -np.inf) / 10)
    total_power = float(cluster_powers.sum() + los_power)
    # These are the standard's abbreviations, which `tables.py` spells out.
    aod, aoa, zod, zoa = _copy_read_only(np.radians(angles_deg))
    asd, asa, zsd, zsa = np.radians(SPREADS[name]).tolist()
    return CdlProfile(
        _copy_read_only(delays),
        _copy_read_only(cluster_powers / total_power),
        los_power / total_power,
        ap=ClusterAngles(aod, zod, asd, zsd),
        device=ClusterAngles(aoa, zoa, asa, zsa),
    )


@cache
def tdl_profile(name: str) -> TdlProfile:
    """Returns one of TDL-A to TDL-E by its letter. Raises InputError for any other name.

    >>> len(tdl_profile("D").delays), round(tdl_profile("D").los_power, 3)
    (13, 0.888)
    """
    clusters = cdl_profile(name)
    *delays, last_delay = clusters.delays
    delays.append(LAST_TAP_DELAY.get(name, last_delay))
    return TdlProfile(_copy_read_only(delays), clusters.scattered_powers, clusters.los_power)
