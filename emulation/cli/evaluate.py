"""`faircast evaluate`."""

from typing import Annotated

import typer

import emulation
from emulation.cli.arguments import (
    EngineOption,
    JobsOption,
    JsonOption,
    RetryOption,
    SchedulerOption,
    SetOption,
    SlowdownOption,
    TimeoutOption,
    read_settings,
)
from emulation.cli.terminal import Status, print_json, working
from emulation.screen import Screen


def evaluate(
    protocols: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[PROTOCOL]...",
            help="A name from `faircast list`, or your own FILE.py. By default all bundled ones.",
        ),
    ] = None,
    cases: Annotated[
        list[str] | None,
        typer.Option(
            "--case", metavar="NAME", help="Only this case, or those like 'hard-*'. Repeatable."
        ),
    ] = None,
    seeds: Annotated[
        str | None,
        typer.Option(
            metavar="N|LIST", help="A count, or seeds such as 0-9. By default 3, and 1 on Mininet."
        ),
    ] = None,
    engine: EngineOption = "mininet",
    slowdown: SlowdownOption = "auto",
    settings: SetOption = None,
    out: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="A new folder, or an evaluation's to resume or extend."),
    ] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    timeout: TimeoutOption = None,
    retry: RetryOption = False,
    as_json: JsonOption = False,
) -> None:
    """Score protocols on a standard suite of cases.

    For each protocol that takes a minute or two with `--engine sim`, and half an hour on Mininet.
    """
    with working():
        # Imported here, as they load libraries that `--help` must not wait for.
        from emulation.evaluation.evaluating import PAGE_FILE
        from emulation.evaluation.text import show_scorecard

        result = emulation.evaluate(
            protocols or (),
            cases=cases or (),
            seeds=seeds,
            engine=engine,
            slowdown=slowdown,
            settings=read_settings(settings),
            out=out,
            jobs=jobs,
            scheduler=scheduler,
            timeout=timeout,
            retry=retry,
            progress=True,
        )
    screen = Screen(stderr=as_json)
    show_scorecard(result.summary, screen)
    screen.line(f"Scorecard: {result.folder / PAGE_FILE}")
    if as_json:
        print_json(result.summary)
    counts = result.summary["counts"]
    if counts["failed"] or counts["not_valid"]:
        raise typer.Exit(Status.FAILED if counts["failed"] else Status.NOT_VALID)
