"""From the text of dates and times to readings of a clock, with any offsets that they state.

A year has few distinct dates and times of day, so each is read once.
"""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from flexarray.errors import InputError

NO_TIME = np.timedelta64("NaT", "ns")
_SECOND = 10**9
ZONES = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2,
    "MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7,
    "MDT": -6, "PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11,
}  # fmt: skip
_MONTHS = "jan|feb|m[aä]e?r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz]"
_ENGLISH = {"mär": "mar", "mae": "mar", "mrz": "mar", "mai": "may", "okt": "oct", "dez": "dec"}
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? )?"
_DATE = re.compile(
    rf"{_WEEKDAY}(?:(?P<a>\d{{1,4}})(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<c>\d{{1,4}})"
    r"|(?P<compact>(?:19|20)\d\d[01]\d[0-3]\d)"
    rf"|(?P<named>(?:\d\d?\.?[ -]?)?(?P<month>(?:{_MONTHS})[a-z]*)\.?"
    r"(?: \d\d?,?)?[ -]?\d\d(?:\d\d)?))",
    re.IGNORECASE,
)
_TIME = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?|uhr|h)? ?\(?(?P<zone>[A-Z]{1,4})?"
    r" ?(?:(?P<sign>[+-])(?P<hours>[012]?\d)(?::?(?P<minutes>[0-5]\d))?)?\)?(?:\[[\w/]+\])?"
    r"(?P<range>(?: [-–] ?|–| to | bis )\d.*)?",
    re.IGNORECASE,
)
_JOINT = re.compile(r"(?:T|,? +|_)(?=\d\d?:\d\d)")
_DIGITS = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d(?:[T:]?[012]\d(?:[0-5]\d){0,2})?Z?")
_EPOCH = re.compile(r"[12]\d{9}(?:000)?")


class Stamps(NamedTuple):
    """Dates, the time since their midnight, and offsets from UTC. Each is NaT where absent."""

    date: np.ndarray
    time: np.ndarray
    offset: np.ndarray


def _tidy(cell: object) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(cell)).split()).lstrip("'")


def _split(cell: str) -> tuple[str, str]:
    if _TIME.fullmatch(cell):
        return "", cell
    date, *time = _JOINT.split(cell, maxsplit=1)
    return date, "".join(time)


def kind_of(cell: object) -> str | None:
    """Tell whether a cell is a "date", a "time" of day, a whole "stamp", or none of them."""
    text = _tidy(cell)
    if not 4 <= len(text) <= 90:
        return None
    if _DIGITS.fullmatch(text) or _EPOCH.fullmatch(text):
        return "date" if len(text) == 8 else "stamp"
    date, time = _split(text)
    if (date and not _DATE.fullmatch(date)) or (time and not _TIME.fullmatch(time)):
        return None
    return "stamp" if date and time else "date" if date else "time"


def is_stamp(cell: str) -> bool:
    """Tell whether a cell is a date, a time of day or both."""
    return kind_of(cell) is not None


def _day_is_first(found: Sequence[re.Match[str]], name: str) -> bool:
    loose = [f for f in found if f["a"] and len(f["a"]) <= 2]
    first, second = (any(int(f[part]) > 12 for f in loose) for part in "ab")
    if first != second:
        return first
    unclear = next((f for f in loose if int(f["a"]) != int(f["b"]) and f["mark"] != "."), None)
    if unclear is None:
        return True
    raise InputError(
        f"{name}: "
        + ("its dates mix day first and month first. Write them all one way." if first else
           f"{unclear[0]} may have the day or the month first. Pass day_first=True or False.")
    )  # fmt: skip


def _iso(found: re.Match[str], day_first: bool) -> str:
    if found["compact"]:
        return f"{found[0][-8:-4]}-{found[0][-4:-2]}-{found[0][-2:]}"
    if found["named"]:
        day, *year = re.findall(r"\d+", found["named"])
        short = found["month"][:3].lower()
        names = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
        parts = ["".join(year), str(names.index(_ENGLISH.get(short, short)) + 1), day]
    elif len(found["a"]) == 4:
        parts = [found["a"], found["b"], found["c"]]
    else:
        parts = [found["c"], *((found["b"], found["a"]) if day_first else (found["a"], found["b"]))]
    century = "" if len(parts[0]) != 2 else "20" if parts[0] < "70" else "19"
    return century + "-".join(parts)


