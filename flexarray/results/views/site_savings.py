"""Views of what a site would really have saved."""

import math
from typing import Any

import numpy as np
import xarray as xr

from flexarray.errors import InputError
from flexarray.results.charts import Chart, Picture, Trace
from flexarray.results.figures import Figure, View, number, percent
from flexarray.results.views.site import (
    limit_in_words,
    money_figure,
    operation_charts,
    physical_figures,
    saving_figures,
    span_of,
)

_BET = "it knows the gap between the markets, which nobody can"


def _headline(result: xr.Dataset) -> str:
    money = result.attrs["currency"]
    if "scenario" in result.dims:
        low, _, high = map(number, result["saving_quantile"])
        return (
            f"Over {result.sizes['scenario']:,} scenarios, the site would have saved "
            f"{number(result['mean_saving'])} {money} on average without foresight, and from {low} "
            f"to {high} in {100 * result.attrs['confidence']:g}\u00a0% of them."
        )
    saving = float(result["saving"])
    if math.isnan(saving):
        return f"In {span_of(result)}, the site would have cost {number(result['cost'])} {money}."
    saving = round(saving, 6)
    share = percent(abs(saving), result["baseline_cost"])
    sentence = (
        f"In {span_of(result)}, knowing only the past, the site would have "
        f"{'saved' if saving >= 0 else 'lost'} {number(abs(saving))} {money}"
        + f" ({share:.1f}\u00a0%)" * math.isfinite(share)
        + " against its baseline"
    )
    if (realised := float(result.get("realised_share", math.nan))) > 0:
        sentence += f", which is {100 * realised:.0f}\u00a0% of what foresight allows"
    return f"{sentence}."


def _limit_figures(result: xr.Dataset, worth: xr.DataArray) -> list[Figure]:
    ranked = worth.to_series().dropna().sort_values(ascending=False)
    return [
        money_figure(
            result,
            limit_in_words(limit, "1\u00a0%"),
            value,
            "most worth relaxing" * (limit == result.attrs["best_limit"]),
        )
        for limit, value in ranked[ranked > 0].items()
    ]


def _assessment_figures(result: xr.Dataset) -> list[Figure]:
    spread = {"saving_low": "low", "saving_high": "high"}
    about = f"{100 * result.attrs['confidence']:g}\u00a0% interval"
    ends = {end: result[name] for name, end in spread.items()}
    if "scenario" in result.dims:
        ends = dict(zip(("low", "median", "high"), result["saving_quantile"], strict=True))
        about = f"{100 * result.attrs['confidence']:g}\u00a0% of scenarios lie from low to high"
        own = result[[name for name, values in result.items() if "scenario" in values.dims]]
        result = (
            own.drop_dims("month").weighted(result["probability"]).mean("scenario", keep_attrs=True)
        )
        result = result.assign_attrs(horizon_hours=float(result["hours"]))
    figures = saving_figures(result)
    figures += [
        money_figure(result, f"  by {asset}", saved)
        for asset, saved in result["saving_by_asset"].to_series().dropna().items()
        if saved
    ]
    figures += [
        money_figure(
            result, f"saving, {end}", value, value.attrs.get("reason", about * (end == "low"))
        )
        for end, value in ends.items()
    ]
    for name, words in {"saving_alone": "alone", "saving_added": "beside all others"}.items():
        worth = result[name].to_series().dropna() if name in result else {}
        figures += [
            money_figure(result, f"{n.replace('_', ' ')}, {words}", v) for n, v in worth.items()
        ]
    bets = "day_ahead_purchase" in result and any(str(name).endswith("_trade") for name in result)
    figures.append(
        money_figure(result, "saving with foresight", result["foresight_saving"], _BET * bets)
    )
    figures += physical_figures(result)
    if "relaxation_value" in result:
        figures += _limit_figures(result, result["relaxation_value"])
    return figures


def _charts(result: xr.Dataset, start: Any = None, end: Any = None) -> list[Picture]:
    money = result.attrs["currency"]
    if "scenario" not in result.dims:
        charts = operation_charts(result, start, end)
        if "peak_target" in result and result.sizes["day"] > 7:
            aim = Trace("steps", "peak to aim for", result["day"], result["peak_target"])
            charts.append(Chart("The peak that each day was free to use", "day", "MW", [aim]))
        return sorted(charts, key=lambda chart: chart.x_label != "month")
    if start is not None or end is not None:
        raise InputError("start and end: a result of many scenarios has no time. Assess one alone.")
    traces: list[Trace] = []
    for label, name in {"saving": "saving", "with foresight": "foresight_saving"}.items():
        rising = result[[name, "probability"]].sortby(name)
        shares = 100 * np.cumsum(rising["probability"].to_numpy())
        traces.append(Trace("marked_line", label, rising[name], shares, colour=len(traces)))
    return [Chart("Distribution of the saving", money, "% of scenarios with at most this", traces)]


VIEWS = {
    "site.assess": View(_headline, _assessment_figures, _charts, "the baseline"),
    "site.backtest": View(
        _headline,
        lambda found: saving_figures(found) + physical_figures(found),
        _charts,
        "the baseline",
    ),
}
