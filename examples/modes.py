"""From a reactor's equations to the cost of shifting load. The prices are synthetic."""

import flexarray as fa

prices = fa.series.synthetic_market()[["day_ahead", "intraday"]]
table = fa.modes.transitions(fa.modes.jacketed_reactor([8, 10, 16, 40]), time_unit="1min")
reactor = fa.modes.Equipment(transitions=table, size=700)

summer = fa.modes.seasonal_weeks(prices["intraday"]).sel(season="summer")
fa.modes.schedule(reactor, summer, demand=50, max_stock=250).flex.plot("week.png")

# The cost index is that of 2018 in EUR, the currency of the prices.
curve = fa.modes.supply_curve(
    reactor, prices, demand=50, sizes=[500, 700], max_stocks=[250, 500], cost_index=511, workers=1
)
print(curve.flex.summary())
curve.flex.plot("curve.png")
