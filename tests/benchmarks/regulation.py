"""The speed goals of the regulation study: python -m tests.benchmarks.regulation [NAME...]"""

import numpy as np
import xarray as xr

import flexarray as fa
from tests.benchmarks.measure import alone, report, run, same, timed
from tests.reference import ercot
from tests.regulation.literal import literal_revenue

SIGNAL, PRICES = ercot()
TERMS = {"workers": 1, "max_missing": 0.2}


def a_year(copies=33):
    """The eleven real days, repeated."""
    return [
        xr.concat(
            [
                part.assign_coords(time=part.time + np.timedelta64(11 * n, "D"))
                for n in range(copies)
            ],
            "time",
        )
        for part in (
            SIGNAL.sel(time=slice(None, "2025-07-12 04:59:59")),
            PRICES.isel(time=slice(264)),
        )
    ]


def literal_hours(plant):
    """Give the seconds for one literal LP, and the revenue, of every eleventh hour."""
    shown = fa.regulation.optimize(
        fa.regulation.wood_berry(0.1, 0), SIGNAL, PRICES, trajectories=True, **TERMS
    )
    hours = list(
        zip(
            *(shown[name].values[::11] for name in ("signal", "up_price", "down_price")),
            strict=True,
        )
    )
    seconds, revenue = timed(lambda: [literal_revenue(*hour, *plant) for hour in hours])
    return seconds / len(hours), revenue


def hours():
    for plant, market, goal in (
        ((0.1, 0.78), (SIGNAL, PRICES), 5),
        ((1, 0.78), (SIGNAL, PRICES), 5),
        ((0.1, 0), a_year(), 50),
    ):
        theirs, revenue = literal_hours(plant)
        ours, offer = timed(
            fa.regulation.optimize, fa.regulation.wood_berry(*plant), *market, **TERMS
        )
        same(offer.revenue[:264:11], revenue, 1e-4)
        work = f"an hour, margin {plant[0]}, reflux {plant[1]}: literal / ours"
        report(work, theirs, ours / offer.sizes["time"], at_least=goal)


def grid():
    axes = {"margins": np.geomspace(1e-3, 10, 40), "time_constants": np.geomspace(1, 1e5, 20)}
    ours, _ = timed(fa.regulation.estimate, None, *a_year(), max_missing=0.2, **axes)
    report(
        "800 plants for a year / one literal LP", ours, literal_hours((0.1, 0.78))[0], at_most=10
    )


def offer_for(copies):
    return fa.regulation.optimize(fa.regulation.wood_berry(0.1, 0), *a_year(copies), **TERMS).sizes[
        "time"
    ]


def memory():
    for copies in (8, 33):
        count, peak = alone(offer_for, copies)
        print(f"{count:,} hours: {peak:.2f} GB at most, with the signal", flush=True)


if __name__ == "__main__":
    run(hours, grid, memory)
