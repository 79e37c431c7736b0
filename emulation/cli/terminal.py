"""What every command shares: its exit status, and which of its two streams gets what."""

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
    FAILED = 1
    BAD_INPUT = 2
    NOT_VALID = 3
    INTERRUPTED = 130


@contextmanager
def working(*, keep_stdout: bool = False) -> Iterator[None]:
    """Explain faircast's own errors too, and keep standard output for the result."""
    from emulation.errors import RunError
    from emulation.optimum import OptimumError
    from topologies.errors import InputError

    with (
        explained(failures=(RunError, OptimumError), refusals=(InputError,)),
        nullcontext() if keep_stdout else _stdout_to_stderr(),
    ):
        yield


@contextmanager
def explained(
    failures: tuple[type[Exception], ...] = (), refusals: tuple[type[Exception], ...] = ()
) -> Iterator[None]:
    """Turn a signal, a fault of the machine or a given error into a message and an exit status."""
    try:
        yield
    except (KeyboardInterrupt, Exception) as error:
        notes = getattr(error, "__notes__", [])
        # A library may make an error of its own of the interruption, as NumPy's import does.
        # What has an exit code is Typer's way to end, after a command that expected the signal.
        is_disguised = was_signalled() and not hasattr(error, "exit_code")
        if isinstance(error, KeyboardInterrupt) or is_disguised:
            print("interrupted", *notes, sep="\n", file=sys.stderr)
            raise SystemExit(Status.INTERRUPTED) from None
        if not isinstance(error, (OSError, MemoryError, OutputError, *failures, *refusals)):
            raise
        from emulation.screen import Screen

        message = "\n".join([_in_words(error), *notes])
        Screen(stderr=True).line(message, lead="error: ", style="bold red")
        raise SystemExit(
            Status.BAD_INPUT if isinstance(error, refusals) else Status.FAILED
        ) from None


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(document, indent=1, allow_nan=False))


def _in_words(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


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
