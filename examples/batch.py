"""A batch plant's rolling schedule, and the price of curtailing it. All of it is synthetic."""

import flexarray as fa

plant = fa.batch.synthetic_plant()
prices = fa.series.synthetic_market()["day_ahead"]
span = {"start": "2019-04-01", "end": "2019-04-04"}

plan = fa.batch.roll(plant, prices, **span)
print(plan.flex.summary())
plan.flex.plot("schedule.png")

night = ("2019-04-02 02:00", "2019-04-02 05:00")
answer = fa.batch.price_restriction(plant, prices, limit=0.5, during=night, baseline=plan, **span)
print(answer.flex.summary())
