"""Reads a link list: finds the role of each column, and makes an edge of each row."""

import re
from difflib import get_close_matches

from topologies.entries.values import parse_name
from topologies.errors import InputError
from topologies.files.headings import Column, is_bare_number
from topologies.files.table import Table, TableKind, best_delimiter, split_table, with_decimal_point
from topologies.networks.formats.columns import HEADINGS, is_header, is_link, set_value
from topologies.networks.formats.edge_list import is_edge_list, read_edge_list
from topologies.networks.formats.inet import find_counts, read_inet
from topologies.networks.formats.markdown import strip_markdown
from topologies.networks.formats.spaces import check_widths, has_spaces_between_columns, with_tabs
from topologies.networks.formats.totals import without_totals
from topologies.networks.raw import Edge, RawNetwork, check_counts, errors_at

_DEFAULT_COLUMNS = ("from", "to", "capacity", "delay", "loss", "queue")
"""The columns of a file without a header."""
_EXAMPLE_HEADINGS = {"capacity": "capacity (Mbit/s)", "delay": "delay (ms)"}
"""The columns for which a mistyped heading is an error, each with a heading to suggest."""
_MIN_HEADING_SIMILARITY = 0.8
"""Stricter than for other suggestions, since a match here refuses the file."""
_NO_VALUE = ("", "-", "n/a", "na", "nan", "null", "none")


def read_table(text: str) -> RawNetwork:
    """Read a link list, or one of the two formats that look like one: Inet's and networkx's."""
    text, notes = strip_markdown(text)
    raw = read_edge_list(text) if is_edge_list(text) else _read_rows(text)
    raw.notes[:0] = notes
    return raw


def _read_rows(text: str) -> RawNetwork:
    kind = TableKind(HEADINGS, is_header, is_link, _fit)
    if is_spaced := has_spaces_between_columns(text, *best_delimiter(text, kind)):
        text, kind = with_tabs(text), kind._replace(delimiters="\t")
    table = split_table(text, kind)
    # A comment may look like a second header.
    table = table._replace(rows=[row for row in table.rows if not row[1][0].startswith("#")])
    if table.header:
        line, header = table.header
        columns = _columns(header, f"line {line}", table.notes)
        table = without_totals(table, {column.role: index for index, column in columns.items()})
    elif (counts := find_counts(table.rows)) is not None:
        return read_inet(table.rows[counts:])
    else:
        table = without_totals(table, {role: n for n, role in enumerate(_DEFAULT_COLUMNS)})
        header, table = _assume_header(table, table.notes)
        columns = dict(enumerate(map(Column, header)))
    if is_spaced:
        check_widths(table)
    raw = RawNetwork("link list", notes=table.notes, missing_delay_is_zero=True)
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
    return any(map(is_header, rows)), sum(len(cells) > 1 for cells in rows)


def _assume_header(table: Table, notes: list[str]) -> tuple[list[str], Table]:
    """The usual columns' names, and the table from its first link on."""
    rows = table.rows
    start = next((index for index, (_, cells) in enumerate(rows) if len(cells) > 1), None)
    if start is None:
        raise InputError("found no links; expected rows such as `a,b,10Mbit,5ms`")
    line, cells = rows[start]
    if start:
        notes.append(f"the text above line {line} was taken as a title")
    if len(cells) > 2 and cells[2].lower() not in _NO_VALUE and not cells[2][0].isdigit():
        cause = "these are neither a link nor known columns; name them from, to, capacity, delay"
        raise InputError(cause, place=f"line {line}")
    header = list(_DEFAULT_COLUMNS[: max(len(cells) for _, cells in rows)])
    notes.append(f"no header, so the columns from line {line} on were taken as {', '.join(header)}")
    if len(cells) > 2 and is_bare_number(cells[2]):
        notes.append(
            "the third column has no unit, and was taken as Mbit/s; if it is no capacity, add a "
            "header that names it, such as `weight` or `delay_ms` after `from` and `to`"
        )
    return header, table._replace(rows=rows[start:])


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
