"""Real components: a finite tuning range and resolution, loss, tolerance and open circuits."""

from dataclasses import dataclass, replace

import numpy as np

from aircomp_sim.circuit.network import Network
from aircomp_sim.core.arrays import Complex, Real


@dataclass(frozen=True)
class Parts:
    """What each component can be set to, and what it then is.

    Attributes:
        limit: The largest |susceptance|, in units of 1 / Z0.
        bits: A component takes the 2^bits values from -limit in steps of 2 limit / 2^bits, of
            which zero is one. None for any value in the range.
        quality_factor: A susceptance b comes with a parallel conductance |b| / Q.
    """

    limit: float = np.inf
    bits: int | None = None
    quality_factor: float = np.inf

    def _nearest(self, admittances: Complex) -> Complex:
        if self.bits is None:
            return 1j * np.clip(admittances.imag, -self.limit, self.limit)
        half = 2 ** (self.bits - 1)
        step = self.limit / half
        return 1j * step * np.clip(np.rint(admittances.imag / step), -half, half - 1)

    def rounded(self, ideal: Network) -> Network:
        """Every component at the setting nearest to its ideal value."""
        parts = (ideal.core, ideal.spokes, ideal.shunts)
        return Network(ideal.wiring, *map(self._nearest, parts))

    def fitted(self, ideal: Network) -> Network:
        """Rounds in the order of nodal elimination; each group makes up for those before it.

        An outer port that is out of range is scaled down as a whole, which keeps the ratios that
        set its voltage. The shunts restore the diagonal of Y, and the components between hubs
        restore the susceptances that remain once the outer ports are eliminated.
        """
        hubs, outer = ideal.wiring.hubs, ideal.wiring.outer
        diagonal = ideal.self_admittances()
        largest = np.abs(np.vstack([ideal.spokes, ideal.shunts[outer]])).max(0)
        shrink = 1 / np.maximum(largest / self.limit, 1)
        spokes = self._nearest(ideal.spokes * shrink)
        shunts = np.empty_like(ideal.shunts)
        shunts[outer] = self._nearest(diagonal[outer] * shrink - spokes.sum(0))

        eliminated = (spokes / (1 + shunts[outer] + spokes.sum(0))) @ spokes.T
        excess = eliminated - (ideal.spokes / (1 + diagonal[outer])) @ ideal.spokes.T
        core = np.triu(self._nearest(ideal.core - excess), 1)
        core += core.T
        shunts[hubs] = self._nearest(diagonal[hubs] + np.diag(excess) - core.sum(1) - spokes.sum(1))
        return Network(ideal.wiring, core, spokes, shunts)

    def built(self, settings: Network, deviations: Real | None = None) -> Network:
        """The network that these settings give: lossy, and each value times its deviation."""
        if deviations is not None:
            settings = Network.from_values(settings.wiring, settings.values() * deviations)
        Q = self.quality_factor
        return replace(
            settings,
            core=settings.core + np.abs(settings.core) / Q,
            spokes=settings.spokes + np.abs(settings.spokes) / Q,
            shunts=settings.shunts + np.abs(settings.shunts) / Q,
        )


def draw_deviations(rng: np.random.Generator, count: int, tolerance: float, stuck: float) -> Real:
    """Each component's actual over its nominal value.

    It is Gaussian around 1 with standard deviation `tolerance`, never negative, and zero with
    probability `stuck`.
    """
    factors = np.maximum(1 + tolerance * rng.standard_normal(count), 0)
    return factors * (rng.random(count) >= stuck)
