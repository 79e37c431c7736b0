"""What every command shares: exit statuses, and what goes to standard output or error."""

import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from enum import IntEnum
from typing import Any

from emulation.cli.signals import was_signalled
from emulation.cli.streams import OutputError


class Status(IntEnum):
    """The exit statuses other than 0. docs/reference/commands.md lists them for users."""

    FAILED = 1
    BAD_INPUT = 2
    NOT_VALID = 3
    """The run finished, but the machine disturbed it."""
    INTERRUPTED = 130
    """128 + SIGINT, as shells report Ctrl-C."""


@contextmanager
def working(*, keep_stdout: bool = False) -> Iterator[None]:
    """Wrap a command's work: faircast's own errors become messages and exit statuses.

    Whatever the work prints goes to standard error, unless `keep_stdout`, so that standard output
    holds only the result.
    """
    # Not at the top, which runs before signals are handled: these load pydantic, which is slow.
    from emulation.errors import RunError
    from emulation.optimum import OptimumError
    from topologies.errors import InputError

    with (
        errors_as_messages(failures=(RunError, OptimumError), bad_input=(InputError,)),
        nullcontext() if keep_stdout else _stdout_to_stderr(),
    ):
        yield


@contextmanager
def errors_as_messages(
    failures: tuple[type[Exception], ...] = (), bad_input: tuple[type[Exception], ...] = ()
) -> Iterator[None]:
    """Turn an interrupt or an expected error into a message and an exit status.

    Errors of the system and those in `failures` end with `FAILED`, and those in `bad_input` with
    `BAD_INPUT`. Any other error is a bug, and keeps its traceback.
    """
    try:
        yield
    except (KeyboardInterrupt, Exception) as error:
        notes = getattr(error, "__notes__", [])
        # A library may turn `KeyboardInterrupt` into another error, as NumPy's import does. But an
        # error with `exit_code` is Typer ending normally, after a command that expected the signal.
        is_caused_by_signal = was_signalled() and not hasattr(error, "exit_code")
        if isinstance(error, KeyboardInterrupt) or is_caused_by_signal:
            print("interrupted", *notes, sep="\n", file=sys.stderr)
            raise SystemExit(Status.INTERRUPTED) from None
        if not isinstance(error, (OSError, MemoryError, OutputError, *failures, *bad_input)):
            raise
        from emulation.screen import Screen  # Loads Rich, which is slow, so not at the top.

        message = "\n".join([_describe(error), *notes])
        Screen(stderr=True).line(message, lead="error: ", style="bold red")
        raise SystemExit(
            Status.BAD_INPUT if isinstance(error, bad_input) else Status.FAILED
        ) from None


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(document, indent=1, allow_nan=False))


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Send standard output to standard error.

    The file descriptor is redirected too, since C libraries and child processes write to it.
    """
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
