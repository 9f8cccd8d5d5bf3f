"""The speed goals of the study of modes: python -m tests.benchmarks.modes [NAME...]"""

import flexarray as fa
from tests.benchmarks.measure import report, run, timed
from tests.modes.literal import literal_model
from tests.reference import caiso

PRICES = caiso()
TABLE = fa.modes.transitions(fa.modes.jacketed_reactor(), time_unit="1min")


def week():
    """The literal model is timed without its building, and stops after 25 s."""
    prices = fa.modes.seasonal_weeks(PRICES.real_time).sel(season="summer")
    for size in (500, 600, 700):
        unit = fa.modes.Equipment(transitions=TABLE, size=size)
        ours, plan = timed(fa.modes.schedule, unit, prices, demand=50, max_stock=250, repeats=3)
        model = literal_model(TABLE, size, prices.values.reshape(168, 12), 50, 250)
        terms = {"io_api": "direct", "output_flag": False, "mip_rel_gap": 0.01, "time_limit": 25}
        theirs, (_, ended) = timed(model.solve, "highs", **terms)
        assert plan.gap <= 0.01
        assert plan.lower_bound <= model.objective.value
        assert ended != "optimal" or model.objective.value <= 1.0102 * plan.cost
        report(
            f"a week at {size} L, our gap {plan.gap:.2%}: literal ({ended}) / ours",
            theirs,
            ours,
            at_least=10,
        )


if __name__ == "__main__":
    run(week)
