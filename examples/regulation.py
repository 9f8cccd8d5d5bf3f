"""The regulation capacity of a distillation column. The signal and prices are synthetic."""

import flexarray as fa

signal, prices = fa.series.synthetic_regulation(days=2)
column = fa.regulation.wood_berry(margin=0.1, reflux_limit=0.78)

offer = fa.regulation.optimize(column, signal, prices, trajectories=True)
print(offer.flex.summary())
offer.flex.plot("hour.png", hour=14)
print(fa.regulation.firm_offer(column, signal, prices, products="symmetric").flex.summary())

margins, seconds = [0.01, 0.03, 0.1, 0.3, 1], [10, 100, 1000, 10_000]
grid = fa.regulation.estimate(None, signal, prices, margins=margins, time_constants=seconds)
grid.flex.plot("first_order.png")
