"""Where to draw a network's nodes. The same network always gets the same places."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from emulation.results.samples import Floats

Point = tuple[float, float]
Edge = tuple[str, str]

_MOST_ROWS = 32
_MOST_SPRUNG_NODES = 150
_ROW_HEIGHT = 0.05
_HEIGHTS = 0.2, 0.7


def place_nodes(edges: Sequence[Edge], sources: Sequence[str]) -> tuple[dict[str, Point], float]:
    """Places between 0 and 1 each way, and the best height as a share of the width.

    A small tree grows from left to right, another small network is held by springs, and a large
    one stands in rings around its first source.
    """
    neighbours: dict[str, list[str]] = {}
    for a, b in edges:
        neighbours.setdefault(a, []).append(b)
        neighbours.setdefault(b, []).append(a)
    roots, children = _spanning_forest(neighbours, sources)
    nodes = list(children)
    depths, rows = _depths_and_rows(roots, children).T
    row_count = rows.max() + 1
    if len(edges) == len(nodes) - len(roots) and row_count <= _MOST_ROWS:
        points, height = np.column_stack([depths, rows]), row_count * _ROW_HEIGHT
    elif len(nodes) <= _MOST_SPRUNG_NODES and len(roots) == 1 and len(edges) >= len(nodes):
        points = _sprung(nodes, edges, _rings(depths, rows / row_count))
        height = max(np.ptp(points[:, 1]) / np.ptp(points[:, 0]), math.sqrt(len(nodes)) / 12)
    else:
        points, height = _rings(depths + (len(roots) > 1), rows / row_count), math.inf
    spans = np.ptp(points, axis=0)
    points = np.where(spans > 1e-9, (points - points.min(axis=0)) / np.maximum(spans, 1e-9), 0.5)
    places = {node: (x, y) for node, (x, y) in zip(nodes, points.round(5).tolist(), strict=True)}
    return places, float(np.clip(height, *_HEIGHTS))


def _spanning_forest(
    neighbours: Mapping[str, list[str]], sources: Sequence[str]
) -> tuple[list[str], dict[str, list[str]]]:
    """Breadth first, from the sources where they can be roots. Parents come before children."""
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
    """Each leaf has a row of its own, and a parent stands in the middle of its leaves."""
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
    return np.column_stack([radii * np.cos(math.tau * turns), radii * np.sin(math.tau * turns)])


def _sprung(nodes: Sequence[str], edges: Sequence[Edge], start: Floats) -> Floats:
    """Kamada and Kawai's layout, with its long way across and the first node on the left."""
    import networkx as nx

    places = nx.kamada_kawai_layout(nx.Graph(edges), pos=dict(zip(nodes, start, strict=True)))
    points = np.array([places[node] for node in nodes])
    points = points @ np.linalg.svd(points, full_matrices=False).Vh.T
    return np.asarray(np.where(points[0] > 0, -points, points))
