"""The beamforming design problem, the options of a solver, and the design that it returns.

A `Problem` describes one narrowband channel, and a `Band` the subcarriers of a wideband link.
"""

from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from aircomp_sim import model
from aircomp_sim.beamforming.noise import NoiseCovariance
from aircomp_sim.core.arrays import Complex, Integers, Real, energy, hstack_matrices
from aircomp_sim.core.keys import DERIVED, key
from aircomp_sim.core.values import choice, count, number

STARTS = ("strongest", "random", "converged")
"""The names that `Options.start` accepts."""

_HARMLESS_FILTER_ERROR = 0.05  # in a whitening filter's power gain; the loss grows as its square


@dataclass(frozen=True)
class Design:
    """The devices' precoders and the access point's aggregation matrix for one channel.

    `aircomp_sim.design` returns it, and also accepts it as a warm start. Device k transmits
    W_k s_k, and the access point estimates the mean of the K symbol vectors s_k as F y / (2K),
    where y is the signal at its antennas.

    For a stack of channels, every attribute that is not None is an array with the stack's axes in
    front, and the shorter histories are padded with NaN.

    Attributes:
        aggregation: The aggregation matrix F `[stream, ap_antenna]`, including any baseband gain.
        precoders: The precoders W `[device, device_antenna, stream]`. The squared Frobenius norm of
            W_k is at most device k's power budget.
        mse: The analytic MSE of equation (9) of the paper, on the channel that the solver was
            given. It is linear (not in dB), and summed over the streams. It includes the effect of
            any CSI error and of any noise of the receiver's components.
        history: The MSE after each iteration, `[iteration]`. The `fast` solver records the best MSE
            so far.
        converged: False if the solver stopped before it met its tolerance.
        gain: For a MiLAC, the baseband voltage gain after the RF chains. The analog network
            realises F / `gain`.
        analog: For a hybrid receiver, the phase shifts `[rf_chain, ap_antenna]`, as complex numbers
            of modulus 1. With `part = "varactor"`, it is the network's whole transfer matrix,
            including the splitters and the losses. Otherwise None.
        baseband: The baseband matrix `[stream, rf_chain]` after the RF chains, or None if the
            receiver has none. For a hybrid receiver, F = `baseband @ analog`.
        admittance: For a MiLAC that was designed with hardware keys such as `part` or `bits`, the
            admittance matrix Y `[port, port]` of its circuit, in siemens. Otherwise None.
        setting: For a MiLAC with non-ideal components, the nominal setting of each, `[port, port]`:
            a susceptance in siemens, or a varactor's capacitance in farads. Otherwise None.

    Examples:
        Three devices with two antennas each send one stream to a hybrid receiver with 8 antennas:

        >>> import numpy as np
        >>> import aircomp_sim as ac
        >>> rng = np.random.default_rng(0)
        >>> H = rng.normal(size=(3, 8, 2)) + 1j * rng.normal(size=(3, 8, 2))
        >>> design = ac.design(H, streams=1, power=10.0, noise_variance=0.1, receiver="hybrid")
        >>> design.aggregation.shape, design.precoders.shape
        ((1, 8), (3, 2, 1))
        >>> np.allclose(design.baseband @ design.analog, design.aggregation)
        True

        Its MSE is that of equation (9):

        >>> F, W = design.aggregation, design.precoders
        >>> misalignment = np.linalg.norm(F @ H @ W / 4 - np.eye(1)) ** 2
        >>> noise = 0.1 * np.linalg.norm(F) ** 2 / 4
        >>> np.allclose(design.mse, (misalignment + noise) / 3**2)
        True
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


def _scale_interference(interference: Complex | None, factor: float) -> Complex | None:
    return None if interference is None else factor * interference


@dataclass(frozen=True)
class Problem:
    """The problem of minimising the MSE over F and the W_k, subject to ‖W_k‖² <= P_k.

    The objective extends equation (9) of the paper by unequal symbol variances v_k, by errors of
    variance e_k in the channel state information (CSI), and by interference:

        K² MSE = Σ_k v_k (‖F H_k W_k / 4 - I‖² + e_k ‖F‖² ‖W_k‖² / 16) + (σ² ‖F‖² + ‖F U‖²) / 4

    Any constraint on F, such as the MiLAC's ‖F‖₂ <= 1, belongs to the solver.

    Attributes:
        H: The channel or its estimate, `[device, ap_antenna, device_antenna]`.
        streams: L, the number of data streams.
        power: P `[device]`, the power budgets.
        noise_variance: σ², the variance of the white noise at each antenna.
        error_variance: e `[device]`, the variance of the independent errors in the entries of H.
            The objective is the expected MSE over these errors.
        symbol_variance: v > 0, the variance of the symbols, as one number or as `[device]`.
        interference: U `[ap_antenna, source]`, which makes the noise covariance σ² I + U Uᴴ. None
            stands for white noise.
    """

    H: Complex
    streams: int
    power: Real
    noise_variance: float
    error_variance: Real
    symbol_variance: Real | float = 1.0
    interference: Complex | None = None

    @cached_property
    def noise(self) -> NoiseCovariance:
        """The covariance of the noise and the interference."""
        return NoiseCovariance(self.noise_variance, self.interference)

    def mse(self, F: Complex, W: Complex) -> float:
        """Returns the MSE of F `[stream, ap_antenna]` and W `[device, device_antenna, stream]`."""
        interference = float(self.noise.interference_power(F))
        return model.mse(F, W, self.H, self.effective_noise(W), interference, self.symbol_variance)

    def _whitening(self, white_level: float | None) -> NoiseCovariance:
        return NoiseCovariance(white_level, self.interference) if white_level else self.noise

    def with_white_noise(self, white_level: float | None = None) -> "Problem":
        """Returns the problem after the noise-whitening filter T, with the channels T H_k.

        A design F for that problem becomes F T for this one. With perfect CSI the two have the same
        MSE. T weighs the interference against white noise of the variance `white_level`, which by
        default is σ².
        """
        if self.interference is None:
            return self
        return replace(self, H=self._whitening(white_level).whiten(self.H), interference=None)

    def unwhiten(self, design: Design, white_level: float | None = None) -> Design:
        """Turns a design for `with_white_noise` into one for this problem."""
        if self.interference is None:
            return design
        F = self._whitening(white_level).behind_filter(design.aggregation)
        return replace(design, aggregation=F, mse=self.mse(F, design.precoders))

    def better_white_level(self, design: Design) -> float | None:
        """Returns the `white_level` that suits this design, or None if σ² does nearly as well.

        CSI errors and a binding limit on ‖F‖₂ act like more white noise, beside which a weak
        interferer is not worth a null. With the gains G_k = F H_k W_k / 4, the level at which the
        scale of F is optimal solves

            level ‖F‖² + ‖F U‖² = 4 Σ_k v_k Re tr G_kᴴ (I − G_k).
        """
        F = design.aggregation
        if self.interference is None or not F.any():
            return None
        G = F @ self.H @ design.precoders / 4
        pull = 4 * np.vdot(G, self.symbol_std**2 * (np.eye(self.streams) - G)).real
        level = float(pull - self.noise.interference_power(F)) / energy(F)
        gains = self.noise.filter_gains
        better_gains = gains / (gains + (1 - gains) * self.noise_variance / max(level, 1e-300))
        return level if (better_gains - gains).max() > _HARMLESS_FILTER_ERROR else None

    @property
    def symbol_std(self) -> Real:
        """The symbols' standard deviations √v, with the shape `[device or 1, 1, 1]`."""
        return np.sqrt(self.symbol_variance).reshape(-1, 1, 1)

    def effective_noise(self, W: Complex) -> float:
        """Returns σ² + Σ e_k v_k ‖W_k‖² / 4, the noise variance with the CSI errors as noise."""
        if not self.error_variance.any():
            return self.noise_variance
        transmit_power = (np.abs(W) ** 2).sum((1, 2)) * self.symbol_variance
        return self.noise_variance + float(self.error_variance @ transmit_power) / 4

    def with_receiver_noise(self, F: Complex, output_noise: float) -> "Problem":
        """Returns the problem with the receiver's own noise referred to the antennas.

        `output_noise` is tr C, the power of that noise in F y. Raising σ² by tr C / ‖F‖² gives the
        same MSE, for F and for every multiple of it.
        """
        return replace(self, noise_variance=self.noise_variance + output_noise / (energy(F) or 1.0))

    def with_noise_times(self, factor: float) -> "Problem":
        """Returns the problem with `factor` times the noise, interference and CSI error power."""
        noise = factor * self.noise_variance
        errors = factor * self.error_variance
        interference = _scale_interference(self.interference, factor**0.5)
        return replace(self, noise_variance=noise, error_variance=errors, interference=interference)

    def csi_error_penalty(self, F: Complex) -> Real:
        """Returns e_k ‖F‖² / 16 `[device]`, the weight that CSI errors put on ‖W_k‖² in the MSE.

        It regularises the precoders, as the penalty of a ridge regression does.
        """
        return self.error_variance * (energy(F) / 16)

    def design(
        self, F: Complex, W: Complex, history: Sequence[float] = (), converged: bool = True
    ) -> Design:
        """Returns F and W as a `Design`. Without a `history`, it records only the final MSE."""
        mse = self.mse(F, W)
        return Design(F, W, mse, np.array(history if len(history) else [mse]), converged)


