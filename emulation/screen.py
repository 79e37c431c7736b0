"""Lines and tables on the terminal, in which users' text stays text."""

from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_PIPED_WIDTH = 200
_MAX_NOTES = 8


class Screen:
    """Prints plain strings only, so that a node named `[red]` or `:smile:` is shown as it is."""

    def __init__(self, *, stderr: bool = False, quiet: bool = False) -> None:
        self.console = Console(
            stderr=stderr, quiet=quiet, markup=False, emoji=False, highlight=False
        )
        if not self.console.is_terminal:
            self.console.width = _PIPED_WIDTH

    def line(self, text: str = "", *, lead: str = "", style: str = "bold") -> None:
        lines = "\n".join(map(_printable, text.split("\n")))
        self.console.print(Text.assemble((lead, style), lines), soft_wrap=True)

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
        shown = {heading: cells for heading, cells in columns.items() if any(cells)}
        if not shown:
            return
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        right = set(numbers)
        for heading in shown:
            table.add_column(
                heading,
                justify="right" if heading in right else "left",
                no_wrap=heading in right,
                overflow="fold",
            )
        for row in zip(*shown.values(), strict=True):
            table.add_row(*(Text(_printable(cell)) for cell in row))
        self.line()
        self.line(lead=_printable(title))
        self.console.print(table, crop=False)


def figure(value: float | None) -> str:
    """Four significant digits, without an exponent where that can be read."""
    if value is None or value != value:
        return "-"
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:.3f}" if 0.1 <= abs(value) < 10 else f"{value:#.4g}" if value else "0"


def _printable(text: str) -> str:
    """Control characters as escapes: a name must not drive the terminal."""
    return "".join(c if c >= " " and not "\x7f" <= c <= "\x9f" else repr(c)[1:-1] for c in text)
