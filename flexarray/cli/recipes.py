"""How each study is put together from the tables of a study file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from flexarray import batch, modes, regulation, scenarios, supply, trading
from flexarray.assets.battery import Battery
from flexarray.assets.generators import PV, Wind
from flexarray.assets.process import Process
from flexarray.cli.tables import NamedTables, Table
from flexarray.errors import InputError, listing
from flexarray.series.reading import read
from flexarray.series.synthetic import synthetic_market
from flexarray.series.synthetic_signal import synthetic_regulation

Values = Mapping[str, Any]


@dataclass(frozen=True)
class Recipe:
    """A study's tables, how to `load` its data from those in `inputs`, and how to `run` it."""

    tables: Mapping[str, Table | NamedTables]
    load: Callable[[Values], Any]
    run: Callable[[Callable[..., xr.Dataset], Values, Any], xr.Dataset]
    function: Callable[..., xr.Dataset]
    inputs: tuple[str, ...] = ("data", "synthetic")


_ASSETS = NamedTables((PV, Wind, Battery))
_MARKET: dict[str, Table | NamedTables] = {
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


def _run_supply(
    function: Callable[..., xr.Dataset], values: Values, data: xr.Dataset
) -> xr.Dataset:
    tree = scenarios.clustered(data, **values.get("scenarios", {}))
    assets = _ASSETS.build(values.get("assets", {}))
    return function(Process(**values["process"]), tree, assets=assets, **values.get("supply", {}))


def _supply(function: Callable[..., xr.Dataset]) -> Recipe:
    tables: dict[str, Table | NamedTables] = {
        **_MARKET,
        "scenarios": Table(scenarios.clustered, ("data",)),
        "process": Table(Process, required=True),
        "assets": _ASSETS,
        "supply": Table(function, ("process", "scenarios", "assets")),
    }
    return Recipe(tables, _market, _run_supply, function)


_PLANTS: dict[str, Callable[..., Any]] = {
    "wood_berry": regulation.wood_berry,
    "lags": regulation.from_lags,
    "system": regulation.System,
}


def _regulation_market(values: Values) -> tuple[Any, xr.Dataset]:
    given = [name for name in ("signal", "data") if "source" in values.get(name, {})]
    if len(given) == 2:
        return read(**values["signal"]), read(**values["data"])
    if given or "synthetic" not in values:
        raise InputError(
            "Regulation needs a signal and prices over the same hours. Give both: "
            "--data PRICES --set signal.source=SIGNAL."
        )
    return synthetic_regulation(**values["synthetic"])


def _run_regulation(function: Callable[..., xr.Dataset], values: Values, data: Any) -> xr.Dataset:
    plants = [make(**values[name]) for name, make in _PLANTS.items() if name in values]
    if len(plants) != 1:
        raise InputError(f"Describe the plant in one table of: {', '.join(_PLANTS)}.")
    return function(plants[0], *data, **values.get("regulation", {}))


def _regulation(function: Callable[..., xr.Dataset]) -> Recipe:
    tables: dict[str, Table | NamedTables] = {
        **{name: Table(make) for name, make in _PLANTS.items()},
        "data": Table(read),
        "signal": Table(read),
        "synthetic": Table(synthetic_regulation),
        "regulation": Table(function, ("system", "signal", "prices")),
    }
    inputs = ("data", "signal", "synthetic")
    return Recipe(tables, _regulation_market, _run_regulation, function, inputs)


def _price(data: xr.Dataset, name: str = "day_ahead") -> xr.Dataset:
    """Take the series that a study with one price runs on."""
    if name not in data and len(data) > 1:
        raise InputError(
            f"data.columns: the data has {listing(data, 12)}, and no {name}. "
            f"Choose one: --set data.columns.{name}=NAME."
        )
    return data[[name]] if name in data else data


def _run_batch(function: Callable[..., xr.Dataset], values: Values, data: xr.Dataset) -> xr.Dataset:
    by_country = values["study"] == "batch.price_curtailment" and "columns" in values.get(
        "data", {}
    )
    return function(
        batch.Plant(**values["plant"]),
        data if by_country else _price(data),
        **values.get("batch", {}),
    )


def _batch(function: Callable[..., xr.Dataset]) -> Recipe:
    tables = _MARKET | {
        "plant": Table(batch.Plant, required=True),
        "batch": Table(function, ("plant", "prices", "store")),
    }
    return Recipe(tables, _market, _run_batch, function)


def _load_modes(values: Values) -> tuple[xr.Dataset, xr.Dataset]:
    if ("measured" in values) == ("reactor" in values):
        raise InputError("Describe the modes in one table: [measured] or [reactor].")
    if "measured" in values:
        return modes.measured(**values["measured"]), _market(values)
    reactor = modes.jacketed_reactor(**values["reactor"])
    return modes.transitions(reactor, **values.get("transitions", {})), _market(values)


def _run_modes(function: Callable[..., xr.Dataset], values: Values, data: Any) -> xr.Dataset:
    (table, prices), unit = data, values.get("equipment", {})
    markets = [name for name in ("day_ahead", "intraday", "real_time") if name in prices]
    prices = (
        _price(prices) if values["study"] == "modes.schedule" else prices[markets or list(prices)]
    )
    return function(modes.Equipment(transitions=table, **unit), prices, **values.get("modes", {}))


def _modes(function: Callable[..., xr.Dataset]) -> Recipe:
    inputs = _MARKET | {
        "measured": Table(modes.measured),
        "reactor": Table(modes.jacketed_reactor),
        "transitions": Table(modes.transitions, ("dynamics",)),
    }
    tables = inputs | {
        "equipment": Table(modes.Equipment, ("transitions",)),
        "modes": Table(function, ("equipment", "prices", "store", "investment"), required=True),
    }
    return Recipe(tables, _load_modes, _run_modes, function, tuple(inputs))


RECIPES = {
    **{f"modes.{f}": _modes(getattr(modes, f)) for f in ("schedule", "supply_curve")},
    **{
        f"batch.{f}": _batch(getattr(batch, f))
        for f in ("price_curtailment", "price_restriction", "roll", "schedule")
    },
    **{
        f"regulation.{f}": _regulation(getattr(regulation, f))
        for f in ("estimate", "firm_offer", "optimize")
    },
    **{
        f"trading.{f}": _trading(getattr(trading, f))
        for f in ("assess", "frontier", "marginal_values", "schedule")
    },
    **{f"supply.{f}": _supply(getattr(supply, f)) for f in ("assess", "design", "frontier")},
}
