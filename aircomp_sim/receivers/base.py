"""What all receivers have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from aircomp_sim.beamforming.problem import Band, Options, Problem
from aircomp_sim.beamforming.solvers import GAINS, Solver
from aircomp_sim.core.arrays import Complex
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import choice, number
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.response import Response

PORTS = ("row_port", "column_port")
"""The axes of a matrix over a circuit's ports."""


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

    @property
    def combiner(self) -> Self:
        """What turns a configuration into a response."""
        return self

    @abstractmethod
    def tune(self, band: Band, solver: Solver, options: Options) -> Configuration:
        """Chooses the network's settings, and each subcarrier's stage and precoders."""

    @abstractmethod
    def respond(self, config: Configuration) -> Response:
        """Works out what the configuration does."""

    @abstractmethod
    def scan(self) -> list[Response]:
        """Returns the responses to the `listening_count` settings for pilots."""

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
