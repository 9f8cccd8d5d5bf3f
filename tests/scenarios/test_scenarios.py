import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import flexarray as fa


def two_days():
    """Day-ahead 10 and then 30; intraday 1 above and then 2 below."""
    time = pd.date_range("2024-01-01", periods=48, freq="1h")
    ahead = np.repeat([10.0, 30.0], 24)
    series = {"day_ahead": ahead, "intraday": ahead + np.repeat([1, -2], 24)}
    return xr.Dataset(
        {k: ("time", v) for k, v in series.items()}, {"time": time}, {"timezone": "UTC"}
    )


def test_a_scenario_is_the_mean_profile_plus_one_days_deviation():
    days = fa.scenarios.historical(two_days())
    assert days.day_ahead.values == approx([20] * 24)
    assert days.intraday.values[:, 0] == approx([21, 18])


def test_volatility_scales_the_spread_around_the_mean():
    assert fa.scenarios.historical(two_days(), volatility=3).intraday.values[:, 0] == approx(
        [24, 15]
    )


def test_known_prices_replace_the_profile():
    days = fa.scenarios.historical(two_days(), day_ahead=np.arange(24))
    assert days.intraday.values[:, 5] == approx([6, 3])


def test_a_known_day_of_23_hours_skips_the_missing_hours_deviations(market):
    hours = pd.date_range("2020-03-29", periods=23, freq="1h", tz="Europe/Berlin")
    short = fa.scenarios.historical(market, day_ahead=pd.Series(0.0, hours))
    full = fa.scenarios.historical(market, day_ahead=np.zeros(24))
    assert (short.sizes["period"], short.sizes["time"]) == (23, 92)
    assert short.intraday.values[:, 8:] == approx(full.intraday.values[:, 12:])


def test_days_with_a_clock_change_or_a_gap_are_left_out_and_named(market):
    holed = market.where(market.time != np.datetime64("2019-07-01T22:30"))
    with pytest.warns(fa.FlexarrayWarning, match="2019-07-02"):
        days = fa.scenarios.historical(holed)
    assert days.sizes["scenario"] == 362
    assert days.left_out_clock_change == "2019-03-31 2019-10-27"


def test_weeks_and_product_length_come_from_the_data(market):
    weeks = fa.scenarios.historical(market, weekdays="Mon", horizon_days=7)
    assert (weeks.sizes["period"], weeks.sizes["time"]) == (168, 672)
    assert fa.scenarios.historical(market.assign(day_ahead=market.intraday)).sizes["period"] == 96


def test_numpy_pandas_and_xarray_give_the_same_set():
    values = np.arange(8.0).reshape(2, 4)
    stamps = pd.date_range("2024-01-01", periods=4, freq="30min")
    plain = fa.scenarios.from_arrays([1, 2], values, "30min")
    for intraday in (
        pd.DataFrame(values.T, stamps),
        xr.DataArray(values.T, {"time": stamps}, ["time", "day"]),
    ):
        xr.testing.assert_equal(fa.scenarios.from_arrays([1, 2], intraday), plain)


def test_every_fault_of_the_arrays_is_in_one_message():
    with pytest.raises(fa.InputError, match="3 problems") as raised:
        fa.scenarios.from_arrays([1, 2], [[1, 2, np.nan], [1, 2, 3]], "1h", probability=[0.5, 0.6])
    for part in ("do not divide", "sums to 1.1", "NaN"):
        assert part in str(raised.value)


def test_misaligned_labels_are_refused():
    stamps = pd.date_range("2024-01-01", periods=3, freq="1h")
    with pytest.raises(fa.InputError, match="Align their time labels"):
        fa.scenarios.from_arrays(pd.Series(1.0, stamps[:2]), pd.Series(1.0, stamps[1:]))
    with pytest.raises(fa.InputError, match="labels are not those of scenario"):
        fa.scenarios.from_arrays([1], [[1], [2]], "1h", probability={"a": 0.5, "b": 0.5})


def test_a_sample_is_seeded_and_keeps_mean_and_spread(days):
    many = fa.scenarios.sample(days, 20_000, seed=3)
    xr.testing.assert_identical(many, fa.scenarios.sample(days, 20_000, seed=3))
    spread = days.intraday.std("scenario")
    assert (
        abs((many.intraday.mean("scenario") - days.intraday.mean("scenario")) / spread).max() < 0.05
    )
    assert many.intraday.std("scenario").values == approx(spread.values, rel=0.05)


def test_reduction_is_the_plain_forward_selection(market):
    days = fa.scenarios.historical(market, seasons=["spring", "winter"])
    assert set(days.scenario.dt.month.values) == {12, 1, 2, 3, 4, 5}
    prices, chosen = days.intraday.values, []
    distance = np.sqrt(((prices[:, None] - prices) ** 2).mean(axis=2))
    for _ in range(12):
        left = [distance[[*chosen, n]].min(axis=0).mean() for n in range(len(prices))]
        chosen.append(int(np.argmin(left)))
    few = fa.scenarios.reduce(days, 12)
    np.testing.assert_array_equal(few.scenario, days.scenario[sorted(chosen)])
    np.testing.assert_allclose(
        few.probability, np.bincount(distance[sorted(chosen)].argmin(axis=0)) / len(prices)
    )
    assert few.reduction_distance == pytest.approx(min(left))
