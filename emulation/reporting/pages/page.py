"""One HTML file that holds its scripts, styles and data, and may fetch nothing.

Text and tables are written here as HTML, and throughput against delay is an image. Charts through
time go in as gzipped JSON, which `assets/main.js` unpacks and draws. The Content-Security-Policy in
`assets/page.html` allows only that one script, by its hash, and no request.

The limits below trade detail for a file that is small enough to mail, however large the run.
docs/guides/reports.md gives the sizes that result.
"""

import gzip
import hashlib
import json
from base64 import b64encode
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any, NamedTuple

import numpy as np

from emulation.optimum.result import ReceiverKey
from emulation.reporting.charts.chart import Chart, DelayPoint
from emulation.reporting.figures.delay import delay_figure
from emulation.reporting.figures.style import COLORS
from emulation.reporting.pages.html import HtmlDisplay, as_html
from emulation.reporting.text.verdict import show_protocol_warnings
from emulation.results.samples import Floats
from emulation.screen import printable

_STYLES = ("uplot/uPlot.min.css", "report.css")
_SCRIPTS = (
    "uplot/uPlot.iife.min.js",
    "parts.js",
    "charts.js",
    "shapes.js",
    "labels.js",
    "network.js",
    "lists.js",
    "main.js",
)
"""Joined into one script in this order, so they share their top-level names."""

_MAX_POINTS = 6000
"""Points in one curve. This keeps every sample of a ten-minute run."""
_POINTS_IN_CHART = 24_000
"""Points that the curves of one chart divide among them."""
_POINTS_IN_GALLERY = 100_000
"""Points that all receivers divide among them, for each kind of curve."""
_MIN_POINTS = 120
"""The fewest points that a receiver's curve is cut to. They still show its shape."""
_DETAILED_CHARTS = 12
"""The worst receivers, which fill the gallery's first page (`CHARTS_ON_PAGE` in lists.js)."""
_DETAILED_POINTS = 1200
"""The fewest points in those receivers' curves, so that zooming in on them shows more."""
_MAX_GALLERY_CHARTS = 2000
"""Receivers that get a chart, the worst first. The others have only their numbers."""
_FIGURE_WIDTH_IN = 5
"""About half of the page, which leaves room for a table beside it."""


class Section(NamedTuple):
    """A part of the page, with a link in the navigation bar. `name` is its element's id.

    The scripts add more to the sections named `network`, `rates` and `probes`.
    """

    name: str
    heading: str
    charts: Sequence[Chart] = ()
    html: str = ""


def page(
    title: str, verdict_html: str, sections: Sequence[Section], data: Mapping[str, Any]
) -> bytes:
    """Build the file. `verdict_html` heads it, and `data` is handed to the scripts."""
    charts = {s.name: [_chart_data(c, _points_for(c)) for c in s.charts] for s in sections}
    document = json.dumps({**data, "charts": charts, "palette": COLORS}, allow_nan=False)
    script = f"/*\n{_asset('uplot/LICENSE')}*/\n" + "\n".join(map(_asset, _SCRIPTS))
    html = Template(_asset("page.html")).substitute(
        title=escape(printable(title)),
        style="\n".join(map(_asset, _STYLES)),
        verdict=verdict_html,
        links="".join(f'<a href="#{s.name}">{s.heading}</a>' for s in sections),
        sections="\n".join(
            f'<section id="{s.name}"><h2>{s.heading}</h2>{s.html}</section>' for s in sections
        ),
        # In base 64, no name can end the element that holds it.
        data=b64encode(gzip.compress(document.encode(), compresslevel=4, mtime=0)).decode(),
        script=script,
        script_hash=b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return html.encode()


def warnings_html(warnings: Iterable[str]) -> str:
    """A box of warnings on the protocol, to stand apart from the verdict. Empty without any."""
    if warnings := list(warnings):
        return f'<div class="protocol-warnings">{as_html(show_protocol_warnings, warnings)}</div>'
    return ""


def delay_plot_html(points: Sequence[DelayPoint], y_label: str, beside_html: str = "") -> str:
    """The plot of throughput against delay, or a line that says why there is none."""
    display = HtmlDisplay()
    if points:
        display.line(lead="Throughput against delay")
        figure = delay_figure(points, y_label, _FIGURE_WIDTH_IN)
        display.figure(figure, "Throughput against delay; up and to the right is better")
    else:
        display.line("Delay and loss were not measured.")
    return f'<div class="charts apart">{display.html()}{beside_html}</div>'


def gallery(
    errors: Mapping[ReceiverKey, float], chart_of: Callable[[ReceiverKey], Chart]
) -> list[dict[str, Any]]:
    """Return the data of the gallery, which is a small chart for each receiver.

    Receivers keep the order of `errors`. Their `rank` counts from the worst, and the worst get more
    points.
    """
    worst_first = sorted(errors, key=lambda key: -errors[key])[:_MAX_GALLERY_CHARTS]
    points_each = min(max(_POINTS_IN_GALLERY // max(len(errors), 1), _MIN_POINTS), _MAX_POINTS)
    charts = {
        key: _chart_data(
            chart_of(key), max(points_each, _DETAILED_POINTS if rank < _DETAILED_CHARTS else 0)
        )
        for rank, key in enumerate(worst_first)
    }
    ranks = {key: rank for rank, key in enumerate(worst_first)}
    return [
        {"session": k[0], "host": k[1], "rank": ranks.get(k, len(ranks)), "chart": charts.get(k)}
        for k in errors
    ]


def _points_for(chart: Chart) -> int:
    return min(_POINTS_IN_CHART // max(len(chart.curves), 1), _MAX_POINTS)


def _chart_data(chart: Chart, points: int) -> dict[str, Any]:
    """A chart as JSON, with at most `points` values in each curve."""
    chart = chart.decimated(points)
    curves = [vars(curve) | {"values": _rounded(curve.values)} for curve in chart.curves]
    return vars(chart) | {"curves": curves}


def _rounded(values: Floats) -> list[float | None]:
    """Round to the four significant digits that a tooltip shows. A gap becomes None."""
    with np.errstate(all="ignore"):
        # 1e22 is the largest power of ten that a float holds exactly, so results print short.
        scales = 10.0 ** np.clip(3 - np.floor(np.log10(np.abs(values))), -300, 22)
        rounded = np.round(values * scales) / scales
    return list(np.where(np.isfinite(rounded), rounded.astype(object), np.array(None)))


def _asset(name: str) -> str:
    return (
        files("emulation.reporting")
        .joinpath("assets", *name.split("/"))
        .read_text(encoding="utf-8")
    )
