"""Reads a file of a link's capacity through time: Mahimahi's format, or a table."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from hostapps.units import mbps, parse_rate_mbps, parse_time_s
from topologies.errors import InputError
from topologies.files.text import read_text

_MAHIMAHI_PACKET_BYTES = 1500
_MAHIMAHI_STEP_MS = 100
"""Opportunities to send are summed over this time. It is the time between a run's samples."""


class Steps(NamedTuple):
    """Each capacity holds from its time until the next, and the last until `period_s`."""

    times_s: tuple[float, ...]
    capacities_mbps: tuple[float, ...]
    period_s: float


def read_trace(path: Path) -> Steps:
    """Read a trace. Raises `InputError`, which names the file and the line."""
    lines = [(n, line.strip()) for n, line in enumerate(read_text(path).content.splitlines(), 1)]
    lines = [(number, line) for number, line in lines if line and not line.startswith("#")]
    try:
        if not lines:
            raise InputError("it holds no times")
        return _read_mahimahi(lines) if lines[0][1].isdigit() else _read_table(lines)
    except InputError as error:
        raise InputError(error.cause, place=error.place, file=str(path)) from None


def _read_mahimahi(lines: list[tuple[int, str]]) -> Steps:
    """Each line is a time in ms at which 1,500 bytes may pass. The last is the period."""
    times_ms = [0]
    for number, line in lines:
        if not re.fullmatch(r"[0-9]{1,8}", line) or int(line) < times_ms[-1]:
            cause = f"expected a whole number of milliseconds, from {times_ms[-1]} on, not {line!r}"
            raise InputError(cause, place=f"line {number}")
        times_ms.append(int(line))
    if not (period_ms := times_ms[-1]):
        raise InputError("its last time is the length of the trace, and must be more than 0")
    # A packet at time t passes in the millisecond that ends then.
    packets = Counter(max(time_ms - 1, 0) // _MAHIMAHI_STEP_MS for time_ms in times_ms[1:])
    starts_ms = range(0, period_ms, _MAHIMAHI_STEP_MS)
    lengths_s = (min(_MAHIMAHI_STEP_MS, period_ms - start_ms) / 1e3 for start_ms in starts_ms)
    capacities_mbps = (
        round(mbps(packets[step] * _MAHIMAHI_PACKET_BYTES, length_s), 9)
        for step, length_s in enumerate(lengths_s)
    )
    return Steps(tuple(ms / 1e3 for ms in starts_ms), tuple(capacities_mbps), period_ms / 1e3)


def _read_table(lines: list[tuple[int, str]]) -> Steps:
    """Each row is a time and a capacity. The last lasts as long as the one before it."""
    times_s, capacities_mbps = [], []
    for number, line in lines[line_is_header(lines[0][1]) :]:
        try:
            time, capacity = re.split(r"\s*[,;\t ]\s*", line)
            times_s.append(parse_time_s(time if time[-1].isalpha() else f"{time}s"))
            capacities_mbps.append(parse_rate_mbps(capacity))
        except ValueError as error:
            raise InputError(str(error), place=f"line {number}") from None
    last_step_s = times_s[-1] - times_s[-2] if len(times_s) > 1 else 1.0
    return Steps(tuple(times_s), tuple(capacities_mbps), times_s[-1] + last_step_s)


def line_is_header(line: str) -> bool:
    return not line[0].isdigit()
