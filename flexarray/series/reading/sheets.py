"""Tables in xlsx workbooks. Formulas are never evaluated: their stored values are read."""

import datetime
import io
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

from flexarray.errors import InputError
from flexarray.parameters import suggestion
from flexarray.series.reading.settings import Settings
from flexarray.series.reading.tables import HEAD_ROWS, NoSeries, Table, locate

_MOST_CELLS = 50_000_000


def _cell(value: Any) -> Any:
    """Write times as text. A sheet holds them as fractions of a day, a hair off the second."""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, second = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"
    if isinstance(value, datetime.datetime):
        return (value + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return value.isoformat() if isinstance(value, datetime.date) else value


def _table(sheet: Any, name: str, header: int | None) -> Table:
    sheet.reset_dimensions()  # some programs state the size wrongly
    rows, widest = [], 0
    for row in sheet.iter_rows(values_only=True):
        rows.append([_cell(value) for value in row])
        widest = max(widest, len(row))
        if widest * len(rows) > _MOST_CELLS:
            raise InputError(f"{name}: has over {_MOST_CELLS:,} cells. Save the series as CSV.")
    head = [["" if c is None else str(c).strip() for c in row] for row in rows[:HEAD_ROWS]]
    headings, first = locate(head, name, header)
    cells = pd.DataFrame(rows[first:], range(first + 1, len(rows) + 1)).infer_objects()
    return Table(name, headings, cells, ["xlsx"], "\n".join(map(" ".join, head[:first])))


def sheet_tables(content: bytes, name: str, settings: Settings) -> Iterator[Table]:
    """Give the chosen sheet, or each visible one that holds series."""
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
        try:
            book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {s.title: s for s in book.worksheets}
            wanted = settings.sheet
            if isinstance(wanted, int) and wanted <= len(sheets):
                wanted = list(sheets)[wanted - 1]
            if wanted is not None and wanted not in sheets:
                raise InputError(
                    f"{name}: has no sheet {wanted!r}. {suggestion(str(wanted), sheets)}"
                )
            found, faults = [], []
            for title, sheet in sheets.items():
                if title == wanted or (wanted is None and sheet.sheet_state == "visible"):
                    try:
                        place = name if len(sheets) == 1 else f"{name}, sheet {title}"
                        found.append(_table(sheet, place, settings.header))
                    except NoSeries as fault:
                        faults.append(fault)
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on whatever a damaged part raises
            raise InputError(f"{name}: is a damaged workbook ({error}). Save it again.") from error
    if not found:
        raise faults[0] if faults else NoSeries(f"{name}: has no visible sheet. Pass sheet=.")
    yield from found
