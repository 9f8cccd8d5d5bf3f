"""Figures 6 and 7 of Germscheid et al. (2024), on one synthetic day in six."""

import xarray as xr

import flexarray as fa

tree = fa.scenarios.clustered(fa.series.synthetic_market(2022)).isel(scenario=slice(0, None, 6))
reference = {"oversizing": 0.2, "min_load": 0.5, "storage_hours": 3, "ramp_per_hour": 0.25}
terms = {"markets": ["intraday"], "grid_fee": 29.6}


def site(scale: float = 1, **flexibility: float) -> xr.Dataset:
    """Design with `scale` times the paper's room for assets, and compare with none."""
    plant = fa.Process(nominal_power=2.74, **reference | flexibility)
    room = 2.74 * scale
    assets = [
        fa.PV(max_capacity=room),
        fa.Wind(max_capacity=room),
        fa.Battery(max_capacity=4 * room),
    ]
    best = fa.supply.design(plant, tree, assets=assets, **terms)[["annual_cost", "capacity"]]
    saving = 1 - best.annual_cost / fa.supply.design(plant, tree, **terms).annual_cost
    return best.assign(saving=saving.assign_attrs(units="1", long_name="share saved by the assets"))


rigid = {"oversizing": 0, "min_load": 1, "storage_hours": 0, "ramp_per_hour": 0}
steps = {name: [rigid[name], value, 2 * value - rigid[name]] for name, value in reference.items()}
figure_6 = fa.sweep(site, steps, reference=reference, store="figure_6.nc")
figure_6.flex.plot("figure_6.png", variable="saving")

figure_7 = fa.sweep(site, {"oversizing": [0, 0.2, 0.4], "scale": [0, 1, 2]}, store="figure_7.nc")
figure_7.flex.plot("figure_7.png")
print(figure_7.flex.summary())
