"""The strategy against Flower's own FedAvg, on messages made here."""

import numpy as np
import pytest
from flwr.app import (
    Array,
    ArrayRecord,
    ConfigRecord,
    Error,
    Message,
    MetricRecord,
    RecordDict,
)
from flwr.serverapp.strategy import FedAvg
from flwr.supercore.task_identity import TaskIdentity
from support import scenario

import aircomp_sim as ac
from aircomp_sim.flower import AirCompFedAvg

MODEL = {
    "weights": np.full((4, 30), 1000.0, np.float32),
    "steps": np.array(7),
    "taps": np.ones(5, complex),
    "half": np.ones(3, np.float16),
    "temperature": np.array(2.0),
}
NODES = (2**63 + 5, 17, 900)


@pytest.fixture(autouse=True)
def _as_in_a_server(monkeypatch):
    for name in ("_task_id", "_run_id", "_node_id"):
        monkeypatch.setattr(TaskIdentity, name, 1)


class Nodes:
    def get_node_ids(self):
        return NODES


def record(model):
    return ArrayRecord({name: Array(np.asarray(array)) for name, array in model.items()})


def local_model(device):
    rng = np.random.default_rng(device)
    model = {k: (v + rng.standard_normal(v.shape)).astype(v.dtype) for k, v in MODEL.items()}
    return model | {"steps": np.array(10 + 3 * device), "taps": model["taps"] * 1j}


def reply(node, device, model=None, says_device=True, examples=None):
    asked = Message(RecordDict(), dst_node_id=node, message_type="train")
    if device is None:
        return Message(Error(0, "it failed"), reply_to=asked)
    metrics = {"num-examples": 10 * (device + 1) if examples is None else examples, "loss": device}
    metrics |= {"partition-id": device} if says_device else {}
    arrays = record(model or local_model(device))
    return Message(RecordDict({"arrays": arrays, "metrics": MetricRecord(metrics)}), reply_to=asked)


def strategy(snr_db=10):
    settings = {"system.snr_db": snr_db, "receivers.milac.gain": "auto"}
    return AirCompFedAvg(ac.Link(scenario(settings)), min_train_nodes=3)


def one_round(averaging, replies):
    assert len(averaging.configure_train(1, record(MODEL), ConfigRecord(), Nodes())) == 3
    arrays, metrics = averaging.aggregate_train(1, iter(replies))
    return arrays and {name: array.numpy() for name, array in arrays.items()}, metrics


@pytest.mark.parametrize("devices", [(0, 1, 2), (2, None, 0), (1,)])
def test_without_noise_it_is_fedavg_over_those_that_replied(devices):
    replies = list(map(reply, NODES, devices))
    model, metrics = one_round(strategy(snr_db=150), replies)
    plain, plain_metrics = FedAvg().aggregate_train(1, replies)
    assert [(k, v.dtype, v.shape) for k, v in model.items()] == [
        (k, v.dtype, v.shape) for k, v in MODEL.items()
    ]
    for name, tolerance in {
        "weights": 3e-4,
        "taps": 1e-6,
        "half": 3e-3,
        "temperature": 1e-6,
    }.items():
        np.testing.assert_allclose(model[name], plain[name].numpy(), rtol=0, atol=tolerance)
    assert model["steps"] == np.rint(plain["steps"].numpy())
    assert metrics["loss"] == pytest.approx(plain_metrics["loss"])
    assert metrics["aircomp-devices"] == len(set(devices) - {None})
    assert "partition-id" not in metrics


def test_the_changes_go_over_the_link_and_the_metrics_are_its_own():
    model, metrics = one_round(strategy(), list(map(reply, NODES, range(3))))
    local = list(map(local_model, range(3)))
    changes = [{name: each[name] - MODEL[name] for name in MODEL} for each in local]
    changes = [each | {"half": each["half"].astype(np.float32)} for each in changes]
    out = strategy().link.aggregate(changes, [10, 20, 30])
    for name in MODEL:
        np.testing.assert_allclose(model[name] - MODEL[name], out.value[name], atol=2e-3)
    names = ("mse", "predicted-mse", "slots", "seconds", "error-free-entries")
    reported = [metrics[f"aircomp-{name}"] for name in names]
    np.testing.assert_allclose(reported, [out.mse, out.predicted_mse, 34, 34e-4, 2], rtol=1e-4)
    np.testing.assert_allclose(metrics["aircomp-device-weights"], out.device_weights, rtol=1e-4)
    assert model["steps"] == 14


