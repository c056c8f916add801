"""A Flower strategy that averages the clients' updates over a simulated link."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import filterfalse
from logging import WARNING
from typing import Any

import numpy as np

from aircomp_sim.aggregation.link import Aggregate, Link
from aircomp_sim.aggregation.models import common_dtype, saturating_cast
from aircomp_sim.core.errors import InputError, brief, import_extra
from aircomp_sim.payload.samples import Numbers

import_extra("flwr", "flower")

from flwr.app import Array, ArrayRecord, ConfigRecord, Message, MetricRecord  # noqa: E402
from flwr.common import log  # noqa: E402
from flwr.serverapp import Grid  # noqa: E402
from flwr.serverapp.strategy import FedAvg  # noqa: E402

__all__ = ["AirCompFedAvg"]

_Model = Mapping[str, Numbers]


def _metrics(reply: Message) -> MetricRecord:
    return next(iter(reply.content.metric_records.values()))


def _checked_model(reply: Message, sent: _Model) -> _Model:
    """After an empty first record, the clients' own models may have any arrays."""
    record = next(iter(reply.content.array_records.values()))
    node = reply.metadata.src_node_id
    model = {name: array.numpy() for name, array in record.items()}
    for name, array in model.items():
        if sent and (name not in sent or array.shape != sent[name].shape):
            raise InputError(
                f"node {node} returned {name!r} with the shape {array.shape}, which the model "
                "that it was sent does not have"
            )
        is_faulty = np.isnan(array) | (np.isinf(array) & (array != sent.get(name, array)))
        if is_faulty.any():
            index = np.argwhere(is_faulty)[0].tolist()
            raise InputError(f"node {node} returned NaN or infinity in {name!r} at {index}")
    return model


def _origin(before: Numbers | None, returned: Sequence[Numbers]) -> Numbers:
    """What the clients' changes to one array are measured from, in the dtype of its mean.

    It is zero for integers and for an array that they all agree on: those are averaged as they are.
    """
    dtype = common_dtype({each.dtype for each in returned})
    if before is None:
        return np.zeros((), dtype)
    if dtype.kind not in "fc" and before.dtype.kind in "fc":
        dtype = before.dtype
    if dtype.kind not in "fc" or all(np.array_equal(each, returned[0]) for each in returned[1:]):
        return np.zeros((), dtype)
    return np.where(np.isfinite(before), before if dtype.kind == "c" else before.real, 0).astype(
        dtype
    )


def _change(array: Numbers, origin: Numbers) -> Numbers:
    if origin.dtype.kind not in "fc":
        return array
    return np.asarray(np.subtract(array, origin, dtype=np.result_type(origin, np.float32)))


