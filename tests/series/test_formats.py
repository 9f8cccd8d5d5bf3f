"""Workbooks, archives, JSON, XML and objects as programs write them, with invented values.

Unless a test says otherwise, the truth is 0.5, 1.5, ... 47.5 in the hours of two days in Berlin.
"""

import bz2
import datetime as dt
import gzip
import json
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import flexarray as fa

BERLIN = "Europe/Berlin"
HOUR, MILLISECOND = dt.timedelta(hours=1), dt.timedelta(milliseconds=1)
AWARE = pd.date_range("2024-01-15", periods=48, freq="h", tz=BERLIN)
TIMES = list(AWARE.tz_localize(None).to_pydatetime())
VALUES = [hour + 0.5 for hour in range(48)]
HEAD = ["time", "price"]
ROWS = [list(row) for row in zip(TIMES, VALUES, strict=True)]


def is_true(series, factor=1):
    assert list(series.get_index("time")) == list(AWARE.tz_convert(None))
    np.testing.assert_allclose(series, factor * np.array(VALUES))


@pytest.fixture
def workbook(tmp_path):
    def write(rows=None, *, formats=None, epoch=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        book.epoch = epoch or book.epoch
        for title, content in (sheets or {"Sheet": rows}).items():
            sheet = book.create_sheet(title)
            for row in content:
                sheet.append(row)
            for column, pattern in (formats or {}).items():
                for cell in sheet[column]:
                    cell.number_format = pattern
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


@pytest.fixture
def archive(tmp_path):
    def write(members):
        with zipfile.ZipFile(tmp_path / "files.zip", "w") as file:
            for name, content in members.items():
                file.writestr(name, content)
        return tmp_path / "files.zip"

    return write


@pytest.fixture
def read(tmp_path):
    def read_content(content, **settings):
        text = content if isinstance(content, str | bytes) else json.dumps(content)
        (tmp_path / "file").write_bytes(text if isinstance(text, bytes) else text.encode())
        return fa.read(tmp_path / "file", BERLIN, **settings)

    return read_content


def as_csv(rows):
    return "\n".join(",".join(map(str, row)) for row in rows)


TIME_CELLS = {
    "drifting by 20 ms a row": (["time"], lambda t, n: [t - 20 * n * MILLISECOND]),
    "the last second of each hour": (["time"], lambda t, n: [t + HOUR - 1000 * MILLISECOND]),
    "date and time": (["Datum", "Zeit"], lambda t, n: [t.date(), t.time()]),
    "times a hair early": (["Datum", "Zeit"], lambda t, n: [t.date(), (t - MILLISECOND).time()]),
    "ends, with 00:00 for 24:00": (["Datum", "bis"], lambda t, n: [t.date(), (t + HOUR).time()]),
    "fractions of a day": (["Datum", "Uhrzeit"], lambda t, n: [t.date(), t.hour / 24]),
    "a date beside the stamp": (["Datum", "Zeit"], lambda t, n: [t.date(), t]),
    "merged dates": (["Datum", "Stunde"], lambda t, n: [None if t.hour else t.date(), t.hour + 1]),
}


@pytest.mark.parametrize("form", TIME_CELLS)
def test_cells_of_time(workbook, form):
    headings, cells = TIME_CELLS[form]
    rows = [[*cells(time, n), value] for n, (time, value) in enumerate(ROWS)]
    is_true(fa.read(workbook([[*headings, "price"], *rows]), BERLIN).price)


@pytest.mark.parametrize("days", [lambda n: n / 24, lambda n: (n % 24 + 1) / 24])
def test_times_of_day_that_reach_or_pass_midnight(workbook, days):
    rows = [[time.date(), days(n), value] for n, (time, value) in enumerate(ROWS)]
    file = workbook([["Datum", "Zeit", "price"], *rows], formats={"B": "hh:mm"})
    is_true(fa.read(file, BERLIN).price)


def test_times_across_that_end_with_midnight(workbook):
    head = ["Date", *(dt.time(hour % 24) for hour in range(1, 25))]
    rows = [[TIMES[start], *VALUES[start : start + 24]] for start in (0, 24)]
    is_true(fa.read(workbook([head, *rows]), BERLIN).value)


def test_half_seconds_are_no_noise(workbook):
    rows = [[TIMES[0] + 500 * n * MILLISECOND, n] for n in range(9)]
    assert fa.read(workbook([HEAD, *rows]), BERLIN).step == "0.5s"


@pytest.mark.parametrize("stamps", [TIMES, [43844 + hour / 24 for hour in range(48)]])
def test_days_counted_from_1904(workbook, stamps):
    file = workbook([HEAD, *zip(stamps, VALUES, strict=True)], epoch=CALENDAR_MAC_1904)
    is_true(fa.read(file, BERLIN).price)


@pytest.mark.parametrize(
    ("heading", "pattern", "factor"),
    [("x", "0%", 1), ("x [%]", "0.0%", 1), ("x", '0.00 "ct/kWh"', 10), ("x [€/MWh]", '0 "€"', 1)],
)
def test_a_cell_means_what_its_format_shows(workbook, heading, pattern, factor):
    is_true(fa.read(workbook([["time", heading], *ROWS], formats={"B": pattern}), BERLIN).x, factor)


@pytest.mark.parametrize(
    ("head", "name"),
    [
        ([["time", "Price [ct/kWh]", None], [None, "DE", "FR"]], "price_fr"),
        ([[None, "Price [ct/kWh]", None], ["time", "DE", "FR"]], "fr"),
        ([[None, "DE", "FR"], ["time", "price", "price"], [None, "ct/kWh", "ct/kWh"]], "fr_price"),
    ],
)
def test_units_in_merged_headings(workbook, head, name):
    rows = [[time, 1, value] for time, value in ROWS]
    is_true(fa.read(workbook([*head, *rows]), BERLIN)[name], 10)


def test_notes_beside_the_table_are_passed_over(workbook):
    rows = [HEAD, ROWS[0], [*ROWS[1], None, "Mean", 24], *ROWS[2:]]
    is_true(fa.read(workbook(rows), BERLIN).price)


def test_a_second_table_below_is_not_joined_to_the_first(workbook):
    with pytest.raises(fa.InputError, match="line 27: begins another table, with 'load'"):
        fa.read(workbook([HEAD, *ROWS[:24], [], ["time", "load"], *ROWS[24:]]), BERLIN)
    is_true(fa.read(workbook([HEAD, *ROWS[:24], [], HEAD, *ROWS[24:]]), BERLIN).price)


def test_sheets_that_differ_are_chosen_by_title(workbook):
    file = workbook(**{"2023": [HEAD, *([time, 1] for time in TIMES)], "2024": [HEAD, *ROWS]})
    with pytest.raises(fa.InputError, match="sheet="):
        fa.read(file, BERLIN)
    is_true(fa.read(file, BERLIN, sheet=2024).price)


def test_dates_that_excel_has_swapped_are_refused(workbook):
    rows = [[dt.date(2024, day, 1) if day < 13 else f"{day}/01/2024", day] for day in range(1, 16)]
    with pytest.raises(fa.InputError, match=r"line 14.*day and month swapped"):
        fa.read(workbook([HEAD, *rows]), BERLIN)


def test_formulas_count_only_once_they_are_calculated(workbook, archive):
    """XlsxWriter stores 0 for every formula, and openpyxl nothing."""
    file = workbook([[*HEAD, "net"], *([*row, "=7"] for row in ROWS)])

    def storing(value):
        with zipfile.ZipFile(file) as book:
            parts = {name: book.read(name) for name in book.namelist()}
        stored = b"</f><v>%s</v>" % value
        return archive({n: re.sub(rb"</f><v( ?/|></v)>", stored, c) for n, c in parts.items()})

    assert (fa.read(storing(b"7"), BERLIN).net == 7).all()
    for value in (b"", b"0"):
        with pytest.warns(fa.FlexarrayWarning, match="formulas in C2, C3"):
            assert list(fa.read(storing(value), BERLIN)) == ["price"]
    with pytest.raises(fa.InputError, match="formulas in A3"):
        fa.read(workbook([HEAD, ROWS[0], *(["=A2+1", value] for value in VALUES)]), BERLIN)


def test_what_file_managers_put_into_a_zip_is_passed_over(archive):
    members = {"./a.csv": as_csv([HEAD, *ROWS[:24]]), "d/b.csv": as_csv([HEAD, *ROWS[24:]])}
    junk = ["__MACOSX/d/._b.csv", "d/.DS_Store", "Thumbs.db", "~$a.xlsx", "logo.gif"]
    is_true(fa.read(archive(members | dict.fromkeys(junk, b"\0\0\5")), BERLIN).price)


@pytest.mark.parametrize("sheet", ["fr/a[1].csv", "fr/*", "book.xlsx", "Sheet"])
def test_a_file_of_a_zip_is_chosen(archive, workbook, sheet):
    members = {
        "de/a[1].csv": as_csv([HEAD, *([time, 1] for time in TIMES)]),
        "fr/a[1].csv": as_csv([HEAD, *ROWS]),
        "book.xlsx": workbook([HEAD, *ROWS]).read_bytes(),
    }
    is_true(fa.read(archive(members), BERLIN, sheet=sheet).price)


def test_data_that_is_left_out_is_named(archive, workbook):
    odd = [HEAD, *([f"{time:%d%b%y:%Hh}", value] for time, value in ROWS)]
    good = [HEAD, *ROWS]
    for file in (archive({"a": as_csv(good), "b": as_csv(odd)}), workbook(a=good, b=odd)):
        with pytest.warns(fa.FlexarrayWarning, match="b: .*left out"):
            fa.read(file, BERLIN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xd0\xcf\x11\xe0\0\0", r"\.xls.*Save it as xlsx"),
        ({"META-INF/manifest.xml": "<a/>"}, r"\.ods.*Save it as xlsx"),
        ({"[Content_Types].xml": "<a/>", "xl/workbook.bin": ""}, r"\.xlsb"),
        ("<html><table><tr><td>1<br></table>", "web page"),
        ('<?xml version="1.0"?><Workbook/>', "Excel 2003"),
        (bz2.compress(b"time,x"), "Unpack it"),
        (gzip.compress(as_csv(ROWS).encode(), mtime=0)[:-30], "cut off|cannot be unpacked"),
        ('{"t": 1}\n{"t":\n', "line 2"),
    ],
    ids=range(8),
)
def test_other_formats_are_named(read, archive, content, message):
    content = archive(content).read_bytes() if isinstance(content, dict) else content
    with pytest.raises(fa.InputError, match=message):
        read(content)


