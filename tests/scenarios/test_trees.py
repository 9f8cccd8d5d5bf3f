import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import flexarray as fa


def four_days(start="2024-01-01"):
    """Calm, windy, calm, windy. Emissions are large numbers that hardly tell the days apart."""
    daily = {
        "day_ahead": [50, 10, 70, 20],
        "intraday": [51, 12, 73, 24],
        "pv": [0.3, 0, 0.3, 0],
        "wind": [0, 0.9, 0, 0.9],
        "emissions": [400, 400, 420, 420],
    }
    series = {name: ("time", np.repeat(values, 24) * 1.0) for name, values in daily.items()}
    return xr.Dataset(
        series, {"time": pd.date_range(start, periods=96, freq="1h")}, {"timezone": "UTC"}
    )


def test_days_alike_share_a_mean_price_and_keep_their_deviations():
    tree = fa.scenarios.clustered(four_days(), 2)
    assert tree.cluster_of.values.tolist() == [0, 1, 0, 1]
    assert tree.day_ahead.values[:, 0] == approx([60, 15])
    assert tree.intraday.values[:, 0] == approx([61, 17, 63, 19])


def test_the_sum_of_squares_counts_z_scores():
    """Each of three series has 96 values of variance 1; two clusters explain two of them."""
    assert fa.scenarios.within_cluster_squares(four_days(), [1, 2, 4]).values == approx(
        [288, 96, 0]
    )


def test_years_can_keep_their_own_clusters():
    tree = fa.scenarios.clustered(four_days("2023-12-30"), 1, by_year=True)
    assert tree.day_ahead.values[:, 0] == approx([30, 45])


def test_own_labels_leave_out_other_days_with_a_warning():
    with pytest.warns(fa.FlexarrayWarning, match="2024-01-03, 2024-01-04"):
        tree = fa.scenarios.clustered(four_days(), {"2024-01-01": "calm", "2024-01-02": "windy"})
    assert tree.day_ahead.sel(cluster="windy")[0] == 10


def test_clustering_is_seeded(market):
    xr.testing.assert_identical(*(fa.scenarios.clustered(market, 8, seed=5) for _ in range(2)))


@pytest.mark.parametrize(
    ("data", "clusters", "message"),
    [
        (four_days(), 5, "more than the 4 distinct whole days"),
        (four_days().drop_vars("wind"), 2, "wind: is missing"),
        (four_days(), [0, 1, 0, 1], "labels by dates"),
    ],
)
def test_bad_input(data, clusters, message):
    with pytest.raises(fa.InputError, match=message):
        fa.scenarios.clustered(data, clusters)
