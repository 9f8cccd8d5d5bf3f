"""The speed goals of backtest and reduction: python -m tests.benchmarks.backtest [NAME...]"""

import numpy as np

import flexarray as fa
from tests.benchmarks.measure import alone, report, run, same, timed
from tests.reference import DATA, PLANT, working_days

DATA_2020 = fa.read([DATA / f"markets/de_{year}.csv" for year in (2019, 2020)])


def afresh(days):
    model = fa.trading.build(PLANT, days)
    model.solve("highs", io_api="direct", output_flag=False)
    return model.objective.value


def year():
    """Afresh, a day takes a plan on 60 scenarios and 25 of one; five days are timed."""
    ours, walked = timed(fa.trading.backtest, PLANT, DATA_2020, start="2020-01-01")
    history = DATA_2020.sel(time=slice("2019-10-31 23:00", "2019-12-30 22:45"))
    seconds = []
    for number in range(5):
        known = DATA_2020.day_ahead.sel(time=walked.time[96 * number : 96 * (number + 1)])
        days = fa.scenarios.historical(history, day_ahead=known)
        plan, promise = timed(afresh, days)
        if number == 0:
            same(walked.promised_cost[0], promise)
        seconds.append(plan + 25 * timed(afresh, days.isel(scenario=[0]), repeats=3)[0])
    report("a year's causal backtest: afresh / ours", 366 * np.mean(seconds), ours, at_least=20)


def reduced():
    return timed(fa.scenarios.reduce, fa.scenarios.sample(working_days(DATA_2020), 10_000), 100)[0]


def reduction():
    seconds, memory = alone(reduced)
    print(f"100 of 10,000 scenarios: {seconds:.1f} s, {memory:.2f} GB", flush=True)


if __name__ == "__main__":
    run(year, reduction)