@pytest.mark.parametrize("orient", ["records", "split", "columns", "index", "values"])
@pytest.mark.parametrize("per_second", [1, 10**3, 10**9])
def test_json_of_pandas(read, orient, per_second):
    frame = pd.DataFrame({"time": AWARE.as_unit("s").asi8 * per_second, "x": VALUES, "y": 1})
    indexed = [frame.set_index("time")] if orient in ("split", "columns", "index") else []
    for shaped in (frame, *indexed):
        is_true(next(iter(read(shaped.to_json(orient=orient)).values())))


SECONDS = AWARE.as_unit("s").asi8.tolist()
LOCAL = [time.isoformat() for time in TIMES]
UTC = [(time - HOUR).isoformat() for time in TIMES]
PAIRS = list(zip(SECONDS, VALUES, strict=True))
RECORDS = [{"at": time, "price": value} for time, value in zip(LOCAL, VALUES, strict=True)]
DAYS = {"2024-01-15": VALUES[:24], "2024-01-16": VALUES[24:]}
DOCUMENTS = {
    "today and tomorrow": ({"homes": [{"today": RECORDS[:24], "next": RECORDS[24:]}]}, "price", 1),
    "zones": ({"DE": [r | {"price": 1} for r in RECORDS], "FR": RECORDS}, "fr", 1),
    "named series": (
        [{"name": "DE", "data": PAIRS}, {"name": "FR", "unit": "ct/kWh", "data": PAIRS}], "fr", 10,
    ),
    "a unit further in": ({"result": {"unit": "ct/kWh", "values": RECORDS}}, "price", 10),
    "units and offset beside the table": (
        {"utc_offset_seconds": 0, "hourly_units": {"price": "ct/kWh"},
         "hourly": {"time": UTC, "price": VALUES}}, "price", 10,
    ),
    "a zone in the metadata": (
        {"meta": {"timezone": "UTC"}, "data": {"time": UTC, "x": VALUES, "tags": ["a"]}}, "x", 1,
    ),
    "a row of headings": ([["time", "price ct/kWh"], *PAIRS], "price", 10),
    "any name for Unix time": ([{"x": time, "y": value} for time, value in PAIRS], "y", 1),
    "days with arrays": ([{"date": d, "mean": 1, "x": v} for d, v in DAYS.items()], "x", 1),
    "arrays by day": (DAYS, "value", 1),
    "days with hours": (
        [{"date": day, "rows": [{"hour": h, "x": x} for h, x in enumerate(values)]}
         for day, values in DAYS.items()], "x", 1,
    ),
}  # fmt: skip


