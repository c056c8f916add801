"""The symbol sources for a user's own data.

A row is the data that the devices send in one time slot. The rows fill a receiver's data slots in
order. Receivers differ in their pilot slots, so each has a source of its own.
"""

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
from aircomp_sim.simulation.decision import Decision, mean_variances
from aircomp_sim.simulation.records import Chunk
from aircomp_sim.simulation.scores import AnalyticError
from aircomp_sim.simulation.symbol_sources import DesignForVariances, MeanEstimator, SymbolSource


@dataclass(kw_only=True)
class DataSource(SymbolSource):
    """A source of given symbols, which already include their devices' weights.

    Attributes:
        weights: `[device]`, each device's weight in the mean. They add up to 1.
        variances: `[device]`, the variance of each device's symbols over all the data.
        unbiased: Whether the access point undoes the shrinkage of the minimum-MSE design.
        is_scale_known: Whether the data has a known center and scale. `variances` are then the
            nominal ones, and the controller learns nothing about the symbols.
    """

    weights: Real
    variances: Real
    unbiased: bool
    is_scale_known: bool

    @abstractmethod
    def covariance(self, block: int) -> Complex:
        """Returns the covariance `[subcarrier, device, stream, stream]` of a design's symbols.

        Those are the symbols that are sent while this block's design is in force.
        """

    def filled_fraction(self, block: int) -> Real | float:
        """Returns the fraction `[subcarrier]` of a design's symbols that is not padding."""
        return 1.0

    def decide(self, block: int, design_for: DesignForVariances, system: System) -> Decision:
        """Returns a block's decision, with the scale of its data and the MSE to expect.

        With a known scale, the controller plans for the nominal covariances. A device whose actual
        symbols would take the power p_k above its budget P_k then backs off by √(P_k / p_k).
        """
        covariance = self.covariance(block)
        if not self.is_scale_known:
            return self._plan(covariance, self.filled_fraction(block), design_for, system)
        nominal = self.variances[:, None, None] * np.eye(system.streams, dtype=complex)
        plan = self._plan(np.broadcast_to(nominal, covariance.shape), 1.0, design_for, system)
        decision = replace(plan, symbol_covariance=covariance)
        budget_use = decision.transmit_powers() / system.budgets
        if decision.is_pooled:
            budget_use[:] = budget_use.mean(0)
        return replace(decision, back_off=np.maximum(budget_use, 1.0) ** -0.5)

    def _plan(
        self,
        covariance: Complex,
        filled_fraction: Real | float,
        design_for: DesignForVariances,
        system: System,
    ) -> Decision:
        """Returns the decision for the covariances C_k that the controller is told.

        The design assumes that a device's streams are uncorrelated and equally strong, with the
        variance v_k = tr(C_k) / L. The common scale then keeps every device within its budget P_k:

            data_scale² = max over k of max(v_k, tr(W_k C_k W_kᴴ) / P_k)

        Under a sum-power constraint, the power is averaged over the subcarriers first.
        """
        variances = mean_variances(covariance)
        decision = design_for(variances, self.variances * np.ones_like(variances))

        W = decision.configuration.precoders
        budget_use = np.einsum("sknl,sklm,sknm->sk", W, covariance, W.conj()).real / system.budgets
        scale = np.sqrt(np.maximum(variances, budget_use).max(1))
        if decision.is_pooled:
            scale[:] = np.sqrt(max(variances.max(), budget_use.mean(0).max()))
        decision = replace(
            decision, symbol_std=np.sqrt(variances), data_scale=scale, symbol_covariance=covariance
        )

        # The expected MSE is that of a full slot, so padding must not dilute the variances.
        filled = np.reshape(filled_fraction, (-1, 1))
        equaliser = decision.equaliser(self.weights, self.unbiased)
        expected = decision.expected_mse(equaliser, variances / np.where(filled > 0, filled, 1.0))
        return replace(decision, configuration=replace(decision.configuration, expected=expected))

    def build_mean_estimator(
        self, link_gains: Complex, noise: Complex, decision: Decision, active: slice | Mask
    ) -> MeanEstimator:
        """Returns the estimator ŝ = E F y / (2K), with the decision's equaliser E.

        The target is the mean over all devices, including any that have dropped out. The analytic
        error is conditional on the symbols: a known bias, plus Gaussian noise.
        """
        K = len(self.weights)
        L = noise.shape[-1]
        noise = noise.reshape(-1, *noise.shape[-3:])  # It can change from slot to slot.
        to_estimate = decision.equaliser(self.weights, self.unbiased, active) / K
        equalised_gains = to_estimate @ link_gains
        noise_by_slot = to_estimate @ noise @ herm(to_estimate)
        equalised_noise = noise_by_slot.mean(0)
        mean_matrix = model.ideal_gains(K, L) / K

        def diagonal_gains() -> Real:
            """Returns each symbol's gain into its own stream, which is 0 for an absent device."""
            diagonals = np.zeros((*equalised_gains.shape[:2], K, L))
            per_device = equalised_gains.real.reshape(*equalised_gains.shape[:3], -1, L)
            diagonals[:, :, active] = K * per_device.diagonal(0, 2, 4)
            return diagonals

        def estimate(outputs: Complex, symbols: Complex) -> tuple[Complex, Complex, AnalyticError]:
            target = apply_per_subcarrier(mean_matrix, symbols.reshape(*symbols.shape[:2], -1))
            bias = model.noiseless_outputs(equalised_gains, symbols[:, :, active]) - target
            cumulants = model.cumulant_traces(noise_by_slot, bias)
            target_power = energy(target) * L / target.size
            error = AnalyticError(bias, equalised_noise, cumulants, target_power, diagonal_gains)
            return apply_per_subcarrier(to_estimate, outputs), target, error

        return estimate


