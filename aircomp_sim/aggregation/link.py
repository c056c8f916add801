"""The public `Link`, which aggregates a caller's data over a simulated link, and its result.

`Link.aggregate` checks its arguments (`inputs`, `models`), turns them into samples (`functions`,
`model_mean`, `packing`), and sends those through the event simulation (`transfer`).
"""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aircomp_sim.aggregation.functions import ArrayFunction, Computation, prepare_computation
from aircomp_sim.aggregation.inputs import (
    as_device_arrays,
    as_device_indices,
    as_numeric_array,
    as_scaling,
    as_weights,
)
from aircomp_sim.aggregation.model_mean import ModelMean
from aircomp_sim.aggregation.models import Model, read_model
from aircomp_sim.aggregation.transfer import Transfer
from aircomp_sim.campaign.resources import check_link_memory
from aircomp_sim.channels.channel_file import ChannelFile
from aircomp_sim.core.arrays import Complex, Integers, Real
from aircomp_sim.core.errors import InputError, InputWarning, describe_choices, short_repr
from aircomp_sim.estimation.base import ChunkCache
from aircomp_sim.host.threads import limit_to_one_thread
from aircomp_sim.payload.samples import Numbers, split_into_batches
from aircomp_sim.scenario.scenario import Scenario, plan_of
from aircomp_sim.settings.data import Data
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver
from aircomp_sim.simulation import run_source, tuner_states

_MAX_SLOT = 2**53  # the simulation's clock cannot count slots beyond this

_FREE_MEANS_WARNING = (
    "the mean of each device's entries is exchanged without error, and here those means carry most "
    "of the answer, so the error is too low. To send the whole readings over the air, give center "
    "and scale"
)


