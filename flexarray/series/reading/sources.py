"""From a file or an object to its tables. The content tells the format, not the file's name."""

import fnmatch
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd
import xarray as xr

from flexarray.errors import InputError, listing
from flexarray.files import existing, open_netcdf
from flexarray.provenance import require_format
from flexarray.series.reading.delimited import delimited_table
from flexarray.series.reading.documents import json_table, xml_table
from flexarray.series.reading.settings import Settings
from flexarray.series.reading.sheets import sheet_tables
from flexarray.series.reading.tables import NoSeries, Table, from_frame
from flexarray.series.text import decode
from flexarray.series.zones import zone_of

MOST_BYTES = 1_000_000_000
"""Of a file, and of all that an archive unpacks to."""
MOST_DOCUMENT_BYTES = 200_000_000
MOST_MEMBERS = 50_000
_MOST_NESTING = 2
_NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
    b"7z\xbc\xaf": "a 7z archive",
}
_NO_DATA = (".pdf", ".doc", ".docx", ".png", ".jpg", ".html", ".htm", ".md", ".xsd")
_CARRIED = ("source", "timezone", "currency", "synthetic", "license")


def _require_size(size: int, name: str, most: int = MOST_BYTES) -> None:
    if size > most:
        raise InputError(
            f"{name}: comes to over {most / 1e6:,.0f} MB, the most that is read. "
            "Split it, or keep only the series that you need."
        )


