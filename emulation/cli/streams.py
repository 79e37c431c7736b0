"""Standard streams that may be closed, full, or a pipe whose reader has gone."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any


class OutputError(Exception):
    """The result cannot be shown. No `OSError`, on which Typer and Rich would end in silence."""


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Losing standard output is an error. Losing the progress and messages stops no run."""
    output, messages = _Guarded(sys.stdout, is_vital=True), _Guarded(sys.stderr, is_vital=False)
    with redirect_stdout(output), redirect_stderr(messages):
        yield


class _Guarded:
    def __init__(self, stream: Any, *, is_vital: bool) -> None:
        self._stream: Any = stream or open(os.devnull, "w")  # noqa: PTH123, SIM115
        self._is_vital = is_vital
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @property
    def buffer(self) -> "_Guarded":
        return _Guarded(self._stream.buffer, is_vital=self._is_vital)

    def write(self, data: str | bytes) -> int:
        # Typer tries streams out with empty writes, and would swallow the one error.
        with self._failing_once() if data else suppress(OSError):
            self._stream.write(data)
            if self._is_vital:
                self._stream.flush()  # So that it fails here, and not as Python exits.
        return len(data)

    def flush(self) -> None:
        with self._failing_once():
            self._stream.flush()

    @contextmanager
    def _failing_once(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            with open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if self._is_vital:
                raise OutputError(f"cannot write to standard output: {error.strerror}") from error
