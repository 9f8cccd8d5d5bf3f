"""Reading time series from tidy files."""

from pathlib import Path

import pandas as pd
import xarray as xr

from flexarray.parameters import checked
from flexarray.provenance import describe
from flexarray.series.quantities import DESCRIPTIONS


@checked
def read(source: Path, timezone: str = "UTC") -> xr.Dataset:
    """Read a CSV file whose column `time` holds interval starts with their UTC offset."""
    table = pd.read_csv(source)
    table["time"] = pd.to_datetime(table["time"], utc=True).dt.tz_localize(None)
    data = table.set_index("time").to_xarray().assign_attrs(timezone=timezone, source=source.name)
    return describe(data, DESCRIPTIONS)
