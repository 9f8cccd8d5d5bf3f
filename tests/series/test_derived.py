import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import flexarray as fa

HOURS = pd.date_range("2024-06-20", periods=96, freq="h")


def weather(**series):
    return xr.Dataset(
        {k: ("time", np.resize(v, 96) * 1.0) for k, v in series.items()}, {"time": HOURS}
    )


def test_a_spectrum_finds_its_two_waves():
    """Amplitudes 3 and 1: three quarters of the magnitude lie below 5e-5 Hz."""
    angle = 2 * np.pi * np.arange(96)
    waves = pd.Series(7 + 3 * np.sin(angle / 24) + np.cos(angle / 4), HOURS)
    found = fa.series.spectrum(waves, bands=[5e-5], peaks=2)
    np.testing.assert_allclose(
        [found.peak_hours, found.peak_amplitude, found.share], [[24, 4], [3, 1], [0.75, 0.25]]
    )
    with pytest.raises(fa.InputError, match="fill="):
        fa.series.spectrum(waves.where(waves < 10))


def test_a_turbine_idles_runs_full_and_stops_in_a_storm():
    output = fa.series.wind_output(weather(wind_speed=[0.5, 12, 40, np.nan]))
    np.testing.assert_allclose(output[:4], [0, 1, 0, np.nan], atol=0.02)


def test_flat_modules_under_diffuse_light_give_their_share():
    """200 W/m2 on a module at about 25 °C is a fifth of its peak power."""
    sky = weather(global_irradiance=200, diffuse_irradiance=200, temperature=18.7)
    assert fa.series.pv_output(sky, 50, 0, tilt=0, losses=0)[12] == pytest.approx(0.2, abs=1e-3)


def test_bad_weather_and_unknown_sources_are_named(monkeypatch):
    with pytest.raises(fa.InputError, match="missing="):
        fa.series.wind_output(weather(wind_speed=[3, -999]))
    with pytest.raises(fa.InputError, match="fusion: is no known source"):
        fa.series.emission_factors(weather(fusion=1))
    monkeypatch.setitem(sys.modules, "pvlib", None)
    with pytest.raises(fa.FlexarrayError, match=r"pip install '.\[weather\]'"):
        fa.series.pv_output(weather(global_irradiance=1), 50, 0)
