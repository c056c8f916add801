"""AirComp against TDMA and against decoding every device, with an ideal digital receiver."""

from functools import partial

import numpy as np

from aircomp_sim.core.arrays import Real
from aircomp_sim.results.summary import decibels
from findings.estimates import cell, crossing, jackknife
from findings.publishing import Publisher, signed

PAPER = "does-it-pay"
PANEL = "does-it-pay-real"
SEEDS = list(range(1, 9))
SNRS_DB = list(range(-10, 41, 5))
REFERENCES = {
    "analog_tdma": {},
    "coded_tdma": {},
    "coded_multiplexing": {},
    "twice": {"type": "coded_multiplexing", "slots": 2},
}
_DECODING = list(REFERENCES).index("coded_multiplexing")

_COMMON = {
    "receivers": {"digital": {}},
    "references": REFERENCES,
    "consumption": None,
    "sweep": {"system.snr_db": SNRS_DB},
    "run.slots_per_block": 20,
}
_KNOWN_PANEL = {
    "sweep": {"seed": SEEDS, "system.snr_db": SNRS_DB[::2]},
    "csi": None,
    "timing": None,
    "receivers.digital.matching": True,
}
LINKS = {
    "The paper's": (PAPER, {}),
    "M = 16": (PAPER, {"system.ap_antennas": 16}),
    "M = 4": (PAPER, {"system.ap_antennas": 4}),
    "K = 100": (PAPER, {"system.devices": 100}),
    "A panel on 20 MHz": (PANEL, _KNOWN_PANEL),
}


def _gaps_db(mse: Real, weights: Real) -> Real:
    """Returns each reference's MSE over AirComp's [SNR, reference], from [draw, SNR, scheme]."""
    levels_db = decibels(np.tensordot(weights, mse, 1))
    return levels_db[:, 1:] - levels_db[:, :1]


def _crossover_snr_db(mse: Real, snrs_db: list[float], weights: Real) -> Real:
    return np.array(crossing(snrs_db, _gaps_db(mse, weights)[:, _DECODING]))


def remake(publisher: Publisher) -> None:
    rows = []
    for number, (label, (scenario, overrides)) in enumerate(LINKS.items()):
        results = publisher.run(f"decoding-{number}", scenario, _COMMON | overrides)
        snrs_db = sorted(set(results.sweep["system.snr_db"].tolist()))
        mse = np.concatenate([results.mse_analytic, results.mse_reference], axis=1)
        if scenario == PANEL:  # Each seed has one block.
            mse = mse.reshape(len(SEEDS), len(snrs_db), -1)
        else:
            mse = mse.transpose(2, 0, 1)
        gaps_db, intervals_db = jackknife(partial(_gaps_db, mse), len(mse))
        at_10_db = snrs_db.index(10)
        cells = map(cell, zip(gaps_db[at_10_db], intervals_db[at_10_db], strict=True))
        crossover = cell(jackknife(partial(_crossover_snr_db, mse, snrs_db), len(mse)))
        if not crossover:
            always_wins = gaps_db[at_10_db, _DECODING] < 0
            below = f"below {signed(snrs_db[0], '.0f')}"
            crossover = below if always_wins else f"not up to {snrs_db[-1]:g}"
        rows.append([label, *cells, crossover])
    titles = ["Analog TDMA, K slots", "Coded TDMA", "Decoding", "Decoding, 2 slots"]
    publisher.table("decoding", ["Link", *titles, "Decoding wins above (dB)"], rows)
