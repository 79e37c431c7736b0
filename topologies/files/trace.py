"""Reads a file of a link's capacity through time: Mahimahi's format, or a table.

Mahimahi is a link emulator, whose traces list the times at which a packet may pass. A file is read
as one if its first line is a whole number, unless its name ends in .csv or .tsv. Whatever had to be
assumed becomes a note.
"""

import re
from collections import Counter
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from hostapps.units import MAX_TIME_S, format_time, mbps, parse_rate_mbps, parse_time_s
from topologies.errors import InputError, describe, over_limit
from topologies.files.headings import CAPACITY_NAMES, Column, Headings, is_bare_number
from topologies.files.table import DELIMITERS, Table, TableKind, split_table, with_decimal_point
from topologies.limits import MAX_TRACE_STEPS

_MAHIMAHI_PACKET_BYTES = 1500
_MAHIMAHI_STEP_MS = 100
"""Opportunities to send are summed over this time, the usual time between a run's samples."""
_MAX_OTHER_LINES = 100
"""Room for titles and headers, when a table's lines are counted before it is split."""
_LINE = re.compile(r"^[ \t]*([^\s#].*)", re.MULTILINE)
"""A line that is neither empty nor a comment."""
_QUANTITY = re.compile(r"([-+]?[\d.,]{0,40}\d(?:[eE][-+]?\d{1,3})?) ?([^\W\d][^\d,;|]*)?")
"""A number, and perhaps its unit."""
_TIME_NAMES = "time, t, timestamp, elapsed, elapsed time, at, start, start time, offset"
_PARSERS = {"time": parse_time_s, "capacity": parse_rate_mbps}
_HEADINGS = Headings(
    {"time": _TIME_NAMES, "capacity": f"{CAPACITY_NAMES}, throughput"}, _PARSERS, {}
)
_BARE_UNITS = {"time": "s", "capacity": "Mbit/s"}
_HEADER_HINT = "head the columns like `time (s), capacity (Mbit/s)`"


class Steps(NamedTuple):
    """Each capacity holds from its time until the next, and the last until `period_s`."""

    times_s: tuple[float, ...]
    capacities_mbps: tuple[float, ...]
    period_s: float
    notes: tuple[str, ...]


def read_steps(text: str, suffix: str) -> Steps:
    """Read the text of a trace whose file has this suffix. Raises `InputError`, with the line."""
    if (first := _LINE.search(text)) is None:
        raise InputError("it holds nothing but comments")
    is_mahimahi = first[1].strip().isdecimal() and suffix.lower() not in (".csv", ".tsv")
    return _read_mahimahi(text) if is_mahimahi else _read_table(text)


