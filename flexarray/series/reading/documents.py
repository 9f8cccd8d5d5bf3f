"""Tables in JSON, and in the XML documents of ENTSO-E."""

import json
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException, ElementTree

from flexarray.errors import InputError
from flexarray.series.reading.stamps import is_stamp
from flexarray.series.reading.tables import NoSeries, Table, from_frame

_MOST_POINTS = 20_000_000
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_DISTINCTIONS = (
    "in_Domain.mRID", "inBiddingZone_Domain.mRID", "out_Domain.mRID", "businessType",
    "contract_MarketAgreement.type", "flowDirection.direction", "PowerSystemResources/{*}name",
)  # fmt: skip
_SOURCES = {
    "B01": "Biomass", "B02": "Lignite", "B03": "Coal-derived gas", "B04": "Gas", "B05": "Hard coal",
    "B06": "Oil", "B09": "Geothermal", "B10": "Pumped storage", "B11": "Hydro run-of-river",
    "B12": "Hydro reservoir", "B14": "Nuclear", "B15": "Other renewable", "B16": "Solar",
    "B17": "Waste", "B18": "Wind offshore", "B19": "Wind onshore", "B20": "Other",
}  # fmt: skip


def _frame(document: Any) -> pd.DataFrame | None:
    """Find the table in parsed JSON: rows, parallel arrays, or values by stamp."""
    if isinstance(document, list) and document and isinstance(document[0], list | dict):
        if isinstance(document[0], dict):
            return pd.json_normalize(document, sep=" ")
        frame = pd.DataFrame(document)
        return frame.set_axis(["time", "value"], axis=1) if frame.shape[1] == 2 else frame
    if not isinstance(document, dict) or not document:
        return None
    if {"columns", "data"} <= document.keys():
        frame = pd.DataFrame(document["data"], document.get("index"), document["columns"])
        return frame.reset_index(names="time") if "index" in document else frame
    if is_stamp(next(iter(document))):
        rows = [v if isinstance(v, dict) else {"value": v} for v in document.values()]
        return pd.DataFrame(rows, list(document)).reset_index(names="time")
    by_stamp = {k: v for k, v in document.items() if isinstance(v, dict) and v}
    if by_stamp and all(is_stamp(next(iter(v))) for v in by_stamp.values()):
        return pd.DataFrame(by_stamp).reset_index(names="time")
    arrays = {k: v for k, v in document.items() if isinstance(v, list) and v}
    flat = {k: v for k, v in arrays.items() if not isinstance(v[0], list | dict)}
    for items in arrays.values():
        named = (i for i in items[:1000] if isinstance(i, dict) and {"name", "data"} <= i.keys())
        flat |= {item["name"]: item["data"] for item in named if isinstance(item["data"], list)}
    if len(flat) > 1:
        return pd.DataFrame(flat)
    inner = (_frame(value) for value in document.values())
    return max((frame for frame in inner if frame is not None), key=len, default=None)


def json_table(text: str, name: str) -> Table:
    """Read JSON, or one JSON object on each line."""
    try:
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in text.splitlines() if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: is not valid JSON ({error}). Export it again.") from None
    return document_table(document, name)


def document_table(document: Any, name: str) -> Table:
    """Read parsed JSON, with the unit and the licence that it states."""
    try:
        frame = _frame(document)
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{name}: its arrays do not make a table ({error}). Export it again."
        ) from None
    if frame is None or frame.empty:
        raise NoSeries(f"{name}: holds no time stamps with values. Check the request or export.")
    nested = [
        key
        for key, column in frame.items()
        if column.dtype == object and column.map(lambda c: isinstance(c, list | dict)).any()
    ]
    table = from_frame(frame.drop(columns=nested), name, "JSON", lone_point=True)
    about = (
        {k.strip().lower(): v for k, v in document.items()} if isinstance(document, Mapping) else {}
    )
    if isinstance(about.get("unit"), str):
        table.hints["units"] = {"": about["unit"]}
    if isinstance(about.get("license_info"), str):
        table.attrs["license"] = about["license_info"]
    return table


def _text(element: Element, path: str) -> str:
    return (element.findtext(f".//{{*}}{path}") or "").strip()