class _Unpacking:
    """The tables of one file, and the bytes that its archives have come to so far."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._unpacked = settings, 0

    def tables(self, content: bytes, name: str, depth: int = 0) -> Iterator[Table]:
        if content.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x1f\x8b")):
            if depth > _MOST_NESTING:
                raise InputError(f"{name}: holds archives within archives. Unpack it first.")
            try:
                yield from self._archive(content, name, depth)
            except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError) as error:
                raise InputError(
                    f"{name}: cannot be unpacked ({error}). Download or save it again."
                ) from None
            return
        for mark, kind in {**_FOREIGN, **dict.fromkeys(_NETCDF, "packed NetCDF")}.items():
            if content.startswith(mark):
                raise InputError(f"{name}: is {kind}. Save it as a CSV, xlsx or NetCDF file.")
        text, encoding = decode(content, name, self._settings.encoding)
        start = "".join(text[:1000].split())[:2]
        if re.search(r"\A(```|//).*\n\s*[\[{]", text[:1000]):
            raise InputError(f"{name}, line 1: stands before the JSON. Remove it.")
        if start[:1] in ("<", "{") or start in ("[{", "[[", "[]"):
            _require_size(len(content), name, MOST_DOCUMENT_BYTES)
            yield xml_table(text, name) if start[0] == "<" else json_table(text, name)
        else:
            yield delimited_table(text, name, encoding, self._settings)

    def _count(self, size: int, name: str) -> None:
        self._unpacked += size
        _require_size(self._unpacked, f"{name}, unpacked")

    def _archive(self, content: bytes, name: str, depth: int) -> Iterator[Table]:
        if content.startswith(b"\x1f\x8b"):
            self._count(stated := int.from_bytes(content[-4:], "little"), name)
            inner = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MOST_BYTES + 1)
            self._count(len(inner) - stated, name)
            yield from self.tables(inner, name, depth + 1)
            return
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = {m.filename: m for m in archive.infolist() if not m.is_dir()}
        if len(members) > MOST_MEMBERS:
            raise InputError(f"{name}: holds over {MOST_MEMBERS:,} files. Split it.")
        self._count(sum(member.file_size for member in members.values()), name)
        if "[Content_Types].xml" in members:
            yield from sheet_tables(content, name, self._settings)
            return
        wanted, found = str(self._settings.sheet or "*"), False
        for path in map(PurePosixPath, sorted(members)):
            hidden = path.name.startswith(".") or path.suffix.lower() in _NO_DATA
            chosen = path.suffix == ".xlsx" or fnmatch.fnmatch(path.name, wanted)
            if hidden or not chosen or str(path) not in members:
                continue
            try:
                with archive.open(members[str(path)]) as file:  # never more than the stated size
                    inner = file.read(members[str(path)].file_size)
                for table in self.tables(inner, f"{name}, {path.name}", depth + 1):
                    found = True
                    table.layout.insert(0, "zip")
                    yield table
            except NoSeries:
                continue
        if not found:
            raise NoSeries(f"{name}: holds no series in {listing(members) or 'it'}. Check sheet=.")


def _of_pandas(given: pd.Series | pd.DataFrame, name: str) -> Table:
    frame = given.to_frame(given.name or "value") if isinstance(given, pd.Series) else given
    if frame.index.nlevels > 1 or frame.index.dtype.kind not in "iu" or frame.index.name:
        names = [level or f"time {n}" for n, level in enumerate(frame.index.names)]
        index = frame.index.to_frame(index=False, name=names)
        if isinstance(frame.index, pd.PeriodIndex):
            index[names[0]] = frame.index.to_timestamp()
        flat = frame.set_axis(frame.columns.to_flat_index(), axis=1).reset_index(drop=True)
        frame = pd.concat([index, flat], axis=1)
    table = from_frame(frame, name, "pandas", lone_point=True)
    zones = (zone_of(pd.DatetimeIndex(c.array)) for _, c in frame.items() if c.dtype.kind == "M")
    if zone := next(filter(None, zones), None):
        table.attrs["timezone"] = zone
    return table


def _of_xarray(given: xr.Dataset | xr.DataArray, name: str) -> Table:
    """Take a Dataset, whose naive stamps are UTC as in NetCDF."""
    data = given
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "value").assign_attrs(data.attrs)
    dim = next((d for d, index in data.indexes.items() if index.dtype.kind == "M"), None)
    if dim is None or dim == "scenario":
        raise InputError(
            f"{name}: has no dimension of time stamps. Results and scenario sets are opened with "
            "flexarray.load."
        )
    _require_size(data.nbytes, name)
    columns: dict[str, Any] = {"time": data.get_index(dim)}
    units = {}
    for key, variable in data.items():
        if dim in variable.dims and variable.dtype.kind in "fiu":
            others = [variable.get_index(other) for other in variable.dims if other != dim]
            labels = pd.MultiIndex.from_product([[key], *others])
            rows = variable.transpose(..., dim).to_numpy().reshape(len(labels), -1)
            for label, row in zip(labels, rows, strict=True):
                columns[heading := " ".join(map(str, label))] = row
                units[heading] = str(variable.attrs.get("units", ""))
    hints = {"clock": "UTC", "stamps": "start", "time": ("time",), "units": units}
    table = from_frame(pd.DataFrame(columns), name, "labelled arrays", **hints)
    table.attrs = {key: data.attrs[key] for key in _CARRIED if key in data.attrs}
    return table


def tables_of(source: Any, settings: Settings) -> Iterator[Table]:
    """Give the tables of a path, or of a pandas or xarray object."""
    if isinstance(source, Table):
        yield source
    elif isinstance(source, pd.Series | pd.DataFrame):
        yield _of_pandas(source, f"the given {type(source).__name__}")
    elif isinstance(source, xr.Dataset | xr.DataArray):
        yield _of_xarray(source, f"the given {type(source).__name__}")
    elif not isinstance(source, str | Path):
        raise InputError(
            f"source: is a {type(source).__name__}. Give a file's name, a pandas or xarray object, "
            "or a list of them."
        )
    else:
        path = existing(source)
        _require_size(path.stat().st_size, path.name)
        with path.open("rb") as file:
            is_netcdf = file.read(4) in _NETCDF
        if is_netcdf:
            with open_netcdf(path, lazy=True) as data:
                require_format(data, path)
                yield _of_xarray(data, path.name)
        else:
            yield from _Unpacking(settings).tables(path.read_bytes(), path.name)