@dataclass(frozen=True, eq=False)
class Band:
    """A wideband design problem: a sequence of one `Problem` for each subcarrier.

    The subcarriers are in the order of their frequencies. `Problem` explains the attributes.

    Attributes:
        H: `[subcarrier, device, ap_antenna, device_antenna]`.
        streams: L, the number of data streams on each subcarrier.
        power: `[subcarrier, device]`.
        noise_variance: `[subcarrier]`.
        error_variance: `[subcarrier, device]`.
        symbol_variance: `[subcarrier, device]`.
        is_pooled: Whether each device's subcarriers share one power budget (a sum-power
            constraint). Then only the mean of ‖W_k‖² / power[s, k] over the subcarriers s must be
            at most 1.
        interference: `[subcarrier, ap_antenna, source]`, or None.
    """

    H: Complex
    streams: int
    power: Real
    noise_variance: Real
    error_variance: Real
    symbol_variance: Real
    is_pooled: bool = False
    interference: Complex | None = None

    @classmethod
    def from_problem(cls, problem: Problem) -> "Band":
        """Returns the band whose only subcarrier is this problem."""
        return cls(
            H=problem.H[None],
            streams=problem.streams,
            power=problem.power[None],
            noise_variance=np.array([problem.noise_variance]),
            error_variance=problem.error_variance[None],
            symbol_variance=problem.symbol_variance * np.ones((1, len(problem.H))),
            interference=None if problem.interference is None else problem.interference[None],
        )

    @cached_property
    def noise(self) -> NoiseCovariance:
        """The covariance of the noise and the interference on each subcarrier."""
        return NoiseCovariance(self.noise_variance, self.interference)

    @cached_property
    def _problems(self) -> list[Problem]:
        interference = [None] * len(self) if self.interference is None else self.interference
        arrays = self.power, self.noise_variance.tolist(), self.error_variance, self.symbol_variance
        rows = zip(self.H, *arrays, interference, strict=True)
        return [Problem(H, self.streams, *other_fields) for H, *other_fields in rows]

    def with_white_noise(self) -> "Band":
        """Returns the band after a noise-whitening filter on each subcarrier."""
        if self.interference is None:
            return self
        H = np.array([problem.with_white_noise().H for problem in self])
        return replace(self, H=H, interference=None)

    def __len__(self) -> int:
        return len(self.H)

    def __iter__(self) -> Iterator[Problem]:
        return iter(self._problems)

    def __getitem__(self, subcarrier: int) -> Problem:
        return self._problems[subcarrier]

    @property
    def symbol_std(self) -> Real:
        """The symbols' standard deviations, `[subcarrier, device]`."""
        return np.sqrt(self.symbol_variance)

    def select_subcarriers(self, subcarriers: Integers) -> "Band":
        """Returns the band of only the subcarriers with these indices."""
        return Band(
            H=self.H[subcarriers],
            streams=self.streams,
            power=self.power[subcarriers],
            noise_variance=self.noise_variance[subcarriers],
            error_variance=self.error_variance[subcarriers],
            symbol_variance=self.symbol_variance[subcarriers],
            is_pooled=self.is_pooled,
            interference=None if self.interference is None else self.interference[subcarriers],
        )

    def merge_subcarriers(self) -> "Band":
        """Returns the problem of one F for all subcarriers, as a band of a single subcarrier.

        Each pair of a subcarrier and a device becomes a device with a power budget of its own, and
        the subcarriers' noise covariances add up.
        """
        interference = self.interference
        return Band(
            H=self.H.reshape(1, -1, *self.H.shape[2:]),
            streams=self.streams,
            power=self.power.reshape(1, -1),
            noise_variance=np.array([sum(self.noise_variance.tolist())]),
            error_variance=self.error_variance.reshape(1, -1),
            symbol_variance=self.symbol_variance.reshape(1, -1),
            interference=None if interference is None else hstack_matrices(interference)[None],
        )

    def with_lna_gain(self, voltage_gain: float) -> "Band":
        """Returns the band after a noiseless LNA with this voltage gain at each antenna."""
        if voltage_gain == 1:
            return self
        return replace(
            self,
            H=voltage_gain * self.H,
            noise_variance=voltage_gain**2 * self.noise_variance,
            error_variance=voltage_gain**2 * self.error_variance,
            interference=_scale_interference(self.interference, voltage_gain),
        )

    def noisier(self, added: Real | float) -> "Band":
        """Returns the band with σ² raised by `added`, which is a number or `[subcarrier]`."""
        return replace(self, noise_variance=self.noise_variance + added) if np.any(added) else self


