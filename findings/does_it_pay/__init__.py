"""Which receiver needs the least total watts at equal MSE, and what overturns the answer.

`designs` has the receivers and their choices, and `conditions` what they are given. `measuring`
simulates them, `costs` compares their watts, and `figures` and `tables` publish the outcome.
"""

from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context

from findings.does_it_pay import figures, paper_link, tables
from findings.does_it_pay.conditions import ATTEMPTS, BASE, OTHER_MAPS
from findings.does_it_pay.costs import Outcome, Site
from findings.does_it_pay.designs import Condition, Design
from findings.does_it_pay.measuring import Measurement, tune_and_measure
from findings.publishing import Publisher

RANGES_M = (10, 20, 35, 50, 70, 100, 140, 200, 280)
CHAINS_MW = (5, 15, 35, 68, 150, 300)


def _measure_all(
    pool: Executor, publisher: Publisher, condition: Condition, earlier: Sequence[Design]
) -> list[Measurement]:
    """Measures the receivers side by side, since each of them makes many short runs."""
    measure_one = partial(tune_and_measure, replace(publisher, workers=1), condition)
    return list(pool.map(measure_one, condition.starts(earlier)))


def _map_outcomes(measurements: Sequence[Measurement]) -> figures.OutcomeMap:
    return {
        (range_m, chain_mw): Outcome.at(Site.with_chains(range_m, chain_mw), measurements)
        for range_m in RANGES_M
        for chain_mw in CHAINS_MW
    }


def remake(publisher: Publisher) -> None:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        measure_all = partial(_measure_all, pool, publisher)
        base = measure_all(BASE, [])
        designs = [measurement.design for measurement in base]
        mapped = {BASE.label: base}
        mapped |= {each.label: measure_all(each, designs) for each in OTHER_MAPS}
        attempts = {each.label: measure_all(each, designs) for each in ATTEMPTS}

    maps = {label: _map_outcomes(measurements) for label, measurements in mapped.items()}
    figures.draw_trade_off(publisher.figure("does-it-pay"), base)
    figures.draw_maps(publisher.figure("does-it-pay-map"), maps)
    tables.export_receivers(publisher, mapped | attempts)
    tables.export_maps(publisher, maps)
    tables.publish_influences(publisher, mapped)
    tables.publish_attempts(publisher, base, attempts)
    tables.publish_oscillators(publisher, designs)
    paper_link.remake(publisher)
