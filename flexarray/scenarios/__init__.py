"""From time series to scenario sets."""

from flexarray.scenarios.arrays import from_arrays
from flexarray.scenarios.history import historical
from flexarray.scenarios.sampling import sample, scale_volatility

__all__ = ["from_arrays", "historical", "sample", "scale_volatility"]
