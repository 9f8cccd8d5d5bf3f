"""The engine on a model of your own: the farmer of Birge and Louveaux."""

import linopy
import pandas as pd
import xarray as xr

import flexarray as fa

crop = pd.Index(["wheat", "corn", "beets"], name="crop")
harvest = pd.Index(["good", "average", "bad"], name="harvest")


def by_crop(*values: float) -> xr.DataArray:
    """Label one number for each crop."""
    return xr.DataArray(list(values), [crop])


def farmer() -> linopy.Model:
    """Share out 500 acres before the harvest is known; then buy and sell."""
    tons_per_acre = by_crop(2.5, 3, 20) * xr.DataArray([1.2, 1, 0.8], [harvest])
    unlimited = float("inf")
    model = linopy.Model()
    acres = model.add_variables(0, coords=[crop], name="acres")
    bought = model.add_variables(0, by_crop(unlimited, unlimited, 0), [harvest, crop], "bought")
    sold = model.add_variables(0, by_crop(unlimited, unlimited, 6000), [harvest, crop], "sold")
    over_quota = model.add_variables(0, by_crop(0, 0, unlimited), [harvest, crop], "over_quota")
    model.add_constraints(acres.sum() <= 500, name="land")
    kept = acres * tons_per_acre + bought - sold - over_quota
    model.add_constraints(kept >= by_crop(200, 240, 0), name="feed")
    trade = sold * by_crop(170, 150, 36) + 10 * over_quota - bought * by_crop(238, 210, 0)
    model.add_objective(trade.sum() / 3 - (acres * by_crop(150, 230, 260)).sum(), sense="max")
    return model


if __name__ == "__main__":
    print(fa.engine.solve(farmer(), "harvest")["acres"].to_series())
    print(fa.engine.assess(farmer(), "harvest").flex.summary())  # profits are negative costs
