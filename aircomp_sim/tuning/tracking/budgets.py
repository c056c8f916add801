"""The tracker's loops over the devices' power budgets. Each runs a fixed number of times.

A "group" holds the subcarriers that share a budget: all of them under a sum-power constraint, and
otherwise only one. Its subcarriers are its "members". Each device has one Lagrange multiplier λ for
each group. `beamforming/band_cost.py` defines the gains g, the variances v and μ = λ / v + penalty.
"""

from math import exp, sqrt
from typing import NamedTuple

import numpy as np

from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Integers, Real
from aircomp_sim.host.compiled import compiled

_MACS_PER_MODE = 6  # to add one mode's power and slope, with a division counted as one
_EXACT_NEWTON_STEPS = 10
# Before a step, a device that would exceed this multiple of its budget gets a higher multiplier,
# since the budget's linearisation would be of no use.
_MAX_LINEAR_POWER = 16.0
_ROUGH_NEWTON_STEPS = 3
# The best scale c is found by bisection on ln c², in an interval of this width around 0.
_LOG_SCALE_RANGE = 24.0
_BISECTIONS = 15
_SWEEPS = 6


class Gains(NamedTuple):
    """All that decides the devices' powers, apart from the multipliers.

    Attributes:
        modes: g `[group, member, device, mode]`, which is zero for a blocked mode.
        penalties: `[group, member, device]`, the CSI error penalties.
        variances: v `[group, member, device]`.
    """

    modes: Real
    penalties: Real
    variances: Real

    def scaled(self, factors: Real) -> "Gains":
        """Returns the gains of an F whose energy is multiplied by `factors` `[group]`."""
        each = factors[:, None, None]
        return Gains(self.modes * each[..., None], self.penalties * each, self.variances)


class DeviceTerms(NamedTuple):
    """What the precoders achieve for given multipliers. Powers are fractions of the budget.

    Attributes:
        multipliers: λ `[group, device]`.
        costs: `[group]`, the devices' part of the Lagrangian.
        group_power: `[group, device]`, the sum of `power` over a group's members.
        softness: `[group, device]`, -½ d `group_power` / dλ.
        mu: μ `[subcarrier, device]`.
        power: ‖W_k‖² `[subcarrier, device]`.
        misalignment: v μ tr (S_k + μ I)⁻¹ `[subcarrier, device]`, without any blocked modes.
    """

    multipliers: Real
    costs: Real
    group_power: Real
    softness: Real
    mu: Real
    power: Real
    misalignment: Real


class Linearisation(NamedTuple):
    """How a move of some variables changes the devices' powers. The last axis is the variable.

    Attributes:
        gradients: `[..., device, variable]`, the gradients of the powers.
        steps: `[..., device, variable]`, their products with the inverse metric.
        move: `[..., variable]`, the move for the present multipliers.
    """

    gradients: Real
    steps: Real
    move: Real


@compiled
def _raise_multiplier(
    gains: Real,
    penalties: Real,
    variances: Real,
    b: int,
    k: int,
    scale: float,
    lam: float,
    limit: float,
    steps: int,
) -> float:
    """Returns the λ of device k in group b after Newton steps, with `scale` times the gains.

    A step acts only while the device's mean power exceeds `limit`.
    """
    _, members, _, L = gains.shape
    for s in range(members):
        for i in range(L):  # At this λ, one mode alone takes the limit.
            gain = scale * gains[b, s, k, i]
            bound = sqrt(gain / (limit * members)) - gain - scale * penalties[b, s, k]
            lam = max(lam, variances[b, s, k] * bound)
    for _ in range(steps):
        power = 0.0
        slope = 0.0  # -½ d power / dλ
        for s in range(members):
            v = variances[b, s, k]
            for i in range(L):
                if gains[b, s, k, i] > 0:
                    inverse = 1 / (v * scale * (gains[b, s, k, i] + penalties[b, s, k]) + lam)
                    mode_power = scale * gains[b, s, k, i] * (v * inverse) ** 2
                    power += mode_power
                    slope += mode_power * inverse
        if power <= limit * members:
            return lam  # Further steps would change nothing.
        lam += (sqrt(power / members) - 1) * power / slope
    return lam


@compiled
def _fill_terms(
    gains: Real,
    penalties: Real,
    variances: Real,
    limit: float,
    steps: int,
    lam: Real,
    costs: Real,
    by_group: Real,
    by_subcarrier: Real,
) -> None:
    """Raises `lam` in place, and adds the other fields of `DeviceTerms` to the last arguments."""
    groups, members, K, L = gains.shape
    for b in range(groups):
        for k in range(K):
            if steps:
                lam[b, k] = _raise_multiplier(
                    gains, penalties, variances, b, k, 1.0, lam[b, k], limit, steps
                )
            for s in range(members):
                subcarrier = b * members + s
                v = variances[b, s, k]
                mu = lam[b, k] / v + penalties[b, s, k]
                by_subcarrier[0, subcarrier, k] = mu
                costs[b] -= lam[b, k]
                for i in range(L):
                    if gains[b, s, k, i] == 0:
                        costs[b] += v
                        continue
                    inverse = 1 / (gains[b, s, k, i] + mu)
                    mode_power = gains[b, s, k, i] * inverse * inverse
                    costs[b] += v * mu * inverse
                    by_group[0, b, k] += mode_power
                    by_group[1, b, k] += mode_power * inverse / v
                    by_subcarrier[1, subcarrier, k] += mode_power
                    by_subcarrier[2, subcarrier, k] += v * mu * inverse


