"""A strategy for the federated-learning framework Flower that averages over a simulated link.

Each client runs on a Flower node, and stands for one of the link's devices. This module needs the
extra `flower`.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import filterfalse
from logging import WARNING
from typing import Any

import numpy as np

from aircomp_sim.aggregation.link import Aggregate, Link
from aircomp_sim.aggregation.models import common_dtype, saturating_cast
from aircomp_sim.core.errors import InputError, import_extra, short_repr
from aircomp_sim.payload.samples import Numbers

import_extra("flwr", "flower")

from flwr.app import Array, ArrayRecord, ConfigRecord, Message, MetricRecord  # noqa: E402
from flwr.common import log  # noqa: E402
from flwr.serverapp import Grid  # noqa: E402
from flwr.serverapp.strategy import FedAvg  # noqa: E402

__all__ = ["AirCompFedAvg"]

_Model = Mapping[str, Numbers]  # a model's arrays by name


def _read_metrics(reply: Message) -> MetricRecord:
    return next(iter(reply.content.metric_records.values()))


def _read_client_model(reply: Message, global_model: _Model) -> _Model:
    """Returns the model in a client's reply.

    Raises:
        InputError: If an array holds NaN or a new infinity, or if the global model has no array of
            its name and shape. An empty global model, as in a first round, allows any arrays.
    """
    record = next(iter(reply.content.array_records.values()))
    node = reply.metadata.src_node_id
    model = {name: array.numpy() for name, array in record.items()}
    for name, array in model.items():
        if global_model and (name not in global_model or array.shape != global_model[name].shape):
            raise InputError(
                f"node {node} returned {name!r} with the shape {array.shape}, but the global model "
                "has no array of that name and shape"
            )
        is_new_infinity = np.isinf(array) & (array != global_model.get(name, array))
        is_invalid = np.isnan(array) | is_new_infinity
        if is_invalid.any():
            index = np.argwhere(is_invalid)[0].tolist()
            raise InputError(f"node {node} returned NaN or infinity in {name!r} at {index}")
    return model


def _choose_baseline(global_array: Numbers | None, client_arrays: Sequence[Numbers]) -> Numbers:
    """Returns the value from which the clients' updates to one array are measured.

    The baseline has the dtype of the array's mean. It is normally the global model's array, with
    zero in place of any entry that is not finite. It is zero if there is no global array, if the
    array holds integers, or if all clients agree on it. Such arrays are averaged as they are.
    """
    dtype = common_dtype({array.dtype for array in client_arrays})
    if global_array is None:
        return np.zeros((), dtype)
    if dtype.kind not in "fc" and global_array.dtype.kind in "fc":
        dtype = global_array.dtype
    first, *others = client_arrays
    if dtype.kind not in "fc" or all(np.array_equal(other, first) for other in others):
        return np.zeros((), dtype)
    baseline = global_array if dtype.kind == "c" else global_array.real
    return np.where(np.isfinite(global_array), baseline, 0).astype(dtype)


def _subtract_baseline(array: Numbers, baseline: Numbers) -> Numbers:
    """Returns a client's update, in at least single precision. Integers are returned unchanged."""
    if baseline.dtype.kind not in "fc":
        return array
    return np.asarray(np.subtract(array, baseline, dtype=np.result_type(baseline, np.float32)))


