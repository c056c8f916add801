"""Draws the many Gaussian samples of the noise, the symbols and the fading in a compiled loop.

The numbers are those of NumPy, whose own loop takes about three times as long. They come from
Doty-Humphrey's generator SFC64 and the ziggurat method of Marsaglia and Tsang (2000). The loop gets
the generator's state as an array, because Numba cannot safely be given a NumPy `Generator`.
"""

import numpy as np
from numba.np.random import _constants as ziggurat

from aircomp_sim.core.arrays import Complex, Integers, Real
from aircomp_sim.host.compiled import compiled

_TAIL_START = ziggurat.ziggurat_nor_r  # in standard deviations
_TAIL_SCALE = ziggurat.ziggurat_nor_inv_r  # its inverse
_UNIT = 2.0**-53  # turns 53 random bits into a uniform number from 0 to 1


@compiled
def _next_bits(state: Integers) -> int:
    """Advances the four unsigned words of an SFC64 generator, and returns 64 random bits."""
    a = state[0]
    b = state[1]
    c = state[2]
    bits: int = a + b + state[3]
    state[0] = b ^ (b >> np.uint64(11))
    state[1] = c + (c << np.uint64(3))
    state[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
    state[3] += np.uint64(1)
    return bits


@compiled
def _fill_normal(
    state: Integers, widths: Real, inner_limits: Integers, heights: Real, std: float, out: Real
) -> None:
    """Fills the vector `out` with N(0, std²) samples.

    The ziggurat covers the density with 256 layers of equal area. A point in a layer's inner part
    is accepted at once, as 99% are. The lowest layer includes the tail.
    """
    filled = 0
    while filled < len(out):
        bits = _next_bits(state)
        layer = bits & 0xFF
        position = (bits >> 9) & (2**52 - 1)
        sign_bit = (bits >> 8) & 1
        x = position * widths[layer]
        if position >= inner_limits[layer]:
            if layer == 0:
                excess = 1.0
                exponential = 0.0
                while 2 * exponential <= excess * excess:
                    excess = -np.log1p(-_UNIT * (_next_bits(state) >> 11)) * _TAIL_SCALE
                    exponential = -np.log1p(-_UNIT * (_next_bits(state) >> 11))
                x = _TAIL_START + excess
                sign_bit = (position >> 8) & 1
            else:
                uniform = _UNIT * (_next_bits(state) >> 11)
                height = heights[layer] + uniform * (heights[layer - 1] - heights[layer])
                if height >= np.exp(-x * x / 2):
                    continue
        # A branch on the random sign would be mispredicted half of the time.
        out[filled] = np.copysign(x * std, 0.5 - sign_bit)
        filled += 1


@np.errstate(over="ignore")  # SFC64 wraps around, which NumPy reports if the loops are not compiled
def draw_complex_normal(
    rng: np.random.Generator, shape: tuple[int, ...], variance: float
) -> Complex:
    """Returns the samples of `complex_normal`, for a generator from `keyed_rng`."""
    samples = np.empty(shape, complex)
    state = rng.bit_generator.state
    _fill_normal(
        state["state"]["state"],
        ziggurat.wi_double,
        ziggurat.ki_double,
        ziggurat.fi_double,
        (variance / 2) ** 0.5,
        samples.reshape(-1).view(float),
    )
    rng.bit_generator.state = state
    return samples