@dataclass(kw_only=True)
class FileExcerpt(DataSource):
    """The rows of a data file that one receiver gets in one chunk.

    Each row has its fixed data slot, so a row that meets an outage is lost.

    Attributes:
        frame: The receiver's schedule of pilot slots and data slots.
        rows: The indices of the rows, counted from the start of the run.
        row_symbols: `[row, subcarrier, device, stream]`, the symbols of those rows.
        covariances: The result of `covariance`, for each block whose design the chunk needs.
        padded_row: The index of the file's last row if that has padding, and otherwise None.
        last_row: Marks the parts of the last row that are not padding; see `Samples.last_row`.
    """

    frame: Frame
    rows: range
    row_symbols: Complex
    covariances: Mapping[int, Complex]
    padded_row: int | None
    last_row: Mask

    def covariance(self, block: int) -> Complex:
        return self.covariances[block]

    def usable_slots(self, start: int, stop: int) -> tuple[int, int]:
        rows_left = self.rows.stop - self.frame.data_slots_before(start)
        return start, min(stop, start + rows_left)

    def symbols(self, start: int, stop: int) -> Complex:
        first = self.frame.data_slots_before(start) - self.rows.start
        return self.row_symbols[first:][: stop - start]

    def last_slot_mask(self, stop: int) -> Mask | None:
        return self.last_row if self.frame.data_slots_before(stop) - 1 == self.padded_row else None

    def filled_fraction(self, block: int) -> Real | float:
        first_row, stop_row = map(self.frame.data_slots_before, self.frame.design_interval(block))
        if self.padded_row is None or not first_row <= self.padded_row < stop_row:
            return 1.0
        full_rows = self.padded_row - first_row
        return (full_rows + self.last_row.mean(1)) / (full_rows + 1)


def read_excerpts(file: DataFile, point: Point, chunk: Chunk) -> list[SymbolSource]:
    """Reads what a chunk needs of a data file, and returns one source for each receiver.

    Receivers that get the same rows share one array of symbols.
    """
    samples = file.samples
    grid = point.grid
    cycle = point.data.cycle
    total_rows = point.data.count_slots(grid)  # None if the data repeats without end
    read_symbols = cache(samples.symbols)
    last_row = samples.last_row(grid)
    padded_row = None if total_rows is None or last_row.all() else total_rows - 1
    design_blocks = set().union(*map(point.required_design_blocks, chunk.blocks))

    def read_excerpt(frame: Frame) -> SymbolSource:
        def rows_in_slots(start: int, stop: int) -> range:
            ends = map(frame.data_slots_before, (start, stop))
            return range(*(end if total_rows is None else min(end, total_rows) for end in ends))

        rows = rows_in_slots(*chunk.span(point))
        return FileExcerpt(
            weights=samples.weights,
            variances=samples.variances,
            unbiased=point.data.unbiased,
            is_scale_known=samples.is_scale_known,
            frame=frame,
            rows=rows,
            row_symbols=read_symbols(rows, grid, cycle),
            covariances={
                block: file.covariance(rows_in_slots(*frame.design_interval(block)), grid, cycle)
                for block in design_blocks
            },
            padded_row=padded_row,
            last_row=last_row,
        )

    return [read_excerpt(receiver.frame) for receiver in point.receivers]
