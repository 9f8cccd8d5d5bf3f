"""Our figures beside the papers', as Markdown: python -m tests.benchmarks.validation [NAME...]"""

import warnings

import numpy as np

import flexarray as fa
from flexarray.cases import cases
from flexarray.cli.recipes import RECIPES
from flexarray.cli.studies import read_study
from tests.benchmarks.measure import run, timed
from tests.reference import (
    APRIL,
    CURVE,
    DATA,
    PLANT,
    ROOT,
    SITE,
    april_prices,
    caiso,
    ercot,
    real_tree,
)


def row(study, figure, published, ours):
    print(f"| {study} | {figure} | {published} | {ours} |", flush=True)


def joined(values, form):
    return ", ".join(format(float(value), form) for value in np.ravel(values))


def trading():
    for case, published in (("copper", 2.29), ("aluminium", 1.87), ("chlor-alkali", 2.08)):
        values = read_study(cases()[case], [], [DATA / "markets/de_2019.csv"])
        recipe = RECIPES[values["study"]]
        value = recipe.run(recipe.function, values, recipe.load(values))
        row("trading", f"relative gain, {case}", published, f"{value.relative_gain:.2f}")


def supply():
    plant = PLANT.replace(nominal_power=2.74)
    trees = [real_tree(year) for year in (2020, 2021, 2022)]
    steady = plant.replace(oversizing=0, storage_hours=0)

    def cost(process, tree, **terms):
        return fa.supply.design(process, tree, grid_fee=29.6, **terms).annual_cost / 1000

    saved = cost(steady, trees[2]) - cost(plant, trees[2])
    row("supply", "saving by flexibility, both markets, 2022 (kEUR)", 312.3, f"{saved:.1f}")
    saved = [cost(steady, tree, markets="intraday") - cost(steady, tree) for tree in trees]
    row(
        "supply",
        "saving by the second market, inflexible, 2020-22 (kEUR)",
        "39.3, 57.4, 122.7",
        joined(saved, ".1f"),
    )
    built = fa.supply.design(plant, trees[2], **SITE).capacity
    row(
        "supply",
        "PV, wind (MW) and battery (MWh), both markets, 2022",
        "2.74, 2.74, 5.31",
        joined(built, ".2f"),
    )


def regulation():
    signal, prices = ercot()
    for remove_mean, text in ((True, "hourly mean removed"), (False, "with the mean")):
        found = fa.regulation.estimate(
            fa.regulation.wood_berry(),
            signal,
            prices,
            margins=[0.1, 1],
            remove_mean=remove_mean,
            max_missing=0.2,
        )
        share = found.capacity_share.values.ravel()[:3]
        row(
            "regulation",
            f"Table 2, capacity (%), {text}",
            "6.2, 59.8, 4.2",
            joined(100 * share, ".1f"),
        )
    plants = [
        fa.regulation.wood_berry(margin, reflux) for margin in (0.1, 1) for reflux in (0, 0.78)
    ]
    offers = [fa.regulation.optimize(plant, signal, prices, max_missing=0.2) for plant in plants]
    at_means = [(10.604 * o.up + 5.574 * o.down).mean() * 8760 / 11.5 for o in offers]
    published = "15.5, 43.0, 56.1, 134.5"
    row(
        "regulation",
        "Table 3 (USD/kW a year), at the paper's mean prices",
        published,
        joined(at_means, ".1f"),
    )
    row(
        "regulation",
        "Table 3, at the prices of 1-11 July 2015",
        published,
        joined([o.annual_revenue / 11.5 for o in offers], ".1f"),
    )


def batch():
    seconds, found = timed(
        fa.batch.price_curtailment,
        fa.batch.synthetic_plant(),
        april_prices(),
        frequencies=[2, 7],
        draws=12,
        **APRIL,
    )
    fa.save(found, "curtailment.nc")
    for country, table in found.drop_dims("draw").to_dataframe().groupby("country"):
        texts = [
            f"{r.curtailment_price:.1f} ({r.curtailment_price_low:.0f} to "
            f"{r.curtailment_price_high:.0f})"
            for r in table.itertuples()
        ]
        row("batch", f"{country}, April 2018, 2 and 7 a day (EUR/MWh)", "5 to 20", ", ".join(texts))
    print(
        f"120 draws and 5 baselines: {seconds / 60:.1f} min; {found.rejoined.mean():.0%} rejoin; "
        f"{int(found.infeasible_draws.sum())} infeasible; "
        f"gap prices {joined(found.gap_price.mean('country'), '.1f')}"
    )


def modes():
    table = fa.modes.transitions(fa.modes.jacketed_reactor(), time_unit="1min")
    seconds, curve = timed(
        fa.modes.supply_curve, fa.modes.Equipment(transitions=table), caiso(), **CURVE
    )
    fa.save(curve, "curve.nc")
    weekly = curve.weekly_shifted_energy.sel(max_stock=250, market="real_time")
    row(
        "modes",
        "shifted at 700 L over 500 L, spring to winter",
        "2.09, 2.14, 2.25, 2.22",
        joined(weekly.sel(size=700) / weekly.sel(size=500), ".2f"),
    )
    lower = curve.lcol.sel(market="real_time") < curve.lcol.sel(market="day_ahead")
    row(
        "modes",
        "designs with a lower LCOL on the 5-minute market",
        "all",
        f"{int(lower.sum())} of {lower.size}",
    )
    best = curve.lcol.sel(market="real_time").idxmin("max_stock")
    row(
        "modes",
        "store of least LCOL (L), 500 to 800 L, 5-minute market",
        "an inner minimum",
        joined(best, ".0f"),
    )
    print(f"{curve.status.size} weeks: {seconds:.0f} s, largest gap {curve.gap.max():.2%}")
    print(curve.flex.summary().to_string())


def backtest():
    data = fa.read([DATA / f"markets/de_{year}.csv" for year in range(2019, 2023)])

    def walk(policy):
        return fa.trading.backtest(PLANT, data, policy=policy)

    walked = fa.sweep(walk, {"policy": ["foresight", "causal"]}).drop_dims(["time", "month"])
    for year, days in walked.groupby("day.year"):
        saved = (days.inflexible_cost - days[["promised_cost", "cost", "day_ahead_only_cost"]]).sum(
            "day"
        ) / 1000
        causal = saved.sel(policy="causal")
        figures = [
            days.inflexible_cost[0].sum() / 1000,
            causal.promised_cost,
            *saved.cost,
            causal.day_ahead_only_cost,
        ]
        print(
            f"| {year} | {days.sizes['day']} | {joined(figures, '.1f').replace(', ', ' | ')} | "
            f"{causal.cost / causal.promised_cost:.0%} |"
        )
    shown = fa.trading.backtest(PLANT, data, start="2020-01-01", end="2021-01-01")
    shown.flex.plot(ROOT / "docs/backtest.png")
    print(walked[["promised_cvar", "realised_cvar", "realised_share"]].to_dataframe().round(2))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fa.FlexarrayWarning)
    run(trading, supply, regulation, modes, batch, on_request=[backtest])
