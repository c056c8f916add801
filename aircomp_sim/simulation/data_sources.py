"""Users' data on its way to one access point. Its rows fill that receiver's data slots in turn."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from aircomp_sim import model
from aircomp_sim.core.arrays import Complex, Mask, Real, apply_per_subcarrier, energy, herm
from aircomp_sim.estimation.frame import Frame
from aircomp_sim.payload.data_file import DataFile
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.system import System
from aircomp_sim.simulation.decision import Decision
from aircomp_sim.simulation.records import Chunk
from aircomp_sim.simulation.scores import AnalyticError
from aircomp_sim.simulation.symbol_sources import Average, Decide, SymbolSource


@dataclass(kw_only=True)
class DataSource(SymbolSource):
    """Symbols that are given, and that hold their devices' weights already.

    Attributes:
        weights: [device], with a sum of 1.
        variances: [device], of all the symbols.
    """

    weights: Real
    variances: Real
    unbiased: bool

    @abstractmethod
    def covariance(self, block: int) -> Complex:
        """Returns [subcarrier, device, stream, stream] for the symbols under a block's design."""

    def filled(self, block: int) -> Real | float:
        """Returns [subcarrier], the share of those symbols that is no padding."""
        return 1.0

    def decide(self, block: int, decide: Decide, system: System) -> Decision:
        """A design counts on uncorrelated streams; the scale keeps the budgets on the real ones."""
        covariance = self.covariance(block)
        variances = np.einsum("skll->sk", covariance).real / system.streams
        decision = decide(variances, self.variances * np.ones_like(variances))
        W = decision.configuration.precoders
        used = np.einsum("sknl,sklm,sknm->sk", W, covariance, W.conj()).real / system.budgets
        scale = np.sqrt(np.maximum(variances, used).max(1))
        if decision.is_pooled:
            scale[:] = np.sqrt(max(variances.max(), used.mean(0).max()))
        decision = replace(decision, spreads=np.sqrt(variances), scale=scale, covariance=covariance)

        filled = np.reshape(self.filled(block), (-1, 1))
        equaliser = decision.equaliser(self.weights, self.unbiased)
        expected = decision.expected_mse(equaliser, variances / np.where(filled > 0, filled, 1.0))
        return replace(decision, configuration=replace(decision.configuration, expected=expected))

    def averaging(
        self, arrived: Complex, noise: Complex, decision: Decision, active: slice | Mask
    ) -> Average:
        """The aim is the mean of all devices, and the formula is exact for the symbols at hand."""
        K = len(self.weights)
        L = noise.shape[-1]
        noise = noise.mean(0) if noise.ndim > 3 else noise  # only distortion differs by slot
        E = decision.equaliser(self.weights, self.unbiased, active) / K
        arrived = E @ arrived
        noise = E @ noise @ herm(E)
        mean = model.identities(K, L) / K

        def gains() -> Real:
            found = np.zeros((*arrived.shape[:2], K, L))
            own = arrived.real.reshape(*arrived.shape[:3], -1, L)
            found[:, :, active] = K * own.diagonal(0, 2, 4)
            return found

        def average(outputs: Complex, symbols: Complex) -> tuple[Complex, Complex, AnalyticError]:
            aim = apply_per_subcarrier(mean, symbols.reshape(*symbols.shape[:2], -1))
            bias = model.mean_for(arrived, symbols[:, :, active]) - aim
            traces = model.traces(noise[None], bias)
            silence = energy(aim) * L / aim.size
            return (
                apply_per_subcarrier(E, outputs),
                aim,
                AnalyticError(bias, noise, traces, silence, gains),
            )

        return average


@dataclass(kw_only=True)
class Excerpt(DataSource):
    """The part of a data file that one chunk needs. A row that meets an outage is lost.

    Attributes:
        padded: The index of the file's last row, if that has padding.
        last_row: See `Samples.last_row`.
    """

    frame: Frame
    rows: range
    stored: Complex
    covariances: Mapping[int, Complex]
    padded: int | None
    last_row: Mask

    def covariance(self, block: int) -> Complex:
        return self.covariances[block]

    def window(self, start: int, stop: int) -> tuple[int, int]:
        return start, min(stop, start + self.rows.stop - self.frame.data_slots_before(start))

    def symbols(self, start: int, stop: int) -> Complex:
        return self.stored[self.frame.data_slots_before(start) - self.rows.start :][: stop - start]

    def last_slot(self, stop: int) -> Mask | None:
        return self.last_row if self.frame.data_slots_before(stop) - 1 == self.padded else None

    def filled(self, block: int) -> Real | float:
        first, stop = map(self.frame.data_slots_before, self.frame.in_force(block))
        if self.padded is None or not first <= self.padded < stop:
            return 1.0
        whole = self.padded - first
        return (whole + self.last_row.mean(1)) / (whole + 1)


def excerpts(file: DataFile, point: Point, chunk: Chunk) -> list[SymbolSource]:
    """One for each receiver. Those with the same pilots share their arrays."""
    samples = file.samples
    grid = point.grid
    cycle = point.data.cycle
    last = point.data.rows(grid)
    read = cache(samples.symbols)
    last_row = samples.last_row(grid)
    designs = set().union(*map(point.blocks_behind, chunk.blocks))

    def excerpt(frame: Frame) -> SymbolSource:
        def rows(start: int, stop: int) -> range:
            ends = map(frame.data_slots_before, (start, stop))
            return range(*(end if last is None else min(end, last) for end in ends))

        own = rows(*chunk.span(frame.slots))
        return Excerpt(
            weights=samples.weights,
            variances=samples.variances,
            unbiased=point.data.unbiased,
            frame=frame,
            rows=own,
            stored=read(own, grid, cycle),
            covariances={
                block: file.covariance(rows(*frame.in_force(block)), grid, cycle)
                for block in designs
            },
            padded=None if last is None or last_row.all() else last - 1,
            last_row=last_row,
        )

    return [excerpt(receiver.frame) for receiver in point.receivers]
