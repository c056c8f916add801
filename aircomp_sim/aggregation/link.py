"""`Link` and what it returns."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from aircomp_sim.aggregation import inputs
from aircomp_sim.aggregation.functions import Prepared, Step, prepared
from aircomp_sim.aggregation.models import Model, first_copies, model_in
from aircomp_sim.aggregation.packing import Packed, exempted, plain_mean
from aircomp_sim.aggregation.transfer import Transfer
from aircomp_sim.campaign.resources import check_link_memory
from aircomp_sim.channels.channel_file import ChannelFile
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.core.errors import InputError, InputWarning, brief, choices
from aircomp_sim.estimation.base import Kept
from aircomp_sim.payload.samples import Numbers, batches
from aircomp_sim.scenario.scenario import Scenario, plan_of
from aircomp_sim.settings.data import Data
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver
from aircomp_sim.simulation import run_feed

_LAST_SLOT = 2**53  # that the clock can count


@dataclass(frozen=True)
class Aggregate:
    """The outcome of one call. Each MSE is a mean over the entries sent, in the data's own unit.

    Attributes:
        value: What came over the air; for a model, in the form of one device's.
        exact: The same function without error.
        mse: Of `value` against `exact`, both as they are returned.
        predicted_mse: Its expectation over the noise, for this data; NaN unless the function is
            "mean" or "sum". It leaves out the rounding to a model's dtype, such as bfloat16.
        misalignment_mse: The part of that from devices that arrive unequally, or not at all.
        noise_mse: The rest.
        slots: The data slots used.
        seconds: The time that passed, pilots and waiting included.
        device_weights: [device], how strongly each one counted against its weight; 1 is right.
        error_free_entries: Those of a model that were averaged without error: its `error_free`
            arrays, its integers and its scalars.
    """

    value: Any = field(repr=False)
    exact: Any = field(repr=False)
    mse: float
    predicted_mse: float
    misalignment_mse: float
    noise_mse: float
    slots: int
    seconds: float
    device_weights: Real = field(default_factory=lambda: np.ones(0), repr=False)
    error_free_entries: int = 0


@dataclass(frozen=True)
class _FileBlocks(Mapping[int, tuple[Complex, Real]]):
    """A channel file's blocks, read as the link reaches them."""

    file: ChannelFile
    point: Point

    def __getitem__(self, block: int) -> tuple[Complex, Real]:
        return self.file.read([block], self.point.seed, self.point.system.devices)[block]

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __len__(self) -> int:
        return self.file.blocks


def _chosen(point: Point, name: str | None) -> Receiver:
    receivers = {each.name: each for each in point.receivers}
    if name is None:
        name = "milac" if len(receivers) > 1 else point.receivers[0].name
    if not isinstance(name, str) or name not in receivers:
        raise InputError(
            f"receiver = {brief(name)} is not in this scenario: {choices(str(name), receivers)}"
        )
    return receivers[name]


def _blank(job: Prepared, X: Numbers) -> Numbers:
    """For the result, in the precision of X but at least single."""
    precision = np.finfo(np.result_type(X.dtype if X.dtype.kind in "fc" else float, "f4")).dtype
    if job.own_after:
        precision = np.dtype(float)
    kind = precision if job.samples.is_real else np.result_type(precision, 1j)
    return np.empty(job.samples.count, kind)


def _exact(job: Prepared, blank: Numbers) -> Numbers:
    for first, stop in batches(0, job.samples.count, len(job.samples.weights)):
        blank[first:stop] = job.after(job.samples.weighted_mean(first, stop))
    return blank


def _squared_error(value: ArrayLike, exact: ArrayLike) -> float:
    """Returns Σ |value - exact|² in double precision, for arrays of any library and dtype."""
    ours = inputs.numbers("value", value).reshape(-1)
    theirs = inputs.numbers("exact", exact).reshape(-1)
    parts = (slice(*each) for each in batches(0, ours.size, 1))
    errors = (np.subtract(ours[part], theirs[part], dtype=complex) for part in parts)
    return float(np.sum([np.vdot(error, error).real for error in errors]))


