"""Lines and tables for people to read, in which users' text stays text."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_PIPED_WIDTH = 200
_MAX_NOTES = 8


class Display(ABC):
    """Where a result is shown: a terminal, a notebook or a page."""

    @abstractmethod
    def line(self, text: str = "", *, lead: str = "", style: str = "bold") -> None:
        """`style` is that of `lead`, the words before the text."""

    def warnings(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            self.line(warning, lead="warning: ", style="yellow")

    def notes(self, notes: Sequence[str], *, limit: int | None = _MAX_NOTES) -> None:
        for note in notes[:limit]:
            self.line(note, lead="note: ", style="cyan")
        if limit is not None and len(notes) > limit:
            self.notes([f"`faircast check` shows {len(notes) - limit:,} more"])

    def table(
        self, title: str, columns: Mapping[str, Sequence[str]], numbers: Iterable[str] = ()
    ) -> None:
        """Columns by heading, those in `numbers` to the right. An empty one is left out."""
        if shown := {heading: cells for heading, cells in columns.items() if any(cells)}:
            self._table(title, shown, set(numbers))

    @abstractmethod
    def _table(
        self, title: str, columns: Mapping[str, Sequence[str]], numbers: Collection[str]
    ) -> None: ...


class Screen(Display):
    """Prints plain strings only, so that a node named `[red]` or `:smile:` is shown as it is."""

    def __init__(self, *, stderr: bool = False, quiet: bool = False) -> None:
        self.console = Console(
            stderr=stderr, quiet=quiet, markup=False, emoji=False, highlight=False
        )
        if not self.console.is_terminal:
            self.console.width = _PIPED_WIDTH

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


def figure(value: float | None) -> str:
    """Four significant digits, without an exponent where that can be read."""
    if value is None or value != value:
        return "-"
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:.3f}" if 0.1 <= abs(value) < 10 else f"{value:#.4g}" if value else "0"


def badness(error: float | None) -> float:
    """For showing the worst first. An error that is not known is the worst of all."""
    return math.inf if error is None or math.isnan(error) else abs(error)


def receiver_names(keys: Collection[tuple[str, str]]) -> dict[tuple[str, str], str]:
    """The host alone, unless there are several sessions."""
    has_one_session = len({session for session, _ in keys}) == 1
    return {key: key[1] if has_one_session else " / ".join(key) for key in keys}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some(names: Sequence[str], most: int = 12) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def shortened(text: str, most: int) -> str:
    """With its end kept, which is where names tend to differ."""
    tail = most // 3
    return text if len(text) <= most else f"{text[: most - tail - 1]}…{text[-tail:]}"


def printable(text: str) -> str:
    """Control characters as escapes: a name must not drive the terminal."""
    unsafe = (c < " " or "\x7f" <= c <= "\x9f" or "\ud800" <= c <= "\udfff" for c in text)
    return "".join(repr(c)[1:-1] if escape else c for c, escape in zip(text, unsafe, strict=True))
