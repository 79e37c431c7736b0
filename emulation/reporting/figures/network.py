"""The network in one phase, as a Matplotlib figure. Positions are in inches."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from emulation.reporting.charts.chart import MAX_CURVES_DRAWN
from emulation.reporting.charts.network import NetworkDrawing
from emulation.reporting.figures.style import BLACK, GREY, RED, line_style, paper_style, safe_label
from topologies.routing.routes import Channel, Route

Style = dict[str, Any]
"""Keyword arguments for Matplotlib."""

_NODE_STYLES: dict[str, Style] = {
    "source": {"marker": "s", "color": BLACK},
    "receiver": {"marker": "o", "color": BLACK, "markerfacecolor": "white"},
    "other node": {"marker": "o", "color": "0.8"},
    "crashed": {"marker": "X", "color": RED},
}
_NAMED_NODES_PER_IN = 10
"""With more nodes than this for each inch of width, names would overlap and are left out."""
_LABELLED_LINKS_PER_IN = 6
"""With more links than this for each inch of width, only bottlenecks show their capacity."""
_MAX_NAME_CHARS = 14
"""A longer name is shortened, lest it cover its neighbours."""
_MAX_BADGE_CHARS = 3
"""As many as fit inside a badge, which is a node drawn large enough to hold its name."""
_BADGE_PT = 15
"""The diameter of a badge."""
_DOT_PT = 5
"""The diameter of a node that is no badge."""
_CROWDED_SCALE = 0.35
"""Shrinks nodes and lines where there is no room for names, so that they stay apart."""
_TEXT_PT = 6.5
"""The smallest text of any figure, as the manual states."""
_LEGEND_COLUMN_IN = 1.1
"""The width that the longest legend entries need."""
_MAX_CURVATURE = 0.45
"""As a fraction of an arrow's length. It keeps a short arrow from becoming a loop."""
_CHARACTER_IN = 0.06
"""About the mean width of a character of a name, for the margins."""
_CURVATURE_IN = 0.4
"""How far an arrow's Bézier control point lies to its side, to clear the links below it."""
_LANE_IN = 0.04
"""Trees that share a link run in parallel lanes, this far apart."""


@paper_style()
def network_figure(drawing: NetworkDrawing, width_in: float) -> Figure:
    """Draw the network in one phase, which must be the only one in `drawing`.

    Trees are drawn if the sessions are few enough to tell apart, and names if there is room.
    """
    painter = _Painter(drawing, width_in)
    painter.draw_links()
    if len(drawing.sessions) <= MAX_CURVES_DRAWN:
        painter.draw_trees()
    painter.draw_nodes()
    if painter.has_room_for_names:
        painter.write_capacities(of_all=len(drawing.links) <= _LABELLED_LINKS_PER_IN * width_in)
    legend_entries = painter.legend_entries
    legend = painter.figure.legend(
        legend_entries.values(),
        legend_entries,
        loc="outside lower center",
        ncols=int(width_in / _LEGEND_COLUMN_IN),
    )
    for sample in legend.get_lines():
        sample.set_markersize(min(sample.get_markersize(), _DOT_PT))
    return painter.figure


