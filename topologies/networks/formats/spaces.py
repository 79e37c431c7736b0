"""Link lists with spaces between their columns, rewritten with tabs.

Spaces also stand within names, in titles and before units. So they are taken to part columns only
where no other delimiter fits as well, and `check_widths` refuses a row that may have slipped.
"""

import re
from collections import Counter

from topologies.errors import InputError
from topologies.files.headings import is_bare_number
from topologies.files.table import SAMPLE_CHARACTERS, Table
from topologies.networks.formats.columns import HEADINGS, is_header, is_link

_TOKEN = re.compile(r'"[^"]*"(?!\S)|\S+')
_VALUE = re.compile(r"-|\d+([.,]\d+)?([eE][-+]?\d+)?[^\d,;|]*")
_DELIMITER = re.compile("[,;|]")
_ENDS = {"from", "to"}
_VALUE_ROLES = ("capacity", "delay", "loss")


def has_spaces_between_columns(text: str, delimiter: str, delimited: list[list[str]]) -> bool:
    """Whether spaces fit a text better than `delimiter`, which splits its start as `delimited`."""
    delimited = [cells for cells in delimited if not cells[0].startswith("#")]
    if any(map(is_header, delimited)):
        return False
    lines = [_cells(line) for line in text[:SAMPLE_CHARACTERS].split("\n")]
    rows = [cells for cells in lines if cells and not cells[0].startswith("#")]
    header = _find_header(lines)
    if header is not None and lines[header] in rows:
        return True
    spaced_links, links = sum(map(_is_spaced_link, rows)), sum(map(is_link, delimited))
    if spaced_links or links:
        # A tab is a space too, so it wins a tie. A comma loses one, as it is then a decimal mark.
        return spaced_links > links or (spaced_links == links and delimiter != "\t")
    return 2 * sum(len(cells) > 1 for cells in delimited) < len(delimited)


def with_tabs(text: str) -> str:
    """The text with a tab between cells. A title or a comment stays one cell."""
    lines = [_cells(line) for line in text.split("\n")]
    header = _find_header(lines)
    if header is not None:
        lines[header] = names = _header_cells(lines[header])
        for index in range(header):
            lines[index] = lines[index] and ['"{}"'.format(" ".join(lines[index]).replace('"', ""))]
        below = next((n for n in range(header + 1, len(lines)) if lines[n]), header)
        lines[below] = _aligned_units(names, lines[below]) or lines[below]
    return "\n".join("" if _is_comment(cells) else "\t".join(cells) for cells in lines)


def check_widths(table: Table) -> None:
    """Refuse a row with too few cells, since spaces cannot show which is missing."""
    widest = max((len(cells) for _, cells in table.rows), default=0)
    needed = len(table.header[1]) if table.header else min(widest, 3)
    for line, cells in table.rows:
        if len(cells) < needed:
            raise InputError(
                f"expected {needed} cells with spaces between, but found {len(cells)}; write - for "
                "a missing value, and # before a title or a comment",
                place=f"line {line}",
            )


def _is_comment(cells: list[str]) -> bool:
    return bool(cells) and cells[0].startswith("#")


def _cells(line: str) -> list[str]:
    """A line's cells, without a comment after them. A unit stays with its number."""
    cells: list[str] = []
    for token in _TOKEN.findall(line):
        if cells and token.startswith("#"):
            break
        if len(cells) > 2 and is_bare_number(cells[-1]) and _is_unit(token):
            cells[-1] += token
        else:
            cells.append(token)
    return cells


def _is_unit(token: str) -> bool:
    return not is_bare_number(token) and any(_has_unit(role, token) for role in _VALUE_ROLES)


def _has_unit(heading: str, token: str) -> bool:
    """Whether a token is a unit for the column with this heading."""
    column = HEADINGS.column_for(f"{heading} {token}")
    return bool(column and column.unit)


def _is_spaced_link(cells: list[str]) -> bool:
    """Whether cells are two names and values, none of which another delimiter would split."""
    are_values = len(cells) > 2 and all(map(_VALUE.fullmatch, cells[2:]))
    return are_values and not any(_DELIMITER.search(c) for c in cells[:2] if c[0] != '"')


def _header_cells(cells: list[str]) -> list[str]:
    """The headings in a line, without a `#` before them, and each with the unit that follows it."""
    names: list[str] = []
    for cell in filter(None, [cells[0].lstrip("#"), *cells[1:]]):
        if names and (cell[0] in "([" or _has_unit(names[-1], cell)):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names


def _find_header(lines: list[list[str]]) -> int | None:
    """The index of the header, which must stand above the first link.

    A title or a comment may have words such as `from` and `to` too. So a header must have as many
    headings as most rows have cells, or else start with both ends and repeat no role.
    """
    widths = Counter(len(cells) for cells in lines if cells and not _is_comment(cells))
    usual_width = max(widths, key=widths.__getitem__, default=0)
    with_own_ends = None  # Such as `site peer capacity`, which counts if there is none better.
    for index, cells in enumerate(lines):
        if not _is_comment(cells) and _is_spaced_link(cells):
            break
        if not cells or not is_header(names := [n.strip('"') for n in _header_cells(cells)]):
            continue
        roles = [column and column.role for column in map(HEADINGS.column_for, names)]
        known = [role for role in roles if role]
        if len(set(known)) < len(known) or any(_DELIMITER.search(name) for name in names):
            continue
        fits, is_plain = len(names) == usual_width, not _is_comment(cells)
        if (fits and set(roles) >= _ENDS) or (is_plain and set(roles[:2]) == _ENDS):
            return index
        if fits and is_plain and not any(roles[:2]):
            with_own_ends = index
    return with_own_ends


def _aligned_units(header: list[str], cells: list[str]) -> list[str] | None:
    """A short row of units such as `Mbit/s ms`, with each below its heading. None for any other."""
    waiting = list(cells)
    aligned = [waiting.pop(0) if waiting and _has_unit(n, waiting[0]) else "" for n in header]
    return None if waiting else aligned
