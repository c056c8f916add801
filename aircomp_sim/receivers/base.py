"""What all receivers have in common.

An analog network with matrix A hands its RF chains (A y + v) / 2, where v is the noise of the
chains and of the network's own losses. A baseband stage follows.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from aircomp_sim.beamforming.problem import Band, Design, Options, Problem
from aircomp_sim.beamforming.solvers import GAINS, Solver
from aircomp_sim.core.arrays import Complex, Real, applied, herm
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import choice, number

PORTS = ("row_port", "column_port")
"""The axes of a matrix over a circuit's ports."""


@dataclass(frozen=True)
class FrontEnd:
    """The path that signals take: a linear map from the antennas, and noise of its own.

    That of a whole band has a subcarrier axis in front, of length 1 if they are all alike.

    Attributes:
        transfer: [output, ap_antenna], output volts for each antenna volt.
        noise: [output, output], the covariance of what it adds; None if it adds nothing.
    """

    transfer: Complex
    noise: Complex | None = None

    @classmethod
    def over_band(cls, ends: Sequence["FrontEnd"]) -> "FrontEnd":
        """From those of the subcarriers."""
        noise = None if ends[0].noise is None else np.array([each.noise for each in ends])
        return cls(np.array([each.transfer for each in ends]), noise)

    def on(self, subcarrier: int) -> "FrontEnd":
        """The reverse."""
        noise = None if self.noise is None else self.noise[subcarrier]
        return FrontEnd(self.transfer[subcarrier], noise)

    @cached_property
    def _noise_root(self) -> Complex:
        assert self.noise is not None
        values, vectors = np.linalg.eigh(self.noise)
        return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]

    def output(self, voltages: Complex, white: Callable[[], Complex]) -> Complex:
        """[slot, subcarrier, output] for the antennas' voltages; `white` gives CN(0, 1) draws."""
        clean = applied(self.transfer, voltages)
        return clean if self.noise is None else clean + applied(self._noise_root, white())

    def total_noise(self, antenna_variance: float) -> Complex:
        """The covariance of all noise at the outputs."""
        passed = antenna_variance * self.transfer @ herm(self.transfer)
        return passed + (0 if self.noise is None else self.noise)

    def noise_power(self, antenna_variance: float) -> float:
        """Its mean over the outputs."""
        return float(self.total_noise(antenna_variance).diagonal().real.mean())

    def amplified(self, factor: float) -> "FrontEnd":
        noise = None if self.noise is None else factor**2 * self.noise
        return FrontEnd(factor * self.transfer, noise)


@dataclass(frozen=True)
class Listening:
    """One setting of the network while pilots are sent, and what the controller believes it is."""

    actual: FrontEnd
    believed: FrontEnd


@dataclass(frozen=True)
class Tuning:
    """A design as the hardware realises it on one subcarrier.

    Attributes:
        design: What the solver returned.
        front_end: What the signals pass through.
        precoders: What the devices are told.
        aggregation: The F of the formula, gain included.
        added_noise: The C of the formula.
        expected: The MSE that the controller expects, from what it knows.
        believed: Makes the front end as the controller knows it, if that may be another.
    """

    design: Design
    front_end: FrontEnd
    precoders: Complex
    aggregation: Complex
    added_noise: Complex | float
    expected: float
    settings: Real
    baseband: Complex
    believed: Callable[[], FrontEnd] | None = None
    problem: Problem | None = None

    @cached_property
    def setting(self) -> Listening:
        """For pilots that pass through this tuning."""
        return Listening(self.front_end, self.believed() if self.believed else self.front_end)

    def refitted(self, factor: float, precoders: Complex, expected: float) -> "Tuning":
        """The same network with other precoders, and with its gain times `factor`."""
        F, added = factor * self.aggregation, factor**2 * self.added_noise
        front_end = self.front_end.amplified(factor)
        believed = partial(self.setting.believed.amplified, factor)
        return Tuning(
            self.design,
            front_end,
            precoders,
            F,
            added,
            expected,
            self.settings,
            factor * self.baseband,
            believed,
        )


@dataclass(frozen=True, kw_only=True)
class Hardware(ABC):
    """A kind of receiver at one size. A subclass declares its own keys of [receivers.NAME]."""

    antennas: int
    streams: int
    noise_variance: float
    carrier_hz: float
    offsets_hz: tuple[float, ...]  # of the subcarriers
    seed: int

    gain: str = key(
        choice(GAINS),
        "none",
        "What follows a MiLAC's RF chains: `auto` is one scalar gain, `matrix` a baseband stage. "
        "The others always have that stage, as has a MiLAC with more chains than streams",
    )
    rf_noise_db: float | None = key(
        number(-200, 100), None, "The noise that each RF chain adds", unit="dB over σ²"
    )

    solvers: ClassVar[Mapping[str, Solver]]  # those that design for it, by name
    analog: ClassVar[bool] = True  # whether its RF chains follow an analog network

    def faults(self, solver: Solver) -> Iterator[str]:
        """Says what is wrong with its keys together. Each message begins with a key's name."""
        yield from ()

    def caveats(self) -> Iterator[tuple[str, str]]:
        """What its numbers rest on, each with the key that changes it when true."""
        yield from ()

    def in_block(self, block: int) -> Self:
        """The unit that this block's design is for."""
        return self

    @property
    def has_gain(self) -> bool:
        """Whether it can amplify after its RF chains."""
        return True

    @property
    def optimises_parts(self) -> bool:
        """Whether it searches for its parts' settings, from the solver's design."""
        return False

    @property
    def shares_network(self) -> bool:
        """Whether one setting of a network serves more than one subcarrier's L streams."""
        return False

    @property
    def chains(self) -> int:
        """Its RF chains."""
        return self.antennas

    @property
    def listening_count(self) -> int:
        """How many settings it takes to see all antennas."""
        return -(-self.antennas // self.chains)

    @property
    def rf_noise(self) -> float:
        """The variance of each RF chain's share of v."""
        return (
            0.0 if self.rf_noise_db is None else self.noise_variance * 10 ** (self.rf_noise_db / 10)
        )

    @property
    @abstractmethod
    def tunable_components(self) -> int:
        """The number of tunable analog parts."""

    @abstractmethod
    def tune(self, problem: Problem, solver: Solver, options: Options) -> Tuning:
        """Designs for `problem` and sets the hardware; `options` limit any search of its own."""

    def tune_band(self, band: Band, solver: Solver, options: Options) -> list[Tuning]:
        """For each subcarrier."""
        return [replace(self.tune(problem, solver, options), problem=problem) for problem in band]

    @abstractmethod
    def listening(self) -> list[Listening]:
        """The `listening_count` settings for pilots, each for the whole band."""

    def attributes(self) -> dict[str, Any]:
        """What a results file says about this receiver."""
        return {"rf_chains": self.chains, "tunable_components": self.tunable_components}

    def axes(self) -> dict[str, int]:
        """Returns the lengths of its outputs' axes, where those are not the link's."""
        return {}

    def working_bytes(self) -> int:
        """Roughly the memory that one tuning takes beyond the solver's."""
        return 0

    def tuning_seconds(self) -> float:
        """Roughly the time that it takes beyond the solver's, at the paper's sizes."""
        return 0.0


def expected_mse(problem: Problem, F: Complex, W: Complex, added_noise: Complex | float) -> float:
    """The objective, with the noise that the receiver adds."""
    added = float(np.trace(np.atleast_2d(added_noise)).real)
    return problem.mse(F, W) + added / (2 * len(W)) ** 2
