"""A user's series on a study's own steps, refused where it does not cover them."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import PlainValidator

from flexarray.errors import InputError
from flexarray.provenance import DEFAULT_CURRENCY
from flexarray.series.reading import grid
from flexarray.series.zones import in_utc, zone_of

_MOST_STEPS = 1_000_000


def as_series(given: Any) -> xr.DataArray:
    """Take one series over time stamps. Naive stamps are UTC, as `flexarray.read` gives them."""
    if isinstance(given, xr.Dataset) and len(given) == 1:
        (only,) = given.values()
        given = only.assign_attrs(given.attrs | only.attrs)
    if isinstance(given, pd.Series):
        given = xr.DataArray(given)
    time = (
        given.get_index(given.dims[0])
        if isinstance(given, xr.DataArray) and given.ndim == 1
        else None
    )
    if not isinstance(time, pd.DatetimeIndex) or len(time) < 2 or given.dtype.kind not in "fiu":
        raise ValueError(
            "must be one series of numbers over time stamps. "
            "Select one of what flexarray.read gives."
        )
    if not (time.is_unique and time.is_monotonic_increasing):
        raise ValueError("its stamps are unsorted or repeat. Pass it through flexarray.read.")
    money, per, _ = str(given.attrs.get("units", "")).partition("/MW")
    attrs = (
        {"currency": money if per else DEFAULT_CURRENCY}
        | given.attrs
        | ({"timezone": zone_of(time) or "UTC"} if time.tz else {})
    )
    return xr.DataArray(
        given.to_numpy().astype(float),
        {"time": in_utc(time).rename("time")},
        name=given.name,
        attrs=attrs,
    )


TimeSeries = Annotated[Any, PlainValidator(as_series)]
"""A DataArray, a pandas Series or a Dataset of one series. A checked function gets a DataArray."""


def intervals(series: xr.DataArray) -> grid.Intervals:
    """Give the span that each value of a checked series holds for."""
    return grid.intervals_of(series.get_index("time").asi8, series.to_numpy(), None)


def instant(moment: Any, first: pd.Timestamp, zone: str | None) -> pd.Timestamp:
    """Give a `Moment` in naive UTC. A time without a zone is on the clock of `zone`."""
    if isinstance(moment, pd.Timedelta):
        return first + moment
    if moment.tz is None:
        moment = moment.tz_localize(zone or "UTC", ambiguous=True, nonexistent="shift_forward")
    return moment.tz_convert(None)


def steps_of(series: xr.DataArray, step: pd.Timedelta, start: Any, end: Any) -> pd.DatetimeIndex:
    """Lay whole steps from `start` until `end`, by default over all of `series`."""
    (starts, lengths, _), zone = intervals(series), series.attrs.get("timezone")
    first, last = pd.Timestamp(starts[0]), pd.Timestamp(starts[-1] + lengths[-1])
    first = first if start is None else instant(start, first, zone)
    last = last if end is None else instant(end, first, zone)
    if not 1 <= (last - first) // step <= _MOST_STEPS:
        raise InputError(
            f"start and end: from {grid.when(first.value, zone)} to {grid.when(last.value, zone)} "
            f"are not between 1 and {_MOST_STEPS:,} steps. Choose a span within the prices."
        )
    return pd.date_range(first, periods=(last - first) // step, freq=step, name="time", unit="ns")


def on_steps(
    series: xr.DataArray, starts: pd.DatetimeIndex, step: pd.Timedelta, name: str
) -> np.ndarray:
    """Give the mean of `series` over each step."""
    at, zone = starts.as_unit("ns").asi8, series.attrs.get("timezone")
    values = np.full(len(at), np.nan)
    if series.count():
        values = grid.on_grid(intervals(series.where(abs(series) < 1e9)), at, step.value)
    if (missing := np.isnan(values)).any():
        time = series.get_index("time").asi8
        raise InputError(
            f"{name}: has no value from "
            f"{grid.spelt_spans(grid.spans(missing, at, step.value), zone)}; "
            f"it runs from {grid.when(time[0], zone)} to {grid.when(time[-1], zone)}. "
            "Give values for the whole span, or fill the gaps with fill= when you read them."
        )
    return values
