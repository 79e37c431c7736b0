"""What every command shares: its exit status, its two streams, and text that stays text."""

import json
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from enum import IntEnum
from typing import Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from topologies.errors import InputError

_PIPED_WIDTH = 200


class Status(IntEnum):
    FAILED = 1
    BAD_INPUT = 2
    NOT_VALID = 3
    INTERRUPTED = 130


class Screen:
    """Prints plain strings only, so that a node named `[red]` or `:smile:` is shown as it is."""

    def __init__(self, *, stderr: bool = False) -> None:
        self._console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
        if not self._console.is_terminal:
            self._console.width = _PIPED_WIDTH

    def line(self, text: str = "", *, lead: str = "", style: str = "bold") -> None:
        lines = "\n".join(map(_printable, text.split("\n")))
        self._console.print(Text.assemble((lead, style), lines), soft_wrap=True)

    def warnings(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            self.line(warning, lead="warning: ", style="yellow")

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
        self._console.print(table)


@contextmanager
def working() -> Iterator[None]:
    """Turn errors into a message and an exit status, and keep standard output for the result."""
    from emulation.engine import RunError
    from emulation.optimum import OptimumError

    errors = Screen(stderr=True)
    try:
        with _stdout_to_stderr():
            yield
    except (InputError, RunError, OptimumError, OSError) as error:
        errors.line(_with_notes(str(error), error), lead="error: ", style="bold red")
        bad_input = isinstance(error, InputError)
        raise typer.Exit(Status.BAD_INPUT if bad_input else Status.FAILED) from None
    except KeyboardInterrupt as interrupt:
        errors.line(_with_notes("interrupted", interrupt))
        raise typer.Exit(Status.INTERRUPTED) from None


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(document, indent=1, allow_nan=False))


def figure(value: float | None) -> str:
    """Four significant digits, without an exponent where that can be read."""
    if value is None or value != value:
        return "-"
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:.3f}" if 0.1 <= abs(value) < 10 else f"{value:#.4g}" if value else "0"


def _with_notes(message: str, error: BaseException) -> str:
    return "\n".join([message, *getattr(error, "__notes__", ())])


def _printable(text: str) -> str:
    """Control characters as escapes: a name must not drive the terminal."""
    return "".join(c if c >= " " and not "\x7f" <= c <= "\x9f" else repr(c)[1:-1] for c in text)


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """By descriptor too, for what solvers, nodes and users' protocols print."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
