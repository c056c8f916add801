"""What every solver is given and what it returns."""

from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import starmap
from typing import Any

import numpy as np

from aircomp_sim import model
from aircomp_sim.beamforming.noise import NoiseCovariance
from aircomp_sim.core.arrays import Complex, Integers, Real, energy, herm, hstack_matrices
from aircomp_sim.core.keys import DERIVED, key
from aircomp_sim.core.values import choice, count, number

STARTS = ("strongest", "random", "converged")


@dataclass(frozen=True)
class Design:
    """Precoders and an aggregation matrix for one channel.

    For a stack of channels, every attribute is an array with the stack's axes in front, and the
    shorter histories are filled up with NaN.

    Attributes:
        aggregation: F [stream, ap_antenna], any gain included.
        precoders: W [device, device_antenna, stream].
        mse: The MSE that the solver expects, summed over the streams.
        history: The MSE after each iteration.
        converged: False if the solver stopped before it met its tolerance.
        gain: For a MiLAC, the gain after the RF chains: the network realises F / gain.
        analog: For a hybrid receiver, the phase shifts [rf_chain, ap_antenna], of modulus 1.
        baseband: The stage [stream, rf_chain] behind the RF chains, where that is a matrix. For a
            hybrid receiver, F = baseband @ analog.
        admittance: For a MiLAC with keys of its hardware, the circuit's Y in siemens.
        setting: For real parts, what each is set to, as in a results file.
    """

    aggregation: Complex = field(repr=False)
    precoders: Complex = field(repr=False)
    mse: float
    history: Real = field(repr=False)
    converged: bool = True
    gain: float = 1.0
    analog: Complex | None = field(default=None, repr=False)
    baseband: Complex | None = field(default=None, repr=False)
    admittance: Complex | None = field(default=None, repr=False)
    setting: Real | None = field(default=None, repr=False)


def _scale(interference: Complex | None, factor: float) -> Complex | None:
    return None if interference is None else factor * interference


@dataclass(frozen=True)
class Problem:
    """Minimise the MSE over F and W, with ‖W_k‖² <= power[k].

    If H [K, M, N] is an estimate whose entries have independent errors of variance
    `error_variance` [K], the expected MSE gains Σ error_variance[k] ‖F‖² ‖W_k‖² / (4K)².

    If device k's symbols have the variance `symbol_variance[k]` > 0 in place of 1, all of its terms
    count that many times.

    The noise has the covariance `noise_variance` I + U Uᴴ, where U is `interference` [M, source].
    So the MSE gains ‖F U‖² / (2K)². None stands for white noise.
    """

    H: Complex
    streams: int
    power: Real
    noise_variance: float
    error_variance: Real
    symbol_variance: Real | float = 1.0
    interference: Complex | None = None

    @property
    def noise(self) -> NoiseCovariance:
        """The covariance of the noise and the interference."""
        return NoiseCovariance(self.noise_variance, self.interference)

    def mse(self, F: Complex, W: Complex) -> float:
        """The objective."""
        interference = float(self.noise.interference_power(F))
        return model.mse(F, W, self.H, self.effective_noise(W), interference, self.symbol_variance)

    def whitened(self) -> "Problem":
        """Returns the problem with white noise that a whitening filter T leaves.

        Its design F becomes F T for this problem. With perfect CSI the two have the same MSE.
        """
        if self.interference is None:
            return self
        return replace(self, H=self.noise.whiten(self.H), interference=None)

    def unwhiten(self, design: Design) -> Design:
        """Turns a design for `whitened` into one for this problem."""
        if self.interference is None:
            return design
        F = herm(self.noise.whiten(herm(design.aggregation)))
        return replace(design, aggregation=F, mse=self.mse(F, design.precoders))

    @property
    def spreads(self) -> Real:
        """The symbols' standard deviations, to multiply an array [device, ·, ·] by."""
        return np.sqrt(self.symbol_variance).reshape(-1, 1, 1)

    def effective_noise(self, W: Complex) -> float:
        """The noise variance plus what leaks through the errors of the estimate."""
        if not self.error_variance.any():
            return self.noise_variance
        used = (np.abs(W) ** 2).sum((1, 2)) * self.symbol_variance
        return self.noise_variance + float(self.error_variance @ used) / 4

    def noisier(self, F: Complex, added: float) -> "Problem":
        """The problem whose antenna noise costs each multiple of F as much as σ² and tr C do."""
        return replace(self, noise_variance=self.noise_variance + added / (energy(F) or 1.0))

    def with_noise_times(self, factor: float) -> "Problem":
        """Returns the problem whose noise and errors of the estimate are this much stronger."""
        noise = factor * self.noise_variance
        errors = factor * self.error_variance
        interference = _scale(self.interference, factor**0.5)
        return replace(self, noise_variance=noise, error_variance=errors, interference=interference)

    def ridge(self, F: Complex) -> Real:
        """What a unit of each device's power costs through the errors of the estimate."""
        return self.error_variance * (energy(F) / 16)

    def design(
        self, F: Complex, W: Complex, history: Sequence[float] = (), converged: bool = True
    ) -> Design:
        """Wraps a solution. A method without iterations gets a history of one entry."""
        mse = self.mse(F, W)
        return Design(F, W, mse, np.array(history if len(history) else [mse]), converged)


