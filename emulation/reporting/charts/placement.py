"""Where to draw a network's nodes. The same network always gets the same positions."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from emulation.results.samples import Floats

Point = tuple[float, float]
Edge = tuple[str, str]

_MAX_TREE_ROWS = 32
"""With more leaves than this in one column, their names would overlap."""
_MAX_SPRING_NODES = 150
"""A spring layout works on all pairs of nodes, so it would slow the report of a large run."""
_ROW_HEIGHT = 0.05
"""The height of one leaf's row in a tree. Like all heights here, it is a fraction of the width."""
_MIN_HEIGHT = 0.2
"""Leaves room for labels and arrows, even if all nodes are in one row."""
_MAX_HEIGHT = 0.7
"""Keeps a drawing wider than high, to fit a screen."""
_NODES_ACROSS = 12
"""About as many nodes as fit side by side. A spring layout of n nodes gets room for √n rows."""
_MIN_SPAN = 1e-9
"""Nodes that spread less than this along an axis are in one line, and are centred."""


def place_nodes(edges: Sequence[Edge], sources: Sequence[str]) -> tuple[dict[str, Point], float]:
    """Return each node's (x, y), between 0 and 1, and a height as a fraction of the width.

    A small tree grows from left to right. A small connected network with cycles gets a spring
    layout. Any other gets a radial one, with a ring for each distance from the first source.
    """
    neighbours: dict[str, list[str]] = {}
    for a, b in edges:
        neighbours.setdefault(a, []).append(b)
        neighbours.setdefault(b, []).append(a)
    roots, children = _spanning_forest(neighbours, sources)
    nodes = list(children)
    depths, rows = _depths_and_rows(roots, children).T
    row_count = rows.max() + 1
    if len(edges) == len(nodes) - len(roots) and row_count <= _MAX_TREE_ROWS:
        points, height = np.column_stack([depths, rows]), row_count * _ROW_HEIGHT
    elif len(nodes) <= _MAX_SPRING_NODES and len(roots) == 1 and len(edges) >= len(nodes):
        points = _spring_layout(nodes, edges, _rings(depths, rows / row_count))
        height = max(
            np.ptp(points[:, 1]) / np.ptp(points[:, 0]), math.sqrt(len(nodes)) / _NODES_ACROSS
        )
    else:
        points, height = _rings(depths + (len(roots) > 1), rows / row_count), math.inf
    spans = np.ptp(points, axis=0)
    scaled = (points - points.min(axis=0)) / np.maximum(spans, _MIN_SPAN)
    points = np.where(spans > _MIN_SPAN, scaled, 0.5)
    positions = {node: (x, y) for node, (x, y) in zip(nodes, points.round(5).tolist(), strict=True)}
    return positions, float(np.clip(height, _MIN_HEIGHT, _MAX_HEIGHT))


def _spanning_forest(
    neighbours: Mapping[str, list[str]], sources: Sequence[str]
) -> tuple[list[str], dict[str, list[str]]]:
    """Search breadth first, and return the roots and each node's children, parents first.

    A connected component's root is its first source, if it has one.
    """
    roots: list[str] = []
    children: dict[str, list[str]] = {}
    for root in (*sources, *neighbours):
        if root in neighbours and root not in children:
            roots.append(root)
            children[root] = []
            queue = [root]
            for node in queue:
                children[node] = [peer for peer in neighbours[node] if peer not in children]
                children.update((child, []) for child in children[node])
                queue += children[node]
    return roots, children


def _depths_and_rows(roots: Sequence[str], children: Mapping[str, list[str]]) -> Floats:
    """Return each node's (depth, row). A leaf has its own row, and a parent is amid its leaves."""
    leaves: dict[str, int] = {}
    for node in reversed(list(children)):
        leaves[node] = sum(leaves[child] for child in children[node]) or 1
    corners: dict[str, tuple[int, int]] = {}

    def stack(siblings: Sequence[str], depth: int, row: int) -> None:
        for sibling in siblings:
            corners[sibling] = depth, row
            row += leaves[sibling]

    stack(roots, 0, 0)
    for node, below in children.items():
        stack(below, corners[node][0] + 1, corners[node][1])
    return np.array([(corners[n][0], corners[n][1] + (leaves[n] - 1) / 2) for n in children])


def _rings(radii: Floats, turns: Floats) -> Floats:
    """Convert polar coordinates, with angles in whole turns, to (x, y)."""
    return np.column_stack([radii * np.cos(math.tau * turns), radii * np.sin(math.tau * turns)])


def _spring_layout(nodes: Sequence[str], edges: Sequence[Edge], start: Floats) -> Floats:
    """Kamada and Kawai's layout, with its long axis horizontal and the first node on the left."""
    import networkx as nx  # Heavy, and trees do not need it.

    positions = nx.kamada_kawai_layout(nx.Graph(edges), pos=dict(zip(nodes, start, strict=True)))
    points = np.array([positions[node] for node in nodes])
    # Rotate onto the principal axes.
    points = points @ np.linalg.svd(points, full_matrices=False).Vh.T
    return np.asarray(np.where(points[0] > 0, -points, points))
