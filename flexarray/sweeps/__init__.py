"""Any study over many parameter values, on dask."""

from flexarray.sweeps.spaces import sobol

__all__ = ["sobol"]
