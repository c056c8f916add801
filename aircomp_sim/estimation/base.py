"""The interface of a channel estimator, and the types that it takes and returns.

An `Estimator` holds the keys of the [csi] table. For each receiver it starts an `EstimatorSession`,
which reaches the signal path through a `PilotChannel`. In each coherence block, the session gives
the channel state information (CSI) to the *controller*, which makes the access point's designs.

These terms are used throughout the package:

- F `[stream, ap_antenna]` is the whole aggregation matrix, analog network and baseband matrix
  together, and W `[device, device_antenna, stream]` holds the precoders.
- A receiver's *ports* are its antennas, after any feed or matching network; see
  `hardware/ports.py`. A *front end* is a linear map from the ports to outputs, which are the RF
  chains or the streams.
- In a *pilot round*, all device antennas send their orthogonal pilot sequences at the same time.
- A *beam sweep* is the ⌈M / R⌉ rounds in which a receiver with R RF chains observes all M antennas,
  with another setting of its analog network in each round. A digital receiver needs only one round.
- The *effective channel* is F H_k, the channel through a designed F. One round is enough to
  estimate it. Rounds that are spent on it are called *refining rounds*.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from aircomp_sim.beamforming.noise import NoiseCovariance
from aircomp_sim.channels.base import Statistics
from aircomp_sim.channels.models.base import ChannelModel, LinkParameters
from aircomp_sim.core.arrays import Complex, Integers, Real, herm, squared_norms
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import TEXT
from aircomp_sim.estimation.frame import Frame
from aircomp_sim.estimation.interference import KnownInterference
from aircomp_sim.estimation.pilots import Pilots
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.oscillators import Oscillators
from aircomp_sim.hardware.response import FrontEnd, Response
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.tuning.refitting import EffectiveBasis

ChunkCache = dict[str, Any]
"""Work that later blocks of a sweep point may reuse in this process. It never changes a result."""

ErrorPower = Callable[[Complex, Complex], Real]
"""Takes F and the precoders W, and returns E ‖F E_k W_k‖² `[device]` for the CSI error E_k."""


def equivalent_white_variance(F: Complex, W: Complex, power: Real, fallback: Real) -> Real:
    """Returns the variance of independent entries of X_k for which E ‖F X_k W_k‖² equals `power`.

    That variance is `power` / (‖F‖² ‖W_k‖²), with the axes `[..., device]`. Where F or W_k is zero,
    as for a silent device, the result is `fallback`.
    """
    white_power = squared_norms(F)[..., None] * squared_norms(W)
    variance = fallback * np.ones(white_power.shape)
    return np.divide(power, white_power, variance, where=white_power > 0)


@dataclass(frozen=True)
class Estimate:
    """A channel estimate, with the error that the estimator claims for it.

    In an estimate for all subcarriers, every array has a subcarrier axis in front.

    Attributes:
        H: The estimate Ĥ `[device, ap_antenna, device_antenna]`.
        error_variance: `[device]`, the variance of the error, averaged over the entries of Ĥ_k.
        error_power: Describes an error that is correlated across the antennas. It is None if the
            error is taken to be white.
    """

    H: Complex
    error_variance: Real
    error_power: ErrorPower | None = None

    @classmethod
    def stack_subcarriers(cls, estimates: Sequence["Estimate"]) -> "Estimate":
        """Joins one estimate for each subcarrier into an estimate with a subcarrier axis.

        All or none of them have an `error_power`. The joined one takes F and W with a subcarrier
        axis, which may have the length 1 in F, and returns `[subcarrier, device]`.
        """
        H = np.array([each.H for each in estimates])
        error_variance = np.array([each.error_variance for each in estimates])
        error_powers = [each.error_power for each in estimates if each.error_power]

        def error_power(F: Complex, W: Complex) -> Real:
            F = np.broadcast_to(F, (len(W), *F.shape[1:]))
            return np.array([power(F[s], W[s]) for s, power in enumerate(error_powers)])

        return cls(H, error_variance, error_power if error_powers else None)

    def effective_error_variance(self, F: Complex, W: Complex) -> Real:
        """Returns the variance of a white error that would cost the design F, W as much MSE.

        That is E ‖F E_k W_k‖² / (‖F‖² ‖W_k‖²). With correlated antennas or a line of sight, the
        error is largest in just those directions in which a design has its array gain.
        """
        if self.error_power is None:
            return self.error_variance
        return equivalent_white_variance(F, W, self.error_power(F, W), self.error_variance)

    def error_variance_beside(self, interference: KnownInterference, noise_variance: float) -> Real:
        """Returns the error variance `[subcarrier, device]` that a design will meet.

        Interference hides the channel in some directions, where the error is then large. A design
        avoids those directions. The MMSE combiner for the devices' sum stands in for it here.
        """
        if interference.channels is None or self.error_power is None:
            return self.error_variance
        S, K, _, N = self.H.shape
        white_variance = noise_variance + interference.residual_variance
        noise = NoiseCovariance(white_variance, interference.channels)
        F = herm(noise.whiten(noise.whiten(self.H.sum(1))))
        return self.effective_error_variance(F, np.broadcast_to(np.eye(N), (S, K, N, N)))


@dataclass(frozen=True)
class EffectiveCsi:
    """An estimate of the effective channel, which lies behind a configured analog network.

    Its rows, or *coordinates*, are the receiver's L outputs, or its R RF chains after a whitening
    filter. Their noise is taken to be white, so the controller can treat each one like an antenna.

    Attributes:
        estimate: The estimate, with H `[subcarrier, device, coordinate, device_antenna]`.
        noise_variance: `[subcarrier]`, the variance of the noise and the interference in each
            coordinate.
        basis: Turns a combiner for those coordinates back into a baseband matrix.
    """

    estimate: Estimate
    noise_variance: Real
    basis: EffectiveBasis


@dataclass(frozen=True)
class ReceiverContext:
    """What an estimator knows about the receiver that it works for, and about the link.

    Attributes:
        hardware: The receiver's hardware. If its component defects are redrawn, the session's
            methods get each block's own manufactured unit.
        link_parameters: The link's sizes, frequencies, slot duration and seed.
        channel: The channel model.
        budgets: `[device]`, the power budgets P_k. The pilots use them in full.
        slots_per_block: The number of time slots in a coherence block.
        latency: The number of slots that it takes to compute a design.
        longest_beam_sweep: The most rounds that any receiver of this link needs for a beam sweep.
            The Wiener filter gives all receivers the same pilot time, and derives it from this.
        repeats: The receiver's own `pilot_repeats`, or None if it has none.
        is_robust: Whether the design is robust, and so assumes that the CSI error is independent
            of the estimate.
        has_own_precoders: Whether the receiver uses a user's own method or channel inversion.
            Refining rounds would replace those precoders with optimal ones, so are off by default.
        uses_reciprocity: Whether the devices find their precoders from downlink pilots. Refining
            rounds are then of little use, and are off by default too.
        is_distorted: Whether the pilots pass through a nonlinearity, such as a PA or an ADC.
        oscillators: The devices' oscillators, which rotate the pilots too.
        has_phase_errors: Whether the oscillators or the errors in [devices] rotate the data.
        interferers: The number of interferers.
        downlink_slots: The slots that it takes to hand out a design's precoders.
        max_data_slots: The most slots of a block that carry data; None if the link never sleeps.
    """

    hardware: Hardware
    link_parameters: LinkParameters
    channel: ChannelModel
    budgets: Real
    slots_per_block: int
    latency: int
    longest_beam_sweep: int
    repeats: int | None
    is_robust: bool
    has_own_precoders: bool
    uses_reciprocity: bool
    is_distorted: bool
    oscillators: Oscillators
    has_phase_errors: bool
    interferers: int
    downlink_slots: int
    max_data_slots: int | None

    def build_frame(
        self,
        round_slots: int = 0,
        beam_sweep_rounds: int = 0,
        beam_sweep_interval: int | None = None,
        refining_slots: int = 0,
    ) -> Frame:
        """Returns the receiver's frame with these pilots. `Frame` explains the arguments."""
        return Frame(
            round_slots,
            beam_sweep_rounds,
            beam_sweep_interval,
            self.slots_per_block,
            self.latency,
            refining_slots,
            self.downlink_slots,
            self.max_data_slots,
        )

    def build_pilots(self, repeats: int = 1, comb: int = 1) -> Pilots:
        """Returns the devices' pilots.

        Ahead of a nonlinearity they get random phases, so that its distortion averages out.
        """
        seed = self.link_parameters.seed if self.is_distorted else None
        _, _, N = self.link_parameters.shape
        return Pilots(self.budgets, N, repeats, comb, seed)


