"""Reads a link list in CSV or TSV, as a spreadsheet of any country saves it.

Nothing in such a file states its conventions, so they are inferred in turn: the delimiter, the
header row, the role and unit of each column, and the decimal mark. Then each row becomes an edge.
"""

import csv
import io
import re
from difflib import get_close_matches
from itertools import zip_longest

from hostapps.units import parse_rate_mbps
from topologies.entries.values import parse_name
from topologies.errors import InputError, over_limit
from topologies.limits import MAX_ATTRIBUTES
from topologies.networks.formats.columns import (
    KNOWN_NAMES,
    Column,
    column_for,
    is_bare_number,
    set_value,
)
from topologies.networks.raw import Edge, RawNetwork, check_counts, errors_at

Row = tuple[int, list[str]]
"""A line number, and the cells up to the last that holds anything."""

_DELIMITERS = "\t;,|"
"""If several fit a file equally well, the first wins. A comma may be a decimal mark."""
_SAMPLE_CHARACTERS = 20_000
"""How much of a file is split with each delimiter to choose one: some hundreds of rows."""
_DEFAULT_COLUMNS = ("from", "to", "capacity", "delay", "loss", "queue")
"""The columns of a file without a header."""
_EXAMPLE_HEADINGS = {"capacity": "capacity (Mbit/s)", "delay": "delay (ms)"}
"""The columns for which a mistyped heading is an error, each with a heading to suggest."""
_MIN_HEADING_SIMILARITY = 0.8
"""Stricter than for other suggestions, since a match here refuses the file."""
_GROUPED = {
    ".": re.compile(r"\d{1,3}(( \d{3})+|(,\d{3})+(?=\.)|(,\d{3}){2,})(?!\d)"),
    ",": re.compile(r"\d{1,3}(( \d{3})+|(\.\d{3})+(?=,)|(\.\d{3}){2,})(?!\d)"),
}
"""By decimal mark, digits in groups of three that can only be thousands."""
_NO_VALUE = ("", "-", "n/a", "na", "nan", "null", "none")
_ENDS_LIKE_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*(?![\d.,eE])")
"""A number such as `1,500` or `1.500.000`, which is no evidence of the decimal mark."""
_COULD_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(?![\d.,eE])")
"""A number such as `1,500`, which is either 1500 or 1.5."""


def read_table(text: str) -> RawNetwork:
    # Excel lets a first line such as `sep=;` name the delimiter.
    if stated := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        delimiter, text = stated[1], text[stated.end() :]
    else:
        delimiter = max(
            _DELIMITERS, key=lambda each: _delimiter_score(text[:_SAMPLE_CHARACTERS], each)
        )
    raw = RawNetwork("link list", missing_delay_is_zero=True)
    header, columns, rows = _split_header(_rows(text, delimiter, strict=True), raw.notes)
    check_counts(links=len(rows))
    numeric = [index for index, column in columns.items() if column.role not in ("from", "to")]
    decimal_mark = _decimal_mark([c for _, row in rows for c in _cells_at(row, numeric)], delimiter)
    for line, cells in rows:
        if len(cells) > len(header):
            cause = f"the row has {len(cells)} cells, but there are {len(header)} columns"
            if delimiter == ",":
                cause += "; quote any value that holds a comma, or write decimals with a point"
            raise InputError(cause, place=f"line {line}")
        edge = _edge(f"line {line}", cells, header, columns, decimal_mark)
        raw.nodes.update(dict.fromkeys(edge.ends))
        raw.edges.append(edge)
    return raw


def _cells_at(cells: list[str], indices: list[int]) -> list[str]:
    return [cells[index] for index in indices if index < len(cells)]


