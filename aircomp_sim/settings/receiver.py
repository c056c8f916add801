"""The table [receivers.NAME]: a receiver's hardware, its design method and its pilots."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from aircomp_sim.beamforming.problem import DesignCache, Options
from aircomp_sim.beamforming.solvers import SOLVERS, Solver
from aircomp_sim.core.keys import Need, first_unmet_need, key
from aircomp_sim.core.values import FLAG, TEXT, count, number, pair
from aircomp_sim.estimation.base import Estimator, ReceiverContext
from aircomp_sim.estimation.beam_sweep import BeamSweepEstimator
from aircomp_sim.estimation.frame import Frame
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.receivers.registered import RegisteredMethod
from aircomp_sim.tuning.tracking.tuners import choose_tracker
from aircomp_sim.tuning.tuner import Tuner

_SOLVER_NAMES = ", ".join(
    dict.fromkeys(f"`{name}`" for solvers in SOLVERS.values() for name in solvers)
)

_NEEDS_WARM_STARTS = Need(
    'tracking_steps, or all of these: Doppler; perfect CSI or the estimator "wiener"; and a MiLAC '
    "with non-ideal components, a baseband gain and no restarts",
    lambda receiver: receiver.build_tuner(receiver.hardware).keeps_state,
)
_NEEDS_BUILT_IN_TYPE = Need("a built-in type", lambda receiver: not receiver.registered)
_TRACKING_NEEDS = (
    _NEEDS_BUILT_IN_TYPE,
    Need(
        'solver = "fast", whose cost the steps minimise', lambda receiver: receiver.solver == "fast"
    ),
    Need(
        'tuning = "aware", since the steps optimise the components',
        lambda receiver: getattr(receiver.hardware, "may_search", True),
    ),
    Need(
        "redraw_parts = false, since the steps go on from the same unit's settings",
        lambda receiver: receiver.hardware.unit_in_block(0) is receiver.hardware,
    ),
    Need("fresh_start_every above 1", lambda receiver: receiver.fresh_start_every != 1),
)
_NEEDS_ERRORS = Need(
    "imperfect CSI, [oscillators], or a phase, timing or frequency error in [devices]",
    lambda receiver: receiver.estimator.has_csi_error or receiver.context.has_phase_errors,
)
_NEEDS_BEAM_SWEEP = Need(
    'the estimator "ls" or "lmmse"',
    lambda receiver: isinstance(receiver.estimator, BeamSweepEstimator),
)


@dataclass(frozen=True, kw_only=True)
class Receiver:
    """One receiver of a sweep point, with the keys of [receivers.NAME] that all types have.

    The table's other keys belong to `hardware`, `registered` and `options`.

    Attributes:
        name: The NAME of its table.
        hardware: Its analog network, RF chains and baseband.
        registered: The user's own design method, or None for a built-in type.
        method: The solver that the key `solver` names, or that wraps the user's method.
        options: The solver's options.
        estimator: The source of its channel state information (CSI), which all receivers share.
        context: What the estimator is told about this receiver and its link.
        frame: The schedule of its pilots and data slots.
        counts_watts: Whether the scenario has the table [consumption].
    """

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
        _NEEDS_BUILT_IN_TYPE,
    )
    robust: bool = key(
        FLAG,
        None,
        "Minimises the MSE that is expected given the [CSI error](estimation.md#robust-design) "
        "and the [phase errors](oscillators.md#robust-designs), instead of taking the channel "
        "estimate as exact",
        _NEEDS_ERRORS,
        _NEEDS_BUILT_IN_TYPE,
        otherwise="`true` with `wiener`, else `false`",
        neutral=False,
    )
    pilot_repeats: int | None = key(
        count(1, 100_000),
        None,
        "The number of times that each pilot sequence is sent for this receiver",
        _NEEDS_BEAM_SWEEP,
        otherwise="`csi.pilot_repeats`",
    )
    antennas: int | None = key(
        count(1, 16_384),
        None,
        "The number of antennas that this receiver uses, which are the first ones of the array. "
        "With `fixed_subarray`, it counts the feed network's ports",
        otherwise="all",
    )
    fixed_subarray: list[int] | None = key(
        pair(count(1, 16_384)),
        None,
        "A [fixed feed network](arrays.md#fixed-subarrays) joins this many rows and columns of the "
        "panel into one port",
        otherwise="none",
    )
    downtilt_deg: float = key(
        number(-90, 90),
        0.0,
        "The electrical tilt of the fixed subarrays' beam below the horizon",
        Need(
            "fixed_subarray with more than one row",
            lambda receiver: receiver.fixed_subarray and receiver.fixed_subarray[0] > 1,
        ),
        unit="degrees",
    )
    feed_loss_db: float = key(
        number(0, 100),
        0.0,
        "The loss of the fixed feed network, which adds thermal noise",
        Need("fixed_subarray", lambda receiver: receiver.fixed_subarray),
        unit="dB",
    )
    rejects_interference: bool = key(
        FLAG,
        True,
        "The design and the channel estimator allow for the "
        "[interferers' covariance](interference.md#what-the-controller-knows)",
        Need("interference.sources", lambda receiver: receiver.context.interferers),
    )
    design_mj: float = key(
        number(0, 1e12),
        0.0,
        "The [energy](watts.md) that it takes to compute each new design",
        Need("the table [consumption]", lambda receiver: receiver.counts_watts),
        unit="mJ",
    )
    tracking_steps: int | None = key(
        count(1, 1000),
        None,
        "Between fresh searches, the controller [tracks the channel](controller.md) with this many "
        "steps in each block",
        *_TRACKING_NEEDS,
        otherwise="a search in each block",
    )
    fresh_start_every: int | None = key(
        count(1, 1000),
        None,
        "The search starts from scratch every n blocks. In between, it tracks or takes a "
        "[warm start](hardware.md#warm-starts-on-slowly-varying-channels) from the previous "
        "block's settings",
        _NEEDS_WARM_STARTS,
        otherwise="64 with `tracking_steps`; else as many blocks as last for 6% of a Doppler "
        "period, but at most 16",
        neutral=1,
    )

    @cached_property
    def tracks(self) -> bool:
        """Whether `tracking_steps` is set, and has an effect on this receiver."""
        return bool(self.tracking_steps) and not first_unmet_need(self, "tracking_steps")

    def build_tuner(self, unit: Hardware) -> Tuner[Any]:
        """Returns the tuner for one manufactured unit of this receiver's hardware."""
        if self.tracking_steps and self.tracks:
            tracker = choose_tracker(unit.combiner, len(unit.offsets_hz), unit.optimises_components)
            search = partial(unit.tune, solver=self.method, options=self.options)
            offsets_hz = np.array(unit.offsets_hz)
            return tracker(search, unit.combiner, offsets_hz, unit.carrier_hz, self.tracking_steps)
        is_csi_smooth = self.context.channel.motion_hz > 0 and self.estimator.is_smooth
        return unit.build_tuner(self.method, self.options, is_csi_smooth)

    @cached_property
    def fresh_start_interval(self) -> int:
        """The number of blocks after which the tuner drops its state and starts from scratch."""
        tuner = self.build_tuner(self.hardware)
        if tuner.keeps_state and self.fresh_start_every:
            return self.fresh_start_every
        context = self.context
        doppler_periods_per_block = (
            context.channel.motion_hz
            * context.slots_per_block
            * context.link_parameters.slot_seconds
        )
        return tuner.fresh_start_interval(doppler_periods_per_block)

    def designs_since_fresh_start(self, block: int) -> range:
        """Returns the earlier blocks whose chain of tuner states leads to this block's design.

        If only some blocks have a beam sweep, only those have a design.
        """
        stride = self.frame.beam_sweep_interval or 1
        fresh_start = block - block % self.fresh_start_interval
        return range(fresh_start + -fresh_start % stride, block, stride)

    def warm_start_blocks(self, block: int) -> range:
        """Returns `designs_since_fresh_start` for the design that gives this block its F."""
        return self.designs_since_fresh_start(self.frame.beam_sweep_block_for(block))

    def with_shared_designs(self, design_cache: DesignCache) -> "Receiver":
        """Returns this receiver with a shared cache, so that it reuses other receivers' designs."""
        return replace(self, options=replace(self.options, design_cache=design_cache))

    def list_owners(self, unit: Hardware) -> list[Any]:
        """Returns the objects that declare this receiver's further keys and its outputs.

        They are the manufactured `unit` of its hardware, its impairments and any user's method.
        """
        registered = [] if self.registered is None else [self.registered]
        return [unit, *unit.impairments, *registered]

    @property
    def counts_design_macs(self) -> bool:
        """Whether its design method reports its arithmetic, as only the solver `fast` does."""
        return self.solver == "fast" and not self.registered

    @property
    def uses_csi_error(self) -> bool:
        """Whether its design problem includes the variance of the CSI error."""
        return self.robust or bool(self.registered and self.registered.takes_error_variance)

    @property
    def chains(self) -> int:
        """The number of RF chains that it needs, which a user's method may state itself."""
        stated = self.registered and self.registered.stated_chains
        return min(stated or self.hardware.chains, self.hardware.chains)

    def attributes(self) -> dict[str, Any]:
        """Returns the attributes that describe this receiver in a results file."""
        common = {"type": self.type, "solver": self.solver, "rf_chains": self.chains}
        return self.hardware.attributes() | common

    @property
    def couples_devices(self) -> bool:
        """Whether a design may run the fast solver, whose memory can grow with K².

        Whichever solver is chosen, the searches for an analog network and the start "converged"
        may run the fast one too.
        """
        hardware = self.hardware
        has_noise_after_network = hardware.has_analog_network and hardware.rf_noise_db is not None
        if hardware.optimises_components or hardware.shares_network or has_noise_after_network:
            return True
        return self.method.couples_devices or self.options.starts_at("converged")

    def faults(self) -> Iterator[str]:
        """Yields a message for each contradiction among its keys, beginning with a key's name."""
        yield from self.hardware.faults(self.method)
        if self.registered:
            yield from self.registered.faults()
