"""Any study over many parameter values, on dask."""

from flexarray.sweeps.spaces import sobol
from flexarray.sweeps.sweeping import sweep

__all__ = ["sobol", "sweep"]
