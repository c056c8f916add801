"""A network's settings and the stage behind its RF chains, as coordinates for the fast solver."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aircomp_sim.core.arrays import Complex, Integers, Real, complex_normal, herm, stream
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.networks import Adjustable, PullBack
from aircomp_sim.hardware.rf_chains import Baseband

_PROBES = 32
_LEAST_LEVERAGE = 0.3  # of the typical part's; one with less would move beyond its linear range


@dataclass(frozen=True)
class _Axes:
    """The parts that may move, and how far a unit step moves each, and the stage's entries."""

    parts: Integers
    units: Real
    stage_unit: float


@lru_cache(maxsize=4)
def _probes(streams: int, antennas: int) -> Complex:
    return complex_normal(stream(0, "probes"), (_PROBES, streams, antennas), 2.0)


class Tuned:
    """X = D A: the baseband stage D [stream, stream] behind the network's transfer A.

    `analysis` is `combiner.network.at(settings)`, for a caller that has it already.
    """

    def __init__(
        self,
        combiner: Combiner[Adjustable],
        settings: Real,
        baseband: Complex,
        axes: _Axes | None = None,
        analysis: tuple[Complex, PullBack] | None = None,
    ) -> None:
        self._combiner, self.settings, self.baseband = combiner, settings, baseband
        self._axes = axes or _Axes(np.arange(0), np.ones(0), 1.0)
        self._rows, self._pull_back = self._analysis = analysis or combiner.network.at(settings)
        self._own = baseband @ combiner.noise.covariance(self._rows)
        self.transfer = self._rows[:, : combiner.antennas]
        self.X = baseband @ self.transfer
        self.noise = float(np.vdot(baseband, self._own).real)
        self.scalable = combiner.chains.baseband.is_free

    def _in_rows(self, gradients: Complex) -> Complex:
        found = np.zeros((len(gradients), *self._rows.shape), complex)
        found[..., : self._combiner.antennas] = herm(self.baseband) @ gradients
        return found

    def leverage(self) -> Real:
        """Estimates how far a unit of each setting moves X, along fixed random directions.

        The exact norms would take the whole inverse of the network's matrix.
        """
        parts, squares = np.arange(len(self.settings)), np.zeros(len(self.settings))
        for probes in np.split(_probes(*self.X.shape), 4):  # to spare memory
            squares += (self._pull_back(self._in_rows(probes), parts) ** 2).sum(0) / _PROBES
        return np.sqrt(squares + _LEAST_LEVERAGE**2 * squares.mean() + 1e-300)

    def free(self, parts: Integers, leverage: Real) -> "Tuned":
        """Returns the same place, from which only these parts and the stage can move."""
        rows = len(self.X) if self._combiner.chains.baseband is Baseband.MATRIX else 1
        stage_unit = rows**0.5 / (float(np.linalg.norm(self.transfer)) or 1.0)
        axes = _Axes(parts, 1 / leverage[parts], stage_unit)
        return Tuned(self._combiner, self.settings, self.baseband, axes, self._analysis)

    def set_to(self, settings: Real) -> "Tuned":
        return Tuned(self._combiner, settings, self.baseband, self._axes)

    def amplified(self, gain: float) -> "Tuned":
        baseband = gain * self.baseband
        return Tuned(self._combiner, self.settings, baseband, self._axes, self._analysis)

    def _in_settings(self, gradients: Complex) -> Real:
        """A part at an end of its range stays there while the cost would push it beyond."""
        axes, dial = self._axes, self._combiner.network.dial
        in_rows = self._in_rows(gradients)
        in_rows[0] -= self._combiner.noise.losses * herm(self.baseband) @ self.baseband @ self._rows
        found, settings = self._pull_back(in_rows, axes.parts), self.settings[axes.parts]
        is_held = np.where(found[0] > 0, settings <= dial.low, settings >= dial.high)
        return found * (axes.units * ~is_held)

    def pull_back(self, gradients: Complex) -> Real:
        in_settings = self._in_settings(gradients)
        if not self.scalable:
            return in_settings
        in_stage = gradients @ herm(self.transfer)
        in_stage[0] += self._own
        if self._combiner.chains.baseband is Baseband.MATRIX:
            entries = in_stage.reshape(len(gradients), -1).view(float)
        else:
            entries = in_stage.trace(axis1=1, axis2=2).real[:, None]
        return np.concatenate([in_settings, self._axes.stage_unit * entries], 1)

    def moved(self, step: Real) -> "Tuned":
        axes, dial, L = self._axes, self._combiner.network.dial, len(self.X)
        settings, count = self.settings.copy(), len(axes.parts)
        settings[axes.parts] = dial.within(settings[axes.parts] + axes.units * step[:count])
        baseband, change = self.baseband, axes.stage_unit * step[count:]
        if self._combiner.chains.baseband is Baseband.MATRIX:
            baseband = baseband + change.view(complex).reshape(L, L)
        elif self.scalable:
            baseband = baseband + change[0] * np.eye(L)
        return Tuned(self._combiner, settings, baseband, axes)
