"""What every command shares: its exit status, and which of its two streams gets what."""

import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from enum import IntEnum
from typing import Any

import typer

from emulation.screen import Screen
from topologies.errors import InputError


class Status(IntEnum):
    FAILED = 1
    BAD_INPUT = 2
    NOT_VALID = 3
    INTERRUPTED = 130


@contextmanager
def working(*, keep_stdout: bool = False) -> Iterator[None]:
    """Turn errors into a message and an exit status, and keep standard output for the result."""
    from emulation.engine import RunError
    from emulation.optimum import OptimumError

    errors = Screen(stderr=True)
    try:
        with nullcontext() if keep_stdout else _stdout_to_stderr():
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


def _with_notes(message: str, error: BaseException) -> str:
    return "\n".join([message, *getattr(error, "__notes__", ())])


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
