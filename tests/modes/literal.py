"""Eqs. 4-19 as the paper prints them, for one unit whose transitions fit in an hour."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr


def literal_model(table, size, prices, demand, max_stock, raw_cost=0, stock_cost=0):
    """`prices` is over (hour, step). The table's own step divides theirs."""
    count, (hours, steps) = table.sizes["mode"], prices.shape
    old, new, t = (
        pd.RangeIndex(n, name=name) for name, n in (("old", count), ("new", count), ("t", hours))
    )
    profile = np.tile(
        table.steady_power.values[None, :, None], (count, 1, round(1 / table.time.values[1]))
    )
    known = min(profile.shape[2], table.sizes["time"])
    moving = (table.time < table.duration_hours - 1e-9).transpose(..., "time").values[..., :known]
    profile[..., :known] = np.where(moving, table.power.values[..., :known], profile[..., :known])
    bill = size * profile.reshape(count, count, steps, -1).mean(axis=3) @ prices.T / steps
    rate = xr.DataArray(size * table.production_rate.values, [new])
    lost = xr.DataArray(table.settling_hours.values, [old, new]) * rate

    model = linopy.Model()
    y = model.add_variables(binary=True, coords=[new, t], name="y")
    z = model.add_variables(binary=True, coords=[old, new, t], name="z")
    yz = model.add_variables(0, 1, [old, new, t], "yz")
    stock = model.add_variables(
        xr.DataArray(max_stock / 2 * (t == hours - 1), [t]), max_stock, [t], "stock"
    )
    model.add_constraints(y.sum("new") == 1)
    model.add_constraints(z.sum("old") - y == 0)
    model.add_constraints(
        (z.sum("new") - y.rename(new="old").shift(t=1).fillna(0)).isel(t=slice(1, None)) == 0
    )
    model.add_constraints(yz - y <= 0)
    model.add_constraints(yz - z <= 0)
    model.add_constraints(yz - y - z >= -1)
    fed = (y * rate).sum("new")
    balance = stock - stock.shift(t=1).fillna(0) - fed + (yz * lost).sum(["old", "new"])
    model.add_constraints(balance == xr.DataArray(max_stock / 2 * (t == 0) - demand, [t]))
    model.add_objective(
        (yz * xr.DataArray(bill, [old, new, t])).sum()
        + raw_cost * fed.sum()
        + stock_cost * stock.sum()
    )
    return model
