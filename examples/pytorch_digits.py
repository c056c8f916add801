"""Federated averaging of a PyTorch network over a simulated link: python examples/pytorch_digits.py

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
BATCHES = 4
LEARNING_RATE = 0.1

Images = tuple[torch.Tensor, torch.Tensor]  # pixels from 0 to 16, and labels
State = dict[str, torch.Tensor]


def split(clients: int) -> tuple[list[Images], Images]:
    """Each client's images, and the test set."""
    pixels, labels = map(torch.as_tensor, load_digits(return_X_y=True))
    order = torch.randperm(len(labels))
    parts = [*order[TEST_IMAGES:].tensor_split(clients), order[:TEST_IMAGES]]
    *local, held_out = ((pixels[each].float(), labels[each]) for each in parts)
    return local, held_out


def change(model: nn.Module, images: Images) -> State:
    """What one pass over a client's images adds to each of the model's arrays."""
    own = copy.deepcopy(model).train()
    optimiser = torch.optim.SGD(own.parameters(), LEARNING_RATE)
    for pixels, labels in zip(*(each.tensor_split(BATCHES) for each in images), strict=True):
        optimiser.zero_grad()
        nn.functional.cross_entropy(own(pixels), labels).backward()
        optimiser.step()
    return {name: own.state_dict()[name] - array for name, array in model.state_dict().items()}


def train(link: ac.Link, seed: int, is_error_free: bool) -> float:
    """The accuracy on the test set after the last round."""
    torch.manual_seed(seed)
    clients, (pixels, labels) = split(link.devices)
    model = nn.Sequential(nn.Linear(64, 32), nn.BatchNorm1d(32), nn.ReLU(), nn.Linear(32, 10))
    examples = [len(each[1]) for each in clients]
    for _ in range(ROUNDS):
        changes = [change(model, each) for each in clients]
        update = link.aggregate(changes, examples, error_free="*" if is_error_free else None)
        model.load_state_dict({k: v + update.value[k] for k, v in model.state_dict().items()})
    return float((model.eval()(pixels).argmax(1) == labels).float().mean())


def main(arguments: list[str] | None = None) -> tuple[float, float]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--snr-db", type=float, default=10.0)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args(arguments)
    scenario = ac.Scenario(SCENARIO, {"system.snr_db": given.snr_db, "seed": given.seed})
    air, ideal = (train(ac.Link(scenario, "milac"), given.seed, each) for each in (False, True))
    print(f"After {ROUNDS} rounds: {air:.1%} at {given.snr_db:g} dB, and {ideal:.1%} without error")
    return air, ideal


if __name__ == "__main__":
    main()
