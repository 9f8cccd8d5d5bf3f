"""Sheets of days by times of day, brought into one row for each value."""

import re
from dataclasses import replace

import pandas as pd

from flexarray.series.reading.roles import column_kind
from flexarray.series.reading.stamps import kind_of
from flexarray.series.reading.tables import Table

_HOUR_HEADING = re.compile(r"(?:hour|stunde|he|h)?[ _]?(\d\d?)[ab]?", re.IGNORECASE)


def unfolded(table: Table) -> Table:
    """Unfold a table whose headings are dates or times of day. Any other stays as it is."""
    rest, name = table.headings[1:], table.headings[0]
    midnight = re.compile(r" 00:00:00$")
    kinds = [kind_of(midnight.sub("", heading)) for heading in rest]
    hours = [_HOUR_HEADING.fullmatch(heading) for heading in rest]
    if not any(kinds) and not any(hours):
        return table
    down = column_kind(table.cells[0], name)
    if "date" in kinds and down != "stamp":
        chosen = {n: rest[n - 1] for n, kind in enumerate(kinds, 1) if kind == "date"}
        headings = ["time" if down else "hour", "date", "value"]
    elif down in ("date", "stamp") and (kinds.count("time") > 3 or sum(map(bool, hours)) >= 23):
        chosen = {n: rest[n - 1] for n, kind in enumerate(kinds, 1) if kind == "time"}
        headings = ["date", "time" if chosen else "hour", "value"]
        chosen = chosen or {n: found[1] for n, found in enumerate(hours, 1) if found}
    else:
        return table
    cells = table.cells.dropna(how="all")
    first = cells[0].copy()
    if down == "time" and re.fullmatch(r"0?0:00(:00)?", str(first.iloc[-1])):
        first.iloc[-1] = "24:00"  # the last row is the midnight that ends the day
    long = pd.concat(
        pd.DataFrame({0: first, 1: label, 2: cells[number]}) for number, label in chosen.items()
    )
    long = long.dropna(subset=2)
    if headings[0] == "date":
        long = long.sort_index(kind="stable")
    layout = [*table.layout, "days by times of day"]
    return replace(table, headings=headings, cells=long, layout=layout)