class PilotSamples(NamedTuple):
    """A receiver's samples of the pilots in consecutive slots.

    Attributes:
        front_end: The index of the front end through which the samples came.
        source: `[slot, device, device_antenna]`, the pilot symbols that were sent in these slots.
        samples: The received samples `[slot, subcarrier, output]`.
        agc_power: `[round, rf_chain]`, the input power of the last nonlinearity in the RF chains,
            as its AGC measured it. It is None if the RF chains are linear.
    """

    front_end: int
    source: Complex
    samples: Complex
    agc_power: Real | None = None


class PilotChannel(Protocol):
    """An estimator's access to the signal path. Its channels end at the receiver's ports."""

    def true_channel(self, block: int) -> Complex:
        """Returns H `[subcarrier, device, port, device_antenna]` in the block's first slot.

        It includes the phase that each device's oscillator has then, apart from its jitter.
        """

    def statistics(self, block: int) -> Statistics:
        """Returns the channel's statistics on each subcarrier, which an estimator may assume."""

    def interference(self, block: int, intervals: Integers) -> KnownInterference:
        """Returns the interference that the controller assumes, from what it knows in this block.

        Args:
            block: The coherence block, at whose start the interferers' channels are known.
            intervals: `[interval, 2]`, the starts and ends of the slots that the result is for,
                counted from that block's start.
        """

    def carry_pilots(
        self,
        block: int,
        pilots: Pilots,
        edges: Integers,
        front_ends: Sequence[FrontEnd],
        purpose: str,
    ) -> Iterator[PilotSamples]:
        """Carries pilots through one front end after the other, and yields their samples in order.

        The channel and the noise depend only on the slots, and not on when this method is called.

        Args:
            block: The coherence block.
            pilots: The sequences that the devices send.
            edges: Front end i is connected from slot `edges[i]` of the block up to `edges[i + 1]`.
            front_ends: The linear maps from the ports. They must end at the RF chains if those
                have a nonlinearity.
            purpose: Selects the random numbers for the noise that the network and the RF chains add
                to the antennas' noise.
        """


