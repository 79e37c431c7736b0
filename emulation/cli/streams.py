"""Standard streams that may be closed, full, or a pipe whose reader has gone."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any


class OutputError(Exception):
    """Standard output cannot be written.

    It is not an `OSError`, since Typer and Rich would end on a broken pipe without a message.
    """


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Within the block, a failed write to standard output raises `OutputError`.

    A failed write to standard error is ignored, since losing progress and messages should stop no
    run.
    """
    output, messages = (
        _GuardedStream(sys.stdout, must_succeed=True),
        _GuardedStream(sys.stderr, must_succeed=False),
    )
    with redirect_stdout(output), redirect_stderr(messages):
        yield


class _GuardedStream:
    """Wraps a stream so that a write can fail only once, and unencodable text is escaped."""

    def __init__(self, stream: Any, *, must_succeed: bool) -> None:
        self._stream: Any = stream or open(os.devnull, "w")  # noqa: PTH123, SIM115
        self._must_succeed = must_succeed
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @property
    def buffer(self) -> "_GuardedStream":
        return _GuardedStream(self._stream.buffer, must_succeed=self._must_succeed)

    def write(self, data: str | bytes) -> int:
        # Typer tests a stream with an empty write and ignores any error. As an error is raised
        # only once, that write must not use it up.
        with self._discarding_after_error() if data else suppress(OSError):
            self._stream.write(data)
            if self._must_succeed:
                self._stream.flush()  # So that it fails here, and not as Python exits.
        return len(data)

    def flush(self) -> None:
        with self._discarding_after_error():
            self._stream.flush()

    @contextmanager
    def _discarding_after_error(self) -> Iterator[None]:
        """On an error, point the stream at the null device, and raise if it `must_succeed`."""
        try:
            yield
        except OSError as error:
            with open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if self._must_succeed:
                raise OutputError(f"cannot write to standard output: {error.strerror}") from error
