"""Accuracy against air time for each receiver: python examples/accuracy_study.py FIGURE.png"""

import sys
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from federated_digits import MODEL_SHAPE, SCENARIO, accuracy, rounds, split, trained
from loky import get_reusable_executor
from scipy import stats

import aircomp_sim as ac

SEEDS, SNRS_DB = range(1, 11), (20, -5)
CLIENTS, ROUND_SECONDS = 10, 163 * 1e-4  # of data alone, as digits-link.toml has them
TIMES = np.linspace(0, 1.0, 201)
STYLES = {
    "error-free": {"color": "black", "linewidth": 2.5},
    "digital": {"color": "#0072B2"},
    "milac": {"color": "#D55E00", "label": "MiLAC"},
    "hybrid": {"color": "#009E73"},
    "real-milac": {"color": "#D55E00", "linestyle": "--", "label": "MiLAC, 4-bit varactors"},
    "real-hybrid": {"color": "#009E73", "linestyle": "--", "label": "hybrid, 4 bits, lossy"},
}


def curve(receiver: str, snr_db: float, skewed: bool, seed: int) -> np.ndarray:
    """The test accuracy in percent, of the newest model at each of the TIMES."""
    clients, test = split(CLIENTS, skewed, seed)
    models, ends = [np.zeros(MODEL_SHAPE)], [0.0]
    if receiver == "error-free":
        examples = [len(each.labels) for each in clients]
        while ends[-1] < TIMES[-1]:
            models.append(np.average([trained(models[-1], each) for each in clients], 0, examples))
            ends.append(ends[-1] + ROUND_SECONDS)
    else:
        link = ac.Link(ac.Scenario(SCENARIO, {"seed": seed, "system.snr_db": snr_db}), receiver)
        training = rounds(link, clients)
        while ends[-1] < TIMES[-1]:
            model, update = next(training)
            models.append(model)
            ends.append(ends[-1] + update.seconds)
    accuracies = np.array([100 * accuracy(model, test) for model in models])
    return accuracies[np.searchsorted(ends, TIMES, side="right") - 1]


def behind(curves: np.ndarray, error_free: np.ndarray) -> str:
    """The paired difference at the end, with its 95% interval over the seeds."""
    gaps = error_free[:, -1] - curves[:, -1]
    return f"{gaps.mean():.1f} ± {stats.t.ppf(0.975, len(gaps) - 1) * stats.sem(gaps):.1f}"


def main(path: str) -> None:
    pool = get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"})
    figure, panels = plt.subplots(2, 2, figsize=(9, 6.5), sharex=True, layout="constrained")
    print("| SNR | Data |", " | ".join(STYLES), "|")
    for (snr_db, skewed), panel in zip(product(SNRS_DB, (False, True)), panels.flat, strict=True):
        jobs = [[pool.submit(curve, name, snr_db, skewed, s) for s in SEEDS] for name in STYLES]
        curves = np.array([[job.result() for job in row] for row in jobs])
        for (name, style), own in zip(STYLES.items(), curves, strict=True):
            panel.plot(TIMES, own.mean(0), **{"label": name} | style)
        data = "label-skewed" if skewed else "IID"
        panel.set(title=f"{data} data, SNR = {snr_db} dB", xlim=(0, TIMES[-1]))
        panel.set_ylim(80 if snr_db == max(SNRS_DB) else 40, 100)
        panel.grid(alpha=0.3)
        cells = [f"{curves[0, :, -1].mean():.1f}%", *(behind(c, curves[0]) for c in curves[1:])]
        print(f"| {snr_db} dB | {data} |", " | ".join(cells), "|", flush=True)
    figure.supxlabel("Air time, pilots included (s)")
    figure.supylabel("Test accuracy (%)")
    panels[0, 0].legend(loc="lower right")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "accuracy.png")
