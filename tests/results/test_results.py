import holoviews as hv
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import flexarray as fa
from tests.reference import PLANT, start_python


@pytest.fixture(scope="module", params=["schedule", "frontier", "assess", "marginal_values"])
def result(request, days):
    return getattr(fa.trading, request.param)(PLANT, days)


def test_a_result_comes_back_whole(result, tmp_path):
    fa.save(result, tmp_path / "result.nc")
    xr.testing.assert_identical(fa.load(tmp_path / "result.nc"), result)
    result.to_netcdf(tmp_path / "plain.nc")


def test_a_result_shows_itself_and_says_that_it_is_synthetic(result, tmp_path):
    assert "SYNTHETIC" in result.flex.summary().attrs["notes"][0]
    plot = result.flex.plot()
    assert hv.render(plot) is not None
    assert all("synthetic" in chart.opts.get().kwargs["title"] for chart in plot)
    assert result.flex.plot(tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_summary_gives_a_day_a_year_and_per_cent():
    """Steady costs 60 in two hours and the plan 40."""
    prices = fa.scenarios.from_arrays([10, 50], [[10, 50]], "1h")
    value = fa.trading.assess(fa.Process(nominal_power=1, oversizing=0.5), prices)
    saving = value.flex.summary().loc["saving by flexibility", ["value", "a_year", "percent"]]
    assert saving.tolist() == approx([20, 87_600, 100 / 3])


def test_what_netcdf_cannot_hold_is_converted(tmp_path):
    time = pd.date_range("2024-01-01", periods=2, freq="1h", tz="Europe/Berlin")
    awkward = xr.Dataset(
        {"x": ("time", [1, 2])}, {"time": time}, {"a": True, "b": None, "c": {"d": 1}}
    )
    fa.save(awkward, tmp_path / "a.nc")
    back = fa.load(tmp_path / "a.nc")
    assert back.time[0] == np.datetime64("2023-12-31T23:00")
    assert [back.attrs[key] for key in ("timezone", *"abc")] == [
        "Europe/Berlin",
        1,
        "null",
        '{"d":1}',
    ]
    assert awkward.attrs["b"] is None


def test_a_failed_save_leaves_the_earlier_file(days, tmp_path):
    fa.save(days, tmp_path / "a.nc")
    with pytest.raises(fa.InputError, match="cannot hold"):
        fa.save(days.assign(odd=("n", [object(), {}])), tmp_path / "a.nc")
    xr.testing.assert_equal(fa.load(tmp_path / "a.nc"), days)
    assert len(list(tmp_path.iterdir())) == 1


def test_a_cut_or_newer_file_is_refused(days, tmp_path):
    days.assign_attrs(format_version=99).to_netcdf(tmp_path / "new.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "new.nc").read_bytes()[:3000])
    for name, message in (
        ("new.nc", "Upgrade flexarray"),
        ("cut.nc", "cut off"),
        ("no.nc", "no such file"),
    ):
        with pytest.raises(fa.InputError, match=message):
            fa.load(tmp_path / name)


def test_importing_loads_no_solver_and_no_plotting():
    heavy = "{'linopy', 'highspy', 'holoviews', 'matplotlib'}"
    script = (
        f"import sys, flexarray, xarray; print({heavy} & set(sys.modules), xarray.Dataset.flex)"
    )
    assert start_python(script).communicate()[0].startswith("set() <class")