class EstimatorSession(ABC):
    """Estimates the channel for one receiver.

    The blocks may be requested in any order, and the results must not depend on that order.

    Attributes:
        refining_rounds: The number of pilot rounds in each block that pass through the F that was
            designed in that block.
        estimate_macs: The real multiply-adds that a controller needs for the last `estimate`.
        refining_macs: Those for the last `estimate_effective_channel`.
    """

    refining_rounds = 0
    estimate_macs = 0.0
    refining_macs = 0.0

    @abstractmethod
    def estimate(self, block: int, hardware: Hardware) -> Estimate:
        """Estimates the channel to all antennas on all subcarriers, for this block's design."""

    def estimate_effective_channel(
        self,
        block: int,
        hardware: Hardware,
        config: Configuration,
        response: Response,
        interference: KnownInterference,
    ) -> EffectiveCsi:
        """Estimates the effective channel from the block's pilots that pass through a designed F.

        Only an estimator that sends such pilots has to implement this method.

        Args:
            block: The coherence block.
            hardware: The manufactured unit that receives the pilots.
            config: The design, whose analog network stays as it is.
            response: The hardware's response to `config`.
            interference: The interference to expect in the block's data slots. It is assumed for
                the pilots too, which directly precede those.
        """
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Estimator(ABC):
    """An estimator holds the keys of the [csi] table, and starts an `EstimatorSession` from them.

    A subclass declares its further keys as fields, and implements `start_session`. The other
    methods have defaults that suit an estimator without pilots.

    Attributes:
        has_csi_error: Whether the estimate can differ from the true channel.
        has_pilots: Whether the estimator sends pilots.
        is_robust_by_default: The default of the key `receivers.NAME.robust`.
        is_smooth: Whether the estimate changes as slowly over time as the channel does, so that a
            warm start pays. It does not if its error is independent from block to block.
        predicts_ageing: Whether the estimate's error variance includes the change of the channel
            and of the oscillators' phases until the data is sent.
    """

    estimator: str = key(
        TEXT,
        "perfect",
        "How the controller obtains its [channel state information (CSI)](estimation.md)",
    )

    has_csi_error: ClassVar[bool] = True
    has_pilots: ClassVar[bool] = False
    is_robust_by_default: ClassVar[bool] = False
    is_smooth: ClassVar[bool] = False
    predicts_ageing: ClassVar[bool] = False

    @abstractmethod
    def start_session(
        self, context: ReceiverContext, pilot_channel: PilotChannel, cache: ChunkCache
    ) -> EstimatorSession:
        """Starts a session that estimates the channel for one receiver."""

    def frame(self, context: ReceiverContext) -> Frame:
        """Returns the frame structure, which says which slots this receiver's pilots take."""
        return context.build_frame()

    def remembered_blocks(self, context: ReceiverContext) -> int:
        """Returns the number of earlier blocks whose pilots an estimate may use."""
        return 0

    def faults(self, context: ReceiverContext) -> Iterator[str]:
        """Yields a message for each reason why the estimator cannot work for this receiver."""
        yield from ()

    def caveats(self, context: ReceiverContext) -> Iterator[str]:
        """Yields notes on the estimator's assumptions that limit what the results show."""
        yield from ()

    def working_bytes(self, context: ReceiverContext) -> dict[str, int]:
        """Estimates the bytes of memory that the estimator needs, by the responsible key."""
        return {}
