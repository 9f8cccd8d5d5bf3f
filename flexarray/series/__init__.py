"""From files and services to time series."""

from flexarray.series.downloads import download
from flexarray.series.emissions import emission_factors
from flexarray.series.reading.settings import Settings
from flexarray.series.spectra import spectrum
from flexarray.series.synthetic import synthetic_market
from flexarray.series.synthetic_signal import synthetic_regulation
from flexarray.series.weather import pv_output, wind_output

__all__ = [
    "Settings",
    "download",
    "emission_factors",
    "pv_output",
    "spectrum",
    "synthetic_market",
    "synthetic_regulation",
    "wind_output",
]
