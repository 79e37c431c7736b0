"""One HTML file that holds its scripts, styles and data, and may fetch nothing."""

import gzip
import hashlib
import json
from base64 import b64encode
from collections.abc import Callable, Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any, NamedTuple

import numpy as np

from emulation.reporting.charts.chart import Chart
from emulation.reporting.figures.style import COLORS
from emulation.results.samples import Floats, Key
from emulation.screen import printable

_STYLES = ("uplot/uPlot.min.css", "report.css")
_SCRIPTS = "uplot/uPlot.iife.min.js parts.js charts.js shapes.js network.js lists.js main.js"

_MOST_POINTS = 6000
"""Of one curve: every sample of a ten-minute run."""
_POINTS_IN_CHART = 24_000
_POINTS_IN_GALLERY = 100_000
_LEAST_POINTS = 120
_CLOSE_UPS, _CLOSE_UP_POINTS = 12, 1200
_MOST_IN_GALLERY = 2000


class Section(NamedTuple):
    """The scripts fill the sections named `network`, `rates` and `probes` further."""

    name: str
    heading: str
    charts: Sequence[Chart] = ()
    html: str = ""


def page(
    title: str, verdict_html: str, sections: Sequence[Section], data: Mapping[str, Any]
) -> bytes:
    charts = {s.name: [_chart_data(c, _points_for(c)) for c in s.charts] for s in sections}
    document = json.dumps({**data, "charts": charts, "palette": COLORS}, allow_nan=False)
    script = f"/*\n{_asset('uplot/LICENSE')}*/\n" + "\n".join(map(_asset, _SCRIPTS.split()))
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


def gallery(errors: Mapping[Key, float], chart_of: Callable[[Key], Chart]) -> list[dict[str, Any]]:
    """Each receiver with its chart, within a budget of points of which the worst get more."""
    worst_first = sorted(errors, key=lambda key: -errors[key])[:_MOST_IN_GALLERY]
    share = min(max(_POINTS_IN_GALLERY // max(len(errors), 1), _LEAST_POINTS), _MOST_POINTS)
    charts = {
        key: _chart_data(chart_of(key), max(share, _CLOSE_UP_POINTS if rank < _CLOSE_UPS else 0))
        for rank, key in enumerate(worst_first)
    }
    ranks = {key: rank for rank, key in enumerate(worst_first)}
    return [
        {"session": k[0], "host": k[1], "rank": ranks.get(k, len(ranks)), "chart": charts.get(k)}
        for k in errors
    ]


def _points_for(chart: Chart) -> int:
    return min(_POINTS_IN_CHART // max(len(chart.curves), 1), _MOST_POINTS)


def _chart_data(chart: Chart, points: int) -> dict[str, Any]:
    chart = chart.thinned(points)
    curves = [vars(curve) | {"values": _rounded(curve.values)} for curve in chart.curves]
    return vars(chart) | {"curves": curves}


def _rounded(values: Floats) -> list[float | None]:
    """To four digits, which is all that a chart or its tooltip shows."""
    with np.errstate(all="ignore"):
        scales = 10.0 ** np.clip(3 - np.floor(np.log10(np.abs(values))), -300, 22)
        rounded = np.round(values * scales) / scales
    return list(np.where(np.isfinite(rounded), rounded.astype(object), np.array(None)))


def _asset(name: str) -> str:
    return (
        files("emulation.reporting")
        .joinpath("assets", *name.split("/"))
        .read_text(encoding="utf-8")
    )
