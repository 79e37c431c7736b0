"""The table of rates during a run, padded by hand because a Rich table is slow to lay out."""

import heapq
import math
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

from rich.cells import cell_len, set_cell_size
from rich.text import Text

from emulation.planning.deployment import Deployment
from emulation.results.phases import SETTLED_WITHIN, Phase, relative_error
from emulation.results.receivers import error_beyond_rounding
from emulation.results.samples import WINDOW_S
from emulation.screen import abs_error, format_number, printable, shortened
from hostapps.agent import Address
from hostapps.node import Reading
from hostapps.units import mbps

_WINDOW_S = 1.0
"""The time over which a rate is measured. A shorter one follows changes sooner, and is noisier."""
_NUMBER_CELLS = 10
"""The width of a column of numbers, in terminal cells: the longest heading and a space."""
_GAUGE_CELLS = 12
"""The length of the bar for a rate that equals its optimum."""
_MAX_GAUGE_RATIO = 1.5
"""The bar ends at this multiple of the optimum, which shows an overshoot and still fits a line."""
_CELLS_AFTER_NAME = 60
"""Four columns of numbers, a space, and the longest bar with its mark."""
_MIN_NAME_CELLS = 8
"""In a narrow terminal names keep this much, and the line's end is cropped instead."""
_HEADINGS = ("requested", "measured", "optimal", "error")


class Row(NamedTuple):
    name: str
    requested_mbps: float
    measured_mbps: float
    optimal_mbps: float
    error: float
    """Relative to the optimum. With layers, what is left after rounding to whole layers."""
    session: str
    host: str


class LiveRates:
    """Keeps each receiver's latest request and its last second of byte counts."""

    def __init__(self, deployment: Deployment, phases: Sequence[Phase]) -> None:
        self._addresses = deployment.addresses
        self._numbers = {s.name: n for n, s in enumerate(deployment.scenario.sessions, start=1)}
        self._layers_mbps = {s.name: s.layers_mbps for s in deployment.scenario.sessions}
        self._phases = phases
        self._requested_mbps: dict[tuple[int, Address], float] = {}
        self._totals: dict[tuple[int, Address], deque[tuple[float, float]]] = defaultdict(deque)

    def take(self, time_s: float, readings: Sequence[Reading]) -> None:
        """Take one node's readings."""
        for metric, session, host, _, value in readings:
            if metric == "requested_mbps":
                self._requested_mbps[session, host] = value
            elif metric == "received_bytes":
                totals = self._totals[session, host]
                totals.append((time_s, value))
                while len(totals) > 2 and totals[1][0] <= time_s - _WINDOW_S:
                    totals.popleft()

    def lines(self, time_s: float, max_lines: int, width: int) -> list[Text]:
        """The table for the members at a time: a heading, a line for each, and a footer.

        If that is more than `max_lines`, only the members with the worst errors are shown.
        """
        rows = self.rows(time_s)
        if not rows or max_lines < 3:
            return []
        near = sum(abs(row.error) <= SETTLED_WITHIN for row in rows)
        footer = f"{near:,} of {len(rows):,} within {SETTLED_WITHIN:.0%} over the last second"
        if any(self._layers_mbps.values()):
            footer += ", beyond rounding"
        if len(rows) > max_lines - 2:
            rows = heapq.nlargest(max_lines - 2, rows, key=lambda row: abs_error(row.error))
            footer += f"; the worst {len(rows)}"
        names = [
            shortened(printable(row.name), max(width - _CELLS_AFTER_NAME, _MIN_NAME_CELLS))
            for row in rows
        ]
        cells = max(map(cell_len, ["Mbit/s", *names]))
        head = Text(_padded("Mbit/s", cells, _HEADINGS), style="bold")
        body = (_line(name, cells, row) for name, row in zip(names, rows, strict=True))
        return [head, *body, Text(footer, style="dim")]

    def rows(self, time_s: float) -> list[Row]:
        """A row for each receiver that is owed a rate at a time."""
        phase = self._phases[bisect_right(self._phases, time_s, key=lambda p: p.start_s) - 1]
        optima_mbps = phase.optimum.rates_mbps
        if phase.by_second:
            second = int((time_s - phase.start_s) / WINDOW_S)
            optima_mbps = phase.by_second[min(second, len(phase.by_second) - 1)]
        rows = []
        for (session, host), optimal_mbps in optima_mbps.items():
            key = self._numbers[session], self._addresses[host]
            # A request for host 0 is for the whole session. The receiver's own overrides it.
            requested_mbps = self._requested_mbps.get((key[0], 0), math.nan)
            requested_mbps = self._requested_mbps.get(key, requested_mbps)
            measured_mbps, totals = math.nan, self._totals[key]
            if totals and (span_s := totals[-1][0] - totals[0][0]) > 0:
                measured_mbps = mbps(totals[-1][1] - totals[0][1], span_s)
            name = host if len(self._numbers) == 1 else f"{session} / {host}"
            error = relative_error(measured_mbps, optimal_mbps)
            if layers_mbps := self._layers_mbps[session]:
                error = error_beyond_rounding(measured_mbps, optimal_mbps, layers_mbps)
            rows.append(
                Row(name, requested_mbps, measured_mbps, optimal_mbps, error, session, host)
            )
        return rows


def _line(name: str, name_cells: int, row: Row) -> Text:
    """One receiver's numbers, and a bar of its measured rate with `|` at the optimum."""
    is_known = not math.isnan(row.error)
    numbers = [*map(format_number, row[1:4]), f"{row.error:+z.1%}" if is_known else "-"]
    ratio = 1 + relative_error(row.measured_mbps, row.optimal_mbps)
    filled = 0 if math.isnan(ratio) else round(_GAUGE_CELLS * min(ratio, _MAX_GAUGE_RATIO))
    gauge = ("=" * filled).ljust(_GAUGE_CELLS)
    gauge = f"{gauge[:_GAUGE_CELLS]}|{gauge[_GAUGE_CELLS:]}"
    color = "green" if abs(row.error) <= SETTLED_WITHIN else "yellow"
    return Text.assemble(_padded(name, name_cells, numbers), " ", (gauge, color))


def _padded(name: str, name_cells: int, numbers: Sequence[str]) -> str:
    return set_cell_size(name, name_cells) + "".join(f" {n:>{_NUMBER_CELLS - 1}}" for n in numbers)