class AirCompFedAvg(FedAvg):
    """Flower's federated averaging (FedAvg), with the clients' updates averaged over the air.

    A client's update is its trained model minus the global model, and is weighted by its number of
    examples. The updates are sent as `Link.aggregate` sends a model. The device of a client that
    failed or was not sampled does not transmit in that round.

    Each round's training metrics gain these entries:

    | Metric | Meaning |
    | --- | --- |
    | `aircomp-mse` | The empirical MSE of the mean update, per entry |
    | `aircomp-predicted-mse` | The analytic MSE of the mean update, per entry |
    | `aircomp-slots` | The number of data slots used |
    | `aircomp-seconds` | The air time, including pilots and waiting |
    | `aircomp-devices` | The number of clients that took part |
    | `aircomp-device-weights` | Each device's actual weight divided by its intended one |
    | `aircomp-error-free-entries` | The number of entries that were averaged without error |

    Args:
        link: The simulated link, which needs one device for each client.
        *args: Positional arguments for Flower's `FedAvg`.
        device_key: The training metric in which a client reports the index of its device, from 0.
            Nodes that report none get devices in the order in which they first reply. Such a run
            cannot be repeated, since node ids are random.
        unbiased: If true, the access point undoes the minimum-MSE design's shrinkage of the mean,
            as in `Link.aggregate`.
        error_free: Glob patterns for the names of the arrays that are averaged without error, as in
            `Link.aggregate`. The default matches the running variances of PyTorch and Keras.
        **kwargs: Keyword arguments for Flower's `FedAvg`.

    Attributes:
        link: The simulated link, whose time advances with each round.

    Raises:
        InputError: If `link` is not a `Link`.

    Examples:
        >>> import aircomp_sim as ac
        >>> from aircomp_sim.flower import AirCompFedAvg
        >>> system = {"devices": 3, "device_antennas": 1, "ap_antennas": 8, "streams": 1}
        >>> strategy = AirCompFedAvg(ac.Link({"system": system}), min_train_nodes=3)
        >>> strategy.link.devices
        3

        In a Flower `ServerApp`, start it as any other strategy. `start` calls the three methods
        below in each round.

        >>> result = strategy.start(grid, initial_arrays, num_rounds=10)  # doctest: +SKIP
    """

    def __init__(
        self,
        link: Link,
        *args: Any,
        device_key: str = "partition-id",
        unbiased: bool = True,
        error_free: Sequence[str] | None = None,
        **kwargs: Any,
    ) -> None:
        if not isinstance(link, Link):
            raise InputError(f"link = {short_repr(link)}: must be an aircomp_sim.Link")
        super().__init__(*args, **kwargs)
        self.link = link
        self._device_key = device_key
        self._unbiased = unbiased
        self._error_free = error_free
        self._global_model: _Model | None = None
        self._connected_nodes: set[int] = set()
        # The devices of the nodes that report none, with the node that replied last at the end.
        self._assigned_devices: dict[int, int] = {}

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Starts a training round as `FedAvg` does, and keeps the global model.

        `aggregate_train` measures the clients' updates from that model.

        Args:
            server_round: The number of the round.
            arrays: The global model. If it is empty, the clients' whole models are sent.
            config: The training configuration for the clients.
            grid: Flower's connection to the nodes.

        Returns:
            One training message for each sampled node.

        Examples:
            Flower's messages can be made only inside a running app, so this round samples no node.

            >>> from types import SimpleNamespace
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 1, "ap_antennas": 8, "streams": 1}
            >>> strategy = AirCompFedAvg(ac.Link({"system": system}), fraction_train=0.0)
            >>> grid = SimpleNamespace(get_node_ids=lambda: [1, 2, 3])
            >>> strategy.configure_train(1, ArrayRecord([np.zeros(4)]), ConfigRecord(), grid)
            []
        """
        self._global_model = {name: array.numpy() for name, array in arrays.items()}
        messages = super().configure_train(server_round, arrays, config, grid)
        self._connected_nodes = set(grid.get_node_ids())
        return messages

    def _allocate_device(self, replying_nodes: Collection[int]) -> int:
        """Returns an unused device, or else takes over that of a node which has not replied.

        A node that restarts comes back under a new id, and so needs a device again. Disconnected
        nodes lose theirs first, beginning with the one that has been away longest. If no device is
        free, the result is out of range.
        """
        if len(self._assigned_devices) >= self.link.devices:
            absent = [node for node in self._assigned_devices if node not in replying_nodes]
            if absent:
                disconnected = [node for node in absent if node not in self._connected_nodes]
                return self._assigned_devices.pop((disconnected or absent)[0])
        return len(self._assigned_devices)

    def _assign_device(self, reply: Message, replying_nodes: Collection[int]) -> int:
        """Returns the device that a reply reports, or else the one that its node is assigned."""
        node = reply.metadata.src_node_id
        reported = _read_metrics(reply).get(self._device_key)
        if reported is None and not self._assigned_devices:
            log(
                WARNING,
                "A client reports no metric %r, so devices are assigned by node id and the run "
                "cannot be repeated",
                self._device_key,
            )
        device = self._assigned_devices.get(node) if reported is None else reported
        if device is None:
            device = self._allocate_device(replying_nodes)
        if isinstance(device, list) or device not in range(self.link.devices):
            raise InputError(
                f"node {node} would be device {device}, but the link has the devices 0 to "
                f"{self.link.devices - 1}; see system.devices and the metric {self._device_key!r}"
            )
        if reported is None:
            self._assigned_devices.pop(node, None)  # moves the node to the end
            self._assigned_devices[node] = int(device)
        return int(device)

    def _index_by_device(self, replies: list[Message]) -> dict[int, Message]:
        """Returns the replies by rising device. Raises InputError if two have the same device."""
        by_device: dict[int, Message] = {}
        replying_nodes = {reply.metadata.src_node_id for reply in replies}
        for reply in sorted(replies, key=lambda message: message.metadata.src_node_id):
            device = self._assign_device(reply, replying_nodes)
            first_reply = by_device.setdefault(device, reply)
            if first_reply is not reply:
                raise InputError(
                    f"the nodes {first_reply.metadata.src_node_id} and {reply.metadata.src_node_id}"
                    f" are both device {device}; see the metric {self._device_key!r}"
                )
        return dict(sorted(by_device.items()))

    def _average_models(
        self, global_model: _Model, client_models: Mapping[int, _Model], weights: Numbers
    ) -> tuple[_Model, Aggregate]:
        """Sends the clients' updates, and returns the new global model and the link's result.

        `client_models` maps each device that takes part to its model. `weights` holds one
        entry for each of the link's devices.
        """
        first_model = next(iter(client_models.values()))
        baselines = {
            name: _choose_baseline(
                global_model.get(name), [model[name] for model in client_models.values()]
            )
            for name in global_model or first_model
            if name in first_model
        }
        updates = [
            {name: _subtract_baseline(model[name], baselines[name]) for name in baselines}
            for model in client_models.values()
        ]
        devices = list(client_models)
        result = self.link.aggregate(
            updates,
            weights[devices],
            unbiased=self._unbiased,
            error_free=self._error_free,
            devices=devices,
        )
        new_model = {
            name: saturating_cast(baseline + result.value[name], baseline.dtype)
            for name, baseline in baselines.items()
        }
        return new_model, result

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        """Averages the clients' updates over the air, and adds the result to the global model.

        Args:
            server_round: The number of the round.
            replies: The clients' replies to the messages of `configure_train`. Replies with an
                error or without examples are left out.

        Returns:
            The new global model, and the round's training metrics with the `aircomp-` entries. Both
            are None if no client replied with any examples.

        Raises:
            InputError: If `configure_train` has not been called, if a client cannot be given a
                device of its own, or if a client's model has an unknown array, a NaN or a new
                infinity.

        Examples:
            A round without replies gives no new model.

            >>> from types import SimpleNamespace
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 1, "ap_antennas": 8, "streams": 1}
            >>> strategy = AirCompFedAvg(ac.Link({"system": system}), fraction_train=0.0)
            >>> grid = SimpleNamespace(get_node_ids=lambda: [1, 2, 3])
            >>> _ = strategy.configure_train(1, ArrayRecord([np.zeros(4)]), ConfigRecord(), grid)
            >>> strategy.aggregate_train(1, replies=[])
            (None, None)
        """
        global_model = self._global_model
        if global_model is None:
            raise InputError(
                "configure_train must be called before aggregate_train, which measures the "
                "clients' updates from the global model"
            )
        valid_replies, _ = self._check_and_log_replies(list(replies), is_train=True)
        clients = self._index_by_device(valid_replies)
        weights = np.zeros(self.link.devices)
        for device, reply in clients.items():
            weights[device] = _read_metrics(reply)[self.weighted_by_key]
        if not weights.any():
            return None, None

        clients = {device: reply for device, reply in clients.items() if weights[device]}
        client_models = {
            device: _read_client_model(reply, global_model) for device, reply in clients.items()
        }
        new_model, result = self._average_models(global_model, client_models, weights)
        contents = [reply.content for reply in clients.values()]
        metrics = self.train_metrics_aggr_fn(contents, self.weighted_by_key)
        metrics.pop(self._device_key, None)
        metrics["aircomp-mse"] = result.mse
        metrics["aircomp-predicted-mse"] = result.predicted_mse
        metrics["aircomp-slots"] = result.slots
        metrics["aircomp-seconds"] = result.seconds
        metrics["aircomp-devices"] = int(np.count_nonzero(weights))
        device_weights = np.ones(self.link.devices)  # 1 for a device that had nothing to send
        device_weights[list(clients)] = result.device_weights
        metrics["aircomp-device-weights"] = device_weights.tolist()
        metrics["aircomp-error-free-entries"] = result.error_free_entries
        return ArrayRecord({name: Array(array) for name, array in new_model.items()}), metrics

    def aggregate_evaluate(
        self, server_round: int, replies: Iterable[Message]
    ) -> MetricRecord | None:
        """Averages the evaluation metrics as `FedAvg` does, but skips clients without examples.

        The metrics do not go over the simulated link.

        Args:
            server_round: The number of the round.
            replies: The clients' replies to the evaluation messages.

        Returns:
            The weighted mean of the metrics, or None if no client replied with any examples.

        Examples:
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 1, "ap_antennas": 8, "streams": 1}
            >>> strategy = AirCompFedAvg(ac.Link({"system": system}))
            >>> strategy.aggregate_evaluate(1, replies=[]) is None
            True
        """

        def has_no_examples(reply: Message) -> bool:
            records = () if reply.has_error() else reply.content.metric_records.values()
            return any(record.get(self.weighted_by_key) == 0 for record in records)

        return super().aggregate_evaluate(server_round, list(filterfalse(has_no_examples, replies)))
