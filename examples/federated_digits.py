"""Federated softmax regression over a simulated link: python examples/federated_digits.py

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
MODEL_SHAPE = (65, 10)  # 64 pixels and a constant, for each digit
TEST_IMAGES = 450
LOCAL_STEPS = 5
LEARNING_RATE = 1.0


class Images(NamedTuple):
    """`pixels` is [image, feature]."""

    pixels: np.ndarray
    labels: np.ndarray


@cache
def split(clients: int, skewed: bool = False, seed: int = 0) -> tuple[list[Images], Images]:
    """Each client's images, and the test set. If `skewed`, a client has only a few digits."""
    digits = load_digits()
    rng = np.random.default_rng(seed)
    pixels = np.column_stack([digits.data / 16, np.ones(len(digits.data))])
    test, train = np.split(rng.permutation(len(pixels)), [TEST_IMAGES])
    if skewed:
        train = train[np.argsort(digits.target[train], kind="stable")]
    shards = np.array_split(train, 2 * clients)
    pairs = rng.permutation(2 * clients).reshape(clients, 2)
    owned = [np.concatenate([shards[first], shards[second]]) for first, second in pairs]
    *local, held_out = (Images(pixels[each], digits.target[each]) for each in [*owned, test])
    return local, held_out


def trained(model: np.ndarray, images: Images) -> np.ndarray:
    """The model after a few steps of gradient descent on the cross-entropy."""
    wanted = np.eye(model.shape[1])[images.labels]
    for _ in range(LOCAL_STEPS):
        scores = images.pixels @ model
        odds = np.exp(scores - scores.max(1, keepdims=True))
        gradient = images.pixels.T @ (odds / odds.sum(1, keepdims=True) - wanted) / len(wanted)
        model = model - LEARNING_RATE * gradient
    return model


def accuracy(model: np.ndarray, images: Images) -> float:
    return float(np.mean((images.pixels @ model).argmax(1) == images.labels))


def rounds(link: ac.Link, clients: list[Images]) -> Iterator[tuple[np.ndarray, ac.Aggregate]]:
    """Federated averaging without end: each round's model, and how its update arrived."""
    model = np.zeros(MODEL_SHAPE)
    examples = [len(each.labels) for each in clients]
    while True:
        changes = [trained(model, each) - model for each in clients]
        update = link.aggregate(changes, weights=examples)
        model = model + update.value
        yield model, update


def main() -> None:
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