class AirCompFedAvg(FedAvg):
    """FedAvg whose mean of the clients' changes to the model goes over the air.

    A client that failed or was not sampled is a silent device. The arrays are treated as
    `Link.aggregate` treats a model's. Each round's training metrics gain `aircomp-mse`,
    `aircomp-predicted-mse`, `aircomp-slots`, `aircomp-seconds`, `aircomp-devices`,
    `aircomp-device-weights` and `aircomp-error-free-entries`.

    Args:
        link: It needs a device for each client.
        *args: Those of `FedAvg`, as are further keywords.
        device_key: The training metric in which a client reports its device, from 0. Without it,
            nodes get the devices in the order in which they first reply, and a run cannot be
            repeated, since node ids are random.
        unbiased: As for `Link.aggregate`.
        error_free: Likewise.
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
            raise InputError(f"link = {brief(link)}: must be an aircomp_sim.Link")
        super().__init__(*args, **kwargs)
        self.link = link
        self._device_key = device_key
        self._unbiased = unbiased
        self._error_free = error_free
        self._sent: _Model | None = None
        self._connected: set[int] = set()
        self._devices: dict[int, int] = {}  # of the nodes that report none

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Also keeps the model, from which the clients' changes are measured."""
        self._sent = {name: array.numpy() for name, array in arrays.items()}
        messages = super().configure_train(server_round, arrays, config, grid)
        self._connected = set(grid.get_node_ids())
        return messages

    def _free_device(self, present: Collection[int]) -> int:
        """One that no node has had, or else that of the node which has been away longest.

        A node that restarts comes back under a new id.
        """
        if len(self._devices) >= self.link.devices:
            away = [node for node in self._devices if node not in present]
            for node in sorted(away, key=self._connected.__contains__):
                return self._devices.pop(node)
        return len(self._devices)

    def _device_of(self, reply: Message, present: Collection[int]) -> int:
        node = reply.metadata.src_node_id
        stated = _metrics(reply).get(self._device_key)
        if stated is None and not self._devices:
            log(WARNING, "No metric %r: devices follow the node ids", self._device_key)
        device = self._devices.get(node) if stated is None else stated
        device = self._free_device(present) if device is None else device
        if isinstance(device, list) or device not in range(self.link.devices):
            raise InputError(
                f"node {node} would be device {device}, but the link has the devices 0 to "
                f"{self.link.devices - 1}; see system.devices and the metric {self._device_key!r}"
            )
        if stated is None:
            self._devices.pop(node, None)  # the node heard last stands last
            self._devices[node] = int(device)
        return int(device)

    def _by_device(self, replies: list[Message]) -> dict[int, Message]:
        found: dict[int, Message] = {}
        present = {reply.metadata.src_node_id for reply in replies}
        for reply in sorted(replies, key=lambda each: each.metadata.src_node_id):
            device = self._device_of(reply, present)
            if (other := found.setdefault(device, reply)) is not reply:
                raise InputError(
                    f"the nodes {other.metadata.src_node_id} and {reply.metadata.src_node_id} "
                    f"are both device {device}; see the metric {self._device_key!r}"
                )
        return dict(sorted(found.items()))

    def _averaged(
        self, sent: _Model, models: Mapping[int, _Model], weights: Numbers
    ) -> tuple[_Model, Aggregate]:
        """The new model, and the call that carried the changes."""
        returned = next(iter(models.values()))
        origins = {
            name: _origin(sent.get(name), [model[name] for model in models.values()])
            for name in sent or returned
            if name in returned
        }
        changes = {
            device: {name: _change(model[name], origin) for name, origin in origins.items()}
            for device, model in models.items()
        }
        stand_in = next(iter(changes.values()))  # for the silent devices, whose weight is 0
        outcome = self.link.aggregate(
            [changes.get(device, stand_in) for device in range(len(weights))],
            weights,
            unbiased=self._unbiased,
            error_free=self._error_free,
        )
        new = {
            n: saturating_cast(origin + outcome.value[n], origin.dtype)
            for n, origin in origins.items()
        }
        return new, outcome

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        """The model plus the clients' mean change as it arrives, and the round's metrics."""
        if (sent := self._sent) is None:
            raise InputError("configure_train must come first: it gives the model that was sent")
        clients = self._by_device(self._check_and_log_replies(list(replies), is_train=True)[0])
        weights = np.zeros(self.link.devices)
        for device, reply in clients.items():
            weights[device] = _metrics(reply)[self.weighted_by_key]
        if not weights.any():
            return None, None

        clients = {device: reply for device, reply in clients.items() if weights[device]}
        models = {device: _checked_model(reply, sent) for device, reply in clients.items()}
        model, outcome = self._averaged(sent, models, weights)
        contents = [reply.content for reply in clients.values()]
        metrics = self.train_metrics_aggr_fn(contents, self.weighted_by_key)
        metrics.pop(self._device_key, None)
        metrics["aircomp-mse"] = outcome.mse
        metrics["aircomp-predicted-mse"] = outcome.predicted_mse
        metrics["aircomp-slots"] = outcome.slots
        metrics["aircomp-seconds"] = outcome.seconds
        metrics["aircomp-devices"] = int(np.count_nonzero(weights))
        metrics["aircomp-device-weights"] = outcome.device_weights.tolist()
        metrics["aircomp-error-free-entries"] = outcome.error_free_entries
        return ArrayRecord({name: Array(array) for name, array in model.items()}), metrics

    def aggregate_evaluate(
        self, server_round: int, replies: Iterable[Message]
    ) -> MetricRecord | None:
        """As in `FedAvg`, without the clients that have no examples."""

        def is_empty(reply: Message) -> bool:
            records = () if reply.has_error() else reply.content.metric_records.values()
            return any(each.get(self.weighted_by_key) == 0 for each in records)

        return super().aggregate_evaluate(server_round, list(filterfalse(is_empty, replies)))
