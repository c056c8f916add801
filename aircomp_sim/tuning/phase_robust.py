"""Makes a design robust to random phase errors of the devices, with any tuner or solver.

A phase error φ multiplies a device's end-to-end gain G = F H_k W_k / 4 by exp(jφ). With the
*coherence* ρ = E exp(jφ), which is exp(−v / 2) for a Gaussian φ of the variance v,

    E ‖exp(jφ) G − I‖² = ρ² ‖G / ρ − I‖² + L (1 − ρ²).

The first term is the usual misalignment of a device whose channel is H_k / ρ, and whose symbols
have ρ² times their variance. The second is a constant. So the best design for that *equivalent
problem* is the best one under the phase errors, and it aims at G = ρ I.

In this module, `coherence` is `[subcarrier]`.
"""

from dataclasses import replace

from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Complex, Real, herm
from aircomp_sim.tuning.refitting import FittedDesign


def pose_equivalent_problem(band: Band, coherence: Real | None) -> Band:
    """Returns the equivalent problem. Without a `coherence`, that is the problem itself."""
    if coherence is None:
        return band
    return replace(
        band,
        H=band.H / coherence[:, None, None, None],
        error_variance=band.error_variance / coherence[:, None] ** 2,
        symbol_variance=band.symbol_variance * coherence[:, None] ** 2,
    )


def apply_to_true_problem(design: FittedDesign, band: Band, coherence: Real | None) -> FittedDesign:
    """Takes a design for the equivalent problem, and corrects what the controller expects of it."""
    if coherence is None:
        return design
    rho = coherence[:, None, None, None]
    config = design.configuration
    K = band.H.shape[1]
    constant_term = band.streams * (1 - coherence**2) * band.symbol_variance.sum(1) / K**2

    def gain_covariance() -> Complex:
        G = rho * design.link_gains()
        return rho**2 * design.csi_error() + (1 - rho**2) * G @ herm(G)

    return replace(
        design,
        configuration=replace(config, expected=config.expected + constant_term),
        effective_channel=lambda: rho * design.effective_channel(),
        link_gains=lambda: rho**2 * design.link_gains(),
        csi_error=gain_covariance,
        coherence=coherence,
    )
