"""The network in one phase, as a Matplotlib figure."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from emulation.reporting.charts import MOST_DRAWN
from emulation.reporting.network import Drawing
from emulation.reporting.style import BLACK, GREY, RED, label, line_style, paper_style
from topologies.scenario import Session

_BOTTLENECK: dict[str, Any] = {"color": RED, "alpha": 0.3}
_FAILED: dict[str, Any] = {"color": RED, "linewidth": 0.8, "linestyle": ":"}
_NODES: dict[str, dict[str, Any]] = {
    "source": {"marker": "s", "color": BLACK},
    "receiver": {"marker": "o", "color": BLACK, "markerfacecolor": "white"},
    "other node": {"marker": ".", "color": "0.4"},
    "crashed": {"marker": "X", "color": RED},
}
_NAMED_NODES_PER_IN = 10
_MARGIN_IN = 0.22
_LANE_IN = 0.022


@paper_style()
def network_figure(drawing: Drawing, sessions: Sequence[Session], width_in: float) -> Figure:
    """Trees are drawn for as many sessions as can be told apart, and names where there is room."""
    (state,) = drawing.states
    has_room = len(drawing.places) <= _NAMED_NODES_PER_IN * width_in
    inner_in = np.array([width_in - 2 * _MARGIN_IN, max(drawing.height * width_in, 1)])
    if has_room:
        inner_in[1] = max(inner_in[1], drawing.height * 5.5)
    places = {node: (x, 1 - y) * inner_in for node, (x, y) in drawing.places.items()}
    figure = Figure(figsize=(width_in, inner_in[1] + 1), layout="constrained")
    axes = figure.add_subplot()
    axes.set_axis_off()
    axes.set(xlim=(-_MARGIN_IN, inner_in[0] + _MARGIN_IN), ylim=(-0.15, inner_in[1] + 0.2))
    scale = 1 if has_room else 0.35
    key: dict[str, Any] = {}

    def draw_links(name: str, pairs: Sequence[Any], **look: Any) -> None:
        if pairs:
            axes.add_collection(LineCollection([[places[a], places[b]] for a, b in pairs], **look))
            key[name] = Line2D([], [], **look)

    links = [link.between for link in drawing.links]
    full = {frozenset(channel) for channel, use in state.uses.items() if use.is_bottleneck}
    draw_links(
        "bottleneck", [e for e in links if set(e) in full], linewidth=6 * scale, **_BOTTLENECK
    )
    working = [ends for ends in links if state.capacities_mbps[ends]]
    draw_links("link (Mbit/s)" if has_room else "link", working, color=GREY, linewidth=0.7 * scale)
    draw_links("failed link", [e for e in links if not state.capacities_mbps[e]], **_FAILED)
    if len(sessions) <= MOST_DRAWN:
        for index, session in enumerate(sessions):
            routes = [route for (name, _), route in state.routes.items() if name == session.name]
            look = line_style(index) | {"linewidth": max(scale, 0.4)}
            lane_in = _LANE_IN * (index - (len(sessions) - 1) / 2)
            _draw_tree(axes, places, routes, look, lane_in, session.delivery == "overlay", has_room)
            key[label(session.name, 16) + " "] = Line2D([], [], **look)

    kinds = dict.fromkeys(places, "other node")
    kinds |= {host: "receiver" for _, host in state.routes}
    kinds |= {session.source: "source" for session in sessions}
    kinds |= dict.fromkeys(state.crashed, "crashed")
    for kind, look in _NODES.items():
        if points := [place for node, place in places.items() if kinds[node] == kind]:
            size = 5 * (scale if kind in ("receiver", "other node") else 1)
            (key[kind],) = axes.plot(
                *np.transpose(points), ls="", ms=size, mew=0.7 * scale, zorder=4, **look
            )
    if has_room:
        _write_names(axes, drawing, places)
    if any(use.delegate for use in state.uses.values()) and has_room:
        key["delegate"] = Line2D([], [], ls="", marker="D", ms=3, color="0.25")
    figure.legend(key.values(), key, loc="outside lower center", ncols=int(width_in / 1.1))
    return figure


def _draw_tree(
    axes: Axes,
    places: dict[str, Any],
    routes: Sequence[Sequence[str]],
    look: dict[str, Any],
    lane_in: float,
    is_overlay: bool,
    has_room: bool,
) -> None:
    """An overlay's edges join hosts. Another tree follows the links, in a lane of its own."""
    if is_overlay and has_room:
        bowed = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=-0.3", "mutation_scale": 7}
        for route in routes:
            ends = places[route[0]], places[route[-1]]
            line = {"color": look["color"], "linestyle": (0, look["dashes"] or None)}
            axes.add_patch(FancyArrowPatch(*ends, shrinkA=3, shrinkB=3, lw=0.9, **bowed, **line))
        return
    hops = (
        {(r[0], r[-1]) for r in routes} if is_overlay else {h for r in routes for h in pairwise(r)}
    )
    points = []
    for a, b in sorted(map(sorted, hops)):
        dx, dy = places[b] - places[a]
        aside = np.array([-dy, dx]) * lane_in / (np.hypot(dx, dy) or 1)
        points += [places[a] + aside, places[b] + aside, (np.nan, np.nan)]
    axes.plot(*np.reshape(points, (-1, 2)).T, **look)


def _write_names(axes: Axes, drawing: Drawing, places: dict[str, Any]) -> None:
    (state,) = drawing.states
    plate = {"facecolor": "white", "edgecolor": "none", "pad": 0.4, "alpha": 0.85}
    look: dict[str, Any] = {"ha": "center", "bbox": plate, "zorder": 5, "in_layout": False}
    for node, (x, y) in places.items():
        axes.text(x, y + 0.06, label(node, 12), size=7, va="bottom", **look)
    for link in drawing.links:
        a, b = link.between
        uses = [use for ends in ((a, b), (b, a)) if (use := state.uses.get(ends))]
        delegates = sorted({f"◆{label(use.delegate, 8)}" for use in uses if use.delegate})
        text = " ".join([f"{state.capacities_mbps[a, b]:.4g}", *delegates])
        x, y = (places[a] + places[b]) / 2
        axes.text(x, y, text, size=6, va="center", color="0.25", **look)