def _rows(text: str, delimiter: str, *, strict: bool) -> list[Row]:
    """Split the text into rows, without empty rows and `#` comments. A header may start with `#`.

    Without `strict`, bad quoting is no error, as when a delimiter is tried on part of a file.
    """
    if strict:  # spaces after a closing quote are harmless, but a strict reader refuses them
        text = re.sub(
            rf'(?<=[^\s{re.escape(delimiter)}]") +(?={re.escape(delimiter)}|\n|\Z)', "", text
        )
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    rows, line = [], 1
    try:
        for row in reader:
            cells = [_strip_formula(cell.strip()) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if strict and len(cells) > MAX_ATTRIBUTES:
                cause = over_limit("columns", len(cells), MAX_ATTRIBUTES)
                raise InputError(cause, place=f"line {line}")
            if cells and (not cells[0].startswith("#") or _is_header([cells[0][1:], *cells[1:]])):
                rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            cause = f"cannot split the row ({error}); is a quote left open?"
            raise InputError(cause, place=f"line {line}") from None
    return rows


def _strip_formula(cell: str) -> str:
    """The text of a cell such as `="010"`, which is how spreadsheets keep a leading zero."""
    return cell[2:-1] if cell.startswith('="') and cell[2:].endswith('"') else cell


def _delimiter_score(sample: str, delimiter: str) -> tuple[bool, int]:
    """How well a delimiter fits: whether it reveals a header, and how many rows it splits."""
    rows = [cells for _, cells in _rows(sample, delimiter, strict=False)]
    return any(map(_is_header, rows)), sum(len(cells) > 1 for cells in rows)


def _is_header(cells: list[str]) -> bool:
    """Whether a row holds the names of columns, and no numbers.

    `a` and `b` may name columns or nodes, so a row of single letters is taken as a link.
    """
    cells = [cell.lstrip("# ") for cell in cells]
    roles = {column.role for cell in cells if (column := column_for(cell))}
    if any(cell[:1].isdigit() for cell in cells) or len(cells) < 2:
        return False
    only_letters = all(len(cell) == 1 for cell in cells)
    return bool(roles - {"from", "to"}) or ({"from", "to"} <= roles and not only_letters)


def _split_header(
    rows: list[Row], notes: list[str]
) -> tuple[list[str], dict[int, Column], list[Row]]:
    """The columns' names, the meaning of those that have one, and the rows of links."""
    start = next((index for index, (_, cells) in enumerate(rows) if _is_header(cells)), None)
    if start is not None and not any(_is_link(cells) for _, cells in rows[:start]):
        line, cells = rows[start]
        header = [cell.lstrip("# ") for cell in cells]
        if start:
            notes.append(f"the text above the header on line {line} was taken as a title")
        links = [row for row in rows[start + 1 :] if row[1] != cells]
        if links and _is_units_row(header, links[0][1]):
            pairs = zip_longest(header, links.pop(0)[1], fillvalue="")
            header = [f"{name} {unit}" if _is_unit(name, unit) else name for name, unit in pairs]
        return header, _columns(header, f"line {line}", notes), links
    start = next((index for index, (_, cells) in enumerate(rows) if len(cells) > 1), None)
    if start is None:
        raise InputError("found no links; expected rows such as `a,b,10Mbit,5ms`")
    line, cells = rows[start]
    if len(cells) > 2 and cells[2] and not cells[2][0].isdigit():
        cause = "these are neither a link nor known columns; name them from, to, capacity, delay"
        raise InputError(cause, place=f"line {line}")
    header = list(_DEFAULT_COLUMNS[: max(len(cells) for _, cells in rows)])
    notes.append(f"no header, so the columns from line {line} on were taken as {', '.join(header)}")
    return header, dict(enumerate(map(Column, header))), rows[start:]


def _is_units_row(header: list[str], cells: list[str]) -> bool:
    """Whether the row below the header holds the columns' units, such as `Mbit/s` and `ms`."""
    has_digits = any(character.isdigit() for character in "".join(cells))
    pairs = [(name, cell) for name, cell in zip(header, cells, strict=False) if cell]
    return not has_digits and any(_is_unit(name, cell) for name, cell in pairs)


def _is_unit(heading: str, cell: str) -> bool:
    column = column_for(f"{heading} {cell}")
    return bool(cell and column and column.unit)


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
        if (column := column_for(name)) is None:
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
    words = [name for name, role in KNOWN_NAMES.items() if role in _EXAMPLE_HEADINGS]
    for word in re.findall(r"[a-z]+", heading.lower()):
        if nearest := get_close_matches(word, words, n=1, cutoff=_MIN_HEADING_SIMILARITY):
            return KNOWN_NAMES[nearest[0]]
    return None


def _decimal_mark(cells: list[str], delimiter: str) -> str:
    """The mark that the file's numbers show, else the one usual beside its delimiter."""
    plain = [cell for cell in cells if not _ENDS_LIKE_THOUSANDS.match(cell)]
    shown = [
        mark
        for mark in ",."
        if any(re.match(rf"[\d., ]*[{mark}]\d+(?![\d.,])", cell) for cell in plain)
    ]
    return shown[0] if shown else "," if delimiter == ";" else "."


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
            set_value(edge, column, _with_decimal_point(cell, decimal_mark))
    return edge


def _with_decimal_point(cell: str, decimal_mark: str) -> str:
    """A number without thousands separators, and with a point as its decimal mark."""
    if grouped := _GROUPED[decimal_mark].match(cell):
        cell = re.sub(r"\D", "", grouped[0]) + cell[grouped.end() :]
    if (match := _COULD_BE_THOUSANDS.match(cell)) and match[1] != decimal_mark:
        either = f"{cell.replace(match[1], '')} or {cell.replace(match[1], decimal_mark)}"
        raise ValueError(f"{cell!r} is ambiguous in this file; write {either}")
    return cell.replace(",", ".") if decimal_mark == "," else cell