def test_sampled_clients_keep_their_own_devices():
    _, metrics = one_round(strategy(0), [reply(5, 2), reply(6, 0), reply(7, 1, examples=0)])
    changes = [{name: local_model(k)[name] - MODEL[name] for name in MODEL} for k in range(3)]
    changes = [each | {"half": each["half"].astype(np.float32)} for each in changes]
    out = strategy(0).link.aggregate(changes, [10, 0, 30])
    assert metrics["aircomp-mse"] == pytest.approx(out.mse, rel=1e-4)
    np.testing.assert_allclose(metrics["aircomp-device-weights"], out.device_weights, rtol=1e-4)


def test_neither_node_ids_nor_the_order_of_replies_matter():
    first = one_round(strategy(), list(map(reply, NODES, (0, 1, 2))))[0]
    second = one_round(strategy(), list(map(reply, (3, 2, 1), (1, 2, 0))))[0]
    np.testing.assert_equal(first, second)


def test_nodes_that_name_no_device_keep_the_one_they_get():
    named, unnamed = strategy(), strategy()
    for clients in ({900: 1, 17: 0}, {5: 2, 900: 1}):
        models = [
            one_round(averaging, [reply(n, d, says_device=says) for n, d in clients.items()])[0]
            for averaging, says in ((named, True), (unnamed, False))
        ]
        np.testing.assert_equal(*models)
    with pytest.raises(ac.InputError, match="node 6 would be device 3"):
        one_round(unnamed, [reply(node, 0, says_device=False) for node in (5, 6, 17, 900)])


def test_a_node_that_comes_back_under_a_new_id_takes_the_place_that_is_free():
    named, unnamed = strategy(), strategy()
    for clients in ({1: 0, 17: 1, 900: 2}, {900: 2}, {4: 0}, {17: 1, 4: 0, 8: 2}):
        models = [
            one_round(averaging, [reply(n, d, says_device=says) for n, d in clients.items()])[0]
            for averaging, says in ((named, True), (unnamed, False))
        ]
        np.testing.assert_equal(*models)


def after_one_round(first, models, **options):
    averaging = AirCompFedAvg(strategy(150).link, min_train_nodes=3, **options)
    averaging.configure_train(1, record(first), ConfigRecord(), Nodes())
    replies = [reply(NODES[k], k, model, examples=1) for k, model in enumerate(models)]
    return {name: a.numpy() for name, a in averaging.aggregate_train(1, replies)[0].items()}


@pytest.mark.parametrize("first", [{}, {"b": np.zeros(3, int)}, {"b": np.zeros(3)}])
def test_one_clients_integer_zeros_do_not_round_the_mean(first):
    models = [{"b": np.zeros(3, int)}, {"b": np.array([1.0, 0, 1])}, {"b": np.array([0.0, 1, 0])}]
    np.testing.assert_allclose(after_one_round(first, models)["b"], [1 / 3] * 3, rtol=1e-6)


def test_masks_counters_and_chosen_arrays_arrive_without_error():
    mask, rng = np.triu(np.full((3, 3), -np.inf, np.float32), 1), np.random.default_rng(0)
    first = {"mask": mask, "count": np.array([2**63 - 9]), "w": np.ones(9), "v": np.ones(9)}
    models = [
        first | {"count": np.array([2**63 - n]), "w": rng.random(9), "v": rng.random(9)}
        for n in (1, 2, 6)
    ]
    model = after_one_round(first, models, error_free=["v"])
    np.testing.assert_array_equal(model["mask"], mask, strict=True)
    assert model["count"].tolist() == [2**63 - 3]
    errors = {n: np.abs(model[n] - np.mean([m[n] for m in models], 0)).max() for n in "wv"}
    assert errors["v"] < 1e-15 < errors["w"] < 1e-6


def test_an_evaluation_without_examples_has_no_metrics():
    empty = [reply(1, 0, examples=0), reply(2, None)]
    assert strategy().aggregate_evaluate(1, iter(empty)) is None
    assert strategy().aggregate_evaluate(1, [*empty, reply(3, 2)])["loss"] == 2


def test_a_round_without_examples_changes_nothing():
    assert one_round(strategy(), [reply(1, None)]) == (None, None)
    assert one_round(strategy(), [reply(1, 0, examples=0)]) == (None, None)


@pytest.mark.parametrize(
    ("clients", "message"),
    [
        ([(1, 0), (2, 0)], "the nodes 1 and 2 are both device 0"),
        ([(1, 3)], "would be device 3, but the link has the devices 0 to 2"),
        ([(1, 0, MODEL | {"taps": np.ones(6)})], r"returned 'taps' with the shape \(6,\)"),
        ([(1, 0, MODEL | {"half": np.array([1, np.nan, 1])})], r"in 'half' at \[1\]"),
    ],
)
def test_a_faulty_reply_is_named(clients, message):
    with pytest.raises(ac.InputError, match=message):
        one_round(strategy(), [reply(*each) for each in clients])
