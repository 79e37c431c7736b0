"""Rows of totals in a link list, which must not become links."""

import math
import re
from collections import Counter
from collections.abc import Mapping

from hostapps.units import parse_rate_mbps
from topologies.files.table import Row, Table, with_decimal_point
from topologies.networks.raw import format_count, format_names

_LABEL = re.compile(
    r"[*_]*((grand |sub-?)?totals?|sum|average|mean|summe|gesamt|totale|totaal|somme)\b"
    r"( links| capacity| bandwidth| \(.*\))?[\s:*_]*",
    re.IGNORECASE,
)
_SUM_TOLERANCE = 1e-3
"""A spreadsheet may show a sum with fewer digits than it has."""


def without_totals(table: Table, index_of: Mapping[str, int]) -> Table:
    """The table without its rows of totals, and with a note on them.

    `index_of` has the column of each role. A row of totals has a label such as `Total`, and no
    node beside it. The last row needs no label if it holds the sum of the capacities.
    """

    def ends(row: Row) -> list[str]:
        return [_cell(row, index_of[role]) for role in ("from", "to")]

    # Where spaces part the cells, a label such as `Grand total` fills both ends.
    totals = {row[0] for row in table.rows if all(ends(row)) and _is_label(" ".join(ends(row)))}
    labelled = totals | {row[0] for row in table.rows if any(map(_is_label, row[1]))}
    nodes = Counter(end for row in table.rows if row[0] not in labelled for end in ends(row))

    def is_total(row: Row) -> bool:
        # A node may be called `sum`. Its link then has a name at its other end, not a number.
        others = [end for end in ends(row) if end.strip("-") and not _is_label(end)]
        if len(others) != 1 or not any(map(_is_label, ends(row))):
            return not others
        says_total = any("total" in end.lower() for end in ends(row))
        return others[0][0].isdigit() and (says_total or not nodes[others[0]])

    totals |= {row[0] for row in table.rows if row[0] in labelled and is_total(row)}
    rows = [row for row in table.rows if row[0] not in totals]
    if len(rows) > 2 and not any(ends(rows[-1])) and _ends_in_sum(table, rows, index_of):
        totals.add(rows.pop()[0])
    if not totals:
        return table
    lines = format_names([f"line {line}" for line in sorted(totals)])
    note = f"skipped {format_count(len(totals), 'row')} of totals: {lines}"
    return table._replace(rows=rows, notes=[*table.notes, note])


def _is_label(cell: str) -> bool:
    return bool(_LABEL.fullmatch(cell))


def _cell(row: Row, index: int) -> str:
    return row[1][index] if index < len(row[1]) else ""


def _ends_in_sum(table: Table, rows: list[Row], index_of: Mapping[str, int]) -> bool:
    """Whether the last row's capacity is the sum of those above."""
    if (index := index_of.get("capacity")) is None:
        return False
    mark = table.decimal_mark([index])
    try:
        *above, last = (parse_rate_mbps(with_decimal_point(_cell(r, index), mark)) for r in rows)
    except ValueError:
        return False
    return math.isclose(sum(above), last, rel_tol=_SUM_TOLERANCE)
