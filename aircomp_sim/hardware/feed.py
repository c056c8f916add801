"""A fixed feed network, which joins each subarray of the panel into one port.

The network is reciprocal and matched at all its ports, as a tree of Wilkinson combiners is. Its
transfer matrix W `[port, ap_antenna]` is the same at all frequencies. A subarray of n elements, in
rows that are d wavelengths apart, has the weights

    w = 10^(−loss / 20) exp(2πj d row sin(downtilt)) / √n.

Seen through the feed, coupled antennas with the scattering matrix S have S′ = W S Wᵀ.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aircomp_sim.channels.antennas.panel import Panel
from aircomp_sim.circuit.load import Load
from aircomp_sim.core.arrays import Complex, herm


@dataclass(frozen=True)
class Feed:
    """The feed network of a whole panel.

    Attributes:
        panel: The grid of the elements. The ports are numbered in the same order as those.
        subarray: The number of rows and of columns that each port joins.
        downtilt_deg: The angle of the subarrays' beam below the horizon.
        loss_db: The loss on each path.
        elements_load: The coupled elements as a circuit, or None if they are not coupled.
    """

    panel: Panel
    subarray: tuple[int, int]
    downtilt_deg: float
    loss_db: float
    elements_load: Load | None

    @property
    def elements(self) -> int:
        """The number of antennas in the panel."""
        return self.panel.rows * self.panel.columns

    @property
    def ports(self) -> int:
        """The number of subarrays."""
        return self.elements // (self.subarray[0] * self.subarray[1])

    @cached_property
    def transfer(self) -> Complex:
        """W `[port, ap_antenna]`."""
        panel = self.panel
        rows, columns = self.subarray
        cycles_per_row = panel.vertical * np.sin(np.radians(self.downtilt_deg))
        row_weights = np.exp(2j * np.pi * cycles_per_row * np.arange(rows))
        vertical = np.kron(np.eye(panel.rows // rows), row_weights)
        horizontal = np.kron(np.eye(panel.columns // columns), np.ones(columns))
        outer, inner = (horizontal, vertical) if panel.by_columns else (vertical, horizontal)
        return np.kron(outer, inner) * 10 ** (-self.loss_db / 20) / np.sqrt(rows * columns)

    def load(self, used_ports: int) -> Load | None:
        """Returns the circuit that the first ports present to a receiver; None without coupling."""
        if not self.elements_load:
            return None
        W = self.transfer
        S = W @ self.elements_load.scattering_matrices @ W.T
        whole = Load.from_scattering(self.elements_load.tabulated_ratios, S)
        return replace(whole, antennas=used_ports)

    def to_open_ports(self, S: Complex) -> tuple[Complex, Complex]:
        """Returns the Thévenin equivalent of the elements and the feed, at the feed's ports.

        A passive network emits the noise that it absorbs (Bosma's theorem). So the feed sends noise
        of the covariance I − W Wᴴ to its ports, and I − Wᵀ W* to the elements, which reflect it.

        Args:
            S: `[subcarrier or 1, ap_antenna, ap_antenna]`, the elements' scattering matrices.

        Returns:
            The map `[subcarrier or 1, port, ap_antenna]` from the elements' open-circuit voltages
            to the ports', and the covariance of the feed's own noise there, in units of σ².
        """
        W = self.transfer
        reflected = W @ S
        towards_elements = np.eye(self.elements) - W.T @ W.conj()
        noise = np.eye(self.ports) - W @ herm(W) + reflected @ towards_elements @ herm(reflected)
        wave_to_voltage = np.linalg.inv(np.eye(self.ports) - reflected @ W.T)
        return wave_to_voltage @ (W - reflected), wave_to_voltage @ noise @ herm(wave_to_voltage)
