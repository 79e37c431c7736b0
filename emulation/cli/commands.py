"""`faircast run`, `solve`, `rounds` and `shell`: the commands that work on one scenario."""

from typing import Annotated

import typer

import emulation
from emulation.cli.arguments import (
    AtOption,
    DurationOption,
    EngineOption,
    JsonOption,
    ProtocolOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    SlowdownOption,
    read_settings,
)
from emulation.cli.terminal import Status, print_json, working
from emulation.reporting.text.run import show_run
from emulation.reporting.text.solution import show_rounds, show_solution
from emulation.results.folder import REPORT_FILE
from emulation.screen import Screen


def run(
    scenario: ScenarioArgument,
    engine: EngineOption = "mininet",
    protocol: ProtocolOption = None,
    duration: DurationOption = None,
    seed: SeedOption = None,
    slowdown: SlowdownOption = "auto",
    settings: SetOption = None,
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="A new folder; by default one under runs/.")
    ] = None,
    pcap: Annotated[
        list[str] | None,
        typer.Option(metavar="LINK", help="Save the packets on a link, such as r1-r2."),
    ] = None,
    with_shell: Annotated[
        bool, typer.Option("--shell", help="Look at the run and change it, at Mininet's prompt.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Run a scenario; show measured rates beside the optimum."""
    with working(keep_stdout=with_shell and not as_json):
        result = emulation.run(
            scenario,
            engine=engine,
            protocol=protocol,
            duration=duration,
            seed=seed,
            slowdown=slowdown,
            settings=read_settings(settings),
            out=out,
            pcap=pcap or (),
            shell=with_shell,
            progress=True,
        )
    try:
        screen = Screen(stderr=as_json)
        show_run(result.summary, screen)
        screen.line(f"\nSamples, summary and plot: {result.folder}")
        screen.line(f"Report: {result.folder / REPORT_FILE}")
        if as_json:
            print_json(result.summary)
    except BaseException as error:
        error.add_note(f"The results are in {result.folder}")
        raise
    if not result.valid:
        raise typer.Exit(Status.NOT_VALID)


def solve(
    scenario: ScenarioArgument,
    objective: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="By default the one that the protocol aims at."),
    ] = None,
    at: AtOption = "0s",
    compare: Annotated[
        bool, typer.Option("--compare", help="Show all objectives that apply, side by side.")
    ] = False,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compute the rates that receivers should get."""
    with working():
        solution = emulation.solve(
            scenario, objective=objective, at=at, settings=read_settings(settings), compare=compare
        )
    Screen(stderr=True).notes(solution.summary["notes"])
    if as_json:
        print_json(solution.summary)
    else:
        show_solution(solution.summary, Screen())


def rounds(
    scenario: ScenarioArgument,
    protocol: ProtocolOption = None,
    at: AtOption = "0s",
    limit: Annotated[int, typer.Option(metavar="N", help="Give up after this round.")] = 5000,
    delay: Annotated[int, typer.Option(metavar="N", help="Rounds that messages are late.")] = 0,
    order: Annotated[
        str,
        typer.Option(
            metavar="equations|table",
            help="Order a round's steps as Cui's Eqs. 21 and 22 do, or as Table III does.",
        ),
    ] = "equations",
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Count the rounds that prices need to settle, without packets."""
    with working():
        counted = emulation.count_rounds(
            scenario,
            protocol=protocol,
            at=at,
            limit=limit,
            delay=delay,
            order=order,
            settings=read_settings(settings),
        )
    Screen(stderr=True).notes(counted.summary["notes"])
    if as_json:
        print_json(counted.summary)
    else:
        show_rounds(counted.summary, Screen())


def shell(scenario: ScenarioArgument, settings: SetOption = None) -> None:
    """Open Mininet's own command line on a scenario's network."""
    with working(keep_stdout=True):
        emulation.shell(scenario, settings=read_settings(settings))
