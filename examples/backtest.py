"""A promised saving, tested out of sample and day by day. The prices are synthetic."""

import flexarray as fa

data = fa.series.synthetic_market()
plant = fa.Process(
    nominal_power=1, oversizing=0.2, min_load=0.5, storage_hours=3, ramp_per_hour=0.25
)

spring = fa.scenarios.historical(data, seasons="spring")
plan = fa.trading.schedule(plant, fa.scenarios.reduce(spring, 30), risk_weight=0.5)
summer = fa.scenarios.historical(data, seasons="summer", day_ahead=spring["day_ahead"].to_numpy())
tested = fa.trading.evaluate(plant, summer, plan, replications=5)
print(tested.flex.summary())
tested.flex.plot("out_of_sample.png")

tariff = fa.Tariff(import_fee=10, peak_charge=1500, billing_period="month")
walked = fa.trading.backtest(plant, data, start="2019-06-01", end="2019-08-01", tariff=tariff)
print(walked.flex.summary())
walked.flex.plot("backtest.png")
