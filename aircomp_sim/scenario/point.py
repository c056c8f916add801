"""One sweep point: its settings, and everything that follows from them."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from aircomp_sim.beamforming.problem import Design, Options, Problem
from aircomp_sim.beamforming.solvers import Solver
from aircomp_sim.channels.estimation import Pilots
from aircomp_sim.channels.geometry import thermal_noise_mw
from aircomp_sim.channels.presence import Presence
from aircomp_sim.core.arrays import Real
from aircomp_sim.receivers.base import Receiver
from aircomp_sim.scenario import schema
from aircomp_sim.scenario.catalog import ChannelModel, ReceiverType
from aircomp_sim.scenario.channel_models import CELL_KEYS


@dataclass(frozen=True)
class ReceiverSetup:
    """A receiver's hardware with its solver."""

    name: str
    settings: schema.Receiver
    hardware: Receiver
    solver: Solver
    options: Options
    pilot_slots: int

    def solve(self, problem: Problem) -> Design:
        return self.solver.solve(problem, self.options, auto_gain=self.settings.gain == "auto")


@dataclass(frozen=True)
class Point:
    """All that a worker needs to know. It holds no open file, so it can be sent anywhere.

    Attributes:
        file_blocks: The number of blocks in the channel file, if it has its own order of blocks.
    """

    settings: schema.Settings
    model: ChannelModel
    types: dict[str, ReceiverType]
    file_blocks: int | None = None

    @cached_property
    def power(self) -> Real:
        """P [device]. `power_dbm` is what is radiated, a quarter of the source's power in mW."""
        system = self.settings.system
        if system.power_dbm is None:
            return np.full(system.devices, system.power, float)
        return 4 * 10 ** (np.full(system.devices, system.power_dbm) / 10)

    @cached_property
    def noise_variance(self) -> float:
        system = self.settings.system
        if system.bandwidth_hz is not None:
            return thermal_noise_mw(system.bandwidth_hz, system.noise_figure_db)
        return system.noise_variance or float(self.power.mean() / 10 ** (system.snr_db / 10))

    @cached_property
    def pilots(self) -> Pilots | None:
        csi = self.settings.csi
        if csi.estimator == "perfect":
            return None
        return Pilots(self.power, self.settings.system.device_antennas, csi.pilot_repeats)

    @cached_property
    def presence(self) -> Presence | None:
        settings, devices = self.settings, self.settings.devices
        if not devices.dropout_probability:
            return None
        K = settings.system.devices
        return Presence(settings.seed, K, devices.dropout_probability, devices.mean_absence_slots)

    @cached_property
    def receivers(self) -> list[ReceiverSetup]:
        return [self._setup(name, each) for name, each in self.settings.receivers.items()]

    def _setup(self, name: str, settings: schema.Receiver) -> ReceiverSetup:
        kind, system, seed = self.types[name], self.settings.system, self.settings.seed
        hardware = kind.hardware(
            antennas=system.ap_antennas,
            streams=system.streams,
            noise_variance=self.noise_variance,
            seed=seed,
            **{key: getattr(settings, key) for key in kind.hardware.keys()},  # noqa: SIM118
        )
        solver = kind.solvers(settings.options)[settings.solver]
        options = solver.options(seed=seed, **{k: getattr(settings, k) for k in solver.settings})
        pilot_slots = self.pilots.length * hardware.listening_count if self.pilots else 0
        return ReceiverSetup(name, settings, hardware, solver, options, pilot_slots)

    @property
    def is_moving(self) -> bool:
        return "doppler_hz" in self.model.keys and self.settings.channel.doppler_hz > 0

    @property
    def varies_within_blocks(self) -> bool:
        """Whether the formula's value can change from slot to slot."""
        return self.is_moving or bool(self.presence or self.settings.timing.design_latency_slots)

    @property
    def blocks_in_flight(self) -> int:
        """How many blocks back the design in force can come from."""
        return ceil(self.settings.timing.design_latency_slots / self.settings.run.slots_per_block)

    @property
    def correlation_blocks(self) -> int:
        """Over how many blocks the MSE stays correlated; 0 if the blocks are independent."""
        run, slots = self.settings.run, 0.0
        if self.is_moving:
            slots = 1 / max(self.settings.channel.doppler_hz * run.slot_seconds, 1e-18)
        if self.presence:
            slots = max(slots, 1 / self.presence.redraw)
        span = ceil(slots / run.slots_per_block) + self.blocks_in_flight
        return max(span, 1) if self.file_blocks else span

    def idle_keys(self) -> dict[str, str]:
        """The dotted keys that have no effect at this point, each with the reason."""
        s = self.settings
        unread = set(schema.Channel.model_fields) - self.model.keys - {"model", "gain_db"}
        idle = {f"channel.{key}": f'with model = "{s.channel.model}"' for key in unread}
        needs = [
            *(
                (f"channel.{key}", "channel.cell_radius_m", s.channel.cell_radius_m)
                for key in CELL_KEYS
            ),
            (
                "channel.redraw_positions",
                "a cell or a line of sight",
                s.channel.cell_radius_m or "k_factor" in self.model.keys,
            ),
            ("system.noise_figure_db", "system.bandwidth_hz", s.system.bandwidth_hz),
            ("csi.pilot_repeats", "an estimator", self.pilots),
            ("devices.mean_absence_slots", "devices.dropout_probability", self.presence),
            ("run.min_blocks", "run.target_interval_db", s.run.target_interval_db),
        ]
        idle |= {
            key: f"without {what}" for key, what, given in needs if not given and key not in idle
        }
        for setup in self.receivers:
            prefix, each = f"receivers.{setup.name}.", setup.settings
            own = {"options"} if self.types[setup.name].plugin else {"solver", "robust"}
            read = {"type", "gain", *own, *setup.hardware.keys(), *setup.solver.settings}
            reason = f'with type = "{each.type}" and solver = "{each.solver}"'
            idle |= {prefix + key: reason for key in set(schema.Receiver.model_fields) - read}
            lacking = setup.hardware.idle_keys() | (
                {} if self.pilots else {"robust": "an estimator"}
            )
            idle |= {prefix + key: f"without {what}" for key, what in lacking.items()}
        return idle
