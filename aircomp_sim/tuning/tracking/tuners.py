"""The tuners that track: one for each way in which a receiver realises its F."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Real, clip_spectral_norm, herm, spectral_norm
from aircomp_sim.hardware.combiners import CircuitCombiner, Combiner
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.networks import OrthonormalNetwork
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.tuning.dispersion import Dispersion
from aircomp_sim.tuning.tracking.algebra import draw_phasors, multiply, orthonormalise
from aircomp_sim.tuning.tracking.compensation import Compensation
from aircomp_sim.tuning.tracking.descent import Descent, Pace, Track
from aircomp_sim.tuning.tracking.fitting import fit_baseband, fit_gain
from aircomp_sim.tuning.tracking.network_descent import NetworkDescent
from aircomp_sim.tuning.tracking.objective import Iterate, Objective
from aircomp_sim.tuning.tuner import Tuner

_FRESH_START_BLOCKS = 64
_SETTLING_STEPS = 8  # after a fresh search, to find the multipliers and the caution
_REFIT_STEPS = 2
# The steps follow a slow change of the best gain. After a jump by this factor, it is set at once.
_MAX_GAIN_ERROR = 4.0
# At a low SNR a design gives up streams or subcarriers, which is a saddle point that steps cannot
# leave. So each keeps this share of the strongest amplitude, from which it can return.
_MIN_AMPLITUDE = 0.01
_HEADROOM_DECAY = 0.1  # the share of an unneeded headroom that each block gives back
_MAX_START_NORM = 0.995  # An ideal MiLAC's steps need some reflection at its RF ports.

_NO_SETTINGS = np.zeros(0)


@dataclass(frozen=True)
class TrackingState:
    """What a tracking controller keeps from block to block.

    Attributes:
        track: The continuous variables.
        settings: `[setting]`, the settings that the network has been given.
        headroom: The factor by which the track understates a fixed baseband gain. At a high SNR, an
            F that rounding leaves slightly too small costs far more than one slightly too large.
    """

    track: Track
    settings: Real
    headroom: float = 1.0


class _Realisation(NamedTuple):
    """Settings that the hardware can take, its rows there, and the iterate behind them."""

    settings: Real
    rows: Complex | None
    iterate: Iterate


def _keep_streams_alive(D: Complex) -> Complex:
    """Raises any singular value of the baseband matrices that is below `_MIN_AMPLITUDE`."""
    count_macs(20 * D.size * D.shape[1])
    U, amplitudes, Vh = np.linalg.svd(D, full_matrices=False)
    floor = _MIN_AMPLITUDE * np.maximum(amplitudes[:, :1], amplitudes[:, 0].mean())
    if not floor.any():
        floor += 1.0
    return D + (U * np.maximum(floor - amplitudes, 0)[:, None]) @ Vh


def _follow_jump_in_gain(descent: Descent) -> None:
    """Sets the best baseband gain at once, where the present one is far from it."""
    iterate = descent.iterate
    scales = iterate.find_best_scales()
    if iterate.chains.leak is not None:  # The steps will remove a leak, so it lowers no gain.
        without_leak = replace(iterate, leak_cost=0.0).find_best_scales()
        scales = np.maximum(scales, np.minimum(without_leak, 1.0))
    has_jumped = np.maximum(scales, 1 / scales) > _MAX_GAIN_ERROR
    if has_jumped.any():
        descent.rescale(np.where(has_jumped, scales, 1.0))


@dataclass(frozen=True)
class TrackingTuner(Tuner[TrackingState]):
    """Searches from scratch if it has no state, and otherwise takes a fixed number of steps.

    Attributes:
        search: Returns the configuration for a problem, from scratch.
        combiner: The receiver's network, as the controller knows it, and its RF chains.
        offsets_hz: `[subcarrier]`, each subcarrier's offset from the carrier.
        carrier_hz: The carrier frequency.
        steps: The number of steps in each block.
    """

    search: Callable[[Band], Configuration]
    combiner: Combiner[Any]
    offsets_hz: Real
    carrier_hz: float
    steps: int

    _pace: ClassVar[Pace]
    _max_headroom: ClassVar[float] = 1.2

    @abstractmethod
    def _pose_objective(self, band: Band) -> Objective:
        """Returns the cost that the steps minimise."""

    @abstractmethod
    def _start_variables(self, config: Configuration) -> tuple[Real, Complex]:
        """Returns the track's settings and baseband matrices for the result of a fresh search."""

    @abstractmethod
    def _begin_descent(self, objective: Objective, track: Track) -> Descent:
        """Returns the descent from this track."""

    @abstractmethod
    def _realise(self, objective: Objective, descent: Any) -> _Realisation:
        """Returns what the hardware can make of the descent's result, with the best gain."""

    @property
    def _kind(self) -> Baseband:
        return self.combiner.chains.baseband

    def fresh_start_interval(self, doppler_periods: float) -> int:
        return _FRESH_START_BLOCKS

    def step(self, band: Band, state: TrackingState | None) -> tuple[Configuration, TrackingState]:
        objective = self._pose_objective(band)
        if state is None:
            config = self.search(band)
            return config, TrackingState(self._settle(objective, config), config.settings)

        track = state.track
        has_free_gain = self._kind.has_adjustable_gain
        if has_free_gain:
            track = replace(track, baseband=_keep_streams_alive(track.baseband))
        descent = self._begin_descent(objective, track)
        if has_free_gain:
            _follow_jump_in_gain(descent)
        descent.run(self.steps, self._pace)

        settings, rows, iterate = self._realise(objective, descent)
        headroom = state.headroom
        if not has_free_gain:
            iterate = iterate.scaled(np.full(objective.groups, headroom))
            shortfall = float(iterate.find_best_scales().max())
            headroom *= shortfall if shortfall > 1 else shortfall**_HEADROOM_DECAY
            headroom = min(max(headroom, 1.0), self._max_headroom)
            descent.rescale(np.full(objective.groups, state.headroom / headroom))
        config = self._complete(objective, _Realisation(settings, rows, iterate))
        changes = int((settings != state.settings).sum())
        next_state = TrackingState(descent.track, settings, headroom)
        return replace(config, changed_parts=changes), next_state

    def _settle(self, objective: Objective, config: Configuration) -> Track:
        """Returns the track that goes on from a fresh search."""
        settings, D = self._start_variables(config)
        unknown = np.zeros((objective.groups, objective.channels.shape[1]))
        descent = self._begin_descent(objective, Track.at_rest(settings, D + 0j, unknown))
        lam = descent.iterate.optimal_terms.multipliers
        descent.track = replace(descent.track, multipliers=lam)
        descent.run(_SETTLING_STEPS, self._pace._replace(momentum=0.0))
        return descent.track

    def _complete(self, objective: Objective, realisation: _Realisation) -> Configuration:
        """Adds the optimal precoders."""
        settings, rows, iterate = realisation
        D = iterate.baseband
        F = D if rows is None else multiply(D, rows[..., : self.combiner.antennas])
        W, mse = objective.precode(iterate)
        return Configuration(settings, D, True, W, F, mse, history=mse.mean(keepdims=True))


