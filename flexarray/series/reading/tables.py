"""The table that every format is brought into, and where it lies among titles and notes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from flexarray.errors import InputError
from flexarray.series.reading.numbers import is_missing, is_number
from flexarray.series.reading.stamps import is_stamp
from flexarray.series.reading.units import is_unit

HEAD_ROWS = 300
"""The headings are looked for in this many rows."""
_FIRST_LOOK = 24
_RULE = re.compile(r"[-=_*\s]*")


class NoSeries(InputError):
    """A sheet or a file in an archive holds no time series, which its neighbours still may."""


@dataclass
class Table:
    """Cells under their headings. `cells` has a column for each, and line numbers as its index.

    `hints` are the conventions that the format itself settles, in the words of `Publisher`.
    """

    name: str
    headings: list[str]
    cells: pd.DataFrame
    layout: list[str] = field(default_factory=list)
    preamble: str = ""
    hints: dict[str, Any] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)

    def place(self, row: int) -> str:
        """Say where the row at a position stands in the file."""
        return f"{self.name}, line {self.cells.index[row]}"


def plain(text: str) -> str:
    """Reduce a heading to its letters and digits in lower case."""
    return re.sub(r"[\W_]+", "", text).casefold()


def is_filler(row: Sequence[str]) -> bool:
    """Tell whether a row is empty, a rule or a comment."""
    text = "".join(row).strip()
    return bool(_RULE.fullmatch(text)) or text.startswith("#")


def first_data_row(rows: Sequence[Sequence[str]]) -> int | None:
    """Find the first row that has a stamp where most rows have one, and a number beside it."""
    body = [(n, row) for n, row in enumerate(rows) if not is_filler(row)]
    stamped = {n: {c for c, cell in enumerate(row[:12]) if is_stamp(cell)} for n, row in body}
    counts = Counter(column for columns in stamped.values() for column in columns)
    if not counts or max(counts.values()) < len(body) / 10:
        return next((n for n, row in body if sum(map(is_number, row)) >= 2), None)
    column = min(counts, key=lambda c: (-counts[c], c))
    dated = [(n, row) for n, row in body if column in stamped[n]]

    def others(row: Sequence[str]) -> list[str]:
        return [cell for cell in row if not is_stamp(cell)]

    first, model = next(
        ((n, row) for n, row in dated if any(map(is_number, others(row)))), dated[0]
    )
    texts = sum(not (is_number(cell) or is_missing(cell)) for cell in others(model))
    for n, row in reversed([(n, row) for n, row in body if n < first]):
        if column not in stamped[n] or sum(not is_missing(c) for c in others(row)) > texts:
            break
        if not any(map(is_missing, row)):
            break
        first = n
    return first


def _is_units_row(row: Sequence[str]) -> bool:
    cells = [cell for cell in row[1:] if cell]
    bare = [cell for cell in cells if is_unit(cell)]
    return bool(cells) and (2 * len(bare) >= len(cells) and (not row[0] or not _is_time(row[0])))


def _is_time(heading: str) -> bool:
    return bool(re.search("time|date|zeit|datum|mtu", heading, re.IGNORECASE))


def headings_above(rows: Sequence[Sequence[str]], first: int, name: str) -> list[str]:
    """Read the headings over row `first`, joined with a row of units or of groups."""
    width = max(len(row) for row in rows[first:])
    above = [(n, [*row, *[""] * (width - len(row))]) for n, row in enumerate(rows[:first])]
    above = [(n, row) for n, row in above if sum(map(bool, row)) >= min(2, width - 1)]
    # Headings may stand in a comment, if nothing else does.
    above = [(n, row) for n, row in above if not is_filler(row)] or [
        (n, row) for n, row in above if row[0].startswith("#") and len(row) == width and all(row)
    ]
    if not above:
        return []
    (number, names), earlier = above[-1], above[-2][1] if len(above) > 1 else []
    names = [names[0].lstrip("# "), *names[1:]]
    if any(is_number(cell) and re.search("[.,]", cell) and not is_stamp(cell) for cell in names):
        raise InputError(
            f"{name}, line {number + 1}: holds numbers, and {names[0]!r} is no time stamp. "
            "Correct it, or pass header= with the line of the headings."
        )
    under = [cell for cell in names if cell]
    if sum(map(bool, earlier)) >= len(under) and _is_units_row(names):
        pairs = zip(earlier, [*names, *[""] * len(earlier)], strict=False)
        return [f"{top} [{unit}]" if unit else top for top, unit in pairs]
    if earlier and (len(set(under)) < len(under) or (not names[0] and _is_time(earlier[0]))):
        groups = pd.Series([cell or None for cell in earlier], dtype=object).ffill().fillna("")
        return [f"{top} {own}".strip() for top, own in zip(groups, names, strict=False)]
    return names


def locate(rows: Sequence[Sequence[str]], name: str, header: int | None) -> tuple[list[str], int]:
    """Give the headings, and the position of the first row of data."""
    if header is not None and header >= len(rows):
        raise InputError(f"{name}: has no data under line {header}. Correct header=.")
    if header is not None:
        return list(rows[header - 1]) if header else [], header
    first = first_data_row(rows[:_FIRST_LOOK])
    if first is None or first > _FIRST_LOOK / 2 or not any(map(is_stamp, rows[first])):
        first = first_data_row(rows)
    if first is None:
        raise NoSeries(
            f"{name}: holds no rows with a time stamp and a number. Check that it is the right "
            "file. If so, pass header=, time= and date_format=."
        )
    headings = headings_above(rows, first, name)
    while headings and not headings[-1]:
        headings.pop()
    return headings, first


def from_frame(frame: pd.DataFrame, name: str, layout: str, **hints: Any) -> Table:
    """Take a DataFrame whose columns are the headings."""
    headings = [
        " ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in frame
    ]
    cells = frame.set_axis(range(len(headings)), axis=1).set_axis(range(1, len(frame) + 1))
    return Table(name, headings, cells, [layout], hints=hints)
