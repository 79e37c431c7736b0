"""A table in CSV or TSV, as a spreadsheet of any country saves it.

Nothing in such a file states its conventions, so they are inferred in turn: the delimiter, the
header row, a row of units below it, and the decimal mark. Link lists and traces are such tables.
"""

import csv
import io
import re
from collections.abc import Callable, Iterable
from itertools import zip_longest
from typing import NamedTuple

from topologies.errors import InputError, over_limit
from topologies.files.headings import Headings
from topologies.limits import MAX_ATTRIBUTES

Row = tuple[int, list[str]]
"""A line number, and the cells up to the last that holds anything."""

DELIMITERS = "\t;,|"
"""If several fit a file equally well, the first wins. A comma may be a decimal mark."""
SAMPLE_CHARACTERS = 20_000
"""How much of a file is split with each delimiter to choose one: some hundreds of rows."""
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|[A-Z]{3,7}[!?])")
"""Such as `#REF!`. At the start of a row it would pass for a comment, and the row would be lost."""
_GROUPED = {
    ".": re.compile(r"\d{1,3}(( \d{3})+|(,\d{3})+(?=\.)|(,\d{3}){2,})(?!\d)"),
    ",": re.compile(r"\d{1,3}(( \d{3})+|(\.\d{3})+(?=,)|(\.\d{3}){2,})(?!\d)"),
}
"""By decimal mark, digits in groups of three that can only be thousands."""
_ENDS_LIKE_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*(?![\d.,eE])")
"""A number such as `1,500` or `1.500.000`, which is no evidence of the decimal mark."""
_COULD_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(?![\d.,eE])")
"""A number such as `1,500`, which is either 1500 or 1.5."""


class TableKind(NamedTuple):
    """How to recognize the parts of one kind of table. Each function takes a row's cells."""

    headings: Headings
    is_header: Callable[[list[str]], bool]
    is_data: Callable[[list[str]], bool]
    """Whether a row surely holds values, and so cannot be a title."""
    fit: Callable[[list[list[str]]], tuple[int, int]]
    """Scores the rows that a delimiter gives. The delimiter with the highest score is chosen."""
    delimiters: str = DELIMITERS


class Table(NamedTuple):
    """A file's cells, as text."""

    header: Row | None
    """The headings, each with any unit from the row below."""
    rows: list[Row]
    """The rows below the header or, if there is none, all rows."""
    delimiter: str
    notes: list[str]

    def check_width(self, row: Row, columns: int) -> None:
        """Refuse a row that has more cells than the table has columns."""
        line, cells = row
        if len(cells) > columns:
            cause = f"the row has {len(cells)} cells, but there are {columns} columns"
            if self.delimiter == ",":
                cause += "; quote any value that holds a comma, or write decimals with a point"
            raise InputError(cause, place=f"line {line}")

    def decimal_mark(self, indices: Iterable[int]) -> str:
        """The decimal mark of the numbers in these columns, else the delimiter's usual one."""
        cells = (row[index] for index in indices for _, row in self.rows if index < len(row))
        plain = [cell for cell in cells if not _ENDS_LIKE_THOUSANDS.match(cell)]
        for mark in ",.":
            if any(map(re.compile(rf"[\d., ]*[{mark}]\d+(?![\d.,])").match, plain)):
                return mark
        return "," if self.delimiter == ";" else "."


def best_delimiter(text: str, kind: TableKind) -> tuple[str, list[list[str]]]:
    """The delimiter that fits the start of a file best, and the rows that it gives there."""
    samples = {
        mark: [cells for _, cells in _rows(text[:SAMPLE_CHARACTERS], mark, kind, strict=False)]
        for mark in kind.delimiters
    }
    return max(samples.items(), key=lambda sample: kind.fit(sample[1]))


def split_table(text: str, kind: TableKind) -> Table:
    """Split a file into its header and its rows, without titles, comments and repeated headers."""
    # Excel lets a first line such as `sep=;` name the delimiter.
    if stated := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        delimiter, text = stated[1], text[stated.end() :]
    else:
        delimiter, _ = best_delimiter(text, kind)
    rows = _rows(text, delimiter, kind, strict=True)
    start = next((n for n, (_, cells) in enumerate(rows) if kind.is_header(_names(cells))), None)
    if start is None or any(kind.is_data(cells) for _, cells in rows[:start]):
        return Table(None, rows, delimiter, [])
    line, cells = rows[start]
    notes = [f"the text above the header on line {line} was taken as a title"] if start else []
    header, below = _names(cells), [row for row in rows[start + 1 :] if row[1] != cells]
    if below and (with_units := _with_units(header, below[0], kind.headings)):
        header, below = with_units, below[1:]
    return Table((line, header), below, delimiter, notes)


def _names(cells: list[str]) -> list[str]:
    return [cell.lstrip("# ") for cell in cells]


def _with_units(header: list[str], row: Row, headings: Headings) -> list[str] | None:
    """The header with the units of the row below, such as `Mbit/s`. None if that row has none."""
    line, cells = row
    pairs = list(zip_longest(header, cells[: len(header)], fillvalue=""))
    has_digits = any(character.isdigit() for character in "".join(cells))
    if has_digits or not any(headings.unit_of(name, cell) for name, cell in pairs):
        return None
    try:
        return [headings.with_unit(name, cell) for name, cell in pairs]
    except ValueError as error:
        raise InputError(str(error), place=f"line {line}") from None


def _rows(text: str, delimiter: str, kind: TableKind, *, strict: bool) -> list[Row]:
    """Split the text into rows, without empty rows and `#` comments. A header may start with `#`.

    Without `strict`, bad quoting is no error, as when a delimiter is tried on part of a file.
    """
    if delimiter == " ":  # Any gap ends a cell, except after `#` and before a unit in brackets.
        text = re.sub(r"(?<=#) | (?=[(\[])", "", re.sub(r"[ \t]+", " ", text))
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
            if strict and cells[1:] and _SPREADSHEET_ERROR.fullmatch(cells[0]):
                raise InputError(f"{cells[0]} is a spreadsheet's error", place=f"line {line}")
            if cells and (not cells[0].startswith("#") or kind.is_header(_names(cells))):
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


def with_decimal_point(cell: str, decimal_mark: str) -> str:
    """A number without thousands separators, and with a point as its decimal mark."""
    if grouped := _GROUPED[decimal_mark].match(cell):
        cell = re.sub(r"\D", "", grouped[0]) + cell[grouped.end() :]
    if (match := _COULD_BE_THOUSANDS.match(cell)) and match[1] != decimal_mark:
        either = f"{cell.replace(match[1], '')} or {cell.replace(match[1], decimal_mark)}"
        raise ValueError(f"{cell!r} is ambiguous in this file; write {either}")
    return cell.replace(",", ".") if decimal_mark == "," else cell
