"""Tables on the terminal. Users' text is never read as markup."""

import pandas as pd
import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table

from flexarray.results.summary import as_text, summary


def console() -> Console:
    """Give a console that prints text as it is."""
    return Console(markup=False, highlight=False, emoji=False)


def print_table(frame: pd.DataFrame) -> None:
    """Print a table, with numbers to the right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    headings, numeric, rows = as_text(frame)
    for heading, flag in zip(headings, numeric, strict=True):
        table.add_column(heading, justify="right" if flag else "left", overflow="fold")
    for row in rows:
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