class DigitalTracker(TrackingTuner):
    """Tracks an F that is free on each subcarrier."""

    _pace = Pace(step_size=1.4, momentum=0.6)

    def _pose_objective(self, band: Band) -> Objective:
        combiner = self.combiner
        return Objective(band.noisier(combiner.chains.antenna_noise * combiner.noise.chains))

    def _start_variables(self, config: Configuration) -> tuple[Real, Complex]:
        return _NO_SETTINGS, config.aggregation

    def _begin_descent(self, objective: Objective, track: Track) -> Descent:
        iterate = objective.evaluate(objective.behind(None), track.baseband)
        return Descent(objective, Baseband.MATRIX, iterate, track)

    def _realise(self, objective: Objective, descent: Descent) -> _Realisation:
        return _Realisation(_NO_SETTINGS, None, fit_gain(Baseband.MATRIX, descent.iterate))


class IdealMilacTracker(DigitalTracker):
    """Tracks the F of an ideal MiLAC with a baseband gain, and synthesises a circuit for it."""

    def _realise(self, objective: Objective, descent: Descent) -> _Realisation:
        (F,) = descent.iterate.baseband
        L, M = F.shape
        R = self.combiner.chains.count
        if self._kind is Baseband.MATRIX:
            transfer = orthonormalise(np.concatenate([F, draw_phasors(R - L, M)]))
        else:
            transfer = F / spectral_norm(F)
        settings = self.combiner.network.quantised_settings_for(transfer)
        A = self.combiner.network.at(settings)[0][None, :, :M]
        # The circuit may rotate F. If no baseband matrix undoes that, the precoders do.
        is_matrix = self._kind is Baseband.MATRIX
        D = multiply(F, herm(A)) if is_matrix else spectral_norm(F) * np.eye(L, dtype=complex)[None]
        iterate = objective.evaluate(objective.behind(A), D)
        return _Realisation(settings, A, fit_gain(self._kind, iterate))


