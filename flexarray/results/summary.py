"""The short table of a result, and what must be said beside it."""

import pandas as pd
import xarray as xr

from flexarray.results.figures import Figure
from flexarray.results.views import view_of


def circumstances(result: xr.Dataset) -> list[str]:
    """Say where the data came from and how the result was found."""
    attrs, lines = result.attrs, []
    if "source" in attrs or attrs.get("synthetic"):
        flag = "SYNTHETIC data" if attrs.get("synthetic") else "Data"
        count = f"; {result.sizes['scenario']:,} scenarios" if "scenario" in result.dims else ""
        if "clusters" in attrs:
            count = f"; {attrs['days']:,} days in {attrs['clusters']} clusters"
        lines.append(f"{flag}: {attrs.get('source', 'given arrays')}{count}.")
    if "method" in attrs:
        lines.append(
            f"Method: {attrs['method']} ({attrs['method_reason']}); "
            f"{attrs['status'].replace('_', ' ')}, gap {attrs['gap']:.1g}, "
            f"{attrs['solve_seconds']:.1f} s."
        )
    return lines


def summary(result: xr.Dataset) -> pd.DataFrame:
    """Tabulate the key figures, without the columns that none of them uses."""
    view = view_of(result)
    table = pd.DataFrame(view.figures(result), columns=Figure._fields).set_index("label")
    used = [name for name, column in table.items() if (column.notna() & (column != "")).any()]
    table = table[used].rename_axis("synthetic data" if result.attrs.get("synthetic") else None)
    table.attrs = {"headline": view.headline(result), "notes": circumstances(result)}
    return table
