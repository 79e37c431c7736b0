"""The subcommands. Each is a thin call of a public function."""

import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from emulation.cli import commands, evaluate, host, inspecting, new, report, reproduce, sweep
from emulation.cli.sudo import go_through_sudo_if_refused, sudo
from emulation.cli.terminal import errors_as_messages


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """Catch errors before Typer does, which would end on Ctrl-C without a message."""
        with errors_as_messages():
            return super().invoke(ctx)


class _Emulating(TyperCommand):
    """A command that makes namespaces, unless its flags choose `sim` or other machines."""

    def invoke(self, ctx: Any) -> Any:
        flags = ctx.params
        emulates_here = flags.get("engine", "mininet") == "mininet" and not flags.get("scheduler")
        # A program that only calls `main` with arguments must not be started again.
        if emulates_here and ctx.obj and ctx.obj["is_whole_program"]:
            go_through_sudo_if_refused([sys.executable, *sys.orig_argv[1:]])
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
app.command(cls=_Emulating)(commands.run)
app.command()(report.report)
app.command()(commands.solve)
app.command()(commands.rounds)
app.command(cls=_Emulating)(sweep.sweep)
app.command(cls=_Emulating)(evaluate.evaluate)
app.command(cls=_Emulating)(reproduce.reproduce)
app.command()(inspecting.check)
app.command("list")(inspecting.list_all)
app.command()(new.new)
app.command(cls=_Emulating)(commands.shell)
app.command()(host.host)
app.command(cls=_Emulating)(inspecting.doctor)
app.command(context_settings={"allow_interspersed_args": False})(sudo)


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
