"""[receivers.NAME]: hardware, the solver that designs for it, and its pilots."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from aircomp_sim.beamforming.problem import Options, Solved
from aircomp_sim.beamforming.solvers import SOLVERS, Solver
from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import FLAG, TEXT, count, number
from aircomp_sim.estimation.base import Estimator, ReceiverContext
from aircomp_sim.estimation.beam_sweep import BeamSweepEstimator
from aircomp_sim.estimation.frame import Frame
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.receivers.registered import RegisteredMethod
from aircomp_sim.tuning.tuner import Tuner

_SOLVER_NAMES = ", ".join(dict.fromkeys(f"`{name}`" for own in SOLVERS.values() for name in own))

_A_TUNER_WITH_STATE = Need(
    'motion, a known channel or "wiener", and a MiLAC of real parts with a gain and no restarts',
    lambda receiver: receiver.build_tuner(receiver.hardware).keeps_state,
)
_BUILT_IN = Need("a built-in type", lambda receiver: not receiver.registered)
_AN_ESTIMATOR = Need("an estimator", lambda receiver: receiver.estimator.errs)
_SCANS = Need(
    'the estimator "ls" or "lmmse"', lambda own: isinstance(own.estimator, BeamSweepEstimator)
)


@dataclass(frozen=True, kw_only=True)
class Receiver:
    """The table's other keys belong to `hardware`, and to the `options` of the solver, `method`."""

    name: str
    hardware: Hardware
    registered: RegisteredMethod | None
    method: Solver
    options: Options
    estimator: Estimator
    context: ReceiverContext
    frame: Frame
    counts_watts: bool

    type: str = key(
        TEXT,
        "milac",
        "A built-in receiver, or [a method that you register](own-code.md#a-receiver)",
        otherwise='NAME if that is a type, else `"milac"`',
    )
    solver: str = key(
        TEXT,
        "fast",
        f"The [method](solvers.md) that designs F and the precoders: {_SOLVER_NAMES}",
        _BUILT_IN,
    )
    robust: bool = key(
        FLAG,
        None,
        "Designs for the [estimate's error](estimation.md#robust-design)",
        _AN_ESTIMATOR,
        _BUILT_IN,
        otherwise="`true` with `wiener`, else `false`",
        neutral=False,
    )
    pilot_repeats: int | None = key(
        count(1, 100_000),
        None,
        "How often this receiver has each pilot sequence sent",
        _SCANS,
        otherwise="`csi.pilot_repeats`",
    )
    antennas: int | None = key(
        count(1, 16_384), None, "It has only the array's first n antennas", otherwise="M"
    )
    design_mj: float = key(
        number(0, 1e12),
        0.0,
        "The [energy](watts.md) of each new design",
        Need("the table [consumption]", lambda receiver: receiver.counts_watts),
        unit="mJ",
    )
    fresh_start_every: int | None = key(
        count(1, 1000),
        None,
        "Of so many designs in a row, all but the first [start from the last]"
        "(hardware.md#in-slow-motion)",
        _A_TUNER_WITH_STATE,
        otherwise="those in 0.06 Doppler periods, up to 16",
        neutral=1,
    )

    def build_tuner(self, unit: Hardware) -> Tuner[Any]:
        """Returns the tuner for one manufactured unit of this receiver's hardware."""
        is_csi_smooth = self.context.channel.motion_hz > 0 and self.estimator.is_smooth
        return unit.build_tuner(self.method, self.options, is_csi_smooth)

    @cached_property
    def fresh_start_interval(self) -> int:
        """The number of blocks after which the tuner's state is dropped."""
        tuner = self.build_tuner(self.hardware)
        if tuner.keeps_state and self.fresh_start_every:
            return self.fresh_start_every
        context = self.context
        periods = (
            context.channel.motion_hz
            * context.slots_per_block
            * context.link_parameters.slot_seconds
        )
        return tuner.fresh_start_interval(periods)

    def lead_up(self, block: int) -> range:
        """Returns the blocks whose designs lead to this one's, from the last fresh start on."""
        return range(block - block % self.fresh_start_interval, block)

    def sharing(self, solved: Solved) -> "Receiver":
        """The same receiver, which does not solve again what another has just solved."""
        return replace(self, options=replace(self.options, solved=solved))

    def owners(self, unit: Hardware) -> list[Any]:
        """Returns what declares its further keys and its outputs, given a unit of hardware."""
        registered = [] if self.registered is None else [self.registered]
        return [unit, *unit.impairments, *registered]

    @property
    def is_told_errors(self) -> bool:
        """Whether its problem has the variance of the estimate's error."""
        return self.robust or bool(self.registered and self.registered.takes_errors)

    @property
    def chains(self) -> int:
        """The RF chains that it needs."""
        stated = self.registered and self.registered.stated_chains
        return min(stated or self.hardware.chains, self.hardware.chains)

    def attributes(self) -> dict[str, Any]:
        """Returns what a results file says about it."""
        own = {"type": self.type, "solver": self.solver, "rf_chains": self.chains}
        return self.hardware.attributes() | own

    @property
    def couples_devices(self) -> bool:
        """Whether a design may run the fast solver, which keeps a matrix over the devices."""
        hardware = self.hardware
        is_noisy = hardware.analog and hardware.rf_noise_db is not None
        if hardware.optimises_parts or hardware.shares_network or is_noisy:
            return True
        return self.method.couples_devices or self.options.starts_at("converged")

    def faults(self) -> Iterator[str]:
        """Says what is wrong with its keys. Each message begins with a key's name."""
        yield from self.hardware.faults(self.method)
        yield from self.registered.faults() if self.registered else ()
