"""The network in one phase, as a Matplotlib figure. Places are in inches."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from emulation.reporting.charts.chart import MOST_DRAWN
from emulation.reporting.charts.network import Drawing
from emulation.reporting.figures.style import BLACK, GREY, RED, label, line_style, paper_style
from topologies.routing.routes import Channel, Route

Look = dict[str, Any]

_NODES: dict[str, Look] = {
    "source": {"marker": "s", "color": BLACK},
    "receiver": {"marker": "o", "color": BLACK, "markerfacecolor": "white"},
    "other node": {"marker": "o", "color": "0.8"},
    "crashed": {"marker": "X", "color": RED},
}
_NAMED_NODES_PER_IN = 10
_LABELLED_LINKS_PER_IN = 6
_LONGEST_NAME, _LONGEST_IN_BADGE = 14, 3
_BADGE_PT, _DOT_PT = 15, 5
_CHARACTER_IN = 0.06
_BOW_IN = 0.4
_LANE_IN = 0.04


@paper_style()
def network_figure(drawing: Drawing, width_in: float) -> Figure:
    """Trees are drawn for as many sessions as can be told apart, and names where there is room."""
    sketch = _Sketch(drawing, width_in)
    sketch.draw_links()
    if len(drawing.sessions) <= MOST_DRAWN:
        sketch.draw_trees()
    sketch.draw_nodes()
    if sketch.has_room:
        sketch.write_capacities(of_all=len(drawing.links) <= _LABELLED_LINKS_PER_IN * width_in)
    key = sketch.key
    legend = sketch.figure.legend(
        key.values(), key, loc="outside lower center", ncols=int(width_in / 1.1)
    )
    for sample in legend.get_lines():
        sample.set_markersize(min(sample.get_markersize(), _DOT_PT))
    return sketch.figure


class _Sketch:
    def __init__(self, drawing: Drawing, width_in: float) -> None:
        self._drawing = drawing
        (self._state,) = drawing.states
        self.has_room = len(drawing.places) <= _NAMED_NODES_PER_IN * width_in
        longest = min(max(map(len, drawing.places)), _LONGEST_NAME)
        self._has_badges = self.has_room and longest <= _LONGEST_IN_BADGE
        self._scale = 1 if self.has_room else 0.35
        self._node_pt = _BADGE_PT if self._has_badges else _DOT_PT * self._scale
        margin_in = max(0.25, _CHARACTER_IN * longest / 2 * self.has_room + 0.05)
        height_in = drawing.height * max(width_in, 5.5 * self.has_room)
        size_in = np.array([width_in - 2 * margin_in, height_in])
        self._places: dict[str, Any] = {
            node: size_in * (x, 1 - y) for node, (x, y) in drawing.places.items()
        }
        self.figure = Figure(figsize=(width_in, height_in + 1.1), layout="constrained")
        self._axes = self.figure.add_subplot()
        self._axes.set_axis_off()
        self._axes.set(xlim=(-margin_in, width_in - margin_in), ylim=(-0.22, height_in + 0.22))
        self.key: dict[str, Line2D] = {}

    def draw_links(self) -> None:
        links = [link.between for link in self._drawing.links]
        capacities_mbps = self._state.capacities_mbps
        full = {frozenset(ends) for ends, use in self._state.uses.items() if use.is_bottleneck}
        band = {"alpha": 0.3, "linewidth": 8} if self.has_room else {"linewidth": 1.5, "zorder": 5}
        self._draw_lines("bottleneck", [e for e in links if set(e) in full], color=RED, **band)
        working = [ends for ends in links if capacities_mbps[ends]]
        name = "link (Mbit/s)" if self.has_room else "link"
        self._draw_lines(name, working, color=GREY, linewidth=0.5 * self._scale)
        failed = [ends for ends in links if not capacities_mbps[ends]]
        self._draw_lines("failed link", failed, color=RED, linewidth=0.8, linestyle=":")

    def draw_trees(self) -> None:
        """An overlay's edges join hosts. Another tree follows the links, in a lane of its own."""
        sessions = self._drawing.sessions
        for index, (session, color) in enumerate(zip(sessions, self._drawing.colors, strict=True)):
            routes = [r for (name, _), r in self._state.routes.items() if name == session.name]
            look: Look = line_style(color) | {"linewidth": self._scale}
            if session.delivery != "overlay":
                hops = {hop for route in routes for hop in pairwise(route)}
                self._draw_lane(hops, _LANE_IN * (index - (len(sessions) - 1) / 2), look)
            elif self.has_room:
                for route in routes:
                    self._draw_arrow(route, look)
            else:
                self._draw_lane({(route[0], route[-1]) for route in routes}, 0, look)
            self.key[f"{label(session.name, 12)} tree"] = Line2D([], [], **look)

    def draw_nodes(self) -> None:
        kinds = dict.fromkeys(self._places, "other node")
        kinds |= {host: "receiver" for _, host in self._state.routes}
        kinds |= {session.source: "source" for session in self._drawing.sessions}
        kinds |= dict.fromkeys(self._state.crashed, "crashed")
        for kind, look in _NODES.items():
            if points := [place for node, place in self._places.items() if kinds[node] == kind]:
                size = max(self._node_pt, _DOT_PT * (kind in ("source", "crashed")))
                (self.key[kind],) = self._axes.plot(
                    *np.transpose(points), ls="", ms=size, mew=0.7 * self._scale, zorder=4, **look
                )
        for node, place in self._places.items() if self.has_room else ():
            if self._has_badges:
                color = "white" if kinds[node] == "source" else BLACK
                self._write(place, label(node), color=color)
            else:
                self._write(place + np.array([0, 0.1]), label(node, _LONGEST_NAME))

    def write_capacities(self, *, of_all: bool) -> None:
        """Of all links in use, or of the bottlenecks alone."""
        plate = {"facecolor": "white", "edgecolor": "none", "pad": 0.5, "alpha": 0.85}
        for a, b in (link.between for link in self._drawing.links):
            uses = [use for ends in ((a, b), (b, a)) if (use := self._state.uses.get(ends))]
            if any(of_all or use.is_bottleneck for use in uses):
                delegates = sorted({f"◆{label(use.delegate, 8)}" for use in uses if use.delegate})
                text = " ".join([f"{self._state.capacities_mbps[a, b]:.5g}", *delegates])
                self._write((self._places[a] + self._places[b]) / 2, text, bbox=plate)
                if delegates:
                    self.key["delegate"] = Line2D([], [], ls="", marker="D", ms=3, color=BLACK)

    def _write(self, place: Any, text: str, **look: Any) -> None:
        centred: Look = {
            "ha": "center",
            "va": "center_baseline",
            "color": BLACK,
            "in_layout": False,
        }
        self._axes.text(place[0], place[1], text, size=6.5, zorder=6, **centred | look)

    def _draw_lines(self, name: str, pairs: Sequence[Channel], **look: Any) -> None:
        if pairs:
            lines = [[self._places[a], self._places[b]] for a, b in pairs]
            self._axes.add_collection(LineCollection(lines, **look))
            self.key[name] = Line2D([], [], **look)

    def _draw_lane(self, hops: set[Channel], aside_in: float, look: Look) -> None:
        points = []
        for a, b in sorted(map(sorted, hops)):
            dx, dy = self._places[b] - self._places[a]
            aside = np.array([-dy, dx]) * aside_in / (np.hypot(dx, dy) or 1)
            points += [self._places[a] + aside, self._places[b] + aside, (np.nan, np.nan)]
        self._axes.plot(*np.reshape(points, (-1, 2)).T, **look)

    def _draw_arrow(self, route: Route, look: Look) -> None:
        """It bows away from the middle of its route."""
        start, middle, end = (self._places[route[index]] for index in (0, len(route) // 2, -1))
        side = 1 if np.linalg.det([end - start, middle - start]) > 1e-9 else -1
        bow = side * min(0.45, _BOW_IN / (np.linalg.norm(end - start) or 1))
        arrow = FancyArrowPatch(
            start,
            end,
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={bow}",
            mutation_scale=6,
            shrinkB=self._node_pt / 2,
            color=look["color"],
            linewidth=0.9,
            linestyle=(0, look["dashes"]) if look["dashes"] else "-",
        )
        self._axes.add_patch(arrow)
