"""The mapping to symbols with one center and one scale, which all sides know beforehand.

Device k has the samples x_k and the weight w_k, with Σ w_k = 1. It sends

    s_k = K w_k (x_k - center) / scale

Nothing about the samples is exchanged, so the design is made for the nominal variances (K w_k)².
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError
from aircomp_sim.payload.samples import ReadSamples, Samples

_MAX_DEVIATION = 1e30  # in units of the scale, so that the squares of the symbols stay finite


class Scaling(NamedTuple):
    """A center and a scale, in the unit of the samples.

    Attributes:
        prefix: What precedes the names of the two in a message, such as "data.".
    """

    center: complex
    scale: float
    prefix: str


def pair_scaling(center: complex | None, scale: float | None, prefix: str = "") -> Scaling | None:
    """Returns the scaling, or None if neither part is given. Raises InputError if only one is."""
    if center is None and scale is None:
        return None
    if center is None or scale is None:
        given, missing = ("scale", "center") if center is None else ("center", "scale")
        raise InputError(
            f"{prefix}{given} needs {prefix}{missing} too: give both, so that nothing about the "
            "data is exchanged, or neither"
        )
    return Scaling(center, scale, prefix)


class ScaledSamples(Samples):
    """Samples whose `mean` is the center, whose `unit` is the scale, with nominal `variances`.

    The other arguments are those of `Samples`.

    Raises:
        InputError: If the center is complex and the samples are not, or if a sample lies absurdly
            far from the center.

    Attributes:
        peak_deviation: The largest |x_k - center| / scale of the devices with a nonzero weight.
        rms_deviation: The largest root mean square of that ratio on any one of those devices.
    """

    is_scale_known = True

    def __init__(
        self,
        scaling: Scaling,
        read: ReadSamples,
        count: int,
        weights: Real,
        locate: Callable[[int, int], str],
        advice: str = "",
    ) -> None:
        super().__init__(read, count, weights, locate, advice)
        center, scale, prefix = scaling
        if self.is_real and center.imag:
            raise InputError(f"{prefix}center is complex, but the values that are sent are real")
        self.mean = np.float64(center.real) if self.is_real else np.complex128(center)
        self.unit = scale
        self.variances = (len(weights) * weights) ** 2
        self.is_mostly_free = False
        self._offsets = np.full(len(weights), self.mean)

        self.peak_deviation = 0.0
        squares = np.zeros(len(weights))
        for start, batch in self._read_batches():
            distances = np.abs(batch - self.mean) * (weights > 0)[:, None]
            if distances.max() > _MAX_DEVIATION * scale:
                device, sample = np.argwhere(distances == distances.max())[0].tolist()
                raise InputError(
                    f"{locate(device, start + sample)} is {batch[device, sample]}: must be within "
                    f"{_MAX_DEVIATION:g} times {prefix}scale of {prefix}center"
                )
            deviations = distances / scale
            self.peak_deviation = max(self.peak_deviation, float(deviations.max()))
            squares += np.vecdot(deviations, deviations)
        self.rms_deviation = float(np.sqrt(squares.max() / count))