@dataclass(frozen=True, eq=False)
class Band:
    """The problems of a link's subcarriers, in the order of their frequencies.

    The arrays are those of a `Problem`, with a subcarrier axis in front. If it `is_pooled`, only
    the mean of ‖W_k‖² / power[s, k] over the subcarriers s must be at most 1.
    """

    H: Complex
    streams: int
    power: Real
    noise_variance: Real
    error_variance: Real
    symbol_variance: Real
    is_pooled: bool = False
    interference: Complex | None = None

    @property
    def noise(self) -> NoiseCovariance:
        """The covariance of the noise and the interference on each subcarrier."""
        return NoiseCovariance(self.noise_variance, self.interference)

    @cached_property
    def _problems(self) -> list[Problem]:
        interference = [None] * len(self) if self.interference is None else self.interference
        arrays = self.power, self.noise_variance.tolist(), self.error_variance, self.symbol_variance
        rows = zip(self.H, *arrays, interference, strict=True)
        return [Problem(H, self.streams, *rest) for H, *rest in rows]

    def whitened(self) -> "Band":
        """Returns the band of each subcarrier's `Problem.whitened`."""
        if self.interference is None:
            return self
        H = np.array([problem.whitened().H for problem in self])
        return replace(self, H=H, interference=None)

    def __len__(self) -> int:
        return len(self.H)

    def __iter__(self) -> Iterator[Problem]:
        return iter(self._problems)

    def __getitem__(self, subcarrier: int) -> Problem:
        return self._problems[subcarrier]

    @property
    def spreads(self) -> Real:
        """The symbols' standard deviations, as [subcarrier, device]."""
        return np.sqrt(self.symbol_variance)

    def on(self, subcarriers: Integers) -> "Band":
        """Returns the part on these subcarriers."""
        arrays = self.power, self.noise_variance, self.error_variance, self.symbol_variance
        power, noise, errors, variances = (each[subcarriers] for each in arrays)
        H = self.H[subcarriers]
        interference = None if self.interference is None else self.interference[subcarriers]
        return Band(H, self.streams, power, noise, errors, variances, self.is_pooled, interference)

    def joined(self) -> "Band":
        """Returns the problem of one F for all subcarriers, each with devices of its own."""
        H = self.H.reshape(1, -1, *self.H.shape[2:])
        noise = sum(self.noise_variance.tolist())
        arrays = self.power, self.error_variance, self.symbol_variance
        power, errors, variances = (each.reshape(1, -1) for each in arrays)
        interference = (
            None if self.interference is None else hstack_matrices(self.interference)[None]
        )
        return Band(
            H, self.streams, power, np.array([noise]), errors, variances, interference=interference
        )

    def amplified(self, factor: float) -> "Band":
        """Returns the problem behind noiseless amplifiers of this voltage gain."""
        if factor == 1:
            return self
        noise = factor**2 * self.noise_variance
        errors = factor**2 * self.error_variance
        return replace(
            self,
            H=factor * self.H,
            noise_variance=noise,
            error_variance=errors,
            interference=_scale(self.interference, factor),
        )

    def noisier(self, added: Real | float) -> "Band":
        """Returns the problem with this much more noise at each antenna."""
        return replace(self, noise_variance=self.noise_variance + added) if np.any(added) else self


def _same(first: Problem, second: Problem) -> bool:
    pairs = zip(vars(first).values(), vars(second).values(), strict=True)
    return bool(first.H.flat[0] == second.H.flat[0]) and all(starmap(np.array_equal, pairs))


class Solved:
    """The designs for the last few problems, for receivers that pass through the same ones."""

    def __init__(self) -> None:
        self._recent: deque[tuple[Sequence[Problem], dict[Hashable, Any]]] = deque(maxlen=4)

    def designs_for(self, *band: Problem) -> dict[Hashable, Any]:
        """Those for equal problems, by all else that decides them. The caller adds to it."""
        for known, designs in reversed(self._recent):
            if len(known) == len(band) and all(map(_same, known, band)):
                return designs
        self._recent.append((band, {}))
        return self._recent[-1][1]


@dataclass(frozen=True)
class Options:
    """How a solver starts and stops. From Python, `start` may also be a warm start."""

    max_iterations: int = key(
        count(1, 1_000_000),
        DERIVED,
        "A design that hits it is reported as unconverged",
        otherwise="500 for `fast`, else 200",
    )
    tolerance: float = key(
        number(0, 1),
        DERIVED,
        "When the solver stops",
        unit="share of the MSE",
        otherwise="5e-4 for `fast`, else 1e-6",
    )
    inner_iterations: int = key(
        count(1, 10_000_000), 200, "The limit on gradient steps in an iteration"
    )
    inner_tolerance: float = key(
        number(0, 1), 1e-6, "The gradient step at which they stop", unit="share of ‖F‖"
    )
    start: str | Complex | Design = key(
        choice(STARTS), "strongest", "The [first F](solvers.md#the-alternating-solvers)"
    )
    start_scale: float | None = key(
        number(1e-30, 1e30),
        None,
        "The first F's spectral norm",
        otherwise="[follows the channel](solvers.md#the-alternating-solvers)",
    )
    restarts: int = key(count(0, 1000), 0, "Further starts, of which the best is kept")
    truncation: float = key(
        number(0, 1e30),
        0.0,
        "A device whose [channel gain](solvers.md#channel-inversion) is below this stays silent",
        unit="linear power gain",
    )
    seed: int = 0
    solved: Solved | None = None

    def cache_key(self) -> Hashable:
        """Returns all that decides a design besides its problem, in a form that can be hashed."""
        if isinstance(self.start, str):
            return replace(self, solved=None)
        F = self.start.aggregation if isinstance(self.start, Design) else self.start
        return replace(self, solved=None, start=F.tobytes().hex())

    def starts_at(self, name: str) -> bool:
        """Whether the start is the one of this name, and no warm start."""
        return isinstance(self.start, str) and self.start == name
