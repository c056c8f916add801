"""An access point's controller, which makes the `Decision` for each coherence block.

It gets channel state information (CSI) from the estimator, poses the design problem, and has the
receiver's tuner solve it. A full design chooses F and the precoders from the channel to all
antennas. A refit leaves the analog network as it is, and chooses the baseband matrices and the
precoders anew from pilots for the effective channel F H_k. The downlink then hands the precoders to
the devices.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arithmetic import MacCounter
from aircomp_sim.core.arrays import Real
from aircomp_sim.estimation.base import ChunkCache, Estimate, PilotChannel
from aircomp_sim.estimation.interference import KnownInterference
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver
from aircomp_sim.simulation.decision import Decision
from aircomp_sim.simulation.downlink import DeliverPrecoders
from aircomp_sim.simulation.downlink.headroom import Headroom
from aircomp_sim.simulation.downlink.reciprocity import equivalent_csi_error
from aircomp_sim.simulation.phase_errors import expected_coherence
from aircomp_sim.simulation.symbol_sources import SymbolSource
from aircomp_sim.simulation.tuner_states import TunerStates
from aircomp_sim.tuning.adc_loading import step_with_loaded_adcs
from aircomp_sim.tuning.phase_robust import apply_to_true_problem, pose_equivalent_problem
from aircomp_sim.tuning.refitting import Refitter

# The designs of this many beam sweeps are cached: the newest, and those that later blocks may still
# use because of the design latency.
_CACHED_BEAM_SWEEPS = 3
# A device with nothing to send is given this symbol variance, relative to the largest one.
_MIN_RELATIVE_VARIANCE = 1e-12
# A change in the CSI error variance by less than this fraction is not worth a second design.
_REDESIGN_THRESHOLD = 0.1

# An unbiased link needs each stream to have this fraction of the strongest stream's amplitude.
_MIN_STREAM_RATIO = 0.5
# Under a sum-power constraint, each subcarrier needs this fraction of the strongest one's.
_MIN_SUBCARRIER_RATIO = 0.15
# Above this end-to-end gain of the strongest stream, it is not the noise that suppresses others.
_FULL_GAIN = 0.99
# At low SNR the end-to-end gain is about proportional to the power. A boost aims at this gain.
_BOOST_TARGET_GAIN = 0.5
_MIN_BOOST = 4.0  # a factor on the power
_MAX_BOOST_STEPS = 12
# Where the CSI error limits the gain, boosts never help. Beyond this total, they would make F so
# small that it is lost in the rounding errors of a MiLAC's circuit.
_MAX_TOTAL_BOOST = 1e13

DecisionCache = dict[tuple[str, int], Decision]
"""The decisions that are already made, by the receiver's name and the block."""

_Solve = Callable[[Band], Decision]


class _Adjustments(NamedTuple):
    """How one block's design has shown that the design problem should be changed.

    A search is repeated for the changed problem. A tracking controller has no time for that, and
    changes the next block's problem instead.

    Attributes:
        boosts: `[subcarrier, 1]`, the factor on the budgets that keeps all streams alive.
        error_factors: `[subcarrier, device]`, the factor on the variance of the CSI error.
        power_margin: `[subcarrier, 1]`, the divisor of the budgets that leaves headroom.
    """

    boosts: Real
    error_factors: Real
    power_margin: Real | float


class _State(NamedTuple):
    """What a design leaves for the next: the tuner's state and, with tracking, `_Adjustments`."""

    of_tuner: object = None
    adjustments: _Adjustments | None = None


def _power_boosts(decision: Decision) -> Real:
    """Returns the factor `[subcarrier]` by which to raise the power that the design assumes.

    The factor is 1 where the design has given up on no stream. The streams' amplitudes are the
    singular values of the mean end-to-end gain. Under a sum-power constraint a design can give up
    on whole subcarriers too, and all subcarriers get the same factor.
    """
    singular_values = np.linalg.svd(decision.mean_link_gain(), compute_uv=False)
    # More power cannot undo the shrinkage that phase errors cause, so it is left out.
    singular_values /= np.reshape(decision.coherence, (-1, 1)) ** 2
    strongest, weakest = singular_values[:, [0, -1]].T
    is_balanced = (weakest >= _MIN_STREAM_RATIO * strongest) | (strongest > _FULL_GAIN)
    if decision.is_pooled:
        is_served = (strongest >= _MIN_SUBCARRIER_RATIO * strongest.max()) | (strongest == 0)
        is_balanced[:] = (is_balanced & is_served).all()
        strongest[:] = strongest.max()
    boosts = np.maximum(_MIN_BOOST, _BOOST_TARGET_GAIN / np.where(is_balanced, 1, strongest))
    return np.where(is_balanced, 1.0, boosts)


