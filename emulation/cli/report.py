"""`faircast report`: an HTML page, and figures for a paper, from saved run folders."""

from typing import Annotated

import typer

import emulation
from emulation.cli.arguments import JsonOption
from emulation.cli.terminal import print_json, working
from emulation.reporting.text.run import show_report
from emulation.screen import Screen


def report(
    folders: Annotated[list[str], typer.Argument(metavar="DIR...", help="Run folders.")],
    out: Annotated[
        str | None,
        typer.Option(
            metavar="DIR|FILE.html", help="By default the run's folder; for several runs, here."
        ),
    ] = None,
    formats: Annotated[
        list[str] | None,
        typer.Option("--format", metavar="png,svg,pdf", help="Also save figures for a paper."),
    ] = None,
    width: Annotated[
        str, typer.Option(metavar="column|page|85mm", help="The width of the figures.")
    ] = "column",
    as_json: JsonOption = False,
) -> None:
    """Write an HTML report of saved runs; export figures."""
    with working():
        written = emulation.report(folders, out=out, formats=formats or (), width=width)
    if as_json:
        print_json(written.summary)
    else:
        show_report(written.summary, Screen())