def _are_equal(first: Problem, second: Problem) -> bool:
    """Compares all fields, but first one entry of H, which quickly tells most problems apart."""
    if first.H.item(0) != second.H.item(0):
        return False
    pairs = ((getattr(first, each.name), getattr(second, each.name)) for each in fields(Problem))
    return all(a is b or np.array_equal(a, b) for a, b in pairs)


class DesignCache:
    """A cache of the designs for the last few problems.

    The MiLAC and hybrid designs start from the digital one, so the receivers of a run share a cache
    and compute that design only once.
    """

    def __init__(self) -> None:
        self._recent: deque[tuple[Sequence[Problem], dict[Hashable, Any]]] = deque(maxlen=4)

    def designs_for(self, *problems: Problem) -> dict[Hashable, Any]:
        """Returns the cached designs for one problem, or for the problems of a band.

        The caller adds to the dictionary, under a key that holds all else that decides the design.
        """
        for cached_problems, designs in reversed(self._recent):
            is_same_length = len(cached_problems) == len(problems)
            if is_same_length and all(map(_are_equal, cached_problems, problems)):
                return designs
        self._recent.append((problems, {}))
        return self._recent[-1][1]


@dataclass(frozen=True)
class Options:
    """The options that say how a solver starts and when it stops.

    The fields that are declared with `key` are keys of a receiver in a scenario. From Python,
    `start` may also be a warm start: an F or an earlier `Design`.

    Attributes:
        seed: The seed of the random starting points.
        design_cache: A cache that is shared with other receivers, or None.
    """

    max_iterations: int = key(
        count(1, 1_000_000),
        DERIVED,
        "The solver's iteration limit. A design that reaches it is reported as unconverged",
        otherwise="500 for `fast`, else 200",
    )
    tolerance: float = key(
        number(0, 1),
        DERIVED,
        "The solver stops when the achieved or predicted decrease of the MSE falls below this",
        unit="share of the MSE",
        otherwise="5e-4 for `fast`, else 1e-6",
    )
    inner_iterations: int = key(
        count(1, 10_000_000),
        200,
        "The largest number of projected gradient steps in each update of F",
    )
    inner_tolerance: float = key(
        number(0, 1),
        1e-6,
        "The projected gradient descent stops when a step changes F by less than this",
        unit="share of ‖F‖",
    )
    start: str | Complex | Design = key(
        choice(STARTS),
        "strongest",
        "The [initial F](solvers.md#alternating-optimisation): the channel's `strongest` "
        "directions, `random` ones, or the `converged` digital design of the solver `fast`",
    )
    start_scale: float | None = key(
        number(1e-30, 1e30),
        None,
        "The spectral norm of the initial F",
        otherwise="[set from the channel and the budgets](solvers.md#alternating-optimisation)",
    )
    restarts: int = key(
        count(0, 1000), 0, "The number of additional starting points. The best design is kept"
    )
    truncation: float = key(
        number(0, 1e30),
        0.0,
        "A device whose [channel gain](solvers.md#channel-inversion) is below this stays silent",
        unit="linear power gain",
    )
    seed: int = 0
    design_cache: DesignCache | None = None

    def cache_key(self) -> Hashable:
        """Returns all that decides a design besides its problem, in a form that can be hashed."""
        if isinstance(self.start, str):
            return replace(self, design_cache=None)
        F = self.start.aggregation if isinstance(self.start, Design) else self.start
        return replace(self, design_cache=None, start=F.tobytes().hex())

    def starts_at(self, name: str) -> bool:
        """Returns whether `start` is this one of `STARTS`. For a warm start it returns False."""
        return isinstance(self.start, str) and self.start == name
