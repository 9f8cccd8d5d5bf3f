"""Tariffs and the cost of trading, by hand. Without them, 1.5 then 0.5 MW at 10 and 50 cost 40."""

import pandas as pd
import pytest
import xarray as xr

import flexarray as fa

PLANT = fa.Process(nominal_power=1, oversizing=0.5)
PRICES = fa.scenarios.from_arrays([10, 50], [[10, 50]], "1h")


@pytest.mark.parametrize(
    ("tariff", "cost"),
    [
        ({"import_fee": 5}, 40 + 2 * 5),
        ({"time_of_use": [{"adder": 60, "hours": (23, 1)}]}, 0.5 * 70 + 1.5 * 50),
        ({"connection_limit": 1.25}, 1.25 * 10 + 0.75 * 50),
        ({"peak_charge": 30, "peak_so_far": 1}, 40 + 0.5 * 30),
        ({"peak_charge": 50, "peak_so_far": 1.25}, 1.25 * 10 + 0.75 * 50),
    ],
)
def test_each_part_of_a_tariff(tariff, cost, method, semantics):
    plan = fa.trading.schedule(PLANT, PRICES, tariff=fa.Tariff(**tariff), method=method)
    assert plan.expected_cost == pytest.approx(cost)


def test_weekdays_go_by_the_scenarios_dates_and_count_in_the_benchmarks():
    weekend = pd.DataFrame([[10, 50]] * 2, pd.to_datetime(["2024-01-05", "2024-01-06"]))
    tariff = fa.Tariff(time_of_use=[{"adder": 7, "weekdays": "Sat"}])
    value = fa.trading.assess(
        PLANT, fa.scenarios.from_arrays([10, 50], weekend, "1h"), tariff=tariff, points=2
    )
    assert value.cost[0].values == pytest.approx([40, 54])
    assert [
        value.inflexible_cost,
        value.inflexible_cvar,
        value.day_ahead_only_cost,
    ] == pytest.approx([67, 74, 47])
    with pytest.raises(fa.InputError, match="no dates"):
        fa.trading.schedule(PLANT, PRICES, tariff=tariff)


def test_a_tight_connection_is_named():
    with pytest.raises(fa.InfeasibleError, match=r"connection_limit=0\.9"):
        fa.trading.schedule(PLANT, PRICES, tariff=fa.Tariff(connection_limit=0.9))


@pytest.mark.parametrize(("fee", "cost"), [(1, 40 - 1.5 * (3 - 1)), (4, 40)])
def test_a_cost_of_trading_links_the_stages(fee, cost, semantics):
    """The first hour's 1.5 MWh are 3 cheaper intraday."""
    prices = fa.scenarios.from_arrays([10, 50], [[7, 50], [7, 50]], "1h")
    plan = fa.trading.schedule(PLANT, prices, intraday_cost=fee)
    assert (plan.expected_cost, plan.method_reason) == (
        pytest.approx(cost),
        "rows link the stages: Benders",
    )


def two_days():
    """A dear morning on 31 January, and a flat 1 February, in steps of 12 hours."""
    time = pd.date_range("2024-01-31", periods=4, freq="12h")
    series = {"day_ahead": [50, 10, 30, 30], "intraday": [50, 10, 30, 30], "pv": [0, 1, 0, 1]}
    data = xr.Dataset(
        {k: ("time", v) for k, v in series.items()}, {"time": time}, {"timezone": "UTC"}
    )
    return fa.scenarios.clustered(data, pd.Series([0, 1], time[::2]))


@pytest.mark.parametrize(
    ("tariff", "peaks", "charge"),
    [
        ({"peak_charge": 80_000}, [1.5], 120_000),
        ({"peak_charge": 90_000}, [1], 90_000),
        ({"peak_charge": 90_000 / 12, "billing_period": "month"}, [1.5, 1], 1.25 * 90_000),
    ],
)
def test_the_peak_is_a_first_stage_decision_in_supply(tariff, peaks, charge, method, semantics):
    """A MW more of peak moves 12 MWh by 40 on every second day: 87,600 a year."""
    site = fa.supply.design(
        PLANT, two_days(), markets="intraday", tariff=fa.Tariff(**tariff), method=method
    )
    assert site.peak_rise.values == pytest.approx(peaks)
    assert site.cost_by_part.sel(cost_part="peak_charge") == pytest.approx(charge)


def test_exports_earn_no_fee_back_and_have_the_connections_limit():
    """The plant draws 1 MW by night, and feeds in 2 by day, or 1.5 through the connection."""
    site = {"assets": [fa.PV(capacity=3, curtailable=True)], "markets": "intraday"}
    steady = fa.Process(nominal_power=1)
    tariff = fa.Tariff(import_fee=5, connection_limit=1.5)
    found = fa.supply.design(steady, two_days(), tariff=tariff, **site)
    assert [found.cost_by_part.sel(cost_part="grid_fee"), found.sales.item()] == pytest.approx(
        [5 * 4380, 1.5 * 4380]
    )
    plain = fa.supply.design(steady, two_days(), grid_fee=5, **site)
    assert plain.cost_by_part.sel(cost_part="grid_fee") == pytest.approx(5 * 4380)
