"""The interface through which a controller configures its receiver, block after block."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

from aircomp_sim.beamforming.problem import Band
from aircomp_sim.hardware.configuration import Configuration

State = TypeVar("State")


class Tuner(ABC, Generic[State]):
    """Turns each coherence block's design problem into a configuration.

    A tuner holds nothing that changes. Whatever it wants to remember goes into the state that
    `step` returns, which only the tuner reads. The controller drops that state at fixed blocks. So
    a chunk of a run that begins between two of them can repeat the steps since the last one, and
    results do not depend on how the run is cut into chunks.

    Attributes:
        keeps_state: Whether a step can depend on the previous one.
    """

    keeps_state: ClassVar[bool] = True

    @abstractmethod
    def step(self, band: Band, state: State | None) -> tuple[Configuration, State]:
        """Returns the configuration for this problem, and the state for the next block.

        Args:
            band: The design problem.
            state: What the previous block's step returned, or None to start from scratch. It must
                not be modified, because a block can be designed more than once.
        """

    @abstractmethod
    def fresh_start_interval(self, doppler_periods: float) -> int:
        """Returns the default number of blocks from one start from scratch to the next.

        `doppler_periods` is the duration of a block times the Doppler frequency.
        """


@dataclass(frozen=True)
class StatelessTuner(Tuner[None]):
    """Starts from scratch in every block, by calling `tune`."""

    tune: Callable[[Band], Configuration]

    keeps_state = False

    def step(self, band: Band, state: None) -> tuple[Configuration, None]:
        return self.tune(band), None

    def fresh_start_interval(self, doppler_periods: float) -> int:
        return 1
