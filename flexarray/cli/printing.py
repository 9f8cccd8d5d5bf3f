"""Tables on the terminal. Users' text is never read as markup."""

import pandas as pd
import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table

from flexarray.results.figures import number
from flexarray.results.summary import summary

_HEADINGS = {"a_year": "a year", "percent": "%", "value": "", "unit": "", "note": ""}


def console() -> Console:
    """Give a console that prints text as it is."""
    return Console(markup=False, highlight=False, emoji=False)


def print_table(frame: pd.DataFrame) -> None:
    """Print a table, with numbers to the right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column(str(frame.index.name or ""), overflow="fold")
    cells = [list(map(str, frame.index))]
    for name, column in frame.items():
        numeric = column.dtype.kind == "f"
        table.add_column(_HEADINGS.get(name, str(name)), justify="right" if numeric else "left")
        cells.append([number(value) if numeric else str(value) for value in column])
    for row in zip(*cells, strict=True):
        table.add_row(*row)
    console().print(table)


def print_result(result: xr.Dataset) -> None:
    """Print a result's title, answer, key figures and circumstances."""
    out, table = console(), summary(result)
    if "title" in result.attrs:
        out.print(result.attrs["title"], style="bold")
    out.print(table.attrs["headline"])
    print_table(table)
    for note in table.attrs["notes"]:
        out.print(note, soft_wrap=True)
