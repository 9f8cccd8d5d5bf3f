"""The supply curve of load shifting: its levelized cost over designs, markets and seasons."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from linopy import Model
from pydantic import Field

from flexarray.assets.asset import Days
from flexarray.assets.battery import Battery
from flexarray.engine.extraction import evaluator, extract
from flexarray.engine.options import Options
from flexarray.engine.program import COST
from flexarray.engine.whole import solve_whole
from flexarray.errors import InputError
from flexarray.modes.economics import (
    Years,
    capital_cost,
    lcol,
    seasonal_weeks,
    shifted_energy,
)
from flexarray.modes.equipment import Equipment
from flexarray.modes.planning import schedule
from flexarray.modes.solving import GAP
from flexarray.parameters import Count, Listed, NonNegative, Positive, Share, checked
from flexarray.provenance import HOURS_A_YEAR, Descriptions, origin, stamp
from flexarray.series.calendar import SEASONS
from flexarray.series.durations import HOUR
from flexarray.sweeps import sweep
from flexarray.sweeps.fingerprints import fingerprint

_WEEKS_A_YEAR = HOURS_A_YEAR / 168
_LITRES = 1000
_DESCRIPTIONS: Descriptions = {
    "lcol": ("{money}/MWh", "levelized cost of load shifting"),
    "incremental_lcol": ("{money}/MWh", "the same, for the cost beyond the inflexible design's"),
    "battery_lcol": ("{money}/MWh", "levelized cost of shifting with a battery"),
    "investment": ("{money}", "investment"),
    "annual_cost": ("{money}/a", "operating cost"),
    "shifted_energy": ("MWh/a", "energy shifted"),
    "weekly_shifted_energy": ("MWh", "energy shifted in the season's week"),
    "inflexible_size": ("1", "smallest size that meets the demand"),
    "week_gap": ("1", "gap of the week's schedule"),
    "weight": ("1", "the season's share of a year"),
}


def _turton(cost_index: float, size: float, max_stock: float) -> float:
    price = partial(capital_cost, cost_index=cost_index)
    return price("reactor", size / _LITRES) + price("vessel", max_stock / _LITRES)


def _week(
    unit: Equipment,
    weeks: Mapping[str, xr.DataArray],
    terms: Mapping[str, Any],
    size: float,
    max_stock: float,
    market: str,
    season: str,
) -> xr.Dataset:
    return schedule(
        (unit.replace(size=size),), weeks[market].sel(season=season), max_stock=max_stock, **terms
    )


def _yearly(weekly: xr.DataArray, weight: xr.DataArray) -> xr.DataArray:
    return (weekly * weight).sum("season", skipna=False) * _WEEKS_A_YEAR


def _battery_lcol(battery: Battery, weeks: xr.DataArray, years: int, interest: float) -> float:
    """Run one MWh of battery through the same weeks, and levelize it in the same way."""
    hours = (weeks.get_index("time")[1] - weeks.get_index("time")[0]) / HOUR
    grid = [
        weeks.get_index("season"),
        pd.Index(hours * np.arange(weeks.sizes["time"]), name="time"),
    ]
    model, prices = Model(), xr.DataArray(weeks.to_numpy(), grid)
    flows = battery.replace(max_capacity=None, capacity=1).operate(
        model, model.add_variables(1, 1, name="size"), Days(xr.Dataset(), grid, hours)
    )
    program = extract(model, {COST: [flows.power * (-hours * prices)]}, pd.Index([0], name="whole"))
    values, _ = solve_whole(
        program, program.measures[COST].matrix.sum(axis=0), Options(), "The battery"
    )
    power = -evaluator(model, program.label(values, first_stage=True))(flows.power)
    weight = xr.DataArray(weeks["weight"].to_numpy(), grid[:1])
    cost = _yearly((power * prices).sum("time") * hours, weight) + battery.maintenance
    return float(
        lcol(
            battery.investment,
            cost,
            _yearly(shifted_energy(power, 0), weight),
            years=years,
            interest=interest,
        )
    )


@checked
def supply_curve(
    equipment: Equipment,
    prices: xr.Dataset,
    *,
    demand: Positive,
    sizes: Annotated[list[Positive], Listed, Field(min_length=1)],
    max_stocks: Annotated[list[NonNegative], Listed, Field(min_length=1)],
    investment: Callable[[float, float], float] | None = None,
    cost_index: Positive = 603.1,
    raw_cost: NonNegative = 0.0,
    stock_cost: NonNegative = 0.0,
    product_price: NonNegative = 0.0,
    years: Years = 2,
    interest: Share = 0.05,
    battery: Battery | None = None,
    gap: Share = GAP,
    time_limit: Positive | None = 60.0,
    store: Path | None = None,
    workers: Count | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Schedule every design through the seasons' mean weeks of each market, and levelize it.

    Parameters
    ----------
    prices
        A year, with one series for each market.
    sizes, max_stocks
        The sizes of the equipment and of the store.
    investment
        A function of size and store. By default they are litres of a reactor and a vessel, at
        `capital_cost` for the `cost_index`.
    product_price, years, interest
        The revenue for each unit of demand, and the terms of Eq. 3.
    battery
        The one to compare with. By default that of `flexarray.Battery`.
    store, workers
        As in `flexarray.sweep`. The others are as in `schedule`.

    Returns
    -------
    xarray.Dataset
        `lcol`, `incremental_lcol`, `shifted_energy`, `annual_cost` and `investment` by `size`,
        `max_stock` and `market`; `battery_lcol`; and `weekly_shifted_energy` by `season`. The
        incremental cost is that beyond the smallest unit that meets the demand, with no store.
    """
    started = time.perf_counter()
    weeks = {str(name): seasonal_weeks(prices[[name]]) for name in prices}
    if not weeks:
        raise InputError("prices: has no series. Give one for each market.")
    terms = {
        "demand": demand,
        "raw_cost": raw_cost,
        "stock_cost": stock_cost,
        "gap": gap,
        "time_limit": time_limit,
    }
    buy, table = investment or partial(_turton, cost_index), equipment.transitions
    grid = {"size": sizes, "max_stock": max_stocks, "market": list(weeks), "season": SEASONS}
    capital = xr.DataArray(
        [[buy(size, stock) for stock in max_stocks] for size in sizes],
        {"size": sizes, "max_stock": max_stocks},
    )
    found = sweep(
        partial(_week, equipment, weeks, terms),
        grid,
        store=store,
        keep=["cost", "shifted_energy"],
        tag=fingerprint([equipment.model_dump_json(), weeks, terms]),
        workers=workers,
        progress=progress,
    )
    if "cost" not in found:
        raise InputError(f"No design has a schedule: {found['message'].to_numpy().flat[0]}")
    weight = next(iter(weeks.values()))["weight"].reset_coords(drop=True)
    cost, shifted = (_yearly(found[name], weight) for name in ("cost", "shifted_energy"))
    fastest = table.isel(mode=int(table["production_rate"].argmax("mode")))  # type: ignore[arg-type]
    least = demand / float(fastest["production_rate"])
    mean_prices = xr.DataArray(
        [float((w.mean("time") * weight).sum()) for w in weeks.values()], {"market": list(weeks)}
    )
    steady = HOURS_A_YEAR * (
        least * float(fastest["steady_power"]) * mean_prices + raw_cost * demand
    )
    levelized = partial(lcol, years=years, interest=interest)
    whole = levelized(capital, cost, shifted, revenue=product_price * demand * HOURS_A_YEAR)
    batteries = [
        _battery_lcol(battery or Battery(capacity=1), w, years, interest) for w in weeks.values()
    ]
    result = xr.Dataset(
        {
            "lcol": whole,
            "incremental_lcol": levelized(
                capital - buy(least, 0), cost - steady, shifted.where(whole.notnull())
            ),
            "battery_lcol": ("market", batteries),
            "shifted_energy": shifted,
            "annual_cost": cost,
            "investment": capital,
            "inflexible_size": least,
            "weekly_shifted_energy": found["shifted_energy"],
            "week_gap": found["gap"],
            "status": found["status"],
            "message": found["message"],
            "weight": weight,
        },
        attrs={
            "method": "sweep",
            "method_reason": f"{found['status'].size:,} weeks",
            "status": "time_limit" if (found["status"] == "time_limit").any() else "optimal",
            "gap": float(found["gap"].max()),
            "solve_seconds": time.perf_counter() - started,
        },
    )
    synthetic = origin(prices)["synthetic"] | int(table.attrs.get("synthetic", 0))
    given = {
        "investment": investment,
        "cost_index": cost_index,
        "product_price": product_price,
        "years": years,
        "interest": interest,
        "battery": battery,
    }
    return stamp(
        result,
        "modes.supply_curve",
        data=prices.assign_attrs(synthetic=synthetic),
        parameters={"equipment": equipment, **terms, **given},
        descriptions=_DESCRIPTIONS,
    )
