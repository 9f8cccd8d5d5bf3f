"""The publishers' own files, against values found independently."""

import numpy as np
import pytest
import xarray as xr

import flexarray as fa
from tests.reference import PLANT, working_days

pytestmark = pytest.mark.filterwarnings("ignore:.*values are missing")
BERLIN = "Europe/Berlin"


@pytest.fixture
def read(real):
    return lambda name, *more, **settings: fa.read(real(f"downloads/{name}"), *more, **settings)


@pytest.fixture(scope="module")
def tidy(real):
    return fa.read(real("markets/de_2019.csv"))


@pytest.mark.parametrize(
    ("name", "heading", "count", "mean"),
    [
        ("smard_de_prices_2023.csv", "Deutschland/Luxemburg", 8760, 95.18),
        ("ercot_capacity_prices_2015.zip", "REGUP", 8760, 10.25),
        ("ercot_capacity_prices_2015.zip", "REGDN", 8760, 5.35),
        ("nyiso_2017_03_12.csv", "N.Y.C.", 23, 49.73),
        ("dwd_wind_2020.txt", "FF_10", 52_704, 3.34),
    ],
)
def test_counts_and_means(read, name, heading, count, mean):
    series = read(name, columns={"x": heading}).x
    assert (series.size, float(series.mean())) == (count, pytest.approx(mean, abs=0.0051))


def test_smard_in_english(read):
    half = read("smard_en_prices_2018.csv").sel(time=slice(None, "2018-06-30 21:00"))
    zones = ["germany_austria_luxembourg", "france", "northern_italy", "netherlands", "switzerland"]
    assert half.sizes["time"] == 4343
    assert [round(float(half[zone].mean()), 2) for zone in zones] == [
        35.74,
        40.26,
        53.07,
        45.57,
        43.3,
    ]


def test_day_ahead_prices_of_two_publishers_equal_the_tidy_ones(read, tidy):
    with pytest.warns(fa.FlexarrayWarning, match="line 1419, 6461, 6462"):
        charts = read("energy_charts_2019.csv")
    for data in (charts, read("entsoe_prices_2019.csv")):
        xr.testing.assert_allclose(data.day_ahead, tidy.day_ahead[::4])


def test_a_fixed_offset_is_refused_as_local_time(read):
    with pytest.raises(fa.InputError, match=r"does not exist in Europe/Berlin.*UTC\+01:00"):
        read("energy_charts_intraday_2019.csv", BERLIN)


@pytest.mark.filterwarnings("ignore:.*contradicts")
def test_trading_straight_from_the_downloads(real, tidy):
    data = fa.read(
        [
            real("downloads/energy_charts_2019.csv"),
            real("downloads/energy_charts_intraday_2019.csv"),
        ],
        BERLIN,
        clock="UTC+1",
        columns={"day_ahead": "Day Ahead Auction", "intraday": ["Index", "ID1"]},
    )
    xr.testing.assert_allclose(data, tidy[["day_ahead", "intraday"]])
    assert data.intraday.filled.startswith("96 step(s) from")
    front = fa.trading.frontier(PLANT, working_days(data), points=2)
    assert [front.expected_cost[0], front.cvar[-1]] == pytest.approx([938.72532, 954.91044])


def test_json_and_xml(read):
    assert read("energy_charts_price_reply.json").day_ahead.count() == 48
    assert read("entsoe_a01_fr.xml").day_ahead[:2].values.tolist() == [106.78, 95.02]
    auction = read("entsoe_a03_de.xml", columns="day_ahead").day_ahead
    assert (auction.count(), auction[0], auction[4]) == (192, 67.04, 63.97)


def test_caiso(read, real):
    prices = read("caiso_oasis_2019_11.csv", columns={"day_ahead": "LMP"}).day_ahead
    tidy = fa.read(real("markets/caiso_2019.csv")).day_ahead.sel(time=prices.time)
    np.testing.assert_allclose(prices, tidy, atol=0.0051)


def test_pjm_sheet(read):
    signal = read("pjm_signal_sheet_2017.csv", "US/Eastern", day_first=False)
    days = signal.value.dropna("time").values.reshape(2, -1)
    assert (signal.step, days.mean(axis=1).round(3).tolist()) == ("2s", [-0.464, -0.54])


def test_weather_gives_capacity_factors(read):
    sun = read("dwd_solar_2020.txt")
    assert round(float(sun.global_irradiance.sum()) / 6000) == 1212
    pv, wind = (
        fa.series.pv_output(sun, 49.77, 9.96),
        fa.series.wind_output(read("dwd_wind_2020.txt")),
    )
    assert 1000 < 8784 * pv.mean() < 1250  # full-load hours in a sunny German year
    middle = pv.time.dt.hour + (pv.time.dt.minute + 5) / 60
    assert (pv * middle).sum() / pv.sum() == pytest.approx(11.34, abs=0.06)  # solar noon in UTC
    assert 0.1 < wind.mean() < 0.25
    assert set(fa.read([pv, wind], step="1h")) == {"pv", "wind"}


def test_generation_mix_gives_emission_factors(read):
    mix = read("smard_de_generation_2024.csv")
    assert (mix.sizes["time"], mix.wind_onshore[0]) == (35_136, 4 * 7445)
    factors = fa.series.emission_factors(mix)
    first = np.array([981, 491, 1459.75, 7445, 0.75, 35.5, 838.25, 463.75, 757.5, 433])
    expected = first @ [230, 24, 12, 11, 45, 230, 1217, 820, 490, 700] / first.sum()
    assert (factors.count(), factors[0]) == (35_136, pytest.approx(expected))


def test_spectra_of_2019(tidy):
    ahead = fa.series.spectrum(tidy.day_ahead, peaks=4).peak_hours
    assert ahead.round().values.tolist() == [12, 168, 2190, 24]
    deviation = fa.series.spectrum(tidy.intraday - tidy.day_ahead, peaks=3).peak_hours
    assert deviation.round(2).values.tolist() == [1.09, 0.92, 0.52]
