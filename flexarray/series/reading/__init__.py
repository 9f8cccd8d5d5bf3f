"""From users' files to time series: bytes, then a table, then the clock, then the units."""

from flexarray.series.reading.pipeline import read

__all__ = ["read"]
