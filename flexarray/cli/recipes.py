"""How each study is put together from the tables of a study file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from flexarray import scenarios, trading
from flexarray.assets.process import Process
from flexarray.cli.tables import Table
from flexarray.errors import InputError
from flexarray.series.reading import read
from flexarray.series.synthetic import synthetic_market

Values = Mapping[str, Any]


@dataclass(frozen=True)
class Recipe:
    """A study's tables, how to `load` its data from those in `inputs`, and how to `run` it."""

    tables: Mapping[str, Table]
    load: Callable[[Values], Any]
    run: Callable[[Callable[..., xr.Dataset], Values, Any], xr.Dataset]
    function: Callable[..., xr.Dataset]
    inputs: tuple[str, ...] = ("data", "synthetic")


_MARKET = {
    "data": Table(read),
    "synthetic": Table(synthetic_market),
}


def _market(values: Values) -> xr.Dataset:
    if "source" in values.get("data", {}):
        return read(**values["data"])
    if "synthetic" not in values:
        raise InputError("data.source: is missing. Name a price file there, or pass --data FILE.")
    return synthetic_market(**values["synthetic"])


def _run_trading(
    function: Callable[..., xr.Dataset], values: Values, data: xr.Dataset
) -> xr.Dataset:
    days = scenarios.historical(data, **values.get("scenarios", {}))
    if "sample" in values:
        days = scenarios.sample(days, **values["sample"])
    return function(Process(**values["process"]), days, **values.get("trading", {}))


def _trading(function: Callable[..., xr.Dataset]) -> Recipe:
    tables = _MARKET | {
        "scenarios": Table(scenarios.historical, ("data",)),
        "sample": Table(scenarios.sample, ("scenarios",)),
        "process": Table(Process, required=True),
        "trading": Table(function, ("process", "scenarios")),
    }
    return Recipe(tables, _market, _run_trading, function)


RECIPES = {
    f"trading.{function.__name__}": _trading(function)
    for function in (trading.assess, trading.frontier, trading.marginal_values, trading.schedule)
}
