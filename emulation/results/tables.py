"""The CSV files of a run folder: their columns, and how they are written and read.

Users choose the names of nodes and sessions. Each is escaped so that no spreadsheet takes it for a
formula, and is read back as the same text, even if it is `NA` or `010`.
"""

from __future__ import annotations

import io
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from topologies.errors import InputError
from topologies.files.paths import atomic_write

if TYPE_CHECKING:
    import pandas as pd


class Table(NamedTuple):
    """A CSV file's name and its columns."""

    file: str
    columns: tuple[str, ...]
    optional: tuple[str, ...] = ()
    """The columns that a run folder of format 1 may lack."""
    is_optional: bool = False
    """Whether such a folder may lack the whole file."""


RECEIVED = Table("received.csv", ("time_s", "session", "host", "received_bytes"))
REPORTS = Table(
    "reports.csv",
    ("time_s", "node", "metric", "session", "host", "link_from", "link_to", "value"),
)
LINKS = Table(
    "links.csv",
    (
        "time_s",
        "link_from",
        "link_to",
        "sent_bytes",
        "backlog_bytes",
        "dropped_packets",
        "sent_packets",
    ),
    optional=("sent_packets",),
)
DELAYS = Table(
    "delays.csv",
    ("time_s", "session", "host", "delay_ms", "frames", "lost_frames"),
    is_optional=True,
)

_NAME_COLUMNS = {"node", "metric", "session", "host", "link_from", "link_to"}
_MAX_NUMBER = 2.0**63
"""The limit on a count in a file, since counts are read into 64-bit integers."""
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")
"""What makes a spreadsheet run a cell as a formula: these four, and their full-width forms."""


def escape(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet could run as a formula.

    A name that starts with an apostrophe gets one too, so reading can always remove one.
    """
    risky = name.startswith(("'", *_FORMULA_STARTS)) or name[:1].isspace()
    return "'" + name if risky else name


@lru_cache(maxsize=65536)  # Names recur in every sample. The bound is for long-lived processes.
def cell(name: str) -> str:
    """A name as a CSV cell: escaped, and in quotes if it holds a separator."""
    text = escape(name)
    # Semicolons and tabs too: some spreadsheets split there, and the rest could be a formula.
    needs_quotes = any(character in text for character in ',;\t"\r\n')
    return '"' + text.replace('"', '""') + '"' if needs_quotes else text


def read_table(folder: Path, table: Table) -> pd.DataFrame:
    """Read a table into a DataFrame, less any last row that a killed run left cut short.

    Raises `InputError` if the file is missing or damaged.
    """
    import pandas as pd  # Slow to import, and `faircast --help` loads this module.

    path = folder / table.file
    types = {column: str if column in _NAME_COLUMNS else float for column in table.columns}
    try:
        rows = b"" if table.is_optional and not path.exists() else _whole_rows(path.read_bytes())
        rows = rows or ",".join(table.columns).encode() + b"\n"
        header = rows[: rows.index(b"\n")]
        columns = [c for c in table.columns if c not in table.optional or c.encode() in header]
        frame = pd.read_csv(
            io.BytesIO(rows),
            usecols=columns,
            dtype=types,
            keep_default_na=False,
            na_values={"value": ["nan"]},
        )
    except OSError as error:
        raise InputError(f"cannot read the samples: {error.strerror}", file=str(path)) from error
    except ValueError as error:
        raise InputError(f"cannot read the samples: {error}", file=str(path)) from error
    for column in [c for c in columns if c not in _NAME_COLUMNS and c != "value"]:
        if not (is_sound := frame[column].abs() < _MAX_NUMBER).all():
            # Lines count from 1, and the first is the header.
            place = f"line {int(is_sound.argmin()) + 2}"
            raise InputError(f"{column} is out of range", place=place, file=str(path))
    for column in _NAME_COLUMNS.intersection(table.columns):
        if any(name.startswith("'") for name in frame[column].unique()):
            frame[column] = frame[column].str.removeprefix("'")
    return frame.astype({c: "int64" for c in columns if c.endswith(("_bytes", "_packets"))})


def write_frame(frame: pd.DataFrame, path: Path) -> None:
    """Write a DataFrame of names and numbers; a missing number is an empty cell."""
    columns = [
        map(cell, frame[column])
        if column in _NAME_COLUMNS
        else (f"{number:.12g}" if number == number else "" for number in frame[column].round(6))
        for column in frame.columns
    ]
    with atomic_write(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(frame.columns) + "\n")
        file.writelines(",".join(row) + "\n" for row in zip(*columns, strict=True))


def has_rows(path: Path) -> bool:
    """Whether a CSV file exists and has anything after its header."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(file.readline() and file.readline())


def _whole_rows(data: bytes) -> bytes:
    """The data up to the end of its last complete row."""
    end = data.rfind(b"\n") + 1
    if data.count(b'"', 0, end) % 2:  # The cut fell inside a name that holds a line end.
        end = data.rfind(b"\n", 0, data.rfind(b'"', 0, end)) + 1
    return data[:end]
