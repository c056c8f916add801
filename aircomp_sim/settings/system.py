"""The table [system]: the link's sizes, the devices' power budgets and the noise."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aircomp_sim.channels.geometry import thermal_noise_mw
from aircomp_sim.core.arrays import Real
from aircomp_sim.core.keys import REQUIRED, key, needs_key
from aircomp_sim.core.values import count, find_length_errors, number, per_device


@dataclass(frozen=True, kw_only=True)
class System:
    """The keys of [system], and the power budgets and the noise variance that follow from them."""

    devices: int = key(count(1, 100_000), REQUIRED, "The number K of devices", letter="K")
    device_antennas: int = key(
        count(1, 1024), REQUIRED, "The number N of antennas at each device", letter="N"
    )
    ap_antennas: int = key(
        count(1, 16_384), REQUIRED, "The number M of antennas at the access point", letter="M"
    )
    streams: int = key(
        count(1, 256),
        REQUIRED,
        "The number L of data streams that each device sends, at most N and M",
        letter="L",
    )
    power: float | list[float] = key(
        per_device(1e-30, 1e30),
        10.0,
        "Each device's power budget P_k, which limits its precoder to ‖W_k‖² ≤ P_k",
        unit="linear",
        letter="P",
    )
    power_dbm: float | list[float] | None = key(
        per_device(-200, 200),
        None,
        "Each device's budget of radiated power, which is P_k / 4",
        unit="dBm",
        replaces="power",
    )
    snr_db: float = key(
        number(-200, 250),
        10.0,
        "The paper's nominal source SNR: the mean of P_k / σ², "
        "[before any path loss](model.md#snr-and-link-budget). It is 6 dB above the textbook SNR "
        "P_k / (4σ²), since a matched antenna radiates P_k / 4",
        unit="dB",
    )
    rx_snr_db: float | None = key(
        number(-200, 250),
        None,
        "The textbook SNR at each antenna: the mean of P_k / (4σ²), "
        "[before any path loss](model.md#snr-and-link-budget)",
        unit="dB",
        replaces="snr_db",
    )
    noise_variance: float | None = key(
        number(1e-40, 1e40),
        None,
        "The noise variance σ² at each antenna of the access point",
        unit="as `power`; mW with `power_dbm`",
        replaces="snr_db",
    )
    bandwidth_hz: float | None = key(
        number(1e-3, 1e13),
        None,
        "The noise bandwidth, which sets σ² to the thermal noise at 290 K. It requires `power_dbm`",
        unit="Hz",
        replaces="snr_db",
    )
    noise_figure_db: float = key(
        number(0, 100),
        0.0,
        "The receiver's noise figure, by which σ² exceeds the thermal noise in `bandwidth_hz`",
        needs_key("system.bandwidth_hz"),
        unit="dB",
    )
    carrier_hz: float = key(
        number(1, 1e15),
        3.5e9,
        "The carrier frequency, which sets the free-space path loss and the capacitances and "
        "inductances of circuits",
        unit="Hz",
    )

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape (K, M, N) of the channel H `[device, ap_antenna, device_antenna]`."""
        return self.devices, self.ap_antennas, self.device_antennas

    @cached_property
    def budgets(self) -> Real:
        """The power budgets P_k `[device]`.

        `power_dbm` is the radiated power, which is a quarter of the source's. So with that key,
        P_k is four times the given power, in mW.
        """
        if self.power_dbm is None:
            return np.full(self.devices, self.power, float)
        return 4 * 10 ** (np.full(self.devices, self.power_dbm) / 10)

    @cached_property
    def noise_power(self) -> float:
        """The noise variance σ² at each antenna, from whichever key gives it."""
        if self.bandwidth_hz is not None:
            return thermal_noise_mw(self.bandwidth_hz, self.noise_figure_db)
        if self.rx_snr_db is not None:
            return float(self.budgets.mean() / 4 / 10 ** (self.rx_snr_db / 10))
        return self.noise_variance or float(self.budgets.mean() / 10 ** (self.snr_db / 10))

    def faults(self) -> Iterator[str]:
        """Yields a message for each contradiction among the keys of [system]."""
        for name in ("device_antennas", "ap_antennas"):
            size = getattr(self, name)
            if self.streams > size:
                yield f"system.streams = {self.streams}: must be at most system.{name} = {size}"
        for name in ("power", "power_dbm"):
            yield from find_length_errors(f"system.{name}", getattr(self, name), self.devices)
        if self.bandwidth_hz is not None and self.power_dbm is None:
            yield "system.bandwidth_hz gives the noise in milliwatts, so it needs system.power_dbm"

    def warnings(self, swept_keys: Collection[str]) -> Iterator[str]:
        """Yields a warning if the power is swept at a fixed SNR, so that the noise changes too."""
        snr_key = "snr_db" if self.rx_snr_db is None else "rx_snr_db"
        for dotted in ("system.power", "system.power_dbm"):
            if dotted in swept_keys and not (self.noise_variance or self.bandwidth_hz):
                yield (
                    f"the noise follows {dotted}, since system.{snr_key} fixes their ratio. For a "
                    "fixed noise, give system.noise_variance or system.bandwidth_hz"
                )