def _dates(cells: Sequence[str], day_first: bool | None, name: str) -> np.ndarray:
    found = [_DATE.fullmatch(cell) for cell in cells]
    if day_first is None:
        day_first = _day_is_first([f for f in found if f], name)
    texts = [_iso(f, day_first) if f else "" for f in found]
    return _in_range(pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce"))


def _in_range(times: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray(times.where((times.year > 1900) & (times.year < 2200)).as_unit("ns"))


def _time(cell: str) -> tuple[float, float]:
    """Give the seconds since midnight and the offset in seconds, each NaN where absent."""
    found = _TIME.fullmatch(cell)
    if not found or (found["zone"] and found["zone"].upper() not in ZONES):
        return np.nan, np.nan
    hour, offset = int(found["hour"]), ZONES.get((found["zone"] or "").upper(), np.nan) * 3600
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    if found["sign"]:
        offset = (
            int(f"{found['sign']}1") * 60 * (60 * int(found["hours"]) + int(found["minutes"] or 0))
        )
    second = (
        3600 * hour + 60 * int(found["minute"]) + float((found["second"] or "0").replace(",", "."))
    )
    return second if second <= 86400 else np.nan, offset


def _times(cells: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    seconds, offsets = np.array([_time(cell) for cell in cells]).reshape(-1, 2).T
    known = ~np.isnan(seconds)
    spans = (-offsets - seconds)[known] % 86400
    if known.sum() > 1 and ((spans <= 3600).all() or (spans == spans[0]).all()):
        offsets = offsets * np.nan  # 00:00-01:00 and 01:00-02:00 are spans, not offsets
    seconds[abs(offsets) > 14 * 3600] = np.nan
    time, offset = (
        pd.to_timedelta(np.round(1000 * s), "ms").as_unit("ns") for s in (seconds, offsets)
    )
    return time.to_numpy(), offset.to_numpy()


def _halves(cells: pd.Series) -> list[tuple[np.ndarray, list[str]]]:
    """Part cells into date and time; give each as codes and distinct texts."""
    joint = _JOINT.search(cells.iloc[0])
    if joint and not _TIME.fullmatch(cells.iloc[0]):  # mostly all cells part at the same place
        left, right = joint.span()
        (days, dates), (steps, times) = (
            pd.factorize(p) for p in (cells.str[:left], cells.str[left:])
        )
        dates, times = dates.tolist(), times.tolist()
        if len(times) < 200_000 and all(t.startswith(joint[0]) for t in times):
            times = [t[right - left :] for t in times]
            if all(map(_DATE.fullmatch, dates)) and all(map(_TIME.fullmatch, times)):
                return [(days, dates), (steps, times)]
    codes, distinct = pd.factorize(cells)
    parts = zip(*(_split(_tidy(cell)) for cell in distinct), strict=True)
    halves = (pd.factorize(np.array(part, dtype=object)) for part in parts)
    return [(inner[codes], list(texts)) for inner, texts in halves]


def of_times(times: pd.DatetimeIndex) -> Stamps:
    """Take stamps that pandas has parsed."""
    wall = times.tz_localize(None)
    offset = (wall - times.tz_convert(None)).as_unit("ns") if times.tz else [NO_TIME] * len(wall)
    date = _in_range(wall.normalize())
    return Stamps(date, _in_range(wall) - date, np.asarray(offset))


def _of_numbers(values: np.ndarray) -> Stamps:
    """Read Unix time, a spreadsheet's day count, or digits such as 202001311200."""
    if np.isnan(values).all():
        return of_times(pd.to_datetime(values))
    size = float(np.nanquantile(values, 0.5, method="lower"))
    digits = len(f"{size:.0f}")
    if (
        digits in (8, 10, 12, 14)
        and _DIGITS.fullmatch(f"{size:.0f}")
        and size >= 1.95 * 10 ** (digits - 1)
    ):
        whole = np.nan_to_num(values).astype(np.int64) * 10 ** (14 - digits)
        codes, days = pd.factorize(whole // 10**6)
        date = _in_range(pd.to_datetime(days.astype(str), format="%Y%m%d", errors="coerce"))[codes]
        seconds = whole // 10**4 % 100 * 3600 + whole // 100 % 100 * 60 + whole % 100
        time = (seconds * _SECOND).astype("m8[ns]") if digits > 8 else np.full(len(date), NO_TIME)
        return Stamps(date, time, np.full(len(date), NO_TIME))
    if size < 1e5:
        seconds = np.where(values < 1e5, values - 25569, np.nan) * 86400
        # A sheet shows five or six decimals of a day, which miss the minute by under a second.
        minutes = 60 * np.round(seconds / 60)
        seconds = minutes if np.nanmax(abs(seconds - minutes)) < 1 else np.round(seconds)
        stamps = of_times(pd.to_datetime(seconds, unit="s"))
        if size <= 1:
            return Stamps(
                stamps.date + NO_TIME,
                pd.to_timedelta(seconds + 25569 * 86400, "s").as_unit("ns").to_numpy(),
                stamps.offset,
            )
        return stamps if (seconds % 86400 > 0).any() else stamps._replace(time=stamps.offset)
    milliseconds = values * 10.0 ** (3 - 3 * round((digits - 10) / 3))
    milliseconds = np.where(abs(milliseconds) < 7e12, np.round(milliseconds), np.nan)
    return of_times(pd.to_datetime(milliseconds, unit="ms", utc=True))


def parse_stamps(
    column: pd.Series, name: str, day_first: bool | None = None, pattern: str | None = None
) -> Stamps:
    """Read a column of dates, times of day or both. A cell that is neither gives NaT."""
    if column.dtype.kind == "M":
        return of_times(pd.DatetimeIndex(column))
    if column.dtype.kind in "fiu" and not pattern:
        return _of_numbers(column.to_numpy(dtype=float, na_value=np.nan))
    cells = column.fillna("").astype(str).reset_index(drop=True)
    if pattern:
        try:
            parsed = pd.to_datetime(
                pd.Index(cells), format=pattern, errors="coerce", utc="%z" in pattern
            )
        except (ValueError, re.error) as error:
            raise InputError(f"date_format: {error}. Write it like '%d.%m.%Y %H:%M'.") from None
        stamps = of_times(parsed)
        return stamps if re.search("%[HI]", pattern) else stamps._replace(time=stamps.offset)
    middle = cells[len(cells) // 2].strip()
    if _DIGITS.fullmatch(middle) or re.fullmatch(r"\d+([.,]\d+)?", middle):
        digits = cells.str.replace(r"[T:Z\s]", "", regex=True).str.replace(",", ".")
        stamps = _of_numbers(pd.to_numeric(digits, errors="coerce").to_numpy(dtype=float))
        return stamps._replace(offset=np.zeros(len(cells), "m8[ns]")) if "Z" in middle else stamps
    (days, dates), (steps, times) = _halves(cells)
    date, (time, offset) = _dates(dates, day_first, name)[days], _times(times)
    unreadable = np.isnat(time) & np.array(list(map(bool, times)))
    return Stamps(
        np.where(unreadable[steps], np.datetime64("NaT"), date), time[steps], offset[steps]
    )
