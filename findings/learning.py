"""Makes the table and the figure of docs/findings/learning.md.

They show the test accuracy of federated learning against air time, for each receiver.
"""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from loky import get_reusable_executor
from scipy import stats

import aircomp_sim as ac
from examples.federated_digits import MODEL_SHAPE, SCENARIO, accuracy, rounds, split, trained
from findings.publishing import Publisher, signed

SEEDS = range(1, 11)
SNRS_DB = (20, -5)
CLIENTS = 10  # as in digits-link.toml
ROUND_SECONDS = 163 * 1e-4  # the air time of a training round without pilots: 163 slots of 0.1 ms
TIMES = np.linspace(0, 1.0, 201)  # the air times at which the accuracy is read, in seconds
STYLES = {  # the colours that the built-in names have in every figure
    "error-free": {"label": "Error-free link", "color": "black", "linewidth": 2.5},
    "digital": {"label": "Digital", "color": "#D55E00"},
    "milac": {"label": "MiLAC", "color": "#0072B2"},
    "hybrid": {"label": "Hybrid", "color": "#009E73"},
    "real-milac": {"label": "MiLAC, 4-bit varactors", "color": "#0072B2", "linestyle": "--"},
    "real-hybrid": {"label": "Hybrid, 4-bit phase shifters", "color": "#009E73", "linestyle": "--"},
}


def accuracy_curve(receiver: str, snr_db: float, skewed: bool, seed: int) -> np.ndarray:
    """Trains over one link, and returns the newest model's test accuracy in % at each of TIMES.

    Args:
        receiver: A receiver of the scenario, or "error-free" for exact averaging without pilots.
        snr_db: The nominal source SNR.
        skewed: True if each client holds only a few digits.
        seed: The seed of the data split and of the link.
    """
    clients, test = split(CLIENTS, skewed, seed)
    models = [np.zeros(MODEL_SHAPE)]
    round_ends = [0.0]
    if receiver == "error-free":
        examples = [len(each.labels) for each in clients]
        while round_ends[-1] < TIMES[-1]:
            models.append(np.average([trained(models[-1], each) for each in clients], 0, examples))
            round_ends.append(round_ends[-1] + ROUND_SECONDS)
    else:
        link = ac.Link(ac.Scenario(SCENARIO, {"seed": seed, "system.snr_db": snr_db}), receiver)
        training = rounds(link, clients)
        while round_ends[-1] < TIMES[-1]:
            model, update = next(training)
            models.append(model)
            round_ends.append(round_ends[-1] + update.seconds)
    accuracies = np.array([100 * accuracy(model, test) for model in models])
    return accuracies[np.searchsorted(round_ends, TIMES, side="right") - 1]


def accuracy_loss_cell(curves: np.ndarray, error_free: np.ndarray) -> str:
    """Formats the final accuracy lost against the error-free link, with its paired 95% interval.

    Both arrays hold accuracies in percent, as `[seed, time]`.
    """
    gaps = error_free[:, -1] - curves[:, -1]
    interval = stats.t.ppf(0.975, len(gaps) - 1) * stats.sem(gaps)
    return f"{signed(gaps.mean(), '.1f')} ± {interval:.1f}"


def remake(publisher: Publisher) -> None:
    """Trains with every receiver and seed, and rewrites the page's table and figure."""
    pool = get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"})
    figure, panels = plt.subplots(2, 2, figsize=(9, 6.5), sharex=True, layout="constrained")
    rows = []
    for (snr_db, skewed), panel in zip(product(SNRS_DB, (False, True)), panels.flat, strict=True):
        data = "label-skewed" if skewed else "IID"
        snr = f"{signed(snr_db, '.0f')} dB"
        print(f"Training on {data} data at {snr_db} dB", flush=True)
        jobs = [
            [pool.submit(accuracy_curve, name, snr_db, skewed, s) for s in SEEDS] for name in STYLES
        ]
        curves = np.array([[job.result() for job in row] for row in jobs])
        for style, receiver_curves in zip(STYLES.values(), curves, strict=True):
            panel.plot(TIMES, receiver_curves.mean(0), **style)
        panel.set(title=f"{data} data, SNR = {snr}", xlim=(0, TIMES[-1]))
        panel.set_ylim(80 if snr_db == max(SNRS_DB) else 40, 100)
        panel.grid(color="0.9")
        cells = [
            f"{curves[0, :, -1].mean():.1f}%",
            *(accuracy_loss_cell(c, curves[0]) for c in curves[1:]),
        ]
        rows.append([snr, data, *cells])
    figure.supxlabel("Air time, pilots included (s)")
    figure.supylabel("Test accuracy (%)")
    panels[0, 0].legend(loc="lower right")
    figure.savefig(publisher.figure("learning"), dpi=110)
    plt.close(figure)
    publisher.table(
        "accuracy", ["SNR", "Data split", *(each["label"] for each in STYLES.values())], rows
    )
