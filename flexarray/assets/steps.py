"""Expressions that look one step back, and mean the same under both of linopy's semantics."""

import numpy as np
import xarray as xr
from linopy import LinearExpression, Variable


def previous(quantity: Variable | LinearExpression, start: float) -> LinearExpression:
    """Give quantity[t-1], which is `start` in the first step."""
    shifted: LinearExpression = quantity.shift(time=1).fillna(0)
    if start == 0:
        return shifted
    time = quantity.indexes["time"]
    return shifted + xr.DataArray(start * (np.arange(len(time)) == 0), [time])