def _solve_with_margin(solve: _Solve, band: Band, margin: Real | float) -> Decision:
    """Solves the problem for budgets that are lower by the factor `margin` `[subcarrier, 1]`."""
    return replace(solve(replace(band, power=band.power / margin)), band=band, power_margin=margin)


class Controller:
    """Makes one receiver's decision for each block, from estimated or perfect CSI.

    In all methods, `variances` are those of the devices' symbols, as `[subcarrier, device]`.

    Args:
        point: The sweep point.
        receiver: The receiver to design for.
        pilot_channel: The path over which the estimator gets its pilots.
        deliver_precoders: The receiver's downlink.
        decisions: The decisions that are shared with other chunks of the same block, or None.
        cache: This receiver's work that later chunks of the sweep point may reuse.
        source: The source of the symbols, which knows their variances.

    Attributes:
        session: The receiver's channel estimator.
    """

    def __init__(
        self,
        point: Point,
        receiver: Receiver,
        pilot_channel: PilotChannel,
        deliver_precoders: DeliverPrecoders,
        decisions: DecisionCache | None,
        cache: ChunkCache,
        source: SymbolSource,
    ) -> None:
        self._point = point
        self._system = point.system
        self._deliver_precoders = deliver_precoders
        self._oscillators = point.oscillators.build(point.link_parameters)
        uses_reciprocity = point.downlink.uses_reciprocity
        self._headroom = Headroom(point, receiver, pilot_channel) if uses_reciprocity else None
        self._receiver = receiver
        self._pilot_channel = pilot_channel
        self._decisions = decisions
        self._source = source
        self._is_pooled = point.ofdm.is_pooled
        self.session = point.csi.start_session(receiver.context, pilot_channel, cache)
        self._beam_sweep_designs: dict[int, Decision] = {}  # by the block of the beam sweep
        self._tuner_states = TunerStates(point, receiver, cache, source.can_decide_past)

    def decide(self, block: int) -> Decision:
        """Returns the decision for this block, from the shared decisions if it is among them."""
        decisions = {} if self._decisions is None else self._decisions
        key = (self._receiver.name, block)

        def design_for(variances: Real, long_term_variances: Real) -> Decision:
            decision = self._design_or_refit(block, variances, long_term_variances)
            if self._headroom:
                with MacCounter() as counter:
                    decision = self._headroom.apply(block, decision)
                decision = replace(decision, macs=decision.macs + counter.total)
            return self._deliver_precoders(block, decision)

        if key not in decisions:
            decisions[key] = self._source.decide(block, design_for, self._system)
        return decisions[key]

    def _design_or_refit(self, block: int, variances: Real, long_term_variances: Real) -> Decision:
        """Makes the decision that the receiver's pilots in this block allow.

        Without periodic beam sweeps, each block gets a full design, and then a refit if it also has
        pilots for the effective channel. With them, a block refits the design of the latest beam
        sweep that is ready. That design serves many blocks, so it is made for
        `long_term_variances`, which are those of all the data.
        """
        frame = self._receiver.frame
        if frame.beam_sweep_interval is None:
            full = self._design(block, variances)
            return self._refit(block, full, variances) if self.session.refining_rounds else full
        designs = self._beam_sweep_designs
        beam_sweep_block = frame.beam_sweep_block_for(block)
        if beam_sweep_block not in designs:
            if len(designs) == _CACHED_BEAM_SWEEPS:
                del designs[min(designs)]
            designs[beam_sweep_block] = self._design(beam_sweep_block, long_term_variances)
        full = designs[beam_sweep_block]
        if block and frame.beam_sweep_block_for(block - 1) == beam_sweep_block:
            full = replace(full, macs=0.0)  # Only the first block that uses a design pays for it.
        return self._refit(block, full, variances) if frame.has_refining_round(block) else full

    def _pose_problem(self, estimate: Estimate, noise_variance: Real, variances: Real) -> Band:
        """Returns the design problem, in units in which each subcarrier's largest variance is 1.

        Under a sum-power constraint, all subcarriers share one unit. A device whose symbols have
        the relative variance v may use ‖W_k‖² <= P_k / v. The built-in solvers see a device with
        nothing to send as one whose channel is zero.
        """
        H = estimate.H
        largest = variances.max(None if self._is_pooled else 1, keepdims=True)
        relative = np.divide(variances, largest, np.ones(variances.shape), where=largest > 0)
        if not (relative.all() or self._receiver.method.is_user_design):
            H = H * (relative > 0)[..., None, None]
        relative = np.maximum(relative, _MIN_RELATIVE_VARIANCE)
        power = self._system.budgets / relative
        # A design that is not robust is told that the CSI has no error.
        error_variance = estimate.error_variance * self._receiver.uses_csi_error
        if self._point.downlink.uses_reciprocity:  # The precoders follow from the devices' own CSI.
            devices_error = equivalent_csi_error(self._point, noise_variance)
            error_variance = devices_error * np.ones(error_variance.shape)
        streams = self._system.streams
        return Band(H, streams, power, noise_variance, error_variance, relative, self._is_pooled)

    def _solve_keeping_streams(self, solve: _Solve, band: Band) -> Decision:
        """Solves the problem, and for an unbiased link makes sure that no stream is given up.

        At low SNR the minimum-MSE design gives up on some streams, and no equaliser can bring those
        back. An unbiased link therefore designs for more and more power until it has them all.
        `Decision.data_scale` later brings the transmit power back within the budgets.
        """
        decision = solve(band)
        if not self._source.unbiased or self._receiver.method.is_user_design:
            return decision
        total_boosts = np.ones(len(band))
        for _ in range(_MAX_BOOST_STEPS):
            boosts = np.minimum(_power_boosts(decision), _MAX_TOTAL_BOOST / total_boosts)
            if boosts.max() < _MIN_BOOST:
                break
            total_boosts *= boosts
            band = replace(band, power=band.power * boosts[:, None])
            decision = solve(band)
        return decision

    def _interference_on_data(self, block: int) -> KnownInterference:
        """Returns the interference to expect in the data slots that use this block's decision."""
        if not self._point.interference:
            return KnownInterference()
        frame = self._receiver.frame
        intervals = frame.data_intervals(block) - block * frame.slots_per_block
        return self._pilot_channel.interference(block, intervals)

    def _build_refitter(self, hardware: Hardware) -> Refitter:
        receiver = self._receiver
        steps = receiver.tracking_steps if receiver.tracks else None
        return Refitter(hardware.combiner, hardware.adc, receiver.method.is_user_design, steps)

    def _redesign(self, block: int) -> None:
        """Makes an earlier block's full design, for the sake of the state that it leaves."""
        serves_many_blocks = self._receiver.frame.beam_sweep_interval is not None

        def design_for(variances: Real, long_term_variances: Real) -> Decision:
            return self._design(block, long_term_variances if serves_many_blocks else variances)

        self._source.decide(block, design_for, self._system)

    def _design(self, block: int, variances: Real) -> Decision:
        """Makes a full design, from this block's estimate of the channel to all antennas."""
        hardware = self._receiver.hardware.unit_in_block(block)
        state = self._tuner_states.before(block, self._redesign) or _State()
        estimate = self.session.estimate(block, hardware)
        with MacCounter() as counter:
            decision = self._design_for_estimate(block, variances, hardware, estimate, state)
        design_macs = counter.total if self._receiver.counts_design_macs else 0.0
        return replace(decision, macs=self.session.estimate_macs + design_macs)

    def _design_for_estimate(
        self, block: int, variances: Real, hardware: Hardware, estimate: Estimate, state: _State
    ) -> Decision:
        """Runs the tuner from its `state`, and keeps the state that it leaves."""
        tuner = self._receiver.build_tuner(hardware)
        interference = self._interference_on_data(block)
        coherence = expected_coherence(self._point, self._receiver, self._oscillators, block)
        # An analog network nulls interference ahead of the ADCs, and a user's method is left alone.
        is_loaded = not (hardware.has_analog_network or self._receiver.method.is_user_design)
        adc = hardware.adc if is_loaded else None
        tuner_state: object = None

        def solve(band: Band) -> Decision:
            nonlocal tuner_state
            equivalent = pose_equivalent_problem(band, coherence)
            config, tuner_state = step_with_loaded_adcs(tuner, equivalent, state.of_tuner, adc)
            design = self._build_refitter(hardware).complete(config, equivalent)
            design = apply_to_true_problem(design, band, coherence)
            return Decision.from_design(design, hardware, estimate, band, interference)

        noise_variance = np.full(len(variances), self._system.noise_power)
        white_error = estimate.error_variance_beside(interference, self._system.noise_power)
        band = self._pose_problem(Estimate(estimate.H, white_error), noise_variance, variances)
        band = interference.add_to_problem(band)
        if state.adjustments:
            decision = self._solve_once(solve, band, state.adjustments)
        else:
            decision = self._solve_and_adjust(block, solve, band)
        adjustments = (
            self._find_adjustments(block, band, decision) if self._receiver.tracks else None
        )
        self._tuner_states.keep(block, _State(tuner_state, adjustments))
        return decision

    def _solve_and_adjust(self, block: int, solve: _Solve, band: Band) -> Decision:
        """Solves the problem, and again if the result calls for a changed one."""
        decision = self._solve_keeping_streams(solve, band)
        errors = self._csi_error_for_redesign(decision)
        if errors is not None:
            decision = self._solve_keeping_streams(solve, replace(band, error_variance=errors))
        margin = self._headroom.find_power_margin(block, decision) if self._headroom else None
        return decision if margin is None else _solve_with_margin(solve, decision.band, margin)

    def _solve_once(self, solve: _Solve, band: Band, adjustments: _Adjustments) -> Decision:
        """Solves the problem with the changes that the last block's design called for."""
        boosts, error_factors, margin = adjustments
        errors = band.error_variance * error_factors
        band = replace(band, power=band.power * boosts, error_variance=errors)
        return _solve_with_margin(solve, band, margin)

    def _boosts_in(self, decision: Decision) -> Real:
        """Returns the factor `[subcarrier, 1]` by which a design's problem raised the budgets."""
        band = decision.band
        return band.power[:, :1] * band.symbol_variance[:, :1] / self._system.budgets[0]

    def _find_adjustments(self, block: int, band: Band, decision: Decision) -> _Adjustments:
        """Returns the changes of the problem `band` that this decision has or calls for."""
        boosts = np.ones((len(band), 1))
        if self._source.unbiased:
            boosts = self._boosts_in(decision) * _power_boosts(decision)[:, None]
        errors = self._csi_error_for_redesign(decision)
        if errors is None:
            errors = decision.band.error_variance
        white = band.error_variance
        error_factors = np.divide(errors, white, np.ones(white.shape), where=white > 0)
        margin = self._headroom.find_power_margin(block, decision) if self._headroom else None
        boosts = np.minimum(boosts, _MAX_TOTAL_BOOST)
        return _Adjustments(boosts, error_factors, 1.0 if margin is None else margin)

    def _csi_error_for_redesign(self, decision: Decision) -> Real | None:
        """Returns the CSI error variance `[subcarrier, device]` for a second design, or None.

        A robust design assumes that the CSI error is white. If it is correlated across the
        antennas, the second design uses the white error that costs the first design as much MSE.
        There is none if a refit or the devices will replace the precoders anyway, or for a user's
        own method, which is called only once.
        """
        receiver = self._receiver
        estimate = decision.estimate
        is_replaced = self.session.refining_rounds or self._point.downlink.uses_reciprocity
        may_redesign = not (is_replaced or receiver.method.is_user_design)
        if not (estimate.error_power and receiver.uses_csi_error and may_redesign):
            return None
        F = 2 * decision.response.believed.transfer
        errors = estimate.effective_error_variance(F, decision.configuration.precoders)
        is_nearly_white = np.allclose(
            errors.mean(0), decision.band.error_variance.mean(0), rtol=_REDESIGN_THRESHOLD, atol=0
        )
        return None if is_nearly_white else errors

    def _refit(self, block: int, full: Decision, variances: Real) -> Decision:
        """Refits a full design's precoders and baseband matrices to this block's F H_k."""
        hardware = full.hardware
        config = full.configuration
        interference = self._interference_on_data(block)
        csi = self.session.estimate_effective_channel(
            block, hardware, config, full.response, interference
        )
        coherence = expected_coherence(self._point, self._receiver, self._oscillators, block)

        def solve(band: Band) -> Decision:
            equivalent = pose_equivalent_problem(band, coherence)
            design = self._build_refitter(hardware).refit(config, equivalent, csi.basis)
            design = apply_to_true_problem(design, band, coherence)
            return Decision.from_design(design, hardware, full.estimate, band, interference)

        band = self._pose_problem(csi.estimate, csi.noise_variance, variances)
        with MacCounter() as counter:
            if self._receiver.tracks and self._source.unbiased:
                decision = solve(replace(band, power=band.power * self._boosts_in(full)))
            else:
                decision = self._solve_keeping_streams(solve, band)
        return replace(decision, macs=full.macs + self.session.refining_macs + counter.total)
