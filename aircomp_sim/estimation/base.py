"""What every estimator is told, and what it gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from aircomp_sim.channels.base import Statistics
from aircomp_sim.channels.models.base import ChannelModel, LinkParameters
from aircomp_sim.core.arrays import Complex, Integers, Real, squared_norms
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import TEXT
from aircomp_sim.estimation.frame import Frame
from aircomp_sim.estimation.pilots import Pilots
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.response import FrontEnd, Response
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.tuning.refitting import EffectiveBasis

ChunkCache = dict[str, Any]
"""Work that a later chunk of the same point may take up. No result may depend on what it holds."""

ErrorPower = Callable[[Complex, Complex], Real]
"""Takes F and the precoders W, and returns E ‖F E_k W_k‖² [device] for the CSI error E_k."""


def variance_along(F: Complex, W: Complex, power: Real, otherwise: Real) -> Real:
    """Returns `power` / (‖F‖² ‖W_k‖²) as [..., device], and `otherwise` for a silent device."""
    white_power = squared_norms(F)[..., None] * squared_norms(W)
    variance = otherwise * np.ones(white_power.shape)
    return np.divide(power, white_power, variance, where=white_power > 0)


@dataclass(frozen=True)
class Estimate:
    """A channel estimate. For a whole band, every array has a subcarrier axis in front.

    Attributes:
        H: Ĥ [device, ap_antenna, device_antenna].
        error_variance: [device], the mean variance of the errors of its entries.
        error_power: Describes an error that is correlated across the antennas. It is None if the
            error is taken to be white.
    """

    H: Complex
    error_variance: Real
    error_power: ErrorPower | None = None

    @classmethod
    def of_band(cls, estimates: Sequence["Estimate"]) -> "Estimate":
        """Joins the estimates of the subcarriers."""
        H = np.array([each.H for each in estimates])
        error_variance = np.array([each.error_variance for each in estimates])
        powers = [each.error_power for each in estimates if each.error_power]

        def error_power(F: Complex, W: Complex) -> Real:
            F = np.broadcast_to(F, (len(W), *F.shape[1:]))
            return np.array([power(F[s], W[s]) for s, power in enumerate(powers)])

        return cls(H, error_variance, error_power if powers else None)

    def effective_error_variance(self, F: Complex, W: Complex) -> Real:
        """Returns the variance of a white error that would cost this design as much MSE.

        That is E ‖F E_k W_k‖² / (‖F‖² ‖W_k‖²). With correlated antennas or a line of sight, the
        error is largest in just those directions in which a design has its array gain.
        """
        if self.error_power is None:
            return self.error_variance
        return variance_along(F, W, self.error_power(F, W), self.error_variance)


@dataclass(frozen=True)
class EffectiveCsi:
    """The channel behind a network that is set, in coordinates in which the noise is white.

    Attributes:
        estimate: Its second axis but last is those coordinates.
        noise_variance: [subcarrier].
        basis: Relates the hardware to those coordinates.
    """

    estimate: Estimate
    noise_variance: Real
    basis: EffectiveBasis


@dataclass(frozen=True)
class ReceiverContext:
    """The receiver that an estimator works for, and its link.

    Attributes:
        budgets: [device], the power of the pilots.
        latency: The slots that a design takes.
        longest_scan: The most rounds that any receiver of the point needs to see all its antennas.
        repeats: The receiver's own `pilot_repeats`.
        is_robust: Whether its design counts on an error that is independent of the estimate.
        has_own_precoders: Whether its method's precoders are the subject of the study.
        is_distorted: Whether its pilots pass through a stage that is not linear.
    """

    hardware: Hardware
    link_parameters: LinkParameters
    channel: ChannelModel
    budgets: Real
    slots_per_block: int
    latency: int
    longest_scan: int
    repeats: int | None
    is_robust: bool
    has_own_precoders: bool
    is_distorted: bool

    def pilots(self, repeats: int = 1, comb: int = 1) -> Pilots:
        """Returns the devices' pilots."""
        seed = self.link_parameters.seed if self.is_distorted else None
        return Pilots(self.budgets, self.link_parameters.shape[2], repeats, comb, seed)


class PilotSamples(NamedTuple):
    """A receiver's samples of the pilots in consecutive slots.

    Attributes:
        front_end: The index of the front end through which they came.
        source: [slot, device, device_antenna], the `Pilots.source` of these slots.
        samples: [slot, subcarrier, output].
        agc_power: [round, rf_chain], the input power of the last nonlinearity in the RF chains,
            as its AGC measured it. It is None if the RF chains are linear.
    """

    front_end: int
    source: Complex
    samples: Complex
    agc_power: Real | None = None


class PilotChannel(Protocol):
    """What an estimator sees of the signal path. Channels end at the receiver's ports."""

    def true_channel(self, block: int) -> Complex:
        """Returns H [subcarrier, device, port, device_antenna] in the block's first slot."""

    def statistics(self, block: int) -> Statistics:
        """Returns the channel's statistics on each subcarrier, which an estimator may assume."""

    def carry_pilots(
        self,
        block: int,
        pilots: Pilots,
        edges: Integers,
        front_ends: Sequence[FrontEnd],
        purpose: str,
    ) -> Iterator[PilotSamples]:
        """Carries pilots through one front end after the other, and yields their samples in order.

        The slots have their own channel and noise, whenever this is called.

        Args:
            block: The coherence block.
            pilots: The sequences that the devices send.
            edges: Front end i is connected from slot `edges[i]` of the block up to `edges[i + 1]`.
            front_ends: The linear maps from the ports. They must end at the RF chains if those
                have a nonlinearity.
            purpose: Keys the random generator of the receiver's own noise.
        """


class EstimatorSession(ABC):
    """An estimator at work. It may be asked for any blocks in any order, with the same results.

    Attributes:
        refining_rounds: Those that go through a block's own F, once that is designed.
    """

    refining_rounds = 0

    @abstractmethod
    def estimate(self, block: int, hardware: Hardware) -> Estimate:
        """Estimates the channel to all antennas, for this block's design."""

    def estimate_effective_channel(
        self, block: int, hardware: Hardware, config: Configuration, response: Response
    ) -> EffectiveCsi:
        """Estimates the channel behind a configuration, from this block's rounds through it."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Estimator(ABC):
    """The keys of [csi], which a subclass adds to, and the way to an `EstimatorSession`."""

    estimator: str = key(TEXT, "perfect", "How the controller [learns the channel](estimation.md)")

    errs: ClassVar[bool] = True
    has_pilots: ClassVar[bool] = False
    wants_robust_designs: ClassVar[bool] = False
    is_smooth: ClassVar[bool] = False  # whether its estimate changes as slowly as the channel

    @abstractmethod
    def listen(
        self, context: ReceiverContext, pilot_channel: PilotChannel, kept: ChunkCache
    ) -> EstimatorSession:
        """Starts to work for one receiver."""

    def frame(self, context: ReceiverContext) -> Frame:
        """Says which slots its pilots take."""
        return Frame(0, 0, None, context.slots_per_block, context.latency)

    def remembered_blocks(self, context: ReceiverContext) -> int:
        """Says from how many blocks before its own an estimate may use pilots."""
        return 0

    def faults(self, context: ReceiverContext) -> Iterator[str]:
        """Says why it cannot work at this site."""
        yield from ()

    def caveats(self, context: ReceiverContext) -> Iterator[str]:
        """Says what its numbers rest on."""
        yield from ()

    def working_bytes(self, context: ReceiverContext) -> dict[str, int]:
        """Estimates the memory that the estimator takes, by the key that causes it."""
        return {}
