"""Which columns of a table tell the time, and what clock reading they give for each row."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flexarray.errors import InputError
from flexarray.parameters import suggestion
from flexarray.series.reading.publishers import Publisher
from flexarray.series.reading.settings import Settings
from flexarray.series.reading.stamps import Stamps, kind_of, parse_stamps
from flexarray.series.reading.tables import NoSeries, Table, is_filler, plain
from flexarray.series.reading.units import split_heading

DAY = np.timedelta64(1, "D").astype("m8[ns]")
_TIME_NAME = re.compile(
    r"(?<![a-z])((date)?time(stamp)?|date|datum|zeit(stempel|punkt)?|unix|epoch|start)(?![a-z])"
    r"|^(ts?|index|day|tag|column 1)$"
)
_NOT_DELIVERY = re.compile("trad(e|ing)|auction|publi|creat|updat|generat|issue|handel")
_END = re.compile(
    r"(?<![a-z])(end|ende|ending|bis|to|until|he)(?![a-z])|end(time|ing|date)|(hour|interval|period)end"
)
_COUNTS = {
    "hour": r"(delivery|opr|trading)?(hour|hr|he|stunde|heure|hora)s?(end(ing)?|beginning|ofday)?",
    "period": r"(settlement|trading)?periodo?e?",
    "interval": r"(delivery)?interval|quarter",
    "minute": r"min(ute)?",
    "year": "year|jahr",
    "month": "month|monat",
    "day": "day|tag",
    "flag": r"repeated?hour(flag)?|dst(flag)?",
}
_HOUR_HEADING = re.compile(r"(?:hour|stunde|he|h)?[ _]?(\d\d?)[ab]?", re.IGNORECASE)
_PERIODS_A_DAY = (24, 48, 96, 288)


@dataclass(frozen=True)
class Timing:
    """Each row's reading of the clock, and what else the table says of it.

    `counted` is the time since midnight if periods are numbered; `repeated` flags the second
    pass of an hour; `used` are the columns that hold no series.
    """

    wall: np.ndarray
    offset: np.ndarray
    heading: str
    used: set[int]
    ends: bool = False
    length: np.timedelta64 | None = None
    counted: np.ndarray | None = None
    repeated: np.ndarray | None = None


def column_of(table: Table, heading: str, argument: str = "time") -> int:
    """Find a column by its heading."""
    names = [plain(own.split(" [")[0]) for own in table.headings]
    if plain(heading) not in names:
        raise InputError(
            f"{table.name}: has no column {heading!r} for {argument}=. "
            f"{suggestion(heading, table.headings)}"
        )
    return names.index(plain(heading))


def _words(heading: str) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).lower()


def _marks_the_end(heading: str) -> bool:
    words = _words(heading)
    return bool(_END.search(words)) and not re.search(r"\b(from|von|start|begin)", words)


def _kind(column: pd.Series, heading: str) -> str | None:
    """Tell whether a column holds dates, times of day or whole stamps."""
    sample = column.iloc[:: 1 + len(column) // 23].dropna()
    sample = column.dropna().iloc[:23] if len(sample) < 2 else sample
    if column.dtype.kind == "M" or sample.empty:
        return None if sample.empty else "stamp"
    named = bool(_TIME_NAME.search(_words(heading))) and split_heading(heading)[1] is None
    named = named and not re.search("real.?time", heading, re.IGNORECASE)
    if column.dtype.kind in "fiu":
        counts = named and (sample.between(20_000, 80_000).all() or (sample > 1e7).all())
        return "stamp" if counts else None
    kinds = Counter(
        "stamp" if named and re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", str(cell)) else kind_of(cell)
        for cell in sample
        if named or not str(cell).isdigit()
    )
    known = kinds.total() - kinds.pop(None, 0)
    with_digits = sum(any(map(str.isdigit, str(cell))) for cell in sample)
    if 2 * known <= with_digits:
        return None
    return "stamp" if kinds["stamp"] else kinds.most_common(1)[0][0]


def unfolded(table: Table) -> Table:
    """Bring a sheet of days by times of day into one row for each value."""
    rest, name = table.headings[1:], table.headings[0]
    midnight = re.compile(r" 00:00:00$")
    kinds = [kind_of(midnight.sub("", heading)) for heading in rest]
    hours = [_HOUR_HEADING.fullmatch(heading) for heading in rest]
    down = _kind(table.cells[0], name)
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


def _parts_an_hour(column: pd.Series) -> bool:
    number = pd.to_numeric(column, errors="coerce").dropna()
    return number.nunique() > 1 and bool((number.between(0, 60) & (number % 1 == 0)).all())


def _roles(
    table: Table, publisher: Publisher, settings: Settings
) -> tuple[dict[str, int], set[int]]:
    """Choose a column for each part of the time; also give all that tell a time."""
    kinds = {n: _kind(table.cells[n], heading) for n, heading in enumerate(table.headings)}
    kinds = {n: kind for n, kind in kinds.items() if kind}
    counts = {
        role: n
        for role, pattern in _COUNTS.items()
        for n, heading in reversed(list(enumerate(table.headings)))
        if n not in kinds and re.fullmatch(pattern, plain(heading))
    }
    for role in ("minute", "interval"):  # they only ever part an hour, and change within a day
        if role in counts and not (
            publisher.name or ("hour" in counts and _parts_an_hour(table.cells[counts[role]]))
        ):
            del counts[role]
    used = {*kinds, *counts.values()}

    def rank(n: int) -> tuple[bool, ...]:
        heading, sample = (
            table.headings[n].lower(),
            table.cells[n].iloc[:: 1 + len(table.cells) // 50],
        )
        universal = bool(re.search("utc|gmt", heading))
        aside = bool(_NOT_DELIVERY.search(heading))
        return (
            aside,
            sample.nunique() < 2,
            _marks_the_end(table.headings[n]),
            kinds[n] != "stamp",
            not universal,
        )

    if named := settings.time or publisher.time:
        first, *second = (column_of(table, heading) for heading in named)
        roles = {"date": first} | {"time" if n in kinds else "hour": n for n in second}
        return roles | ({"flag": counts["flag"]} if "flag" in counts else {}), used | {
            first,
            *second,
        }
    best = {
        role: min(found, key=rank)
        for role, wanted in (("date", ("stamp", "date")), ("time", ("time",)))
        if (found := [n for n, kind in kinds.items() if kind in wanted])
    }
    for n, kind in kinds.items():
        chosen = best["time" if kind == "time" else "date"]
        if (
            n != chosen
            and rank(n) == rank(chosen)
            and not table.cells[n].equals(table.cells[chosen])
        ):
            raise InputError(
                f"{table.name}: both {table.headings[chosen]!r} and {table.headings[n]!r} could "
                "tell the time. Name the right one with time=."
            )
    if settings.date_format and "date" not in best:
        return {"date": 0}, used | {0}
    if "date" not in best and not {"year", "month", "day"} <= counts.keys():
        raise NoSeries(
            f"{table.name}: has no column of dates among {', '.join(table.headings[:12])}. "
            "Name it with time=, and give its pattern with date_format=."
        )
    return counts | best, used


def _whole_numbers(column: pd.Series) -> np.ndarray:
    if column.dtype.kind not in "fiu":
        column = column.astype(str).str.extract(r"^\D{0,6}(\d+)", expand=False)
    return np.asarray(pd.to_numeric(column).to_numpy(dtype=float, na_value=np.nan))


def _numbered(
    table: Table, roles: dict[str, int], ends: bool | None
) -> tuple[np.ndarray, np.timedelta64 | None, bool]:
    """Give numbered periods' time since midnight, their length, and if they may count through."""
    role = "hour" if "hour" in roles else "period"
    number, heading = _whole_numbers(table.cells[roles[role]]), table.headings[roles[role]]
    least, most = np.nanmin(number), np.nanmax(number)
    role = "period" if most > 25 else role
    if ends is None and role == "hour" and least > 0 and most < 24 and not _marks_the_end(heading):
        raise InputError(
            f"{table.name}: the hours in {heading!r} may count from 0 or from 1. "
            "Pass stamps='start' if hour 1 begins at 01:00, or stamps='end' if it ends then."
        )
    per_day = (
        24 if role == "hour" else next((n for n in _PERIODS_A_DAY if most <= n * 25 / 24), 1440)
    )
    if role == "period" and most < per_day * 23 / 24 - 1:
        raise InputError(f"{table.name}: the length of a {heading} is unclear. Give whole days.")
    length = DAY // per_day
    time = (number - (least > 0 if ends is None else ends)) * length
    if "minute" in roles:
        return time + _whole_numbers(table.cells[roles["minute"]]) * (DAY // 1440), None, False
    if "interval" in roles:
        part = _whole_numbers(table.cells[roles["interval"]])
        part = part - (np.nanmin(part) > 0)
        count = 4 if "delivery" in heading.lower() else int(np.nanmax(part)) + 1  # as at ERCOT
        length = length // count
        if count not in (2, 4, 6, 12):
            raise InputError(f"{table.name}: has {count} intervals to an hour. Give whole hours.")
        return time + part * length, length, False
    return time, length, True


def _dates(table: Table, roles: dict[str, int], publisher: Publisher, settings: Settings) -> Stamps:
    if "date" not in roles:
        year, month, day = (_whole_numbers(table.cells[roles[r]]) for r in ("year", "month", "day"))
        return parse_stamps(pd.Series(10_000 * year + 100 * month + day), table.name)
    column = table.cells[roles["date"]]
    if roles.keys() & {"time", "hour", "period"}:
        column = column.ffill()  # a sheet may write each date once
    arguments = (column, table.name, settings.day_first, settings.date_format)
    try:
        return parse_stamps(*arguments)
    except InputError:
        if publisher.day_first is None:
            raise
        return parse_stamps(column, table.name, publisher.day_first, settings.date_format)


def timing_of(table: Table, publisher: Publisher, settings: Settings) -> tuple[Table, Timing]:
    """Read each row's time. The table comes back without its blank rows, notes and footers."""
    roles, used = _roles(table, publisher, settings)
    date, time, offset = _dates(table, roles, publisher, settings)
    stated = settings.stamps or publisher.stamps
    ends, length, counted = None if stated is None else stated == "end", None, False
    headings = [table.headings[roles["date"]] if "date" in roles else ""]
    timeless = not (time > np.timedelta64(0)).any()
    if timeless and "time" in roles:
        _, time, offset = parse_stamps(table.cells[roles["time"]], table.name)
        headings.append(table.headings[roles["time"]])
    elif timeless and roles.keys() & {"hour", "period"}:
        (time, length, counted), ends = _numbered(table, roles, ends), False
    else:  # a spreadsheet may leave out the time at midnight
        time = np.where(np.isnat(time), np.timedelta64(0, "ns"), time)
    kept = _rows_with_time(table, date + time, roles)
    if ends is None:
        no_midnight = (time == DAY).any() and not (time == np.timedelta64(0)).any()
        by_name = _marks_the_end(headings[-1])
        ends = by_name or _ends_by_span(table, (date + time)[kept], time[kept], no_midnight)
    repeated = None
    if "flag" in roles:
        flags = table.cells[roles["flag"]].astype(str).str.strip().str.upper()
        repeated = flags.isin(["Y", "TRUE", "1"]).to_numpy()[kept]
    timing = Timing(
        (date + time)[kept], offset[kept], " ".join(headings), used, ends, length,
        time[kept] if counted else None, repeated,
    )  # fmt: skip
    return table if kept.all() else replace(table, cells=table.cells[kept]), timing


def _ends_by_span(table: Table, wall: np.ndarray, time: np.ndarray, hour_24: bool) -> bool:
    """Tell from hour 24 that stamps end their interval; refuse what only looks that way."""
    first, last = wall.argmin(), wall.argmax()
    second = wall[wall > wall[first]].min(initial=wall[last])
    one_step_in = np.timedelta64(0) < time[first] == second - wall[first]
    if one_step_in and time[last] % DAY == np.timedelta64(0):
        if hour_24:
            return True
    elif not hour_24 or time.min() > DAY // 24:
        return False
    elif time[last] == DAY:
        return True
    raise InputError(
        f"{table.name}: runs from {pd.Timestamp(wall[first])} to {pd.Timestamp(wall[last])}, as if "
        "each stamp marked the end of its interval. Pass stamps='end' or stamps='start'."
    )


def _rows_with_time(table: Table, wall: np.ndarray, roles: dict[str, int]) -> np.ndarray:
    """Flag the rows with a time. Any other must be blank, a note, the headings or a footer."""
    kept = ~np.isnat(wall)
    lost = np.flatnonzero(~kept)
    lost = lost[table.cells.iloc[lost].notna().any(axis=1).to_numpy()]
    last = table.cells.index[kept].max() if kept.any() else np.inf
    columns = sorted(roles[r] for r in ("date", "time", "hour", "period", "year") if r in roles)
    for row in lost:
        cells = ["" if pd.isna(cell) else str(cell) for cell in table.cells.iloc[row]]
        stamp = " ".join(cells[n] for n in columns).strip()
        heading = table.headings[columns[0]]
        footer = table.cells.index[row] > last and not re.match(r"\d+[-/.:]|\d{6}", stamp)
        if not (footer or is_filler(cells) or plain(cells[columns[0]]) == plain(heading)):
            raise InputError(
                f"{table.place(row)}: "
                + (f"{stamp!r} is no date and time." if stamp else "has values and no time.")
                + " Correct it, or pass date_format= or day_first=."
            )
    if not kept.any():
        raise NoSeries(f"{table.name}: has no rows with a time. Check that it is the right file.")
    return np.asarray(kept)
