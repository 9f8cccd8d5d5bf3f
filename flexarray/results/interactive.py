"""Charts drawn with hvplot."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import hvplot
import pandas as pd

from flexarray.results.charts import Chart, Gantt, HeatMap, Picture, Trace

_SIZE = {"frame_width": 620, "frame_height": 230}


def _marks(trace: Trace, chart: Chart) -> Any:
    table = pd.DataFrame(dict(zip(("x", "y", "upper"), trace.corners(), strict=False)))
    if table["x"].dtype.kind not in "fiuM":
        table["x"] = table["x"].astype(str)
    plot, style = (
        hvplot.hvPlot(table),
        {"x": "x", "y": "y", "label": trace.label, "color": trace.ink},
    )
    if trace.kind == "band":
        marks = plot.area(y2="upper", alpha=0.2, line_alpha=0, hover=False, **style)
    elif trace.kind == "points":
        marks = plot.scatter(size=60 if len(table) < 50 else 12, **style)
    else:
        marks = plot.line(**style)
        if trace.kind == "marked_line":
            marks *= plot.scatter(size=30, **style)
    # Charts whose axes have one name zoom together, so the axes are named after their labels.
    return marks.redim(x=_axis("x", chart.x_label), y=_axis("y", chart.y_label))


def _axis(prefix: str, label: str) -> hv.Dimension:
    return hv.Dimension(f"{prefix}_{label.encode().hex()}", label=label)


def _heat_map(chart: HeatMap) -> Any:
    rows, columns = chart.ticks()
    cells = pd.MultiIndex.from_product([rows, columns], names=["y", "x"]).to_frame(index=False)
    cells["value"] = chart.values.to_numpy().ravel()
    marks = hvplot.hvPlot(cells).heatmap(x="x", y="y", C="value", cmap="viridis")
    return marks.redim(x=_axis("x", chart.x_label), y=_axis("y", chart.y_label)).opts(
        frame_width=520, frame_height=380, width=None, height=None, xrotation=45, axiswise=True
    )


def _bars(chart: Gantt) -> Any:
    axes = [_axis("x", chart.x_label), _axis("y", chart.y_label), "end", "top"]
    marks = [
        hv.Rectangles(
            (chart.starts[own], -chart.row[own] - 0.4, chart.ends[own], -chart.row[own] + 0.4),
            axes,
            label=label,
        ).opts(color=ink, line_color="white", show_legend=True)
        for label, ink, own in chart.by_kind()
    ]
    ticks = [(-number, row) for number, row in enumerate(chart.rows)]
    return hv.Overlay(marks or [hv.Curve([])]).opts(yticks=ticks, legend_position="right", **_SIZE)


def draw(chart: Picture) -> Any:
    """Turn one chart into a HoloViews object."""
    if not hv.Store.loaded_backends():
        hv.extension("bokeh", logo=False)
    if isinstance(chart, HeatMap):
        marks = _heat_map(chart)
    elif isinstance(chart, Gantt):
        marks = _bars(chart)
    else:
        marks = hv.Overlay([_marks(trace, chart) for trace in chart.traces]).collate()
        marks = marks.opts(legend_position="right", show_grid=True, **_SIZE)
        marks = marks.opts(logx="x" in chart.log, logy="y" in chart.log)
    title = chart.title.replace("{", "{{").replace("}", "}}")  # HoloViews formats its titles
    return marks.opts(title=title, xlabel=chart.x_label, ylabel=chart.y_label)


def layout(charts: Sequence[Picture]) -> Any:
    """Stack charts in one column."""
    return hv.Layout([draw(chart) for chart in charts]).cols(1)