def _read_mahimahi(text: str) -> Steps:
    """Each line is a time in ms at which 1,500 bytes may pass. The last is the period."""
    packets: Counter[int] = Counter()
    period_ms, longest_ms = 0, MAX_TRACE_STEPS * _MAHIMAHI_STEP_MS
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith("#"):
            continue
        time_ms = float(line) if line.isdecimal() else None  # `int` refuses very many digits.
        if time_ms is None or time_ms < period_ms:
            cause = (
                f"expected whole milliseconds from {period_ms} on, as in a Mahimahi trace, not "
                f"{describe(line)}; a list of capacities needs a column of times too"
            )
            raise InputError(cause, place=f"line {number}")
        if time_ms > longest_ms:
            cause = f"too long: a Mahimahi trace counts from 0 to at most {longest_ms:,} ms"
            raise InputError(cause, place=f"line {number}")
        period_ms = int(time_ms)
        # A packet at time t passes in the millisecond that ends then.
        packets[max(period_ms - 1, 0) // _MAHIMAHI_STEP_MS] += 1
    if not period_ms:
        raise InputError("its last time is the length of the trace, and must be more than 0")
    starts_ms = range(0, period_ms, _MAHIMAHI_STEP_MS)
    lengths_s = (min(_MAHIMAHI_STEP_MS, period_ms - start_ms) / 1e3 for start_ms in starts_ms)
    capacities_mbps = tuple(
        round(mbps(packets[step] * _MAHIMAHI_PACKET_BYTES, length_s), 9)
        for step, length_s in enumerate(lengths_s)
    )
    # A column of rising whole-number capacities would look just the same, so the user is always
    # told.
    period_s = period_ms / 1e3
    mean_mbps = mbps(packets.total() * _MAHIMAHI_PACKET_BYTES, period_s)
    note = f"read as Mahimahi's times in ms: {mean_mbps:.4g} Mbit/s over {format_time(period_s)}"
    return Steps(tuple(ms / 1e3 for ms in starts_ms), capacities_mbps, period_s, (note,))


def _read_table(text: str) -> Steps:
    """Each row is a time and a capacity. The last step is as long as the one before it."""
    if next(islice(_LINE.finditer(text), MAX_TRACE_STEPS + _MAX_OTHER_LINES, None), None):
        raise InputError(over_limit("lines", text.count("\n"), MAX_TRACE_STEPS))
    table = split_table(text, TableKind(_HEADINGS, _is_header, _is_step, _fit, f"{DELIMITERS} "))
    if table.header is None:
        table = _assume_header(table)
    columns = _columns(table)
    times_s, capacities_mbps = _read_rows(table, columns)
    if len(times_s) < 2:
        raise InputError("a table needs two rows or more; for one rate, give the link a capacity")
    first_s, notes = times_s[0], table.notes
    if first_s:
        notes.append(f"its first time, {first_s.normalize():f} s, was taken as 0")
    if (period_s := float(2 * times_s[-1] - times_s[-2] - first_s)) > MAX_TIME_S:
        cause = f"too long: it lasts over {MAX_TIME_S:,.0f} s; if its times are in ms, say so"
        raise InputError(f"{cause} in the heading", place=f"line {table.rows[-1][0]}")
    shifted_s = tuple(float(time_s - first_s) for time_s in times_s)
    return Steps(shifted_s, tuple(capacities_mbps), period_s, tuple(notes))


def _column_for(heading: str) -> Column | None:
    """As `Headings.column_for`, but a unit alone, such as `kbps`, also names a column."""
    unit = heading.strip("()[]")
    for role, parse in _PARSERS.items():
        with suppress(ValueError):
            if unit[:1].isalpha() and parse(f"1 {unit}"):
                return Column(role, unit)
    return _HEADINGS.column_for(heading)


def _is_header(cells: list[str]) -> bool:
    if any(cell[:1].isdigit() for cell in cells):
        return False
    return {column.role for cell in cells if (column := _column_for(cell))} == _PARSERS.keys()


def _is_step(cells: list[str]) -> bool:
    return sum(bool(_QUANTITY.fullmatch(cell)) for cell in cells) >= 2


def _fit(rows: list[list[str]]) -> tuple[int, int]:
    """How well a delimiter fits: how many rows it splits into numbers, and if it finds a header."""
    return sum(map(_is_step, rows)), any(map(_is_header, rows))


def _assume_header(table: Table) -> Table:
    """The table from its first step on, headed `time, capacity`."""
    rows = table.rows
    starts = (n for n, (_, cells) in enumerate(rows) if cells[1:] or _QUANTITY.fullmatch(cells[0]))
    if (start := next(starts, None)) is None:
        raise InputError("found no times and capacities; expected rows such as `0.5,4Mbit`")
    line, cells = rows[start]
    if len(cells) == 1:
        cause = (
            "found one column, but a table needs times and capacities; a Mahimahi trace has only "
            "whole milliseconds, no heading, and a name that does not end in .csv or .tsv"
        )
    elif not _QUANTITY.fullmatch(cells[0]):
        cause = f"these are neither a time and a capacity nor known columns; {_HEADER_HINT}"
    elif len(cells) > 2:
        cause = f"cannot tell which of {len(cells)} cells are the time and capacity; {_HEADER_HINT}"
    else:
        table.notes.append(f"no header, so the columns from line {line} on are time and capacity")
        return table._replace(header=(line, list(_PARSERS)), rows=rows[start:])
    raise InputError(cause, place=f"line {line}")


def _columns(table: Table) -> dict[str, tuple[int, str]]:
    """The index and the unit of the `time` and the `capacity` column."""
    assert table.header
    line, header = table.header
    columns: dict[str, tuple[int, str]] = {}
    for index, name in enumerate(header):
        if (column := _column_for(name)) is None:
            table.notes.extend([f"the column {name!r} was ignored"] if name else [])
            continue
        role, unit = column.role, column.unit or _BARE_UNITS[column.role]
        if role in columns:
            cause = f"both {header[columns[role][0]]!r} and {name!r} could be the {role}; keep one"
            raise InputError(cause, place=f"line {line}")
        columns[role] = index, unit
        cells = (cells[index] for _, cells in table.rows if index < len(cells))
        if not column.unit and any(is_bare_number(cell) and cell != "0" for cell in cells):
            table.notes.append(f"a {role} without a unit was taken as {unit}")
    return columns


def _read_rows(
    table: Table, columns: dict[str, tuple[int, str]]
) -> tuple[list[Decimal], list[float]]:
    """Each row's time in s, exactly so that it can be shifted, and its capacity in Mbit/s."""
    assert table.header
    width = len(table.header[1])
    decimal_mark = table.decimal_mark(index for index, _ in columns.values())

    def read(cells: list[str], role: str) -> tuple[str, str]:
        index, unit = columns[role]
        cell = cells[index] if index < len(cells) else ""
        if not cell:
            raise ValueError(f"the {role} is missing")
        match = _QUANTITY.fullmatch(with_decimal_point(cell.replace("−", "-"), decimal_mark))
        if not match or "," in match[1] or match[1].count(".") > 1:
            raise ValueError(f"cannot read {describe(cell)} as a {role}")
        if float(match[1]) < 0:
            raise ValueError(f"the {role} must be at least 0, not {cell}")
        return match[1], match[2] or unit

    times_s: list[Decimal] = []
    capacities_mbps = []
    for line, cells in table.rows:
        table.check_width((line, cells), width)
        try:
            number, unit = read(cells, "time")
            time_s = Decimal(number) * _seconds_per(unit)
            if times_s and time_s <= times_s[-1]:
                fault = "is given twice" if time_s == times_s[-1] else "is before the row above"
                raise ValueError(f"the time {number} {unit} {fault}; times must rise")
            times_s.append(time_s)
            capacities_mbps.append(parse_rate_mbps("".join(read(cells, "capacity"))))
        except ValueError as error:
            raise InputError(str(error), place=f"line {line}") from None
    return times_s, capacities_mbps


@lru_cache
def _seconds_per(unit: str) -> Decimal:
    """The length of a unit. `parse_time_s` gets only that, as it would refuse a Unix time."""
    try:
        return Decimal(repr(parse_time_s(f"1 {unit}")))
    except ValueError:
        raise ValueError(f"{unit!r} is no unit of time; use us, ms, s or min") from None