class Link:
    """One receiver's link, over which each call to `aggregate` goes on in time.

    It can be pickled, and then goes on where it was. It runs on past the scenario's `run.blocks`,
    and uses neither its [data] nor its [record].

    Args:
        scenario: Anything that `simulate` takes.
        receiver: One of its receivers; by default the only one, or else "milac".
        point: Its sweep point.

    >>> system = {"devices": 3, "device_antennas": 1, "ap_antennas": 8, "streams": 1, "snr_db": 90}
    >>> out = Link({"system": system}).aggregate([[1, 2, 3], [3, 2, 1], [2, 5, 8]])
    >>> out.value.round(2).tolist(), out.slots
    ([2.0, 3.0, 4.0], 2)
    """

    _point: Point
    _receiver: Receiver
    _index: int  # of the point
    _file: ChannelFile | None
    _slot: int  # the next one

    def __init__(
        self,
        scenario: Scenario | str | PathLike[str] | Mapping[str, Any],
        receiver: str | None = None,
        point: int = 0,
    ) -> None:
        self._open(scenario, receiver, point)
        for note in plan_of(self._scenario).warnings():
            warnings.warn(note, InputWarning, stacklevel=2)

    def _open(self, scenario: Any, receiver: str | None, point: int) -> None:
        self._scenario = scenario if isinstance(scenario, Scenario) else Scenario(scenario)
        plan = plan_of(self._scenario)
        if not isinstance(point, Integral) or not 0 <= point < len(plan.points):
            raise InputError(f"point = {brief(point)}: must be from 0 to {len(plan.points) - 1}")
        self._receiver = _chosen(plan.points[point], receiver)
        self._point = replace(plan.points[point], receivers=(self._receiver,), data=Data())
        self._index = point
        self._file = plan.files[point]
        self._slot = 0
        self._kept: Kept = {}
        check_link_memory(self._point)

    @property
    def devices(self) -> int:
        """K, the length of the first axis of X."""
        return self._point.system.devices

    def __repr__(self) -> str:
        return (
            f"<Link of {self._point.name!r} from {self.devices} devices to "
            f"{self._receiver.name}, at slot {self._slot}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        """Every draw follows from the seed and the slot, so that is all the state there is."""
        tables = dict(plan_of(self._scenario).resolved)
        if not any(key.startswith("data.") for key in self._scenario.sweep):
            tables.pop("data", None)  # its file need not outlive the link
        return {
            "scenario": tables,
            "receiver": self._receiver.name,
            "point": self._index,
            "slot": self._slot,
            "channel_sha256": self._file and self._file.sha256,
            "array_sha256": self._point.array.sha256,
        }

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        self._open(state["scenario"], state["receiver"], state["point"])
        if self._file and self._file.sha256 != state["channel_sha256"]:
            raise InputError(f"channel file {self._file.path} has changed since the link was saved")
        if (array := self._point.array).sha256 != state.get("array_sha256"):
            raise InputError(f"{array.coupling} has changed since the link was saved")
        self._slot = state["slot"]

    def _send(
        self, job: Prepared, unbiased: bool, blank: Numbers, units: Real | None = None
    ) -> Transfer:
        point = self._point
        frame = self._receiver.frame
        samples = job.samples
        transfer = Transfer(
            weights=samples.weights,
            variances=samples.variances,
            unbiased=unbiased,
            samples=samples,
            frame=frame,
            grid=point.grid,
            opens=self._slot + frame.redesign_slots,
            after=job.after,
            estimate=blank,
            units=units,
        )
        blocks = point.channel.most_blocks
        slots = range(transfer.opens, blocks * frame.slots if blocks else _LAST_SLOT)
        if slots:
            stored = _FileBlocks(self._file, point) if self._file else {}
            channel = point.build_channel(stored)
            run_feed(point, slots, channel, transfer, transfer.is_done, self._kept)
        if not transfer.is_done():
            raise InputError(
                f"the channel file's {blocks} blocks end before this call does; "
                "channel.cycle = true repeats them"
            )
        return transfer

    def _outcome(
        self, job: Prepared, transfer: Transfer, value: Numbers, exact: Numbers
    ) -> Aggregate:
        misalignment, noise = (
            job.slope**2 * total / job.samples.count
            for total in (transfer.misalignment, transfer.noise)
        )
        seconds = (transfer.ends - self._slot) * self._point.run.slot_seconds
        mse = _squared_error(value, exact) / value.size
        errors = mse, misalignment + noise, misalignment, noise
        return Aggregate(value, exact, *errors, transfer.sent, seconds, transfer.device_weights)

    def _of_array(self, job: Prepared, X: Numbers, unbiased: bool) -> tuple[Aggregate, Transfer]:
        if job.samples.count == 1:
            warnings.warn(
                "each device has one entry, which is its mean and is exchanged without error. "
                "Send many at once to see the link's error",
                InputWarning,
                stacklevel=3,
            )
        transfer = self._send(job, unbiased, _blank(job, X))
        value, exact = (
            x.reshape(job.shape) for x in (transfer.estimate, _exact(job, _blank(job, X)))
        )
        if job.own_after:
            value, exact = (inputs.numbers("after(mean)", job.own_after(x)) for x in (value, exact))
        return self._outcome(job, transfer, value, exact), transfer

    def _of_model(
        self, model: Model, weights: Real, unbiased: bool, error_free: Any
    ) -> tuple[Aggregate, Transfer | None]:
        entries = model.entries
        originals = first_copies(entries, weights)  # tied weights are averaged only once
        exempt = set(compress(originals, exempted(entries, error_free)))
        is_free = {
            n: n in exempt or entries[n].dtype.kind in "biu" or entries[n].arrays[0].size < 2
            for n in originals
        }
        floats = [n for n, free in is_free.items() if not free]
        packed = Packed([entries[n] for n in floats], weights) if floats else None
        sent = list(compress(floats, packed.is_sent)) if packed else []
        plain = {n: plain_mean(entries[n], weights) for n in is_free.keys() - set(sent)}

        def as_given(samples: Real) -> list[Any]:
            means = plain | dict(zip(sent, packed.split(samples) if packed else (), strict=True))
            return [entry.as_given(means[n]) for n, entry in zip(originals, entries, strict=True)]

        nothing = np.zeros(0)
        transfer = None
        outcome = Aggregate(nothing, nothing, 0.0, 0.0, 0.0, 0.0, 0, 0.0, np.ones(self.devices))
        if packed and sent:
            job = prepared("mean", packed.vectors, weights)
            transfer = self._send(job, unbiased, np.empty(job.samples.count), packed.units)
            outcome = self._outcome(job, transfer, packed.restored(transfer.estimate), packed.exact)
        value = as_given(outcome.value)
        exact = as_given(outcome.exact)
        squared_error = sum(_squared_error(value[n], exact[n]) for n in sent)
        return replace(
            outcome,
            value=model.rebuilt(iter(value)),
            exact=model.rebuilt(iter(exact)),
            mse=squared_error / max(outcome.value.size, 1),
            error_free_entries=sum(entries[n].arrays[0].size for n in originals if is_free[n]),
        ), transfer

    def aggregate(
        self,
        X: Any,
        weights: ArrayLike | None = None,
        function: str | tuple[Step, Step] = "mean",
        unbiased: bool = True,
        error_free: Iterable[str] | str | None = None,
    ) -> Aggregate:
        """Computes a function of the devices' arrays over the air, entry by entry.

        A call that raises leaves the link as it was.

        Args:
            X: One array [device, ...], real or complex. Or a model, whose arrays each get their own
                mean and scale: a list with a mapping or a list of arrays for each device, or one
                mapping of arrays [device, ...]. The arrays may be PyTorch's.
            weights: [device], none negative. A device of weight 0 stays silent.
            function: "mean", "sum", "geometric_mean", "norm" or "majority"; or a pair of callables
                (before, after) for after(the weighted mean of before(X[k])). A model can only
                be averaged.
            unbiased: Takes out the design's shrinkage, as far as the controller knows it.
            error_free: Glob patterns of a model's arrays that are averaged without error and take
                no air time; by default the running variances of PyTorch and Keras.
        """
        model = model_in(X, self.devices)
        unbiased = bool(unbiased)
        X = None if model else inputs.device_arrays(X, self.devices)
        shares = inputs.checked_weights(weights, self.devices)
        if model and not (isinstance(function, str) and function.lower() == "mean"):
            raise InputError(
                f"function = {brief(function)}: a model can only be averaged, since its counters "
                "and constants have no other rule. Send each of its arrays in a call of its own"
            )
        if error_free and not model:
            raise InputError("error_free names a model's arrays, but X is one plain array")
        transfer: Transfer | None
        with threadpool_limits(1):  # so that the bits do not depend on the number of cores
            if model:
                outcome, transfer = self._of_model(model, shares, unbiased, error_free)
            else:
                outcome, transfer = self._of_array(prepared(function, X, shares), X, unbiased)
        for warning in transfer.warnings() if transfer else ():
            warnings.warn(warning, InputWarning, stacklevel=2)
        self._slot = transfer.ends if transfer else self._slot
        return outcome
