"""The speed goals of the supply study: python -m tests.benchmarks.supply [NAME...]"""

import warnings

import flexarray as fa
from tests.benchmarks.measure import alone, report, run, same, timed
from tests.reference import PLANT, SITE, real_tree

warnings.simplefilter("ignore", fa.FlexarrayWarning)
PROCESS = PLANT.replace(nominal_power=2.74)
MARKETS = {"intraday only": ["intraday"], "both markets": ["day_ahead", "intraday"]}


def solve(study, markets, years=(2022,), **settings):
    tree = real_tree(*years)
    seconds, result = timed(study, PROCESS, tree, markets=MARKETS[markets], **SITE, **settings)
    return seconds, result.annual_cost.values


def against_equivalent(markets):
    """The equivalent stops at 35 times our time. Unfinished, it gives a lower bound."""
    ours, cost = solve(fa.supply.design, markets)
    limit = 35 * ours
    try:
        theirs, whole = solve(fa.supply.design, markets, method="equivalent", time_limit=limit)
    except fa.SolveError:
        theirs = limit
    if theirs < limit:
        same(cost, whole)
    else:
        same(cost, {"intraday only": 5_006_537.8, "both markets": 4_832_889.2}[markets])
    unfinished = " (unfinished)" * (theirs >= limit)
    report(f"{markets}: equivalent{unfinished} / Benders", theirs, ours, at_least=30)


def intraday():
    against_equivalent("intraday only")


def both():
    against_equivalent("both markets")


def growth():
    for markets in MARKETS:
        (one, cost), _ = alone(solve, fa.supply.design, markets)
        (five, costs), front_memory = alone(solve, fa.supply.frontier, markets)
        (three, _), memory = alone(solve, fa.supply.design, markets, (2020, 2021, 2022))
        same(costs[0], cost)
        report(f"{markets}: front ({front_memory:.2f} GB) / one design", five, one, at_most=5)
        report(f"{markets}: three years ({memory:.2f} GB) / one", three, one, at_most=4)


if __name__ == "__main__":
    run(intraday, both, growth)
