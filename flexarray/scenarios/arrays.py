"""Scenario sets from the user's own arrays."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from flexarray.engine.risk import aligned_probability
from flexarray.errors import InputError, refuse, shown
from flexarray.parameters import checked
from flexarray.provenance import DEFAULT_CURRENCY, describe
from flexarray.scenarios.sets import DESCRIPTIONS, Horizon, set_problems
from flexarray.series.durations import HOUR, Duration, spell


class Prices(NamedTuple):
    """Prices as (row, time), with the labels that they came with."""

    values: Any
    rows: pd.Index | None
    times: pd.Index | None

    @property
    def spacing(self) -> pd.Timedelta | None:
        """The distance between time stamps, if there are any."""
        if isinstance(self.times, pd.DatetimeIndex | pd.TimedeltaIndex) and len(self.times) > 1:
            return self.times[1] - self.times[0]
        return None


def as_prices(name: str, given: Any, most_dims: int) -> Prices:
    """Take prices from numpy, pandas or xarray. Time is the last axis unless labels say else."""
    rows = times = None
    if isinstance(given, pd.DataFrame) and _runs_down(given):
        given = given.T
    if isinstance(given, pd.Series):
        times = given.index
    elif isinstance(given, pd.DataFrame):
        rows, times = given.index, given.columns
    elif isinstance(given, xr.DataArray) and given.ndim:
        if "time" in given.dims:
            given = given.transpose(..., "time")
        elif "scenario" in given.dims:
            given = given.transpose("scenario", ...)
        rows = given.indexes.get(given.dims[0]) if given.ndim > 1 else None
        times = given.indexes.get(given.dims[-1])
    try:
        lazy = isinstance(given, xr.DataArray) and given.chunks
        values = given.data.astype(float) if lazy else np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name}: holds text, or rows of unequal length. Give numbers.") from None
    if not 1 <= values.ndim <= most_dims or values.size == 0:
        wanted = "one price for each period" if most_dims == 1 else "an array of (scenario, time)"
        raise InputError(f"{name}: has the shape {values.shape}. Give {wanted}.")
    if isinstance(rows, pd.MultiIndex):
        rows = rows.map(lambda parts: " ".join(map(str, parts)))
    if isinstance(rows, pd.DatetimeIndex):
        rows = rows.tz_localize(None)
    if times is not None and times.dtype.kind in "Mmfiu":
        gaps = np.diff(times.to_numpy() if times.dtype.kind in "fiu" else times.asi8)
        if len(gaps) and not (gaps[0] > 0 and np.allclose(gaps, gaps[0])):
            raise InputError(
                f"{name}: its time labels do not rise in equal steps. Sort them, fill any gap, "
                "and give stamps a time zone if the clock changes."
            )
    return Prices(values.reshape(-1, values.shape[-1]), rows, times)


def _runs_down(table: pd.DataFrame) -> bool:
    """Tell whether time runs down the rows, as in a spreadsheet with a column per scenario."""
    if table.index.name == "time" or table.columns.name == "scenario":
        return True
    stamped = isinstance(table.index, pd.DatetimeIndex | pd.TimedeltaIndex) and len(table) > 1
    return stamped and abs(table.index[1] - table.index[0]) < 23 * HOUR


@checked
def from_arrays(
    day_ahead: Any,
    intraday: Any = None,
    step: Duration | None = None,
    *,
    probability: Any = None,
    currency: str = DEFAULT_CURRENCY,
) -> xr.Dataset:
    """Make a scenario set from prices in numpy, pandas or xarray.

    Parameters
    ----------
    day_ahead
        One price per MWh for each day-ahead product. Their number sets the products' length.
    intraday
        Prices per MWh as (scenario, time) over the same horizon. Leave it out to study the
        day-ahead market alone. A dask array stays lazy.
    step
        The length of a step, such as "15min". Time stamps on the prices make it unnecessary.
    probability
        One for each scenario, matched by label if it has labels. Equal by default.

    Examples
    --------
    >>> days = from_arrays(day_ahead=[30, 50], intraday=[[28, 35, 60, 45]], step="30min")
    >>> dict(days.sizes)
    {'period': 2, 'scenario': 1, 'time': 4}
    """
    found, problems = {}, list[str]()
    for name, given, dims in (("day_ahead", day_ahead, 1), ("intraday", intraday, 2)):
        try:
            if given is not None or dims == 1:
                found[name] = as_prices(name, given, dims)
        except InputError as error:
            problems += error.problems
    refuse("The scenario set", problems)
    ahead, fine = found["day_ahead"], found.get("intraday", found["day_ahead"])
    (count, steps), periods = fine.values.shape, ahead.values.shape[1]
    step = step or fine.spacing or (ahead.spacing and ahead.spacing * periods / steps)
    problems = _grid_problems(ahead, fine, step)

    labels = (pd.RangeIndex(count) if fine.rows is None else fine.rows).rename("scenario")
    horizon = Horizon.regular(steps, 1 if steps % periods else periods, (step or HOUR) / HOUR)
    scenarios = xr.Dataset(attrs={"currency": currency, "step_hours": horizon.step_hours})
    scenarios["day_ahead"] = xr.DataArray(ahead.values[0, : len(horizon.period)], [horizon.period])
    scenarios = scenarios.assign_coords(scenario=labels, time=horizon.time)
    if intraday is not None:
        scenarios["intraday"] = (("scenario", "time"), fine.values)
    if probability is not None:
        weights, faults = aligned_probability(probability, labels)
        scenarios["probability"] = ("scenario", weights.to_numpy())
        problems += faults
    refuse("The scenario set", dict.fromkeys(problems + set_problems(scenarios)))
    return describe(scenarios, DESCRIPTIONS)


def _grid_problems(ahead: Prices, fine: Prices, step: pd.Timedelta | None) -> list[str]:
    steps, periods = fine.values.shape[1], ahead.values.shape[1]
    problems = []
    if steps % periods:
        problems.append(
            f"intraday: its {steps} steps do not divide into {periods} day-ahead periods. "
            "Give both for the same horizon, intraday as (scenario, time)."
        )
    if step is None:
        problems.append("step: is needed, as the prices have no time stamps. Pass step='15min'.")
    elif fine.spacing not in (None, step):
        problems.append(
            f"step: is {spell(step)}, but the stamps are {spell(fine.spacing)} apart. Leave it out."
        )
    elif ahead.spacing is not None and ahead.spacing * periods != step * steps:
        problems.append(
            f"day_ahead: spans {spell(ahead.spacing * periods)} and intraday "
            f"{spell(step * steps)}. Give both for the same horizon."
        )
    if ahead.times is not None and fine.times is not None:
        kinds = {"n" if t.dtype.kind in "fiu" else t.dtype.kind for t in (ahead.times, fine.times)}
        if kinds in ({"n"}, {"M"}, {"m"}) and ahead.times[0] != fine.times[0]:
            problems.append(
                f"day_ahead: starts at {shown(ahead.times[0])} and intraday at "
                f"{shown(fine.times[0])}. Align their time labels."
            )
    return problems