class _Painter:
    """Draws one network's figure layer by layer, and collects the entries of its legend."""

    def __init__(self, drawing: NetworkDrawing, width_in: float) -> None:
        self._drawing = drawing
        (self._state,) = drawing.states
        ends = (link.between for link in drawing.links)
        self._links = dict(zip(ends, drawing.link_states[0], strict=True))
        self.has_room_for_names = len(drawing.positions) <= _NAMED_NODES_PER_IN * width_in
        longest = min(max(map(len, drawing.positions)), _MAX_NAME_CHARS)
        self._has_badges = self.has_room_for_names and longest <= _MAX_BADGE_CHARS
        self._scale = 1 if self.has_room_for_names else _CROWDED_SCALE
        self._node_pt = _BADGE_PT if self._has_badges else _DOT_PT * self._scale
        margin_in = max(0.25, _CHARACTER_IN * longest / 2 * self.has_room_for_names + 0.05)
        # Names need their height even in a narrow figure.
        height_in = drawing.height * max(width_in, 5.5 * self.has_room_for_names)
        size_in = np.array([width_in - 2 * margin_in, height_in])
        self._positions: dict[str, Any] = {
            node: size_in * (x, 1 - y) for node, (x, y) in drawing.positions.items()
        }
        self.figure = Figure(figsize=(width_in, height_in + 1.1), layout="constrained")
        self._axes = self.figure.add_subplot()
        self._axes.set_axis_off()
        self._axes.set(xlim=(-margin_in, width_in - margin_in), ylim=(-0.22, height_in + 0.22))
        self.legend_entries: dict[str, Line2D] = {}

    def draw_links(self) -> None:
        links = self._links
        full = {frozenset(ends) for ends, use in self._state.uses.items() if use.is_bottleneck}
        band = (
            {"alpha": 0.3, "linewidth": 8}
            if self.has_room_for_names
            else {"linewidth": 1.5, "zorder": 5}
        )
        self._draw_lines("bottleneck", [e for e in links if set(e) in full], color=RED, **band)
        working = [ends for ends in links if not links[ends].failed_directions]
        name = "link (Mbit/s)" if self.has_room_for_names else "link"
        self._draw_lines(name, working, color=GREY, linewidth=0.5 * self._scale)
        for count, name, dashes in ((1, "failed one way", "--"), (2, "failed link", ":")):
            failed = [ends for ends in links if links[ends].failed_directions == count]
            self._draw_lines(name, failed, color=RED, linewidth=0.8, linestyle=dashes)

    def draw_trees(self) -> None:
        """Draw an overlay as arrows between hosts, and any other tree along its links."""
        sessions = self._drawing.sessions
        for index, (session, color) in enumerate(zip(sessions, self._drawing.colors, strict=True)):
            routes = [r for (name, _), r in self._state.routes.items() if name == session.name]
            style: Style = line_style(color) | {"linewidth": self._scale}
            if session.delivery != "overlay":
                hops = {hop for route in routes for hop in pairwise(route)}
                self._draw_lane(hops, _LANE_IN * (index - (len(sessions) - 1) / 2), style)
            elif self.has_room_for_names:
                for route in routes:
                    self._draw_arrow(route, style)
            else:
                self._draw_lane({(route[0], route[-1]) for route in routes}, 0, style)
            self.legend_entries[f"{safe_label(session.name, 12)} tree"] = Line2D([], [], **style)

    def draw_nodes(self) -> None:
        kinds = dict.fromkeys(self._positions, "other node")
        kinds |= {host: "receiver" for _, host in self._state.routes}
        kinds |= {session.source: "source" for session in self._drawing.sessions}
        kinds |= dict.fromkeys(self._state.crashed, "crashed")
        for kind, style in _NODE_STYLES.items():
            if points := [
                position for node, position in self._positions.items() if kinds[node] == kind
            ]:
                size = max(self._node_pt, _DOT_PT * (kind in ("source", "crashed")))
                (self.legend_entries[kind],) = self._axes.plot(
                    *np.transpose(points), ls="", ms=size, mew=0.7 * self._scale, zorder=4, **style
                )
        for node, position in self._positions.items() if self.has_room_for_names else ():
            if self._has_badges:
                color = "white" if kinds[node] == "source" else BLACK
                self._write(position, safe_label(node), color=color)
            else:
                self._write(position + np.array([0, 0.1]), safe_label(node, _MAX_NAME_CHARS))

    def write_capacities(self, *, of_all: bool) -> None:
        """Write the capacity and delegates on all links in use, or on the bottlenecks alone."""
        background = {"facecolor": "white", "edgecolor": "none", "pad": 0.5, "alpha": 0.85}
        for (a, b), link in self._links.items():
            uses = [use for ends in ((a, b), (b, a)) if (use := self._state.uses.get(ends))]
            if link.failed_directions == 1 or any(of_all or use.is_bottleneck for use in uses):
                delegates = sorted(
                    {f"◆{safe_label(use.delegate, 8)}" for use in uses if use.delegate}
                )
                text = " ".join([link.label, *delegates])
                self._write((self._positions[a] + self._positions[b]) / 2, text, bbox=background)
                if "~" in link.label:
                    self.legend_entries["~ mean of a trace"] = Line2D([], [], ls="")
                if delegates:
                    self.legend_entries["delegate"] = Line2D(
                        [], [], ls="", marker="D", ms=3, color=BLACK
                    )

    def _write(self, position: Any, text: str, **style: Any) -> None:
        centred: Style = {
            "ha": "center",
            "va": "center_baseline",
            "color": BLACK,
            "in_layout": False,
        }
        self._axes.text(position[0], position[1], text, size=_TEXT_PT, zorder=6, **centred | style)

    def _draw_lines(self, name: str, pairs: Sequence[Channel], **style: Any) -> None:
        if pairs:
            lines = [[self._positions[a], self._positions[b]] for a, b in pairs]
            self._axes.add_collection(LineCollection(lines, **style))
            self.legend_entries[name] = Line2D([], [], **style)

    def _draw_lane(self, hops: set[Channel], offset_in: float, style: Style) -> None:
        """Draw a line beside each hop. Its ends are sorted, so both directions use one side."""
        points = []
        for a, b in sorted(map(sorted, hops)):
            dx, dy = self._positions[b] - self._positions[a]
            offset = np.array([-dy, dx]) * offset_in / (np.hypot(dx, dy) or 1)
            points += [self._positions[a] + offset, self._positions[b] + offset, (np.nan, np.nan)]
        self._axes.plot(*np.reshape(points, (-1, 2)).T, **style)

    def _draw_arrow(self, route: Route, style: Style) -> None:
        """Draw an arrow between a route's ends that curves away from the route's middle node."""
        start, middle, end = (self._positions[route[index]] for index in (0, len(route) // 2, -1))
        side = 1 if np.linalg.det([end - start, middle - start]) > 1e-9 else -1
        curvature = side * min(_MAX_CURVATURE, _CURVATURE_IN / (np.linalg.norm(end - start) or 1))
        arrow = FancyArrowPatch(
            start,
            end,
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={curvature}",
            mutation_scale=6,
            shrinkB=self._node_pt / 2,
            color=style["color"],
            linewidth=0.9,
            linestyle=(0, style["dashes"]) if style["dashes"] else "-",
        )
        self._axes.add_patch(arrow)