def _compute_terms(gains: Gains, lam: Real, limit: float, steps: int) -> DeviceTerms:
    count_macs(_MACS_PER_MODE * (steps + 2) * gains.modes.size)
    groups, members, K = gains.penalties.shape
    costs = np.zeros(groups)
    by_group = np.zeros((2, groups, K))
    by_subcarrier = np.zeros((3, groups * members, K))
    _fill_terms(*gains, limit, steps, lam, costs, by_group, by_subcarrier)
    return DeviceTerms(lam, costs, *by_group, *by_subcarrier)


def compute_terms(gains: Gains, lam: Real) -> DeviceTerms:
    """Returns the terms for exactly these multipliers `[group, device]`."""
    return _compute_terms(gains, lam, 1.0, 0)


def approach_budgets(gains: Gains, lam: Real) -> DeviceTerms:
    """Returns the terms for these multipliers, raised for any device that is far over budget."""
    return _compute_terms(gains, lam.copy(), _MAX_LINEAR_POWER, _ROUGH_NEWTON_STEPS)


def meet_budgets(gains: Gains) -> DeviceTerms:
    """Returns the terms for the smallest multipliers that keep all devices within their budgets."""
    groups, _, K = gains.penalties.shape
    return _compute_terms(gains, np.zeros((groups, K)), 1.0, _EXACT_NEWTON_STEPS)


@compiled
def _bisect_scales(
    gains: Real, penalties: Real, variances: Real, steps: int, noise_costs: Real, scales: Real
) -> None:
    """Fills `scales` with the c at which the cost's slope, c² noise - Σ λ_k power_k, is zero."""
    groups, members, K, _ = gains.shape
    for b in range(groups):
        width = _LOG_SCALE_RANGE
        upper = width / 2
        for _ in range(_BISECTIONS):
            width /= 2
            square = exp(upper - width)
            saving = 0.0
            for k in range(K):  # A budget whose λ is not zero is spent in full.
                lam = _raise_multiplier(gains, penalties, variances, b, k, square, 0.0, 1.0, steps)
                saving += members * lam
            if square * noise_costs[b] > saving:
                upper -= width
        scales[b] = exp(upper / 2)


def find_best_scales(gains: Gains, noise_costs: Real) -> Real:
    """Returns the factor `[group]` on F that minimises the cost, or 1 where no signal passes.

    `noise_costs` `[group]` is the part of the cost that noise and interference cause.
    """
    count_macs(_MACS_PER_MODE * _BISECTIONS * (_ROUGH_NEWTON_STEPS + 1) * gains.modes.size)
    scales = np.empty(len(noise_costs))
    _bisect_scales(*gains, _ROUGH_NEWTON_STEPS, noise_costs, scales)
    return np.where(gains.modes.any((1, 2, 3)), scales, 1.0)


@compiled
def _sweep(
    lam: Real,
    excess: Real,
    softness: Real,
    places: Integers,
    shared_gradients: Real,
    shared_steps: Real,
    shared_move: Real,
    own_gradients: Real,
    own_steps: Real,
    own_move: Real,
) -> None:
    """Does the work of `balance_budgets`, whose network is shared by all groups."""
    groups, members, K, entries = own_gradients.shape
    for _ in range(_SWEEPS):
        for b in range(groups):
            for k in range(K):
                residual = excess[b, k]
                slope = softness[b, k]
                place = places[b, k]
                settings = len(shared_move) if place >= 0 else 0
                for c in range(settings):
                    residual += shared_gradients[b, place, c] * shared_move[c]
                    slope += shared_gradients[b, place, c] * shared_steps[b, place, c]
                for s in range(members):
                    for c in range(entries):
                        residual += own_gradients[b, s, k, c] * own_move[b, s, c]
                        slope += own_gradients[b, s, k, c] * own_steps[b, s, k, c]
                change = max(residual / slope, -lam[b, k]) if slope > 0 else -lam[b, k]
                if change == 0:
                    continue
                lam[b, k] += change
                excess[b, k] -= softness[b, k] * change
                for c in range(settings):
                    shared_move[c] -= change * shared_steps[b, place, c]
                for s in range(members):
                    for c in range(entries):
                        own_move[b, s, c] -= change * own_steps[b, s, k, c]


def balance_budgets(
    terms: DeviceTerms, network: Linearisation, baseband: Linearisation, places: Integers
) -> Real:
    """Returns the λ >= 0 for which a move keeps the linearised budgets, and corrects that move.

    The method is projected Gauss-Seidel. What it linearises is 1 / √power, which is nearly linear
    both in λ and in the scale of F.

    Args:
        terms: The devices' terms for the present multipliers.
        network: For the settings, with the axis `group` in front of `device`.
        baseband: For the baseband matrices' entries, with the axes `[group, member]` in front.
        places: `[group, device]`, each device's index in `network`, or -1 if that leaves it out.
    """
    count_macs((2 * _SWEEPS + 1) * (network.gradients.size + baseband.gradients.size))
    power = terms.group_power
    excess = power * (np.sqrt(power / baseband.move.shape[1]) - 1)
    lam = terms.multipliers.copy()
    _sweep(lam, excess, terms.softness, places, *network, *baseband)
    return lam
