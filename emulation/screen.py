"""Lines and tables for people to read, and the formatting of the numbers and names in them.

Code that shows a result writes to a `Display`, and so serves both the terminal (`Screen`) and HTML
(`reporting.pages.html.HtmlDisplay`). Names come from users' files, so a display never takes its
text for markup.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

JsonObject = Mapping[str, Any]
"""A result as `--json` prints it, or an object inside one. Text is written from these."""

_PIPED_WIDTH_CHARS = 200
"""The width of output that goes to a file or pipe. Rich's default of 80 would fold tables."""
_MAX_NOTES = 8
"""An imported network can have many notes, which would bury the result."""


class Display(ABC):
    """Where a result is shown: a terminal, a notebook or a page."""

    @abstractmethod
    def line(self, text: str = "", *, lead: str = "", style: str = "bold") -> None:
        """Show `text`, after the emphasized words `lead`. `style` is Rich's style for `lead`."""

    def warnings(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            self.line(warning, lead="warning: ", style="yellow")

    def notes(self, notes: Sequence[str], *, limit: int | None = _MAX_NOTES) -> None:
        """Show the first `limit` notes and a count of the rest, or all if `limit` is None."""
        for note in notes[:limit]:
            self.line(note, lead="note: ", style="cyan")
        if limit is not None and len(notes) > limit:
            self.notes([f"`faircast check` shows {len(notes) - limit:,} more"])

    def table(
        self, title: str, columns: Mapping[str, Sequence[str]], numbers: Iterable[str] = ()
    ) -> None:
        """Show a table, given as each column's cells by its heading.

        Columns named in `numbers` are aligned to the right. A column whose cells are all empty is
        left out, and so is a table with no column left.
        """
        if shown := {heading: cells for heading, cells in columns.items() if any(cells)}:
            self._table(title, shown, set(numbers))

    @abstractmethod
    def _table(
        self, title: str, columns: Mapping[str, Sequence[str]], numbers: Collection[str]
    ) -> None:
        """Draw what `table` has kept."""


class Screen(Display):
    """The terminal. A node named `[red]` or `:smile:` is shown as it is, not as Rich markup."""

    def __init__(self, *, stderr: bool = False, quiet: bool = False) -> None:
        self.console = Console(
            stderr=stderr, quiet=quiet, markup=False, emoji=False, highlight=False
        )
        if not self.console.is_terminal:
            self.console.width = _PIPED_WIDTH_CHARS

    def line(self, text: str = "", *, lead: str = "", style: str = "bold") -> None:
        lines = "\n".join(map(printable, text.split("\n")))
        self.console.print(Text.assemble((lead, style), lines), soft_wrap=True)

    def _table(
        self, title: str, columns: Mapping[str, Sequence[str]], numbers: Collection[str]
    ) -> None:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for heading in columns:
            table.add_column(
                heading,
                justify="right" if heading in numbers else "left",
                no_wrap=heading in numbers,
                overflow="fold",
            )
        for row in zip(*columns.values(), strict=True):
            table.add_row(*(Text(printable(cell)) for cell in row))
        self.line()
        self.line(lead=printable(title))
        self.console.print(table, crop=False)


def format_number(value: float | None) -> str:
    """Format a number to about four significant digits, or as `-` if it is None or NaN.

    Only a very small number gets an exponent.
    """
    if value is None or value != value:
        return "-"
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:.3f}" if 0.1 <= abs(value) < 10 else f"{value:#.4g}" if value else "0"


def abs_error(error: float | None) -> float:
    """Return an error's absolute value, for sorting. An unknown error counts as infinite."""
    return math.inf if error is None or math.isnan(error) else abs(error)


def receiver_names(keys: Collection[tuple[str, str]]) -> dict[tuple[str, str], str]:
    """Name each (session, host) by its host or, with several sessions, as `session / host`."""
    has_one_session = len({session for session, _ in keys}) == 1
    return {key: key[1] if has_one_session else " / ".join(key) for key in keys}


def counted(count: int, noun: str) -> str:
    """Write a count with its noun: `1 run`, `1,200 runs`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def short_list(names: Sequence[str], max_names: int = 12) -> str:
    """Join the first names with commas, and count the rest: `a, b and 3 more`."""
    rest = f" and {len(names) - max_names:,} more" if len(names) > max_names else ""
    return ", ".join(names[:max_names]) + rest


def shortened(text: str, max_chars: int) -> str:
    """Cut the middle out of a long text. The end is kept, since names tend to differ there."""
    tail = max_chars // 3
    return text if len(text) <= max_chars else f"{text[: max_chars - tail - 1]}…{text[-tail:]}"


def printable(text: str) -> str:
    """Write control characters and lone surrogates as escapes.

    The former could drive the terminal, and the latter cannot be encoded.
    """
    unsafe = (c < " " or "\x7f" <= c <= "\x9f" or "\ud800" <= c <= "\udfff" for c in text)
    return "".join(repr(c)[1:-1] if escape else c for c, escape in zip(text, unsafe, strict=True))
