"""The subcommands and their flags."""

from typing import Annotated

import typer

import emulation
from emulation.cli.show_run import show_run
from emulation.cli.show_solution import show_solution
from emulation.cli.terminal import Screen, Status, print_json, working
from topologies.errors import InputError

app = typer.Typer(
    help="Multicast rate control on emulated networks, measured against its optimum.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a name from `faircast list`.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a dotted key, such as protocol.tuning=paper."
    ),
]
JsonOption = Annotated[
    bool, typer.Option("--json", help="One JSON document on standard output, and nothing else.")
]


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


@app.command()
def run(
    scenario: ScenarioArgument,
    engine: Annotated[
        str, typer.Option(metavar="mininet|sim", help="Real packets, or virtual time.")
    ] = "mininet",
    protocol: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A name from `faircast list`, or your own FILE.py."),
    ] = None,
    duration: Annotated[str | None, typer.Option(metavar="TIME", help="Such as 20s.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="For all random choices.")] = None,
    settings: SetOption = None,
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="A new folder; by default one under runs/.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run a scenario, and show each receiver's measured rate beside its optimum."""
    with working():
        result = emulation.run(
            scenario,
            engine=engine,
            protocol=protocol,
            duration=duration,
            seed=seed,
            settings=_read_settings(settings),
            out=out,
            progress=True,
        )
    screen = Screen(stderr=as_json)
    show_run(result.summary, screen)
    screen.line(f"\nSamples, summary and plot: {result.folder}")
    if as_json:
        print_json(result.summary)
    if not result.valid:
        raise typer.Exit(Status.NOT_VALID)


@app.command()
def solve(
    scenario: ScenarioArgument,
    objective: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="By default the one that the protocol aims at."),
    ] = None,
    at: Annotated[str, typer.Option(metavar="TIME", help="The moment to solve for.")] = "0s",
    compare: Annotated[
        bool, typer.Option("--compare", help="Show all objectives that apply, side by side.")
    ] = False,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compute the rates that receivers should get, without running anything."""
    with working():
        solution = emulation.solve(
            scenario, objective=objective, at=at, settings=_read_settings(settings), compare=compare
        )
    if as_json:
        print_json(solution.summary)
    else:
        show_solution(solution.summary, Screen())


def _read_settings(texts: list[str] | None) -> dict[str, object]:
    settings: dict[str, object] = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"write {text!r} as KEY=VALUE", place="--set")
        settings[key.strip()] = value
    return settings
