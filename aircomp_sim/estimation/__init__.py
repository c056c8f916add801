"""How a controller learns the channel: pilots in, an estimate of the band out."""

from aircomp_sim.estimation.base import Estimator
from aircomp_sim.estimation.least_squares import LeastSquares
from aircomp_sim.estimation.lmmse import Lmmse
from aircomp_sim.estimation.noisy import Noisy
from aircomp_sim.estimation.perfect import Perfect
from aircomp_sim.estimation.wiener import Wiener

ESTIMATORS: dict[str, type[Estimator]] = {
    "perfect": Perfect,
    "noisy": Noisy,
    "ls": LeastSquares,
    "lmmse": Lmmse,
    "wiener": Wiener,
}
"""What `csi.estimator` can name."""
