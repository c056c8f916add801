"""A network's settings and the stage behind its RF chains, as coordinates for the fast solver."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aircomp_sim.core.arrays import Complex, Integers, Real, complex_normal, energy, keyed_rng
from aircomp_sim.hardware.combiners import Combiner
from aircomp_sim.hardware.networks import Adjustable, PullBack
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.host.compiled import compiled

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
    return complex_normal(keyed_rng(0, "probes"), (_PROBES, streams, antennas), 2.0)


@compiled
def _through_stage(
    in_rows: Complex, in_stage: Complex, gradients: Complex, D: Complex, rows: Complex, own: Complex
) -> None:
    """Adds Dᴴ G and G rowsᴴ for each gradient G. The first has `own` added, over all ports."""
    for n in range(len(gradients) + 1):
        G = gradients[n - 1] if n else own
        index = max(n - 1, 0)
        for output in range(len(D)):
            for chain in range(len(D)):
                weight = D[output, chain].conjugate()
                total = 0j
                for port in range(G.shape[1]):
                    in_rows[index, chain, port] += weight * G[output, port]
                    total += G[output, port] * rows[chain, port].conjugate()
                in_stage[index, output, chain] += total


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
        self._combiner = combiner
        self.settings = settings
        self.baseband = baseband
        self._axes = axes or _Axes(np.arange(0), np.ones(0), 1.0)
        self._rows, self._pull_back = self._analysis = analysis or combiner.network.at(settings)
        self._outputs = baseband.dot(self._rows)
        self.transfer = self._rows[:, : combiner.antennas]
        self.X = self._outputs[:, : combiner.antennas]
        self.noise = float(combiner.noise.behind(energy(baseband), energy(self._outputs)))
        self.scalable = combiner.chains.baseband.is_free

    def _behind_stage(self, gradients: Complex, losses: float) -> tuple[Complex, Complex]:
        """Returns the gradients in the rows and in the stage, for gradients in X."""
        n, L, _ = gradients.shape
        D = np.ascontiguousarray(self.baseband)
        in_rows = np.zeros((n, *self._rows.shape), complex)
        in_stage = np.zeros((n, L, L), complex)
        _through_stage(in_rows, in_stage, gradients, D, self._rows, -losses * self._outputs)
        return in_rows, in_stage

    def leverage(self) -> Real:
        """Estimates how far a unit of each setting moves X, along fixed random directions.

        The exact norms would take the whole inverse of the network's matrix.
        """
        parts = np.arange(len(self.settings))
        squares = np.zeros(len(self.settings))
        for probes in np.split(_probes(*self.X.shape), 4):  # to spare memory
            squares += (self._pull_back(self._behind_stage(probes, 0.0)[0], parts) ** 2).sum(
                0
            ) / _PROBES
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

    def pull_back(self, gradients: Complex) -> Real:
        """A part at an end of its range stays there while the cost would push it beyond."""
        axes = self._axes
        dial = self._combiner.network.dial
        noise = self._combiner.noise
        in_rows, in_stage = self._behind_stage(gradients, noise.losses)
        in_parts = self._pull_back(in_rows, axes.parts)
        settings = self.settings[axes.parts]
        count = len(axes.parts)
        is_free = np.where(in_parts[0] > 0, settings > dial.low, settings < dial.high)
        if not self.scalable:
            return in_parts * (axes.units * is_free)
        in_stage[0] += (noise.chains + noise.losses) * self.baseband
        if self._combiner.chains.baseband is Baseband.MATRIX:
            entries = in_stage.reshape(len(gradients), -1).view(float)
        else:
            entries = in_stage.trace(axis1=1, axis2=2).real[:, None]
        found = np.empty((len(gradients), count + entries.shape[1]))
        np.multiply(in_parts, axes.units * is_free, out=found[:, :count])
        np.multiply(entries, axes.stage_unit, out=found[:, count:])
        return found

    def moved(self, step: Real) -> "Tuned":
        axes = self._axes
        dial = self._combiner.network.dial
        L = len(self.X)
        settings = self.settings.copy()
        count = len(axes.parts)
        settings[axes.parts] = dial.clip(settings[axes.parts] + axes.units * step[:count])
        baseband = self.baseband
        change = axes.stage_unit * step[count:]
        if self._combiner.chains.baseband is Baseband.MATRIX:
            baseband = baseband + change.view(complex).reshape(L, L)
        elif self.scalable:
            baseband = baseband + change[0] * np.eye(L)
        return Tuned(self._combiner, settings, baseband, axes)
