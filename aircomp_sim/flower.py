"""A Flower strategy that averages the clients' updates over a simulated link."""

from collections.abc import Iterable, Mapping
from logging import WARNING
from typing import Any

import numpy as np

from aircomp_sim.aggregation.link import Aggregate, Link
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


def _reals(array: Numbers) -> Numbers:
    """Its entries in a row, a complex one as two."""
    return np.ravel(array).view(array.real.dtype)


def _checked_model(reply: Message, sent: _Model) -> _Model:
    record, node = next(iter(reply.content.array_records.values())), reply.metadata.src_node_id
    model = {name: array.numpy() for name, array in record.items()}
    for name, array in model.items():
        if name not in sent or array.shape != sent[name].shape:
            raise InputError(
                f"node {node} returned {name!r} with the shape {array.shape}, which the model "
                "that it was sent does not have"
            )
        if not np.isfinite(array).all():
            index = np.argwhere(~np.isfinite(array))[0].tolist()
            raise InputError(f"node {node} returned NaN or infinity in {name!r} at {index}")
    return model


class AirCompFedAvg(FedAvg):
    """FedAvg whose mean of the clients' changes to the model goes over the air.

    A client that failed or was not sampled is a silent device. Arrays of integers or booleans are
    averaged without error, and rounded. Each round's training metrics gain `aircomp-mse`,
    `aircomp-predicted-mse`, `aircomp-slots`, `aircomp-seconds` and `aircomp-devices`.

    Args:
        link: It needs a device for each client.
        *args: Those of `FedAvg`, as are further keywords.
        device_key: The training metric in which a client reports its device, from 0. Without it,
            nodes get the devices in the order in which they first reply, and a run cannot be
            repeated, since node ids are random.
        unbiased: As for `Link.aggregate`.
    """

    def __init__(
        self,
        link: Link,
        *args: Any,
        device_key: str = "partition-id",
        unbiased: bool = True,
        **kwargs: Any,
    ) -> None:
        if not isinstance(link, Link):
            raise InputError(f"link = {brief(link)}: must be an aircomp_sim.Link")
        super().__init__(*args, **kwargs)
        self.link, self._device_key, self._unbiased = link, device_key, unbiased
        self._sent: _Model | None = None
        self._devices: dict[int, int] = {}  # of the nodes that report none

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Also keeps the model, from which the clients' changes are measured."""
        self._sent = {name: array.numpy() for name, array in arrays.items()}
        return super().configure_train(server_round, arrays, config, grid)

    def _device_of(self, reply: Message) -> int:
        node, stated = reply.metadata.src_node_id, _metrics(reply).get(self._device_key)
        if stated is None:
            if not self._devices:
                log(WARNING, "No metric %r: devices follow the node ids", self._device_key)
            stated = self._devices.setdefault(node, len(self._devices))
        if isinstance(stated, list) or stated not in range(self.link.devices):
            raise InputError(
                f"node {node} would be device {stated}, but the link has the devices 0 to "
                f"{self.link.devices - 1}; see system.devices and the metric {self._device_key!r}"
            )
        return int(stated)

    def _by_device(self, replies: list[Message]) -> dict[int, Message]:
        found: dict[int, Message] = {}
        for reply in sorted(replies, key=lambda each: each.metadata.src_node_id):
            if (other := found.setdefault(device := self._device_of(reply), reply)) is not reply:
                raise InputError(
                    f"the nodes {other.metadata.src_node_id} and {reply.metadata.src_node_id} "
                    f"are both device {device}; see the metric {self._device_key!r}"
                )
        return dict(sorted(found.items()))

    def _averaged(
        self, sent: _Model, models: Mapping[int, _Model], weights: Numbers
    ) -> tuple[_Model, Aggregate]:
        """The new model, and the call that carried all its arrays of floats as one vector."""
        returned = next(iter(models.values()))
        names = [name for name in sent if name in returned]
        floats = [name for name in names if returned[name].dtype.kind in "fc"]
        if not floats:
            raise InputError("the model has no array of floats, and so nothing to send")
        kinds = {name: np.result_type(sent[name], returned[name], np.float32) for name in floats}

        def vector(model: _Model) -> Numbers:
            return np.concatenate([_reals(model[name].astype(kinds[name])) for name in floats])

        before = vector(sent)
        changes = np.zeros((len(weights), len(before)), before.dtype)
        for device, model in models.items():
            changes[device] = vector(model) - before
        outcome = self.link.aggregate(changes, weights, unbiased=self._unbiased)

        new, rest = {}, before + outcome.value
        for name in names:
            if name in kinds:
                part, rest = np.split(rest, [_reals(np.empty(sent[name].shape, kinds[name])).size])
                mean = part.astype(np.finfo(kinds[name]).dtype).view(kinds[name])
            else:
                counts = [model[name] for model in models.values()]
                mean = np.rint(np.average(counts, 0, weights[list(models)]))
            new[name] = np.asarray(mean, returned[name].dtype).reshape(sent[name].shape)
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
        return ArrayRecord({name: Array(array) for name, array in model.items()}), metrics
