"""The textbook model of an imperfect channel: H = Ĥ + E, with E independent of Ĥ."""

from dataclasses import dataclass

import numpy as np

from aircomp_sim.core.arrays import Complex, Real, complex_normal, stream
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import number
from aircomp_sim.estimation.base import Air, Estimate, Estimator, Kept, Listener, Site
from aircomp_sim.receivers.base import Hardware


def _blurred(true: Complex, twin: Complex, share: Real) -> Complex:
    """Returns the estimate that misses this share [device] of the power, given a twin draw."""
    share = share[:, None, None]
    return (1 - share) * true + np.sqrt(share * (1 - share)) * twin


@dataclass
class _Blur(Listener):
    air: Air
    site: Site
    share: float

    def estimate(self, block: int, hardware: Hardware) -> Estimate:
        """A known line of sight stays exact, if the scattering is strong enough for the error."""
        H, law, scene = self.air.at_start_of(block), self.air.statistics(block), self.site.scene
        rng, wanted = stream(scene.seed, "estimate's error", block), self.share * law.gain
        twin = law.scatter(complex_normal(rng, (len(H), *scene.shape))[:, :, : H.shape[2]])
        if law.mean is not None and law.is_phase_known and (wanted <= law.variance).all():
            estimate = law.mean + _blurred(H - law.mean, twin, wanted / law.variance)
        else:
            twin += 0 if law.mean is None else law.mean * complex_normal(rng, (*H.shape[:2], 1, 1))
            estimate = _blurred(H, twin, np.full(len(wanted), self.share))
        return Estimate(estimate, np.tile(wanted, (len(H), 1)))


@dataclass(frozen=True, kw_only=True)
class Noisy(Estimator):
    """Draws Ĥ given H, so that the true channels are those of every other estimator."""

    error_variance: float = key(
        number(0, 0.999999),
        0.01,
        "The variance of each entry of the [estimate's error](estimation.md#without-pilots)",
        unit="share of the device's gain",
    )

    def listen(self, site: Site, air: Air, kept: Kept) -> Listener:
        return _Blur(air, site, self.error_variance)
