"""The arguments and flags that several commands take."""

from typing import Annotated

import typer

from topologies.errors import InputError

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a name from `faircast list`.")
]
ProtocolOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="A name from `faircast list`, or your own FILE.py."),
]
EngineOption = Annotated[
    str, typer.Option(metavar="mininet|sim", help="Real packets, or virtual time.")
]
SlowdownOption = Annotated[
    str, typer.Option(metavar="auto|N", help="Slow time down N times, so that Mininet keeps up.")
]
DurationOption = Annotated[str | None, typer.Option(metavar="TIME", help="Such as 20s.")]
AtOption = Annotated[str, typer.Option(metavar="TIME", help="The moment of the scenario to take.")]
SeedOption = Annotated[int | None, typer.Option(metavar="N", help="For all random choices.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a dotted key, such as protocol.tuning=paper."
    ),
]
JobsOption = Annotated[
    int | None, typer.Option(metavar="N", help="Runs at a time; by default one a processor.")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
]
TimeoutOption = Annotated[
    str | None, typer.Option(metavar="TIME", help="Fail a run that takes longer on the clock.")
]
RetryOption = Annotated[
    bool, typer.Option("--retry", help="Repeat the runs that failed or were not valid.")
]
JsonOption = Annotated[
    bool, typer.Option("--json", help="One JSON document on standard output, and nothing else.")
]


def read_settings(texts: list[str] | None) -> dict[str, object]:
    """Turn each `--set KEY=VALUE` into an entry of `settings`.

    Values stay text, since the scenario's reader knows what type each key takes.
    """
    settings: dict[str, object] = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"write {text!r} as KEY=VALUE", place="--set")
        settings.pop(key.strip(), None)  # The last one is applied last.
        settings[key.strip()] = value
    return settings
