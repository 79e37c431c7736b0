"""`faircast new`, which writes a scenario, a Mininet script or the JSON Schema."""

import json
import os
import sys
from typing import Annotated, Any

import typer

import emulation
import topologies
from emulation.cli.arguments import SeedOption, read_settings
from emulation.cli.terminal import working
from emulation.screen import Screen
from topologies.errors import InputError
from topologies.files.paths import atomic_write, expand_home, is_full_disk


def new(
    kind: Annotated[
        str | None,
        typer.Argument(
            metavar="[KIND]", help="A generator from `faircast list`, or a scenario to start from."
        ),
    ] = None,
    members: Annotated[
        int | None, typer.Option(metavar="N", help="Receivers in each session.")
    ] = None,
    seed: SeedOption = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A generator's option, such as delivery=multirate, or a dotted key.",
        ),
    ] = None,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="A new file; by default standard output.")
    ] = None,
    topo: Annotated[
        bool, typer.Option("--topo", help="Write only the network, as a Mininet Topo script.")
    ] = False,
    schema: Annotated[
        bool, typer.Option("--schema", help="Write the JSON Schema of scenarios, for editors.")
    ] = False,
    network: Annotated[
        str | None, typer.Option(metavar="FILE", help="Place members on the network in this file.")
    ] = None,
    scale: Annotated[
        float | None, typer.Option(metavar="FACTOR", help="Multiply the network's capacities.")
    ] = None,
    fastest: Annotated[
        str | None,
        typer.Option(metavar="RATE", help="Scale capacities so that the highest is this."),
    ] = None,
    slowest: Annotated[
        str | None, typer.Option(metavar="RATE", help="Raise slower links to this.")
    ] = None,
    default_capacity: Annotated[
        str | None, typer.Option(metavar="RATE", help="For links that state none; not scaled.")
    ] = None,
    default_delay: Annotated[
        str | None, typer.Option(metavar="TIME", help="For links that state none.")
    ] = None,
) -> None:
    """Write a scenario: generated, or on your own network."""
    with working():
        options = read_settings(settings) | _given(members=members, seed=seed)
        defaults = _given(capacity=default_capacity, delay=default_delay) or None
        read_options = _given(scale=scale, fastest=fastest, slowest=slowest, defaults=defaults)
        if read_options and network is None:
            raise InputError("scales and defaults apply only with --network FILE")
        if schema and (kind or network or options or topo):
            raise InputError("it takes no other argument but --out", place="--schema")
        if schema:
            text = json.dumps(topologies.json_schema(), indent=2) + "\n"
        else:
            read = None if network is None else topologies.read_network(network, **read_options)
            # `--network FILE --topo` alone converts the file, and places no members.
            network_only = read if topo and not (kind or options) else None
            made = network_only or emulation.new(kind, network=read, settings=options)
            Screen(stderr=True).notes(made.notes)
            if isinstance(made, topologies.Scenario) and not topo:
                text = topologies.to_yaml(made)
            else:
                text = topologies.to_topo_script(made)
        if out is not None:
            _write_new(out, text)
            return
    # As bytes, so that `> file` holds UTF-8 whatever the terminal's encoding.
    sys.stdout.buffer.write(text.encode())
    sys.stdout.flush()


def _given(**values: object) -> dict[str, Any]:
    """The keyword arguments that are not None: the flags that the user gave."""
    return {key: value for key, value in values.items() if value is not None}


def _write_new(file: str, text: str) -> None:
    """Write a file that does not exist yet, whole or not at all."""
    try:
        if os.path.lexists(path := expand_home(file)):
            raise InputError("it exists already, and is not overwritten", file=file)
        with atomic_write(path) as partial:
            partial.write_text(text, encoding="utf-8")
    except OSError as error:
        if is_full_disk(error):
            raise
        raise InputError(f"cannot write it: {error.strerror}", file=file) from error
    Screen(stderr=True).line(f"Wrote {file}")
