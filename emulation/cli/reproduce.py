"""`faircast reproduce`."""

from typing import Annotated

import typer

import emulation
from emulation.cli.arguments import EngineOption, JsonOption, SlowdownOption
from emulation.cli.terminal import Status, print_json, working
from emulation.screen import Screen


def reproduce(
    paper: Annotated[
        str | None,
        typer.Argument(
            metavar="[PAPER]",
            help="cui, kar, shapiro, sarkar or yousefizadeh, or its protocol. By default all.",
        ),
    ] = None,
    engine: EngineOption = "mininet",
    slowdown: SlowdownOption = "auto",
    seeds: Annotated[
        str | None,
        typer.Option(
            metavar="N",
            help="A count, or seeds such as 11-20. By default 5, and 1 for runs on Mininet.",
        ),
    ] = None,
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="A new folder; by default one under runs/.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Rerun the papers' tables and figures; show which claims hold."""
    with working():
        # Imported here, as it loads libraries that `--help` must not wait for.
        from emulation.reproduction.tables import show_reproduction

        result = emulation.reproduce(
            paper, engine=engine, slowdown=slowdown, seeds=seeds, out=out, progress=True
        )
    screen = Screen(stderr=as_json)
    show_reproduction(result.summary, screen)
    screen.line(f"\nTable, figures and runs: {result.folder}")
    if as_json:
        print_json(result.summary)
    if not result.as_expected:
        raise typer.Exit(Status.FAILED)
    if not result.valid:
        raise typer.Exit(Status.NOT_VALID)
