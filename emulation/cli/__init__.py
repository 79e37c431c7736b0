"""The `faircast` command. Each subcommand is a thin call of a public function."""

import io
import signal
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from emulation.cli import commands, host, inspecting, new

app = typer.Typer(
    help="Multicast rate control on emulated networks, measured against its optimum.",
    epilog="Exit status: 0 done, 1 failed, 2 bad input, 3 finished but not valid.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(commands.run)
app.command()(commands.solve)
app.command()(commands.rounds)
app.command()(inspecting.check)
app.command("list")(inspecting.list_all)
app.command()(new.new)
app.command()(commands.shell)
app.command()(host.host)
app.command()(inspecting.doctor)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"faircast {version('faircast')}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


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