@pytest.mark.parametrize("form", DOCUMENTS)
def test_nested_json(read, form):
    document, name, factor = DOCUMENTS[form]
    is_true(read(document)[name], factor)


PRICED = "<currency_Unit.name>EUR</currency_Unit.name>"
IN_MW = "<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name>"


def market_document(*periods, kind="A44", head=PRICED, curve="A01"):
    """Write a TimeSeries for each period of (start, end, resolution, [(position, content)])."""
    text = f'<Document xmlns="urn:x"><type>{kind}</type>'
    for start, end, resolution, points in periods:
        text += (
            f"<TimeSeries>{head}<curveType>{curve}</curveType><Period><timeInterval><start>{start}Z"
            f"</start><end>{end}Z</end></timeInterval><resolution>{resolution}</resolution>"
        )
        for position, content in points:
            tagged = content if "<" in str(content) else f"<price.amount>{content}</price.amount>"
            text += f"<Point><position>{position}</position>{tagged}</Point>"
        text += "</Period></TimeSeries>"
    return text + "</Document>"


def hours(first, last, resolution, points):
    return f"2024-01-01T{first:02}:00", f"2024-01-01T{last:02}:00", resolution, points


def test_entsoe_periods_across_a_clock_change(read):
    first = ("2024-10-25T22:00", "2024-10-26T22:00", "PT60M", enumerate(range(24), 1))
    second = ("2024-10-26T22:00", "2024-10-27T23:00", "PT60M", enumerate(range(24, 49), 1))
    assert read(market_document(first, second)).day_ahead.values.tolist() == list(range(49))


