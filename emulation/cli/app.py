"""The subcommands. Each is a thin call of a public function."""

from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from emulation.cli import commands, evaluate, host, inspecting, new, report, reproduce, sweep
from emulation.cli.terminal import errors_as_messages


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """Catch errors before Typer does, which would end on Ctrl-C without a message."""
        with errors_as_messages():
            return super().invoke(ctx)


app = typer.Typer(
    cls=_Commands,
    help="Multicast rate control on emulated networks, measured against its optimum.",
    epilog="Exit status: 0 done, 1 failed, 2 bad input, 3 finished but not valid.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(commands.run)
app.command()(report.report)
app.command()(commands.solve)
app.command()(commands.rounds)
app.command()(sweep.sweep)
app.command()(evaluate.evaluate)
app.command()(reproduce.reproduce)
app.command()(inspecting.check)
app.command("list")(inspecting.list_all)
app.command()(new.new)
app.command()(commands.shell)
app.command()(host.host)
app.command()(inspecting.doctor)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version  # Slow to import, and only this flag needs it.

        print(f"faircast {version('faircast')}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass
