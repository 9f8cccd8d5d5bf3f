"""From files and services to time series."""

from flexarray.series.synthetic import synthetic_market

__all__ = ["synthetic_market"]
