"""How each kind of result is put into words, figures and charts."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from flexarray.errors import InputError, refuse
from flexarray.results.charts import Picture
from flexarray.results.figures import View
from flexarray.results.views import (
    batch,
    modes,
    out_of_sample,
    regulation,
    risk,
    series,
    supply,
    sweeps,
    trading,
)

VIEWS = {
    study: view
    for module in (batch, modes, regulation, risk, series, supply, sweeps, trading, out_of_sample)
    for study, view in module.VIEWS.items()
}


def view_of(result: xr.Dataset) -> View:
    """Find the view for the study that made `result`."""
    study = result.attrs.get("study")
    if study not in VIEWS:
        raise InputError(
            f"This Dataset is no result that flexarray can show: its attribute study is {study!r}. "
            "Use a result as a study returns it, or plot it with hvplot itself."
        )
    return VIEWS[study]


def charts_of(result: xr.Dataset, choice: Mapping[str, Any]) -> list[Picture]:
    """Give the charts of `result`, with synthetic data flagged in each title."""
    draw = view_of(result).charts
    known = list(inspect.signature(draw).parameters)[1:]
    offer = f"It takes: {', '.join(known) or 'none'}."
    refuse("The plot", [f"{key}: is no choice here. {offer}" for key in choice if key not in known])
    flag = " (synthetic data)" if result.attrs.get("synthetic") else ""
    return [replace(chart, title=chart.title + flag) for chart in draw(result, **choice)]