class NetworkTracker(TrackingTuner):
    """Tracks the settings of an analog network's components, and the baseband matrices."""

    _pace = Pace(step_size=0.5, momentum=0.8)

    @cached_property
    def _network(self) -> Dispersion:
        """The network whose settings the steps move."""
        return Dispersion.from_network(self.combiner.network, self.offsets_hz, self.carrier_hz)

    def _pose_objective(self, band: Band) -> Objective:
        return Objective(band, self.combiner.noise, self.combiner.chains.antenna_noise)

    def _start_variables(self, config: Configuration) -> tuple[Real, Complex]:
        return config.settings, config.baseband

    def _begin_descent(self, objective: Objective, track: Track) -> Descent:
        return NetworkDescent(objective, self._kind, self._network, track)

    def _choose_settings(self, descent: NetworkDescent) -> Real:
        return descent.round_settings()

    def _analyse_exactly(self, settings: Real) -> Complex:
        """Returns the rows `[subcarrier, rf_chain, port]`, without any interpolation."""
        network = self.combiner.network
        ratios = (1 + self.offsets_hz / self.carrier_hz).tolist()
        if len(self._network.anchors) == 1:
            rows = network.at_frequency_ratio(ratios[0]).at(settings)[0]
            return np.broadcast_to(rows, (len(ratios), *rows.shape))
        return np.array([network.at_frequency_ratio(ratio).at(settings)[0] for ratio in ratios])

    def _realise(self, objective: Objective, descent: NetworkDescent) -> _Realisation:
        kind = self._kind
        track = descent.track
        settings = self._choose_settings(descent)
        rows = self._analyse_exactly(settings)
        compensation = Compensation(objective, kind, rows, track.baseband)
        D = compensation.restore(track.baseband, descent.aggregation)
        iterate = fit_gain(kind, objective.evaluate(compensation.chains, D))
        if objective.interference is not None:  # Rounding may have left a leak that D can lessen.
            iterate = fit_baseband(objective, kind, iterate, track.multipliers, _REFIT_STEPS)
        return _Realisation(settings, rows, iterate)


class PassiveMilacTracker(NetworkTracker):
    """Tracks the F of an ideal MiLAC without a baseband gain, and synthesises a circuit for it.

    The steps move the rows of a lossless network, which keeps ‖F‖₂ within the passive limit.
    """

    _pace = Pace(step_size=1.0, momentum=0.65)
    _max_headroom = 1.0  # Nothing is rounded.

    @cached_property
    def _network(self) -> Dispersion:
        return Dispersion([OrthonormalNetwork(self.combiner.chains.count)])

    def _start_variables(self, config: Configuration) -> tuple[Real, Complex]:
        transfer = config.aggregation[0] / self.combiner.chains.lna_voltage_gain
        A = clip_spectral_norm(transfer, _MAX_START_NORM)
        reflections = np.linalg.cholesky(np.eye(len(A)) - A @ herm(A))
        return np.hstack([A, reflections]).ravel().view(float), config.baseband

    def _choose_settings(self, descent: NetworkDescent) -> Real:
        """Synthesises the circuit for the best multiple of F that is within the passive limit."""
        rows = self._network.anchors[0].at(descent.track.settings)[0]
        transfer = descent.iterate.find_best_scales() * rows[:, : self.combiner.antennas]
        settings: Real = self.combiner.network.quantised_settings_for(clip_spectral_norm(transfer))
        return settings


def choose_tracker(
    combiner: Combiner[Any], subcarriers: int, optimises_components: bool
) -> type[TrackingTuner]:
    """Returns the kind of tracker for a receiver.

    An ideal MiLAC on one carrier needs no search over its components, since it is synthesised.
    """
    if combiner.network is None:
        return DigitalTracker
    if not isinstance(combiner, CircuitCombiner) or subcarriers > 1 or optimises_components:
        return NetworkTracker
    has_free_gain = combiner.chains.baseband.has_adjustable_gain
    return IdealMilacTracker if has_free_gain else PassiveMilacTracker
