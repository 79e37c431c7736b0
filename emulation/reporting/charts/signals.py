"""Charts of what the nodes reported in reports.csv, such as prices, marks and probes.

No protocol is named here: any metric that an agent reports gets a chart.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from emulation.reporting.charts.chart import (
    Chart,
    Curve,
    area,
    peak,
    ranked_by_area,
    ranked_chart,
    ratio,
)
from emulation.reporting.charts.history import OVERHEAD, History, rows_by
from emulation.results.samples import TimeSeries

TOP_LAYER = "top_layer"
"""A metric that nodes measure themselves, not the agents. It is drawn with the rates."""
_MAX_METRICS = 16
"""Bounds the page's size, however many metrics a user's protocol reports."""
_DIVERGED = 1e200
"""Beyond this a value is left out, as an infinite one is, because sums could overflow."""
_SHOWN_ELSEWHERE = {
    "requested_mbps",
    TOP_LAYER,
    "parent",
    "delegate",
    "probed_mbps",
    "probed_at_least_mbps",
}
"""Metrics that the charts of rates and probes, or the drawing of the network, already show."""
_SUBJECT = ["session", "host", "link_from", "link_to"]
"""The columns of `reports.csv` that say which receiver or link a value is about."""
_TYPICAL_PERCENTILE = 90
"""A metric's axis ends at twice this percentile, if a brief spike goes higher."""


def metric_charts(history: History) -> list[Chart]:
    """A chart for each metric that the agents reported, such as marks. Prices come first."""
    names = [n for n in history.rows_of_metric if n not in {*_SHOWN_ELSEWHERE, *OVERHEAD}]
    names.sort(key=lambda name: (not name.endswith("price"), name))
    charts = (metric_chart(history, name) for name in names[:_MAX_METRICS])
    return [chart for chart in charts if chart.curves]


def metric_chart(history: History, metric: str) -> Chart:
    """One metric's chart. It has no curves if the metric was never reported, or always 0."""
    title = metric.removesuffix("_mbps").replace("_", " ").capitalize()
    curves = (curve for _, curve in _reported_curves(history, metric))
    if metric.endswith("_mbps"):
        # A rate that a link offers matters where the link is full, not where it is high.
        loads = {curve.label: area(curve.values) for curve in history.links[0].curves}
        chart = ranked_chart(title, "Mbit/s", ((1 + loads.get(c.label, 0), c) for c in curves))
    else:
        chart = ranked_by_area(title, "", curves)
    if peak(chart.curves) > (top := 2 * peak(chart.curves, _TYPICAL_PERCENTILE)) > 0:
        return replace(chart, top=top)
    return chart


def probes_chart(history: History) -> Chart:
    """Each link's probed capacity in percent of its true one, the furthest off first."""

    def scored() -> Iterator[tuple[float, Curve]]:
        exact = dict(_reported_curves(history, "probed_mbps"))
        for subject, probed in _reported_curves(history, "probed_mbps", "probed_at_least_mbps"):
            if subject in exact and (channel := history.channel(*subject[2:])):
                # A lower bound that has replaced an exact probe is no estimate.
                values = np.where(probed.values == exact[subject].values, probed.values, np.nan)
                percent = 100 * ratio(values, history.capacity_mbps(channel))
                yield 1 + area(percent - 100), Curve(probed.label, percent)

    note = "A probe finds what cross traffic leaves. Lower bounds are not drawn."
    return replace(ranked_chart("Probed / true capacity", "%", scored(), note), guides=(100,))


def _reported_curves(history: History, *metrics: str) -> Iterator[tuple[tuple[str, ...], Curve]]:
    """Yield each subject of these metrics with its curve.

    A curve has a gap while its receiver is not a member, and from its reporter's crash until
    another node reports.
    """
    found = [
        history.rows_of_metric[metric] for metric in metrics if metric in history.rows_of_metric
    ]
    if not found:
        return
    reports = history.samples.reports.iloc[np.sort(np.concatenate(found))]
    crashes_s = {e.crash: e.at_s for e in history.scenario.events if e.crash}
    ends_s = np.array([crashes_s.get(node, math.inf) for node in reports["node"].tolist()])
    times_s, values = (reports[name].to_numpy(float) for name in ("time_s", "value"))
    values = np.where(np.abs(values) < _DIVERGED, values, np.nan)
    # What is about a receiver or a link is one curve, whoever reports it.
    is_about_node = (reports["host"] == "") & (reports["link_from"] == "")
    reports = reports.assign(node=reports["node"].astype(str).where(is_about_node, ""))
    for (node, *subject), rows in rows_by(reports, ["node", *_SUBJECT]).items():
        session, host, a, b = subject
        held = TimeSeries(times_s[rows], values[rows]).held(history.times_s)
        held[history.times_s > TimeSeries(times_s[rows], ends_s[rows]).held(history.times_s)] = (
            np.nan
        )
        if (session, host) in history.names:
            held = history.while_member((session, host), held)
        link = a and history.link_name(history.channel(a, b) or (a, b))
        names = (
            session if len(history.scenario.sessions) > 1 else "",
            host,
            link,
            node and f"at {node}",
        )
        yield tuple(subject), Curve(" ".join(filter(None, names)), held)
