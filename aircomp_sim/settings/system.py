"""[system]: the sizes, the devices' power and the noise."""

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
    """The keys of [system], and the budgets and the noise that follow from them."""

    devices: int = key(count(1, 100_000), REQUIRED, "K", letter="K")
    device_antennas: int = key(count(1, 1024), REQUIRED, "N, at each device", letter="N")
    ap_antennas: int = key(count(1, 16_384), REQUIRED, "M, at the access point", letter="M")
    streams: int = key(count(1, 256), REQUIRED, "L, at most N and M", letter="L")
    power: float | list[float] = key(
        per_device(1e-30, 1e30), 10.0, "P_k, the budget for ‖W_k‖²", unit="linear", letter="P"
    )
    power_dbm: float | list[float] | None = key(
        per_device(-200, 200), None, "The radiated power", unit="dBm", replaces="power"
    )
    snr_db: float = key(
        number(-200, 250),
        10.0,
        "The mean of P_k / σ², [before any path loss](model.md#what-snr-means)",
        unit="dB",
    )
    noise_variance: float | None = key(
        number(1e-40, 1e40), None, "σ²", unit="as `power`; mW with `power_dbm`", replaces="snr_db"
    )
    bandwidth_hz: float | None = key(
        number(1e-3, 1e13),
        None,
        "Gives thermal noise at 290 K; it goes with `power_dbm`",
        unit="Hz",
        replaces="snr_db",
    )
    noise_figure_db: float = key(
        number(0, 100),
        0.0,
        "Raises that thermal noise",
        needs_key("system.bandwidth_hz"),
        unit="dB",
    )
    carrier_hz: float = key(
        number(1, 1e15), 3.5e9, "For path loss and for exported circuits", unit="Hz"
    )

    @property
    def shape(self) -> tuple[int, int, int]:
        """(K, M, N), that of H."""
        return self.devices, self.ap_antennas, self.device_antennas

    @cached_property
    def budgets(self) -> Real:
        """P [device]. `power_dbm` is what is radiated, a quarter of the source's power in mW."""
        if self.power_dbm is None:
            return np.full(self.devices, self.power, float)
        return 4 * 10 ** (np.full(self.devices, self.power_dbm) / 10)

    @cached_property
    def noise(self) -> float:
        """σ², whichever key gives it."""
        if self.bandwidth_hz is not None:
            return thermal_noise_mw(self.bandwidth_hz, self.noise_figure_db)
        return self.noise_variance or float(self.budgets.mean() / 10 ** (self.snr_db / 10))

    def faults(self) -> Iterator[str]:
        for name in ("device_antennas", "ap_antennas"):
            if self.streams > (size := getattr(self, name)):
                yield f"system.streams = {self.streams}: must be at most system.{name} = {size}"
        for name in ("power", "power_dbm"):
            yield from find_length_errors(f"system.{name}", getattr(self, name), self.devices)
        if self.bandwidth_hz is not None and self.power_dbm is None:
            yield "system.bandwidth_hz gives the noise in milliwatts, so it needs system.power_dbm"

    def warnings(self, swept: Collection[str]) -> Iterator[str]:
        """What a user who sweeps these dotted keys should know."""
        for dotted in ("system.power", "system.power_dbm"):
            if dotted in swept and not (self.noise_variance or self.bandwidth_hz):
                yield (
                    f"the noise follows {dotted}, since system.snr_db fixes their ratio. For a "
                    "fixed noise, give system.noise_variance or system.bandwidth_hz"
                )