def _period(period: Element, holds: bool) -> tuple[pd.Timestamp, pd.Timedelta, np.ndarray]:
    """Give a period's start, step and values. Where values `hold`, repeated ones are left out."""
    start, end = (pd.Timestamp(_text(period, edge)) for edge in ("start", "end"))
    step = pd.Timedelta(_text(period, "resolution"))
    if not 0 < (end - start) / step <= _MOST_POINTS:
        raise ValueError(f"a period from {start} to {end} in steps of {step}")
    values, points = np.full(round((end - start) / step), np.nan), period.findall("{*}Point")
    for point in points:
        amount = next((c.text for c in point if c.tag.endswith(("amount", "quantity"))), None)
        if (position := int(_text(point, "position"))) < 1:
            raise ValueError(f"the position {position}")
        values[position - 1] = float(amount or "nan")
    return start, step, pd.Series(values).ffill().to_numpy() if holds else values


def _heading(series: Element, kind: str, varying: list[str]) -> str:
    priced, sequence = bool(_text(series, "currency_Unit.name")), _text(series, _SEQUENCE)
    source = _text(series, "psrType")
    words = [
        "Day-ahead price"
        if kind == "A44"
        else _SOURCES.get(source, source) or ("Price" if priced else "Quantity")
    ]
    if source and _text(series, "outBiddingZone_Domain.mRID"):
        words.append("consumption")
    words += dict.fromkeys(_text(series, key) for key in varying)
    words += [f"sequence {sequence}"] * (sequence not in ("", "1"))  # 1 is the coupled auction
    unit = _text(series, "quantity_Measure_Unit.name").replace("MAW", "MW")
    if priced:
        unit = f"{_text(series, 'currency_Unit.name')}/{_text(series, 'price_Measure_Unit.name')}"
    return f"{' '.join(filter(None, words))} [{unit}]"


def xml_table(text: str, name: str) -> Table:
    """Read a market document of ENTSO-E. Entities are refused, as they can expand without end."""
    try:
        root = ElementTree.fromstring(text.lstrip(), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(
            f"{name}: declares XML entities or a DTD, as a web page does. Give a market document."
        ) from None
    except ParseError as error:
        raise InputError(f"{name}: is not valid XML ({error}). Download it again.") from None
    every = root.findall(".//{*}TimeSeries")
    if not any(series.find("{*}Period") is not None for series in every):
        reason = _text(root, "Reason/{*}text") or "it has no TimeSeries with a Period"
        raise NoSeries(f"{name}: holds no ENTSO-E series: {reason}. Check the request.")
    varying = [key for key in _DISTINCTIONS if len({_text(s, key) for s in every} - {""}) > 1]
    periods, count = [], 0
    try:
        for series in every:
            heading, holds = (
                _heading(series, _text(root, "type"), varying),
                _text(series, "curveType") == "A03",
            )
            for period in series.findall("{*}Period"):
                periods.append((heading, *_period(period, holds)))
                if (count := count + len(periods[-1][3])) > _MOST_POINTS:
                    raise ValueError(f"over {_MOST_POINTS:,} points")
    except (ValueError, IndexError, ZeroDivisionError) as error:
        raise InputError(
            f"{name}: has a Period that cannot be read ({error}). Download it again."
        ) from None
    return from_frame(_side_by_side(periods, name), name, "ENTSO-E XML", stamps="start")


def _side_by_side(periods: list[Any], name: str) -> pd.DataFrame:
    """Lay periods on the finest step. Two steps for one time are two products."""
    finest = min(step for _, _, step, _ in periods)
    if sum(len(values) * (step / finest) for _, _, step, values in periods) > _MOST_POINTS:
        raise InputError(f"{name}: has over {_MOST_POINTS:,} points. Ask for a shorter span.")
    steps: dict[Any, set[Any]] = {}
    for heading, start, step, _ in periods:
        steps.setdefault((heading, start), set()).add(step)
    pieces = []
    for heading, start, step, values in periods:
        fine = np.repeat(values, step // finest) / (
            step // finest if heading.endswith("[MWH]") else 1
        )
        if step < max(steps[heading, start]):
            heading = heading.replace(" [", f" {step.total_seconds() / 60:g}min [")
        times = pd.date_range(start, periods=len(fine), freq=finest)
        pieces.append(pd.DataFrame({"time": times, heading: fine}))
    return pd.concat(pieces, ignore_index=True)
