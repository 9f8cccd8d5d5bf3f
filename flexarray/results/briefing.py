"""The words and tables of a report, which its page and its workbook both show."""

from typing import NamedTuple

import pandas as pd
import xarray as xr

from flexarray.errors import listing
from flexarray.results.assumptions import Setting, settings_of
from flexarray.results.doubts import doubts
from flexarray.results.explanations import explanation
from flexarray.results.figures import Story, days_covered
from flexarray.results.stories import story_of
from flexarray.results.summary import summary
from flexarray.results.views import viewed
from flexarray.series.zones import local_time

_SYNTHETIC = "This result rests on synthetic data, in whole or in part."
_DATA = {
    "license": "Licence",
    "timezone": "Time zone",
    "step_hours": "Step, in hours",
    "lookahead_days": "Days looked ahead",
    "filled": "Gaps that were filled",
    "moved": "Moved from another year",
    "chosen_days": "Days",
    "volatility": "Intraday volatility, scaled by",
    "left_out_clock_change": "Left out for a clock change",
    "left_out_incomplete": "Left out for missing values",
}


class Briefing(NamedTuple):
    """A result's answer, the `story` behind it, its settings, and its technical figures."""

    title: str
    period: str
    headline: str
    flags: list[str]
    story: Story
    assumed: str
    settings: list[Setting]
    figures: pd.DataFrame
    notes: list[str]
    data: list[tuple[str, str]]


def _period(result: xr.Dataset) -> str:
    if "time" not in result.indexes or result["time"].dtype.kind != "M":
        return str(result.attrs.get("chosen_days", ""))
    dates = (f"{day.day} {day:%B %Y}" for day in local_time(result)[[0, -1]])
    return " to ".join(dict.fromkeys(dates))


def briefing_of(result: xr.Dataset) -> Briefing:
    """Gather all that a report says. Less than a year of data gets no figures for a year."""
    attrs, figures = result.attrs, summary(result)
    with viewed(result, totals=True) as (_, ready):
        story = story_of(ready)
    if not days_covered(result) >= 350:
        figures = figures.drop(columns="a_year", errors="ignore")
    figures["meaning"] = [explanation(str(label), attrs["study"]) for label in figures.index]
    flags = [_SYNTHETIC] * bool(attrs.get("synthetic")) + doubts(result)
    data = []
    for key, label in _DATA.items():
        if value := attrs.get(key):
            text = f"{value:.4g}" if isinstance(value, float) else str(value)
            days = text.split(", " if ":" in text else " ")
            data.append((label, listing(days, 20) if key.startswith("left") else text))
    return Briefing(
        title=str(attrs.get("title") or figures.attrs["title"]),
        period=_period(result),
        headline=figures.attrs["headline"],
        flags=flags,
        story=story,
        assumed=str(attrs.get("assumptions", "")),
        settings=settings_of(result),
        figures=figures.rename_axis("figure"),
        notes=[
            note
            for note in figures.attrs["notes"]
            if note not in (attrs.get("assumptions"), *flags)
        ],
        data=data,
    )