@dataclass(frozen=True)
class Aggregate:
    """The result of one call of `Link.aggregate`.

    Each MSE is a mean over the entries that were sent, in the squared unit of the result. In a
    model, a complex entry counts as two real ones.

    Attributes:
        value: The function as it was computed over the air. For an array X it has the shape of
            `X[0]`, unless the caller's own function changes that. For a model it has the form of
            one device's model.
        exact: The same function computed without error, in the same form.
        mse: The empirical MSE of `value` against `exact`, both as they are returned.
        predicted_mse: The analytic MSE, which is the expectation of `mse` over the noise for this
            data and these channels. It leaves out the rounding to a model's dtype, such as
            bfloat16. It and its two terms are NaN unless the function is "mean" or "sum".
        misalignment_mse: The term of `predicted_mse` that is caused by devices whose signals arrive
            with the wrong amplitude or phase, or not at all.
        noise_mse: The remaining term of `predicted_mse`, which is caused by noise.
        slots: The number of data slots used. A slot carries L complex or 2L real entries from every
            device on each subcarrier.
        seconds: The simulated time that the call took, including pilots and waiting.
        device_weights: `[device]`, the weight with which each device entered the result, divided by
            the weight that it should have had. The ideal value is 1. The devices are those of X.
        error_free_entries: The number of a model's entries that were averaged without error: its
            `error_free` arrays, its integers and its scalars.

    Examples:
        >>> import aircomp_sim as ac
        >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 2}
        >>> X = np.random.default_rng(0).standard_normal((3, 100))
        >>> result = ac.Link({"system": system}).aggregate(X)
        >>> result.value.shape, result.slots
        ((100,), 25)
        >>> np.allclose(result.exact, X.mean(axis=0))
        True
        >>> np.allclose(result.mse, np.mean((result.value - result.exact) ** 2))
        True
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
    """The coherence blocks of a channel file, each of which is read when the link reaches it."""

    file: ChannelFile
    point: Point

    def __getitem__(self, block: int) -> tuple[Complex, Real]:
        return self.file.read([block], self.point.seed, self.point.system.devices)[block]

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __len__(self) -> int:
        return self.file.blocks


def _select_receiver(point: Point, name: str | None) -> Receiver:
    """Returns the named receiver. The default is the only receiver, or else "milac"."""
    receivers = {receiver.name: receiver for receiver in point.receivers}
    if name is None:
        name = "milac" if len(receivers) > 1 else point.receivers[0].name
    if not isinstance(name, str) or name not in receivers:
        raise InputError(
            f"receiver = {short_repr(name)} is not in this scenario: "
            f"{describe_choices(str(name), receivers)}"
        )
    return receivers[name]


def _squared_error(value: ArrayLike, exact: ArrayLike) -> float:
    """Returns Σ |value - exact|² in double precision, for arrays of any library and dtype."""
    flat_value = as_numeric_array("value", value).reshape(-1)
    flat_exact = as_numeric_array("exact", exact).reshape(-1)
    errors = (
        np.subtract(flat_value[first:stop], flat_exact[first:stop], dtype=complex)
        for first, stop in split_into_batches(0, flat_value.size, 1)
    )
    return float(np.sum([np.vdot(error, error).real for error in errors]))


class Link:
    """A simulated over-the-air computation link from K devices to one receiver, for your own data.

    The link keeps its own time: each call of `aggregate` starts at the time slot where the last one
    ended. It runs on past the scenario's `run.blocks`, and ignores the scenario's `[data]` and
    `[record]` tables. The same scenario and the same calls give the same results. With
    `tracking_steps`, the controller keeps its state from call to call.

    A link can be pickled as a checkpoint, and then continues where it was. Loading it needs any
    channel file or coupling file unchanged, and any registered functions.

    Args:
        scenario: Anything that `simulate` takes, such as a `Scenario`, the path of a TOML file, the
            name of a bundled scenario, or a dict of tables.
        receiver: The name of one of the scenario's receivers. The default is the only receiver, or
            "milac" if there are several.
        point: The index of the sweep point, from 0.

    Raises:
        InputError: If the scenario is invalid, if it has no such receiver or sweep point, or if the
            link would not fit in memory.

    Examples:
        Three devices send three numbers each. One stream carries two real numbers in a slot.

        >>> import aircomp_sim as ac
        >>> system = {"devices": 3, "device_antennas": 1, "ap_antennas": 8, "streams": 1}
        >>> link = ac.Link({"system": system | {"snr_db": 90}})
        >>> X = [[1, 2, 3], [3, 2, 1], [2, 5, 8]]
        >>> result = link.aggregate(X)
        >>> result.value.round(2).tolist(), result.slots
        ([2.0, 3.0, 4.0], 2)

        A checkpoint continues with the same channels and the same noise.

        >>> import pickle
        >>> restored = pickle.loads(pickle.dumps(link))
        >>> restored.aggregate(X).mse == link.aggregate(X).mse
        True
    """

    _point: Point
    _receiver: Receiver
    _point_index: int
    _channel_file: ChannelFile | None
    _next_slot: int

    def __init__(
        self,
        scenario: Scenario | str | PathLike[str] | Mapping[str, Any],
        receiver: str | None = None,
        point: int = 0,
    ) -> None:
        self._set_up(scenario, receiver, point)
        for message in plan_of(self._scenario).warnings():
            warnings.warn(message, InputWarning, stacklevel=2)

    def _set_up(self, scenario: Any, receiver: str | None, point: int) -> None:
        """Checks the arguments and puts the link at slot 0. Unpickling uses this too."""
        self._scenario = scenario if isinstance(scenario, Scenario) else Scenario(scenario)
        plan = plan_of(self._scenario)
        if not isinstance(point, Integral) or not 0 <= point < len(plan.points):
            raise InputError(
                f"point = {short_repr(point)}: must be from 0 to {len(plan.points) - 1}"
            )
        self._receiver = _select_receiver(plan.points[point], receiver)
        self._point = replace(plan.points[point], receivers=(self._receiver,), data=Data())
        self._point_index = point
        self._channel_file = plan.files[point]
        self._next_slot = 0
        self._cache: ChunkCache = {self._receiver.name: {}}
        self._tuner_states: dict[int, Any] = {}
        check_link_memory(self._point)

    @property
    def devices(self) -> int:
        """The number of devices K, which X in `aggregate` holds unless the call lists only some.

        Examples:
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 1, "ap_antennas": 8, "streams": 1}
            >>> ac.Link({"system": system}).devices
            3
        """
        return self._point.system.devices

    def __repr__(self) -> str:
        return (
            f"<Link of {self._point.name!r} from {self.devices} devices to "
            f"{self._receiver.name}, at slot {self._next_slot}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        """Returns the state to pickle, which is little more than the scenario and the next slot.

        Every random draw follows from the seed and the slot, so no generator has to be saved. Only
        a tracking controller has a state of its own.
        """
        plan = plan_of(self._scenario)
        tables = dict(plan.resolved)
        for dotted_key, inline in plan.arrays.items():  # The tables have only their checksums.
            table, key = dotted_key.split(".")
            tables[table] = {**tables[table], key: inline.array}
        if not any(key.startswith("data.") for key in self._scenario.sweep):
            tables.pop("data", None)  # so that the link can be loaded without the data file
        return {
            "scenario": tables,
            "receiver": self._receiver.name,
            "point": self._point_index,
            "slot": self._next_slot,
            "tuner_states": self._tuner_states,
            "channel_sha256": self._channel_file and self._channel_file.sha256,
            "array_sha256": self._point.array.sha256,
        }

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        """Restores a pickled link. Raises InputError if a file that it needs has changed."""
        self._set_up(state["scenario"], state["receiver"], state["point"])
        file = self._channel_file
        if file and file.sha256 != state["channel_sha256"]:
            raise InputError(f"channel file {file.path} has changed since the link was saved")
        array = self._point.array
        if array.sha256 != state.get("array_sha256"):
            raise InputError(f"{array.coupling} has changed since the link was saved")
        self._next_slot = state["slot"]
        self._tuner_states = state.get("tuner_states", {})

    def _transmit(
        self,
        computation: Computation,
        devices: Integers,
        unbiased: bool,
        out: Numbers,
        scales: Real | None = None,
    ) -> Transfer:
        """Simulates the link until all samples have been sent, but does not advance its time.

        `out` becomes the `estimate` of the returned `Transfer`, which describes the arguments.
        """
        point = self._point
        frame = self._receiver.frame
        samples = computation.samples
        transfer = Transfer(
            link_devices=self.devices,
            unbiased=unbiased,
            samples=samples,
            devices=devices,
            frame=frame,
            grid=point.grid,
            start_slot=self._next_slot + frame.redesign_slots,
            postprocess=computation.postprocess,
            estimate=out,
            scales=scales,
            tuner_states=dict(self._tuner_states),  # a copy, in case the call fails
        )
        self._cache[self._receiver.name][tuner_states.CACHE_KEY] = transfer.tuner_states
        max_blocks = point.channel.max_blocks
        slots = range(
            transfer.start_slot, max_blocks * frame.slots_per_block if max_blocks else _MAX_SLOT
        )
        if slots:
            stored_blocks = _FileBlocks(self._channel_file, point) if self._channel_file else {}
            channel = point.build_channel(stored_blocks)
            run_source(point, slots, channel, transfer, transfer.is_done, self._cache)
        if not transfer.is_done():
            raise InputError(
                f"the channel file's {max_blocks} blocks end before this call does; "
                "channel.cycle = true repeats them"
            )
        return transfer

    def _build_result(
        self, computation: Computation, transfer: Transfer, value: Numbers, exact: Numbers
    ) -> Aggregate:
        """Returns the result of a finished transfer, with its empirical and analytic MSE."""
        squared_factor = computation.linear_factor**2
        misalignment_mse = squared_factor * transfer.misalignment_error / computation.samples.count
        noise_mse = squared_factor * transfer.noise_error / computation.samples.count
        return Aggregate(
            value=value,
            exact=exact,
            mse=_squared_error(value, exact) / value.size,
            predicted_mse=misalignment_mse + noise_mse,
            misalignment_mse=misalignment_mse,
            noise_mse=noise_mse,
            slots=transfer.rows_sent,
            seconds=(transfer.stop_slot - self._next_slot) * self._point.run.slot_seconds,
            device_weights=transfer.device_weights,
        )

    def _aggregate_array(
        self, computation: Computation, X: Numbers, devices: Integers, unbiased: bool
    ) -> tuple[Aggregate, Transfer]:
        """Computes a function of one plain array X `[device, ...]` over the air."""
        if computation.samples.is_mostly_free:
            warnings.warn(_FREE_MEANS_WARNING, InputWarning, stacklevel=3)
        transfer = self._transmit(computation, devices, unbiased, computation.allocate_result(X))
        value = transfer.estimate.reshape(computation.shape)
        exact = computation.compute_exact(X).reshape(computation.shape)
        if computation.user_postprocess:
            value = as_numeric_array("after(mean)", computation.user_postprocess(value))
            exact = as_numeric_array("after(mean)", computation.user_postprocess(exact))
        return self._build_result(computation, transfer, value, exact), transfer

    def _aggregate_model(
        self, model: Model, weights: Real, devices: Integers, unbiased: bool, error_free: Any
    ) -> tuple[Aggregate, Transfer | None]:
        """Averages the devices' models. The transfer is None if no array had to be sent."""
        mean = ModelMean(model, weights, error_free)
        if mean.is_mostly_free:
            warnings.warn(
                f"{_FREE_MEANS_WARNING}, with one plain array", InputWarning, stacklevel=3
            )
        if packed := mean.packed:
            computation = prepare_computation("mean", packed.vectors, weights)
            out = np.empty(computation.samples.count)
            transfer = self._transmit(computation, devices, unbiased, out, packed.scales)
            estimate = packed.denormalise(transfer.estimate)
            packed_result = self._build_result(computation, transfer, estimate, packed.exact)
        else:
            transfer = None
            empty = np.zeros(0)
            packed_result = Aggregate(
                value=empty,
                exact=empty,
                mse=0.0,
                predicted_mse=0.0,
                misalignment_mse=0.0,
                noise_mse=0.0,
                slots=0,
                seconds=0.0,
                device_weights=np.ones(len(devices)),
            )

        # The empirical MSE is measured again, to include the rounding to the model's dtypes.
        value = mean.unpack(packed_result.value)
        exact = mean.unpack(packed_result.exact)
        squared_error = sum(_squared_error(value[index], exact[index]) for index in mean.sent)
        result = replace(
            packed_result,
            value=model.rebuild(iter(value)),
            exact=model.rebuild(iter(exact)),
            mse=squared_error / max(packed_result.value.size, 1),
            error_free_entries=mean.error_free_entries,
        )
        return result, transfer

    def aggregate(
        self,
        X: Any,
        weights: ArrayLike | None = None,
        function: str | tuple[ArrayFunction, ArrayFunction] = "mean",
        unbiased: bool = True,
        error_free: Iterable[str] | str | None = None,
        center: complex | None = None,
        scale: float | None = None,
        devices: ArrayLike | None = None,
    ) -> Aggregate:
        """Computes a function of the devices' data over the air, entry by entry.

        By default, each device subtracts the mean of its entries, and sends the remainder. Its
        mean, its weight and its second-order statistics reach the access point without error and
        take no air time. With `center` and `scale`, only its weight does, as sensor readings need.

        A call advances the link's time. A call that raises an exception leaves the link as it was.

        Args:
            X: The devices' data, in NumPy arrays or PyTorch tensors. It is either one real or
                complex array `[device, ...]`, or a model. A model is a list that holds, for each
                device, a mapping of arrays or a list of arrays that differ in shape. It can also be
                one mapping of arrays `[device, ...]`. Each array of a model is sent with its own
                mean and scale.
            weights: The weights w `[device]`, none of them negative; by default all 1. A device
                with the weight 0 does not transmit.
            function: What to compute from the devices' entries x. A model takes only "mean".

                - "mean": Σ w x / Σ w.
                - "sum": Σ w x.
                - "geometric_mean": exp(Σ w log x / Σ w), for x above 0.
                - "norm": √(Σ w |x|²), or 0 if noise makes the sum negative.
                - "majority": the sign of Σ w sign(x), for real x. A zero abstains.
                - A pair of callables `(before, after)`: `after` of the weighted mean of
                  `before(X[k])`.
            unbiased: The minimum-MSE design shrinks the mean towards zero. If true, the access
                point undoes that, as far as its channel state information (CSI) allows, at the cost
                of more noise. Keep it true for federated learning, in which noise averages out and
                a bias does not.
            error_free: Glob patterns for the names of those arrays of a model that are averaged
                without error and take no air time. The default matches the running variances of
                PyTorch and Keras, which noise could make negative. Arrays of integers and arrays of
                one entry are always averaged without error.
            center: One offset that all sides know beforehand, and that every device subtracts. It
                may be complex if X is. It needs `scale`, and a plain array X. Both refer to the
                values that are sent, such as log x for "geometric_mean" and |x|² for "norm".
            scale: The RMS distance of an entry from `center` for which the transmit power is
                planned. The noise grows in proportion to it. A device whose entries would take it
                beyond its power budget scales its signal down, and then counts for too little.
            devices: The indices of the devices that take part, from 0; by default all. X,
                `weights` and the result's `device_weights` hold only these, in this order. The
                pilots are still those of all the link's devices.

        Returns:
            The result over the air, the exact result, their MSE, and the air time.

        Raises:
            InputError: If an argument is invalid, for example if X has the wrong number of devices,
                a NaN, or an entry outside the function's domain. Also if a channel file ends before
                all data has been sent.

        Warns:
            InputWarning: If the normalised MSE (NMSE) is above 0 dB, if the mean arrives at less
                than half its size, if the devices' error-free means carry most of the answer, if
                `scale` is so small that it causes much of the error, or if a pattern in
                `error_free` matches no array.

        Examples:
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 1, "ap_antennas": 8, "streams": 1}
            >>> link = ac.Link({"system": system | {"snr_db": 90}})
            >>> X = [[1, 2, 3], [3, 2, 1], [2, 5, 8]]
            >>> link.aggregate(X, weights=[1, 0, 3]).value.round(2).tolist()
            [1.75, 4.25, 6.75]
            >>> link.aggregate(X, function="sum").value.round(2).tolist()
            [6.0, 9.0, 12.0]

            Two of the devices send one temperature each, which is known to be near 20 °C.

            >>> mean = link.aggregate([19.0, 23.0], center=20, scale=5, devices=[2, 0]).value
            >>> float(mean.round(2))
            21.0

            The mean of three models has the form of one model.

            >>> models = [{"weight": np.array([k, -2.0 * k]), "steps": 10 * k} for k in (1, 2, 3)]
            >>> mean = link.aggregate(models).value
            >>> mean["weight"].round(2).tolist(), int(mean["steps"])
            ([2.0, -4.0], 20)
        """
        indices = as_device_indices(devices, self.devices)
        model = read_model(X, len(indices))
        unbiased = bool(unbiased)
        X = None if model else as_device_arrays(X, len(indices))
        weights = as_weights(weights, len(indices))
        scaling = as_scaling(center, scale)
        is_mean = isinstance(function, str) and function.lower() == "mean"
        if model and not is_mean:
            raise InputError(
                f"function = {short_repr(function)}: a model can only be averaged, since no other "
                "function is defined for its counters and constants. Send each of its arrays in a "
                "call of its own"
            )
        if model and scaling:
            raise InputError(
                "center and scale need one plain array X, since the statistics of a model's arrays "
                "decide how each is sent. Join the arrays into one [device, entry], or send each "
                "in a call of its own"
            )
        if error_free and not model:
            raise InputError("error_free names a model's arrays, but X is one plain array")
        transfer: Transfer | None
        with limit_to_one_thread():  # so that rounding does not depend on the number of cores
            if model:
                result, transfer = self._aggregate_model(
                    model, weights, indices, unbiased, error_free
                )
            else:
                computation = prepare_computation(function, X, weights, scaling)
                result, transfer = self._aggregate_array(computation, X, indices, unbiased)
        if transfer:
            for message in transfer.warnings():
                warnings.warn(message, InputWarning, stacklevel=2)
            # The link changes last, since a warning may be raised as an error.
            self._next_slot = transfer.stop_slot
            self._tuner_states = dict(list(transfer.tuner_states.items())[-1:])
        return result
