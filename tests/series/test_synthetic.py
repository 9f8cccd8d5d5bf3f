import pytest
import xarray as xr
from pytest import approx

import flexarray as fa


def test_the_market_is_seeded_and_flagged(market):
    xr.testing.assert_identical(market, fa.series.synthetic_market(seed=0))
    assert not market.equals(fa.series.synthetic_market(seed=1))
    assert market.synthetic == 1


@pytest.mark.parametrize("year", [2019, 2022])
def test_its_statistics_are_those_of_the_real_year(real, year):
    actual, drawn = (
        data.to_dataframe().eval("deviation = intraday - day_ahead")
        for data in (
            fa.read(real(f"markets/de_{year}.csv")),
            fa.series.synthetic_market(year, years=4),
        )
    )
    for name in ("day_ahead", "deviation", "pv", "wind", "emissions"):
        assert drawn[name].mean() == approx(actual[name].mean(), abs=0.15 * actual[name].std())
        assert drawn[name].std() == approx(actual[name].std(), rel=0.25)
        for lag in (1, 4, 96):
            assert drawn[name].autocorr(lag) == approx(actual[name].autocorr(lag), abs=0.15)
    assert drawn.corr().day_ahead.values == approx(
        actual.corr().day_ahead[drawn.columns].values, abs=0.2
    )
    assert drawn.deviation.kurt() > 3
    teeth = [t.deviation.groupby([t.index.hour, t.index.minute]).mean() for t in (actual, drawn)]
    assert teeth[0].corr(teeth[1]) > 0.9
