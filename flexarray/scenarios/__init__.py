"""From time series to scenario sets."""

from flexarray.scenarios.arrays import from_arrays
from flexarray.scenarios.history import historical
from flexarray.scenarios.reduction import reduce
from flexarray.scenarios.sampling import sample, scale_volatility
from flexarray.scenarios.trees import clustered, within_cluster_squares

__all__ = [
    "clustered",
    "from_arrays",
    "historical",
    "reduce",
    "sample",
    "scale_volatility",
    "within_cluster_squares",
]
