"""What a flexible plant saves on two markets, and how to run it. The prices are synthetic."""

import flexarray as fa

data = fa.series.synthetic_market()  # or fa.read("prices.csv", timezone="Europe/Berlin")
days = fa.scenarios.historical(data, weekdays=["Mon", "Tue", "Wed", "Thu"], holidays="DE")
plant = fa.Process(
    nominal_power=2.74, oversizing=0.2, min_load=0.5, storage_hours=3, ramp_per_hour=0.25
)

print(fa.trading.assess(plant, days).flex.summary())
print(fa.trading.marginal_values(plant, days).flex.summary())

plan = fa.trading.schedule(plant, days, risk_weight=0.5)
fa.save(plan, "plan.nc")
plan.flex.plot("plan.png")
