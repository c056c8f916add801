"""A Flower app that trains the softmax regression of federated_digits.py over a simulated link.

docs/learning.md says how to start it. Its run configuration is in pyproject.toml in this folder.
"""

import numpy as np
from federated_digits import MODEL_SHAPE, SCENARIO, accuracy, split, trained
from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import Grid, ServerApp

import aircomp_sim as ac
from aircomp_sim.flower import AirCompFedAvg

client = ClientApp()
server = ServerApp()


@client.train()
def train(message: Message, context: Context) -> Message:
    """Trains the received model on this client's images, and replies with the new model.

    The metric "partition-id" tells the server which of the link's devices this client is.
    """
    index = int(context.node_config["partition-id"])
    client_images, _ = split(int(context.run_config["clients"]))
    images = client_images[index]
    (model,) = message.content.array_records["arrays"].to_numpy_ndarrays()
    metrics = MetricRecord({"num-examples": len(images.labels), "partition-id": index})
    content = RecordDict({"arrays": ArrayRecord([trained(model, images)]), "metrics": metrics})
    return Message(content, reply_to=message)


@server.main()
def serve(grid: Grid, context: Context) -> None:
    """Runs federated averaging over the air, and saves the final model if "save-to" is set."""
    config = context.run_config
    clients = int(config["clients"])
    scenario = ac.Scenario(SCENARIO, {"system.devices": clients})
    link = ac.Link(scenario, str(config["receiver"]))
    _, test = split(clients)

    def evaluate(_: int, arrays: ArrayRecord) -> MetricRecord:
        return MetricRecord({"accuracy": accuracy(arrays.to_numpy_ndarrays()[0], test)})

    strategy = AirCompFedAvg(
        link, fraction_evaluate=0.0, min_train_nodes=clients, min_available_nodes=clients
    )
    initial_model = ArrayRecord([np.zeros(MODEL_SHAPE)])
    result = strategy.start(grid, initial_model, int(config["rounds"]), evaluate_fn=evaluate)
    if path := str(config["save-to"]):
        np.save(path, result.arrays.to_numpy_ndarrays()[0])
