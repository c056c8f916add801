"""Trains a PyTorch network by federated averaging, over a simulated link and without error.

Run it with `python examples/pytorch_digits.py`. It prints both final accuracies.
The data is scikit-learn's copy of Alpaydin and Kaynak's handwritten digits.
"""

import argparse
import copy
from pathlib import Path

import torch
from sklearn.datasets import load_digits
from torch import nn

import aircomp_sim as ac

SCENARIO = Path(__file__).with_name("digits-link.toml")
TEST_IMAGES = 450
ROUNDS = 30
BATCHES = 4  # the mini-batches into which a client divides its images
LEARNING_RATE = 0.1

Images = tuple[torch.Tensor, torch.Tensor]  # pixels from 0 to 16, and labels
State = dict[str, torch.Tensor]


def split(clients: int) -> tuple[list[Images], Images]:
    """Divides the images at random, and returns each client's training images and the test set."""
    pixels, labels = map(torch.as_tensor, load_digits(return_X_y=True))
    order = torch.randperm(len(labels))
    subsets = [*order[TEST_IMAGES:].tensor_split(clients), order[:TEST_IMAGES]]
    *client_images, test = ((pixels[indices].float(), labels[indices]) for indices in subsets)
    return client_images, test


def compute_update(model: nn.Module, images: Images) -> State:
    """Returns the change in each of the model's arrays after one epoch on a client's images."""
    local_model = copy.deepcopy(model).train()
    optimiser = torch.optim.SGD(local_model.parameters(), LEARNING_RATE)
    for pixels, labels in zip(*(each.tensor_split(BATCHES) for each in images), strict=True):
        optimiser.zero_grad()
        nn.functional.cross_entropy(local_model(pixels), labels).backward()
        optimiser.step()
    local_state = local_model.state_dict()
    return {name: local_state[name] - array for name, array in model.state_dict().items()}


def train(link: ac.Link, seed: int, is_error_free: bool) -> float:
    """Trains a new network for `ROUNDS` rounds, and returns its accuracy on the test set."""
    torch.manual_seed(seed)
    clients, (pixels, labels) = split(link.devices)
    model = nn.Sequential(nn.Linear(64, 32), nn.BatchNorm1d(32), nn.ReLU(), nn.Linear(32, 10))
    example_counts = [len(client_labels) for _, client_labels in clients]
    error_free = "*" if is_error_free else None  # "*" matches every array; None is the default
    for _ in range(ROUNDS):
        changes = [compute_update(model, images) for images in clients]
        update = link.aggregate(changes, example_counts, error_free=error_free)
        model.load_state_dict({k: v + update.value[k] for k, v in model.state_dict().items()})
    return float((model.eval()(pixels).argmax(1) == labels).float().mean())


def main(arguments: list[str] | None = None) -> tuple[float, float]:
    """Prints and returns the final accuracy over the air, and that with error-free averaging."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--snr-db", type=float, default=10.0)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    scenario = ac.Scenario(SCENARIO, {"system.snr_db": options.snr_db, "seed": options.seed})
    over_the_air = train(ac.Link(scenario, "milac"), options.seed, is_error_free=False)
    error_free = train(ac.Link(scenario, "milac"), options.seed, is_error_free=True)
    print(
        f"After {ROUNDS} rounds: {over_the_air:.1%} at {options.snr_db:g} dB, "
        f"and {error_free:.1%} without error"
    )
    return over_the_air, error_free


if __name__ == "__main__":
    main()