def test_entsoe_values_hold_over_neither_gaps_nor_empty_points(read):
    periods = hours(0, 2, "PT60M", [(1, 5)]), hours(3, 6, "PT60M", [(1, 6), (2, ""), (3, 7)])
    with pytest.warns(fa.FlexarrayWarning, match="missing"):
        data = read(market_document(*periods, curve="A03"))
    np.testing.assert_equal(data.day_ahead.values, [5, 5, np.nan, 6, np.nan, 7])


def test_entsoe_quarter_hours_do_not_stand_in_for_a_missing_auction(read):
    hourly = [hours(hour, hour + 1, "PT60M", [(1, 5)]) for hour in (0, 2)]
    quarters = [hours(hour, hour + 1, "PT15M", [(1, 9)]) for hour in (0, 1, 2)]
    with pytest.warns(fa.FlexarrayWarning, match="missing"):
        data = read(market_document(*hourly, *quarters, curve="A03"))
    np.testing.assert_equal(data.day_ahead.values[::4], [5, np.nan, 5])


@pytest.mark.parametrize(
    ("start", "end", "resolution", "lengths"),
    [
        ("2024-03-29T23:00", "2024-04-01T22:00", "P1D", [24, 23, 24]),
        ("2023-12-31T23:00", "2024-03-31T22:00", "P1M", [744, 696, 743]),
        ("2023-12-31T23:00", "2024-12-31T23:00", "P1Y", [8784]),
    ],
)
def test_entsoe_days_and_months_are_local(read, start, end, resolution, lengths):
    points = [(n + 1, f"<quantity>{n}</quantity>") for n in range(len(lengths))]
    data = read(market_document((start, end, resolution, points), kind="A68", head=IN_MW))
    assert np.bincount(data.quantity.astype(int)).tolist() == lengths


def test_entsoe_points_with_several_values(read):
    both = "<quantity>500</quantity><procurement_Price.amount>7</procurement_Price.amount>"
    period = hours(0, 2, "PT60M", [(1, both), (2, both)])
    data = read(market_document(period, kind="A81", head=PRICED + IN_MW))
    assert (data.price[0], data.quantity[0]) == (7, 500)
    point = "<imbalance_Price.amount>{0}</imbalance_Price.amount><category>A0{0}</category>"
    period = hours(0, 2, "PT60M", [(n, point.format(kind)) for n in (1, 2) for kind in (4, 5)])
    data = read(market_document(period, kind="A85"))
    assert (data.price_excess[0], data.price_shortage[0]) == (4, 5)
    with pytest.raises(fa.InputError, match=r"TimeSeries 1.*position 1 has both 1 and 2"):
        read(market_document(hours(0, 2, "PT60M", [(1, 1), (1, 2)])))


