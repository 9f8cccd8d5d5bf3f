"""Views of the study of modes."""

import numpy as np
import xarray as xr

from flexarray.results.charts import Chart, HeatMap, Picture, Trace, axis_label, over_local_time
from flexarray.results.figures import Figure, View, number, plain_figures


def _table_headline(result: xr.Dataset) -> str:
    count = result.sizes["mode"]
    changes = result["settling_hours"].where(result["feasible"] > np.eye(count))
    pairs, feasible = count * (count - 1), int(changes.count())
    text = f"Of {pairs} transitions between {count} modes, {feasible} are feasible"
    return (
        f"{text}, in {number(changes.min())} to {number(changes.max())} h."
        if changes.count()
        else f"{text}."
    )


def _table_figures(result: xr.Dataset) -> list[Figure]:
    rows = result[["steady_power", "production_rate"]].to_dataframe().iterrows()
    return [
        Figure(str(mode), row.steady_power, "MW", note=f"{number(row.production_rate)} an hour")
        for mode, row in rows
    ]


def _table_charts(result: xr.Dataset) -> list[Picture]:
    settling = result["settling_hours"].where(result["feasible"])
    first = result.isel(from_mode=0)
    paths = [
        Trace(
            "steps",
            f"to {first['to_mode'].values[n]}",
            result["time"],
            first["power"].isel(to_mode=n),
            colour=n,
        )
        for n in np.flatnonzero(first["feasible"])[:12]
    ]
    return [
        HeatMap(axis_label(result["settling_hours"]), "to", "from", settling),
        Chart(f"Power when leaving {first['from_mode'].item()}", "hours", "MW", paths),
    ]


def _schedule_headline(result: xr.Dataset) -> str:
    return (
        f"The schedule shifts {number(result['shifted_energy'])} MWh, and its electricity costs "
        f"{number(result['electricity_cost'])} {result.attrs['currency']} against "
        f"{number(result['baseline_cost'])} at the baseline."
    )


def _schedule_charts(result: xr.Dataset) -> list[Chart]:
    """Draw production and power beside the baseline (Figures 1 and 2)."""
    hourly = result.drop_dims("time").rename(period="time")
    made = {
        str(name): hourly["production"].sel(equipment=name) for name in hourly["equipment"].values
    }
    return [
        over_local_time(result, "Price", result["price"].units, {"price": result["price"]}),
        over_local_time(hourly, "Production", "units an hour", made | {"demand": hourly["demand"]}),
        over_local_time(
            result, "Power", "MW", {"power": result["power"], "baseline": result["baseline_power"]}
        ),
        over_local_time(hourly, "Stock", "units", {"stock": hourly["stock"]}),
    ]


def _cheapest(values: xr.DataArray) -> tuple[float, str]:
    if not values.count():
        return np.nan, "nothing is shifted"
    at = values[np.unravel_index(np.nanargmin(values), values.shape)]
    return float(at), f"size {float(at['size']):g}, store {float(at['max_stock']):g}"


def _curve_figures(result: xr.Dataset) -> list[Figure]:
    figures, units = [], result["lcol"].units
    for market in result["market"].values:
        own = result.sel(market=market)
        for name, label in (("lcol", "least LCOL"), ("incremental_lcol", "least incremental LCOL")):
            value, design = _cheapest(own[name])
            figures.append(Figure(f"{market}: {label}", value, units, note=design))
        figures.append(Figure(f"{market}: battery", float(own["battery_lcol"]), units))
    return figures


def _curve_headline(result: xr.Dataset) -> str:
    value, design = _cheapest(result["lcol"])
    if np.isnan(value):
        return "No design shifts any energy."
    return (
        f"Shifting a MWh costs from {number(value)} {result.attrs['currency']} ({design}), "
        f"and with a battery from {number(result['battery_lcol'].min())}."
    )


def _curve_charts(result: xr.Dataset) -> list[Chart]:
    """Draw the cost against the energy shifted, each line over the store's sizes (Figure 3)."""
    charts, ordered = [], result.sortby("max_stock")
    for name, title in (("lcol", "LCOL"), ("incremental_lcol", "Incremental LCOL")):
        for market in result["market"].values:
            own = ordered.sel(market=market)
            traces = [
                Trace(
                    "marked_line",
                    f"size {size:g}",
                    own["shifted_energy"][n],
                    own[name].sel(size=size),
                    colour=n,
                )
                for n, size in enumerate(own["size"].values)
            ]
            span = [float(own["shifted_energy"].min()), float(own["shifted_energy"].max())]
            traces.append(
                Trace("line", "battery", span, [float(own["battery_lcol"])] * 2, colour=6)
            )
            charts.append(
                Chart(
                    f"{title}, {market}, as the store grows",
                    axis_label(own["shifted_energy"]),
                    own[name].units,
                    traces,
                )
            )
    return charts


VIEWS = {
    "modes.transitions": View(_table_headline, _table_figures, _table_charts),
    "modes.schedule": View(_schedule_headline, plain_figures, _schedule_charts),
    "modes.supply_curve": View(_curve_headline, _curve_figures, _curve_charts, selectable=True),
}
