"""Regulation signals cut into hours beside their prices, and what they ask of a plant."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from flexarray.errors import InputError, listing, refuse, warn
from flexarray.parameters import Share, checked
from flexarray.provenance import HOURS_A_YEAR, Descriptions, origin, stamp
from flexarray.series.durations import HOUR, Duration, spell
from flexarray.series.reading.grid import when
from flexarray.series.sampling import TimeSeries, as_series, intervals, on_steps
from flexarray.series.spectra import spectrum

PRODUCTS = ("up", "down")
_MOST_SAMPLES = 100_000_000
_QUANTILES = (0, 0.2, 0.4, 0.6, 0.8, 1)

DESCRIPTIONS: Descriptions = {
    "second": ("s", "start of the step within the hour"),
    "signal": ("1", "regulation signal, up positive"),
    "revenue": ("{money}", "revenue in the hour"),
    "annual_revenue": ("{money}/a", "revenue in a year of such hours"),
    **{
        name.format(product): (units, text.format(product))
        for product in PRODUCTS
        for name, (units, text) in {
            "{}": ("MW", "regulation-{} capacity"),
            "{}_price": ("{money}/MW", "price of regulation-{} capacity"),
            "{}_use": ("1", "mean share of the {} capacity that is called"),
            "{}_miles": ("MW/MW", "mileage of regulation {}"),
            "{}_mileage_price": ("{money}/MW", "price of a mile of regulation {}"),
            "{}_mileage_revenue": ("{money}/MW", "mileage revenue of regulation {}"),
        }.items()
    },
}


def parts(signal: Any) -> dict[str, Any]:
    """Split a signal into its up and down parts, both positive."""
    return {"up": signal.clip(min=0), "down": (-signal).clip(min=0)}


def miles(signal: xr.DataArray) -> dict[str, xr.DataArray]:
    """Give the distance that each part travels within each hour."""
    return {name: abs(part.diff("second")).sum("second") for name, part in parts(signal).items()}


def _check_range(signal: xr.DataArray) -> None:
    if (outside := abs(signal) > 1 + 1e-6).any():
        first = signal[int(outside.to_numpy().argmax())]
        raise InputError(
            f"signal: {int(outside.sum()):,} of its values lie outside [-1, 1], first "
            f"{float(first):g} at "
            f"{when(first['time'].item(), signal.attrs.get('timezone'))}. "
            "Divide it by the capacity procured."
        )
    if not signal.count():
        raise InputError("signal: has no values. Check the file.")


def _price_series(prices: xr.Dataset, mileage: bool) -> dict[str, xr.DataArray]:
    names = [*PRODUCTS, *(f"{product}_mileage" for product in PRODUCTS if mileage)]
    remedy = "Name it when you read the file: columns={{'{}': ...}}."
    refuse(
        "The prices",
        [f"{name}: is missing. {remedy.format(name)}" for name in names if name not in prices],
    )
    try:
        return {name: as_series(prices[[name]]) for name in names}
    except ValueError as error:
        raise InputError(f"prices: each {error}") from None


def by_hour(
    signal: xr.DataArray,
    prices: xr.Dataset | None,
    step: pd.Timedelta,
    max_missing: float,
    *,
    mileage: bool = False,
) -> xr.Dataset:
    """Lay the signal over (time, second), holding each sample until the next, beside its prices."""
    _check_range(signal)
    if HOUR % step or not 2 <= HOUR // step <= 36_000:
        raise InputError(
            f"step: {spell(step)} must divide an hour, and lie between 0.1s and 30min."
        )
    priced = {} if prices is None else _price_series(prices, mileage)
    starts, lengths, values = (part[signal.notnull().to_numpy()] for part in intervals(signal))
    if (
        len(
            monies := {series.attrs.get("units", "/").split("/")[0] for series in priced.values()}
            - {"", "unknown"}
        )
        > 1
    ):
        raise InputError(f"prices: are in {' and '.join(sorted(monies))}. Convert them to one.")
    if mileage and np.median(lengths) < step.value:
        own = spell(pd.Timedelta(int(np.median(lengths))))
        warn(f"The signal moves every {own}, so its mileage is understated. Pass step='{own}'.")
    phase = priced["up"].get_index("time").asi8[0] % HOUR.value if priced else 0
    phase = phase if priced and intervals(priced["up"]).lengths[0] >= HOUR.value else 0
    first, last = ((edge - phase) // HOUR.value for edge in (starts[0], starts[-1]))
    if (last - first + 1) * (HOUR // step) > _MOST_SAMPLES:
        raise InputError(
            f"signal: spans over {_MOST_SAMPLES:,} steps. Use a shorter span, or a longer step=."
        )
    hours = np.arange(first, last + 1) * HOUR.value + phase
    within = np.arange(HOUR // step) * step.value
    held = np.empty((len(hours), len(within)))
    whole = np.empty(len(hours), dtype=bool)
    for top in range(0, len(hours), 240):
        times = hours[top : top + 240, None] + within
        at = (np.searchsorted(starts, times, "right") - 1).clip(min=0)
        known = (starts[at] <= times) & (times < starts[at] + lengths[at])
        held[top : top + 240] = values[at]
        whole[top : top + 240] = 1 - known.mean(axis=1) <= max_missing + 1e-12
    attrs = origin(xr.Dataset(attrs=signal.attrs))
    if priced:
        theirs = origin(xr.Dataset(attrs=priced["up"].attrs))
        sources = dict.fromkeys(a["source"] for a in (attrs, theirs) if "source" in a)
        attrs |= theirs | {"synthetic": attrs["synthetic"] | theirs["synthetic"]}
        attrs |= {"source": " and ".join(sources)} if sources else {}
    left_out = [when(hour, attrs.get("timezone")) for hour in hours[~whole]]
    if not whole.any():
        raise InputError(
            f"signal: misses over {max_missing:.0%} of every hour. "
            "Give a whole hour, or raise max_missing."
        )
    if left_out:
        warn(
            f"Hours that miss over {max_missing:.0%} of their signal are left out: "
            f"{listing(left_out)}."
        )
    time = pd.DatetimeIndex(hours[whole].astype("M8[ns]"), name="time")
    data = xr.Dataset(
        {"signal": (("time", "second"), held if whole.all() else held[whole])},
        {"time": time, "second": within / 1e9},
        attrs | {"left_out_incomplete": ", ".join(left_out)},
    )
    return data.assign(
        {
            f"{name}_price": ("time", on_steps(series, time, HOUR, f"prices.{name}"))
            for name, series in priced.items()
        }
    )


def annual(hourly: xr.DataArray) -> xr.DataArray:
    """Scale the mean hour to a year."""
    return hourly.mean("time") * HOURS_A_YEAR


def finish(
    result: xr.Dataset, study: str, hours: xr.Dataset, descriptions: Descriptions, **parameters: Any
) -> xr.Dataset:
    """Describe a result of `study`."""
    result = result.assign_attrs(
        left_out_incomplete=hours.attrs["left_out_incomplete"], hours=hours.sizes["time"]
    )
    return stamp(
        result,
        f"regulation.{study}",
        data=hours,
        parameters=parameters,
        descriptions={**DESCRIPTIONS, **descriptions},
    )


@checked
def analyze(
    signal: TimeSeries,
    prices: xr.Dataset | None = None,
    *,
    step: Duration = "4s",
    max_missing: Share = 0.1,
) -> xr.Dataset:
    """Describe a signal: its up and down parts, mileage, spectrum, and the quantiles of Table 1.

    Parameters
    ----------
    signal
        Values in [-1, 1], up positive, at any stamps. Each holds until the next.
    prices
        `up` and `down` per MW and hour; with `up_mileage` and `down_mileage`, also per MW moved.
    step, max_missing
        The grid that the signal is put on, and the share of an hour that it may lack.

    Returns
    -------
    xarray.Dataset
        `up_use`, `up_miles`, any prices and `up_mileage_revenue` by hour, and as much for down;
        their `quantiles(quantity, quantile)`; and the variables of `flexarray.series.spectrum`.
    """
    mileage = prices is not None and "up_mileage" in prices
    step = pd.Timedelta(step)
    hours = by_hour(signal, prices, step, max_missing, mileage=mileage)
    result = hours.drop_dims("second").drop_attrs()
    for product, travelled in miles(hours["signal"]).items():
        result[f"{product}_use"] = parts(hours["signal"])[product].mean("second")
        result[f"{product}_miles"] = travelled
        if mileage:
            result[f"{product}_mileage_revenue"] = travelled * hours[f"{product}_mileage_price"]
    ordered = result[sorted(map(str, result))].to_dataarray("quantity")
    result["quantiles"] = ordered.quantile(_QUANTILES, "time").transpose("quantity", ...)
    joined = hours["signal"].to_numpy().ravel()
    waves = spectrum(
        pd.Series(joined, pd.date_range("2000", periods=len(joined), freq=step)),
        bands=[1e-4, 1e-3, 1e-2],
    )
    about = {"quantiles": ("those of each quantity", "quantiles over the hours")}
    return finish(
        result.assign(waves.drop_attrs(deep=False)),
        "analyze",
        hours,
        about,
        step=spell(step),
        max_missing=max_missing,
    )