def test_an_intraday_auction_is_not_day_ahead(read):
    head = PRICED + "<contract_MarketAgreement.type>A07</contract_MarketAgreement.type>"
    document = market_document(hours(0, 2, "PT60M", [(1, 1), (2, 2)]), head=head)
    assert list(read(document)) == ["intraday_auction_price"]


NAIVE = pd.DatetimeIndex(TIMES)
OBJECTS = {
    "periods": pd.Series(VALUES, NAIVE.to_period("h")),
    "intervals": pd.Series(VALUES, pd.IntervalIndex.from_arrays(AWARE, AWARE + HOUR)),
    "Unix time": pd.Series(VALUES, SECONDS),
    "durations": pd.DataFrame(
        {"date": NAIVE.normalize(), "time": NAIVE - NAIVE.normalize(), "value": VALUES}
    ),
    "stamps beside a dimension": xr.DataArray(VALUES, {"t": ("row", NAIVE - HOUR)}, "row"),
}


@pytest.mark.parametrize("form", OBJECTS)
def test_objects(form):
    is_true(fa.read(OBJECTS[form], BERLIN).value)


def test_hours_beside_dates_with_a_zone_follow_the_clock():
    day = pd.Timestamp("2024-03-31", tz=BERLIN)
    frame = pd.DataFrame({"date": day, "hour": [0, 1, *range(3, 24)], "x": range(23)})
    assert fa.read(frame).x.values.tolist() == list(range(23))


def test_the_last_month_has_its_own_length():
    months = pd.date_range("2024", periods=3, freq="MS", tz="UTC")
    np.testing.assert_allclose(fa.read(pd.Series([744, 696, 744], months, name="x [MWh]")).x, 1)


def test_the_zone_of_labelled_arrays():
    assert fa.read(xr.DataArray(VALUES, {"time": AWARE})).timezone == BERLIN
    odd = xr.DataArray(VALUES, {"time": NAIVE}, attrs={"timezone": "local time"})
    assert fa.read(odd).timezone == "UTC"


def test_netcdf_in_the_cf_conventions(tmp_path):
    """The stamps end their hours, which only the bounds say."""
    ends = np.arange(1.0, 49)
    about = {"units": "hours since 2024-01-15 00:00 +01:00", "bounds": "edges"}
    variables = {
        "price": ("time", VALUES, {"units": "EUR kWh-1"}),
        "edges": (("time", "side"), np.column_stack([ends - 1, ends])),
    }
    xr.Dataset(variables, {"time": ("time", ends, about)}).to_netcdf(tmp_path / "a.nc")
    is_true(fa.read(tmp_path / "a.nc").price, 1000)
    about["calendar"] = "noleap"
    xr.Dataset(variables, {"time": ("time", ends, about)}).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(fa.InputError, match="convert_calendar"):
        fa.read(tmp_path / "b.nc")


def test_a_mistyped_first_row_is_not_taken_for_the_headings(read):
    with pytest.raises(fa.InputError, match=r"line 2.*'about 1' is no number"):
        read(as_csv([HEAD, [TIMES[0], "about 1"], *ROWS[1:]]))


@pytest.mark.parametrize("stamp", ["2024-01-15 24:00:00", "2024-01-16T00:00", "2024-01-15 23:00Z"])
def test_one_stamp_of_another_form_among_plain_ones(read, stamp):
    is_true(read(as_csv([HEAD, *ROWS[:24], [stamp, 24.5], *ROWS[25:]]), stamps="start").price)


def test_a_long_table_in_blocks_has_no_hour_24(read):
    rows = [[time, zone, value] for zone in ("DE", "FR") for time, value in ROWS[:24]]
    assert read(as_csv([["time", "zone", "price"], *rows])).fr.values.tolist() == VALUES[:24]


def test_padding_that_begins_far_down_the_file(read):
    times = pd.date_range("2024", periods=400, freq="h")
    rows = [[time, "DE", 1] for time in times]
    rows[-1][1] = ' "DE"'
    assert read(as_csv([["time", "zone", "x"], *rows, *([t, "FR", 2] for t in times)])).de[-1] == 1
