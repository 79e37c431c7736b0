"""Reads a link list in CSV or TSV: finds the role of each column, and makes an edge of each row."""

import re
from difflib import get_close_matches

from hostapps.units import parse_rate_mbps
from topologies.entries.values import parse_name
from topologies.errors import InputError
from topologies.files.headings import Column, is_bare_number
from topologies.files.table import Table, TableKind, split_table, with_decimal_point
from topologies.networks.formats.columns import HEADINGS, set_value
from topologies.networks.raw import Edge, RawNetwork, check_counts, errors_at

_DEFAULT_COLUMNS = ("from", "to", "capacity", "delay", "loss", "queue")
"""The columns of a file without a header."""
_EXAMPLE_HEADINGS = {"capacity": "capacity (Mbit/s)", "delay": "delay (ms)"}
"""The columns for which a mistyped heading is an error, each with a heading to suggest."""
_MIN_HEADING_SIMILARITY = 0.8
"""Stricter than for other suggestions, since a match here refuses the file."""
_NO_VALUE = ("", "-", "n/a", "na", "nan", "null", "none")


def read_table(text: str) -> RawNetwork:
    table = split_table(text, TableKind(HEADINGS, _is_header, _is_link, _fit))
    raw = RawNetwork("link list", notes=table.notes, missing_delay_is_zero=True)
    if table.header:
        line, header = table.header
        columns = _columns(header, f"line {line}", raw.notes)
    else:
        header, table = _assume_header(table, raw.notes)
        columns = dict(enumerate(map(Column, header)))
    check_counts(links=len(table.rows))
    numeric = [index for index, column in columns.items() if column.role not in ("from", "to")]
    decimal_mark = table.decimal_mark(numeric)
    for line, cells in table.rows:
        table.check_width((line, cells), len(header))
        edge = _edge(f"line {line}", cells, header, columns, decimal_mark)
        raw.nodes.update(dict.fromkeys(edge.ends))
        raw.edges.append(edge)
    return raw


def _fit(rows: list[list[str]]) -> tuple[bool, int]:
    """How well a delimiter fits: whether it reveals a header, and how many rows it splits."""
    return any(map(_is_header, rows)), sum(len(cells) > 1 for cells in rows)


def _is_header(cells: list[str]) -> bool:
    """Whether a row holds the names of columns, and no numbers.

    `a` and `b` may name columns or nodes, so a row of single letters is taken as a link.
    """
    cells = [cell.lstrip("# ") for cell in cells]
    roles = {column.role for cell in cells if (column := HEADINGS.column_for(cell))}
    if any(cell[:1].isdigit() for cell in cells) or len(cells) < 2:
        return False
    only_letters = all(len(cell) == 1 for cell in cells)
    return bool(roles - {"from", "to"}) or ({"from", "to"} <= roles and not only_letters)


def _assume_header(table: Table, notes: list[str]) -> tuple[list[str], Table]:
    """The usual columns' names, and the table from its first link on."""
    rows = table.rows
    start = next((index for index, (_, cells) in enumerate(rows) if len(cells) > 1), None)
    if start is None:
        raise InputError("found no links; expected rows such as `a,b,10Mbit,5ms`")
    line, cells = rows[start]
    if len(cells) > 2 and cells[2] and not cells[2][0].isdigit():
        cause = "these are neither a link nor known columns; name them from, to, capacity, delay"
        raise InputError(cause, place=f"line {line}")
    header = list(_DEFAULT_COLUMNS[: max(len(cells) for _, cells in rows)])
    notes.append(f"no header, so the columns from line {line} on were taken as {', '.join(header)}")
    return header, table._replace(rows=rows[start:])


def _is_link(cells: list[str]) -> bool:
    """Whether a row reads as a link with a capacity, and so cannot be a title."""
    try:
        return len(cells) > 2 and parse_rate_mbps(cells[2]) > 0
    except ValueError:
        return False


def _columns(header: list[str], place: str, notes: list[str]) -> dict[int, Column]:
    """The meaning of each column that has one, by index. The two ends must be among them."""
    columns: dict[int, Column] = {}
    for index, name in enumerate(header):
        if (column := HEADINGS.column_for(name)) is None:
            continue
        for other, taken in columns.items():
            if taken.role == column.role:
                cause = f"the column {column.role!r} is given twice: {header[other]!r} and {name!r}"
                raise InputError(cause, place=place)
        columns[index] = column
    unknown = [index for index, name in enumerate(header) if name and index not in columns]
    missing = {"from", "to"} - {column.role for column in columns.values()}
    if len(missing) == 2 and len(unknown) == 2:
        first, second = unknown
        columns |= {first: Column("from"), second: Column("to")}
        notes.append(f"the columns {header[first]!r} and {header[second]!r} were taken as the ends")
    elif missing:
        cause = f"no column is named {' or '.join(sorted(missing))}; found {', '.join(header)}"
        raise InputError(cause, place=place)
    taken_roles = {column.role for column in columns.values()}
    for name in (header[index] for index in unknown if index not in columns):
        # If a mistyped heading were ignored, every link's value would be a guess.
        if (role := _resembled_role(name)) and role not in taken_roles:
            cause = f"cannot read the heading {name!r}; write it like {_EXAMPLE_HEADINGS[role]!r}"
            raise InputError(cause, place=place)
        notes.append(f"the column {name!r} was ignored")
    return columns


def _resembled_role(heading: str) -> str | None:
    """`capacity` or `delay`, if a word of an unknown heading is close to a name for it."""
    words = [name for name, role in HEADINGS.roles.items() if role in _EXAMPLE_HEADINGS]
    for word in re.findall(r"[a-z]+", heading.lower()):
        if nearest := get_close_matches(word, words, n=1, cutoff=_MIN_HEADING_SIMILARITY):
            return HEADINGS.roles[nearest[0]]
    return None


def _edge(
    place: str, cells: list[str], header: list[str], columns: dict[int, Column], decimal_mark: str
) -> Edge:
    """The edge for one row. It is directed, so that a row the other way is the same link."""
    by_role = {column.role: index for index, column in columns.items()}
    cells = cells + [""] * (len(header) - len(cells))
    ends = []
    for index in by_role.pop("from"), by_role.pop("to"):
        with errors_at(place, f"column {header[index]!r}"):
            if not cells[index]:
                raise ValueError("is empty, but a link needs two ends")
            ends.append(parse_name(cells[index]))
    edge = Edge((ends[0], ends[1]), place, directed=True)
    for role, index in sorted(by_role.items(), key=lambda item: item[0] == "distance"):
        cell, column = cells[index], columns[index]
        if cell.lower() in _NO_VALUE:
            continue
        with errors_at(place, f"column {header[index]!r}"):
            if role == "delay" and not column.unit and is_bare_number(cell) and cell.strip("0.,"):
                raise ValueError(f"{cell} needs its unit; write {cell}ms, or head it `delay (ms)`")
            set_value(edge, column, with_decimal_point(cell, decimal_mark))
    return edge
