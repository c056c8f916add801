"""Trains a softmax regression by federated averaging over a simulated link.

Run it with `python examples/federated_digits.py`. It prints the accuracy after each round.
The data is scikit-learn's copy of Alpaydin and Kaynak's handwritten digits.
"""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.datasets import load_digits

import aircomp_sim as ac

SCENARIO = Path(__file__).with_name("digits-link.toml")
MODEL_SHAPE = (65, 10)  # [feature, digit]; the features are 64 pixels and a constant 1
TEST_IMAGES = 450
LOCAL_STEPS = 5  # the gradient steps that each client takes in a round
LEARNING_RATE = 1.0


class Images(NamedTuple):
    """Labelled images, with `pixels` as `[image, feature]` and `labels` as `[image]`."""

    pixels: np.ndarray
    labels: np.ndarray


@cache
def split(clients: int, skewed: bool = False, seed: int = 0) -> tuple[list[Images], Images]:
    """Returns each client's training images, and the test set.

    Each client gets two shards of the training set. If `skewed`, the set is first sorted by label,
    so that a client sees only a few of the ten digits (non-IID data).
    """
    digits = load_digits()
    rng = np.random.default_rng(seed)
    pixels = np.column_stack([digits.data / 16, np.ones(len(digits.data))])
    test, train = np.split(rng.permutation(len(pixels)), [TEST_IMAGES])
    if skewed:
        train = train[np.argsort(digits.target[train], kind="stable")]
    shards = np.array_split(train, 2 * clients)
    pairs = rng.permutation(2 * clients).reshape(clients, 2)
    client_indices = [np.concatenate([shards[first], shards[second]]) for first, second in pairs]
    client_images = [Images(pixels[indices], digits.target[indices]) for indices in client_indices]
    return client_images, Images(pixels[test], digits.target[test])


def trained(model: np.ndarray, images: Images) -> np.ndarray:
    """Returns the model after `LOCAL_STEPS` steps of gradient descent on the cross-entropy."""
    one_hot = np.eye(model.shape[1])[images.labels]
    for _ in range(LOCAL_STEPS):
        scores = images.pixels @ model
        exponentials = np.exp(scores - scores.max(1, keepdims=True))
        probabilities = exponentials / exponentials.sum(1, keepdims=True)
        gradient = images.pixels.T @ (probabilities - one_hot) / len(one_hot)
        model = model - LEARNING_RATE * gradient
    return model


def accuracy(model: np.ndarray, images: Images) -> float:
    """Returns the fraction of the images that the model classifies correctly."""
    return float(np.mean((images.pixels @ model).argmax(1) == images.labels))


def rounds(link: ac.Link, clients: list[Images]) -> Iterator[tuple[np.ndarray, ac.Aggregate]]:
    """Runs federated averaging endlessly, and yields each round's model and the link's result."""
    model = np.zeros(MODEL_SHAPE)
    example_counts = [len(images.labels) for images in clients]
    while True:
        changes = [trained(model, images) - model for images in clients]
        update = link.aggregate(changes, weights=example_counts)
        model = model + update.value
        yield model, update


def main() -> None:
    """Trains for 30 rounds with the MiLAC receiver, and prints a line for each round."""
    link = ac.Link(SCENARIO, receiver="milac")
    clients, test = split(link.devices)
    print("round  air time  accuracy  MSE of the update  predicted")
    seconds = 0.0
    for number, (model, update) in zip(range(1, 31), rounds(link, clients), strict=False):
        seconds += update.seconds
        print(
            f"{number:5}  {seconds:6.3f} s  {accuracy(model, test):8.1%}  "
            f"{update.mse:17.2e}  {update.predicted_mse:9.2e}"
        )


if __name__ == "__main__":
    main()
