"""Profiles A to E, with linear powers that add up to 1 and angles in radians.

A to C have no line of sight; D and E have one. The arrays are shared, and so are read-only.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from aircomp_sim.channels.tr38901.tables import CLUSTERS, DIRECT_DB, LAST_TAP_DELAY, SPREADS
from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError

PROFILES = ("A", "B", "C", "D", "E")

DIRECT_DOPPLER = 0.7
"""The Doppler shift of a TDL's line of sight, as a share of the maximum."""


@dataclass(frozen=True, eq=False)
class Taps:
    """A tapped delay line (TDL)."""

    delays: Real  # [tap], in units of the delay spread; in the TR's order, which is not ascending
    scattered: Real  # [tap], the power of the Rayleigh part
    direct: float  # the power of the line of sight, which is at tap 0


@dataclass(frozen=True, eq=False)
class Bearings:
    """Where the clusters lie as seen from one end of the link, in radians."""

    azimuths: Real  # [cluster], 0 is broadside
    zeniths: Real  # [cluster], π/2 is the horizon
    azimuth_spread: float  # RMS, of the rays within each cluster
    zenith_spread: float


@dataclass(frozen=True, eq=False)
class Clusters:
    """A clustered delay line (CDL)."""

    delays: Real  # [cluster], in units of the delay spread; in the TR's order
    scattered: Real  # [cluster], the power of all its rays together
    direct: float  # the power of the line of sight, which has the delay and angles of cluster 0
    ap: Bearings  # the TR's angles of departure
    device: Bearings  # the TR's angles of arrival


def _read_only(values: ArrayLike) -> Real:
    array = np.array(values, float)
    array.flags.writeable = False
    return array


@cache
def clustered(name: str) -> Clusters:
    """CDL-A to CDL-E, by letter."""
    if name not in PROFILES:
        raise InputError(f"TR 38.901 has no profile {name!r}: must be one of {', '.join(PROFILES)}")
    delays, powers_db, *degrees = np.transpose(CLUSTERS[name])
    scattered = 10 ** (powers_db / 10)
    direct = 10 ** (DIRECT_DB.get(name, -np.inf) / 10)
    total = float(scattered.sum() + direct)
    aod, aoa, zod, zoa = _read_only(np.radians(degrees))
    asd, asa, zsd, zsa = np.radians(SPREADS[name]).tolist()
    return Clusters(
        _read_only(delays),
        _read_only(scattered / total),
        direct / total,
        ap=Bearings(aod, zod, asd, zsd),
        device=Bearings(aoa, zoa, asa, zsa),
    )


@cache
def tapped(name: str) -> Taps:
    """TDL-A to TDL-E, by letter.

    >>> len(tapped("D").delays), round(tapped("D").direct, 3)
    (13, 0.888)
    """
    clusters = clustered(name)
    *delays, last = clusters.delays
    delays.append(LAST_TAP_DELAY.get(name, last))
    return Taps(_read_only(delays), clusters.scattered, clusters.direct)
