"""The `faircast` command. Each subcommand is a thin call of a public function."""

import io
import signal
import sys
from collections.abc import Sequence

from emulation.cli.commands import app


def main(arguments: Sequence[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # `kill` ends a run as Ctrl-C does, with its samples written out.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(arguments, prog_name="faircast")
    finally:
        signal.signal(signal.SIGTERM, previous)
