"""Channel estimators, which give the access point's controller its channel state information (CSI).

`base` defines the interface, and each entry of `ESTIMATORS` has a module of its own. The estimators
that send pilots share these modules:

- `pilots` has the orthogonal pilot sequences, and `frame` says which time slots they take.
- `sounding` sends the pilots along the signal path, and despreads them.
- `spatial` estimates the channel to each antenna from the despread pilots.
"""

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
"""The estimator for each value of the key `csi.estimator`."""
