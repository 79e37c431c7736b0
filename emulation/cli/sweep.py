"""`faircast sweep`."""

from typing import Annotated

import typer

import emulation
from emulation.cli.arguments import (
    DurationOption,
    EngineOption,
    JobsOption,
    JsonOption,
    ProtocolOption,
    RetryOption,
    ScenarioArgument,
    SchedulerOption,
    SetOption,
    SlowdownOption,
    TimeoutOption,
    read_settings,
)
from emulation.cli.terminal import Status, print_json, working
from emulation.screen import Screen
from topologies.errors import InputError


def sweep(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="A key as for --set, and its values. Repeatable."),
    ] = None,
    seeds: Annotated[
        str | None,
        typer.Option(metavar="N|LIST", help="A count such as 10, or seeds such as 0-9 or 1,4,7."),
    ] = None,
    engine: EngineOption = "mininet",
    slowdown: SlowdownOption = "auto",
    protocol: ProtocolOption = None,
    duration: DurationOption = None,
    settings: SetOption = None,
    out: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="A new folder, or a sweep's to resume or extend."),
    ] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    timeout: TimeoutOption = None,
    retry: RetryOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run a grid of settings and seeds into one table."""
    with working():
        # Imported here, as it loads libraries that `--help` must not wait for.
        from emulation.sweeping.show import show_sweep

        result = emulation.sweep(
            scenario,
            vary=_read_vary(vary or []),
            seeds=seeds,
            engine=engine,
            slowdown=slowdown,
            protocol=protocol,
            duration=duration,
            settings=read_settings(settings),
            out=out,
            jobs=jobs,
            scheduler=scheduler,
            timeout=timeout,
            retry=retry,
            progress=True,
        )
    screen = Screen(stderr=as_json)
    show_sweep(result.summary, screen)
    screen.line(f"\nTables, plots and runs: {result.folder}")
    if as_json:
        print_json(result.summary)
    counts = result.summary["counts"]
    if counts["failed"] or counts["not_valid"]:
        raise typer.Exit(Status.FAILED if counts["failed"] else Status.NOT_VALID)


def _read_vary(texts: list[str]) -> dict[str, str]:
    """Turn each `--vary KEY=A,B,C` into a key and its values, which stay one text for `sweep`."""
    vary: dict[str, str] = {}
    for text in texts:
        key, equals, values = map(str.strip, text.partition("="))
        if not equals or not key:
            raise InputError(f"write {text!r} as KEY=A,B,C", place="--vary")
        if key in vary:
            raise InputError("it is given twice; list its values once", place=f"--vary {key}")
        vary[key] = values
    return vary
