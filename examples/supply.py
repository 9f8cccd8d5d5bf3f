"""What to build beside a flexible plant, for cost and for emissions. The data is synthetic."""

import flexarray as fa

tree = fa.scenarios.clustered(fa.series.synthetic_market(2022), clusters=20, seed=0)
plant = fa.Process(
    nominal_power=2.74, oversizing=0.2, min_load=0.5, storage_hours=3, ramp_per_hour=0.25
)
assets = [fa.PV(max_capacity=2.74), fa.Wind(max_capacity=2.74), fa.Battery(max_capacity=10.96)]

front = fa.supply.frontier(plant, tree, assets=assets, markets=["intraday"], grid_fee=29.6)
print(front.flex.summary())
front.flex.plot("front.png")
front.flex.plot("day.png", point=2, scenario="2022-06-15")
