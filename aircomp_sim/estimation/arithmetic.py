"""Formulas for the real multiply-adds of the estimators' steps; see docs/controller.md.

They count what each block's pilots need. Matrices that follow from the statistics alone last for
many blocks, and are left out.
"""

from dataclasses import dataclass

from aircomp_sim.estimation.base import ReceiverContext
from aircomp_sim.estimation.pilots import Pilots

# The complex multiply-adds, in units of P³, that renew a spatial filter for P beams: two Hermitian
# eigendecompositions at about 4.5 each, and three matrix products.
_RENEWAL_CUBES = 12


@dataclass(frozen=True)
class EstimatorArithmetic:
    """The formulas for one receiver, which has M antennas and R RF chains, on S subcarriers."""

    context: ReceiverContext
    pilots: Pilots

    @property
    def _subcarriers(self) -> int:
        return len(self.context.link_parameters.offsets_hz)

    @property
    def _device_antennas(self) -> int:
        """K N, the number of channels that are estimated at each antenna."""
        return self.pilots.comb_offsets.size

    @property
    def beams(self) -> int:
        """P, the number of beams in a whole beam sweep."""
        hardware = self.context.hardware
        return hardware.beam_sweep_rounds * hardware.chains

    def despreading(self, rounds: int) -> float:
        """Returns the work of correlating these rounds with the pilot sequences."""
        samples = rounds * self.pilots.length * self._subcarriers * self.context.hardware.chains
        return 4 * samples * self.pilots.sequence_count

    def matrix_on_channels(self, rows: int, columns: int) -> float:
        """Returns the work of multiplying all K N channels by a matrix, on each subcarrier."""
        return 4 * self._subcarriers * self._device_antennas * rows * columns

    def whitening(self, observations: int) -> float:
        """Returns the work of whitening the noise, which is diagonal without an analog network."""
        hardware = self.context.hardware
        columns = hardware.chains if hardware.has_analog_network else 1
        return observations * self.matrix_on_channels(hardware.chains, columns)

    def frequency_transforms(self, count: int, modes: int) -> float:
        """Returns the work of this many transforms between the subcarriers and the modes."""
        if self._subcarriers == 1:
            return 0.0
        return count * self.matrix_on_channels(self.context.hardware.chains, modes)

    def time_filter(self, observations: int, modes: int) -> float:
        """Returns the work of one weighted sum of these observations, whose weights are real."""
        return 2 * observations * modes * self.context.hardware.chains * self._device_antennas

    def spatial_filter(self, is_merged: bool, outputs: int | None = None) -> float:
        """Returns the work of turning the beams into the channel, or into its `outputs` rows of F.

        `is_merged` says whether one matrix serves all devices.
        """
        M = self.context.hardware.antennas
        inputs = self.beams if is_merged else M
        to_modes = 0.0 if is_merged else self.matrix_on_channels(M, self.beams)
        with_F = 0 if outputs is None else 4 * self._subcarriers * outputs * M * inputs
        return to_modes + with_F + self.matrix_on_channels(outputs or M, inputs)

    def spatial_renewal(self, subcarriers: int) -> float:
        """Returns the work of building the spatial filter anew on this many subcarriers."""
        return 4 * _RENEWAL_CUBES * subcarriers * self.beams**3
