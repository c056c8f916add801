"""The receivers' watts at equal MSE on the paper's link, for several noise figures."""

from functools import partial

import numpy as np

import aircomp_sim as ac
from aircomp_sim.core.arrays import Real
from aircomp_sim.results.summary import decibels
from findings.estimates import cell, jackknife
from findings.publishing import Publisher, for_each, ratio_cell

SCENARIO = "does-it-pay"
MILAC = "stem-2"
SHIFTERS = ("shifters-2", "subarrays-2")
DIGITAL = tuple(f"digital-{chains}" for chains in (16, 32, 64))
NOISE_FIGURES_DB = (0, 2, 5)
REPORTING_RUN = {"seed": 2, "run.blocks": 40, "sweep": None}


def _choose_adc_bits(results: ac.Results) -> dict[str, int]:
    """Returns each receiver's ADC resolution with the least product of MSE and watts."""
    table = results.to_pandas()
    cost = table["mse_analytic"] * table["receiver_watts"]
    best = table.loc[cost.groupby(table["receiver"]).idxmin()]
    return dict(zip(best["receiver"], best["receivers.*.adc_bits"].tolist(), strict=True))


def _saving(mse: dict[str, Real], watts: dict[str, float], weights: Real) -> Real:
    """Returns the watts of a digital array with the MiLAC's MSE, over the MiLAC's own.

    The digital array's size is interpolated between those that were run.
    """
    accuracies_db = [-decibels(mse[name] @ weights) for name in DIGITAL]
    log_watts = np.log([watts[name] for name in DIGITAL])
    wanted_db = -decibels(mse[MILAC] @ weights)
    return np.exp(np.interp(wanted_db, accuracies_db, log_watts, np.nan, np.nan)) / watts[MILAC]


def remake(publisher: Publisher) -> None:
    adc_bits = _choose_adc_bits(publisher.exported(SCENARIO))
    names = (MILAC, *SHIFTERS, *DIGITAL)
    overrides = REPORTING_RUN | {
        f"receivers.{name}": None for name in adc_bits if name not in names
    }
    overrides |= {f"receivers.{name}.adc_bits": adc_bits[name] for name in names}
    rows = []
    for noise_figure_db in NOISE_FIGURES_DB:
        excess_noise = 10 ** (noise_figure_db / 10) - 1
        noise = for_each(names, rf_noise_db=float(decibels(excess_noise)) if excess_noise else None)
        results = publisher.run(f"{SCENARIO}-noise-{noise_figure_db}", SCENARIO, overrides | noise)
        mse = dict(zip(results.receivers, results.mse_analytic[0], strict=True))
        watts = {row["receiver"]: row["receiver_watts"] for row in results.summary()}
        saving = jackknife(partial(_saving, mse, watts), len(mse[MILAC]))
        leads = [ratio_cell(mse[name], mse[MILAC]) for name in SHIFTERS]
        rows.append([f"{noise_figure_db} dB", cell(saving), *leads])
    titles = ["Noise figure", "Saving against digital"]
    titles += ["Lead over phase shifters of varactors (dB)", "Lead over lossless ones (dB)"]
    publisher.table("paper", titles, rows)
