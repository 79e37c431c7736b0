"""`faircast check`, `list` and `doctor`: they describe a file, the catalog and this machine."""

from dataclasses import asdict
from typing import Annotated, Any

import typer

import emulation
from emulation.cli.arguments import JsonOption, ProtocolOption, SetOption, read_settings
from emulation.cli.terminal import Status, print_json, working
from emulation.reporting.text.check import show_check
from emulation.screen import Screen

_FINDING_STYLES = {"ok": "green", "note": "yellow", "fail": "bold red"}


def check(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A scenario, a bundled name or a network file.")
    ],
    protocol: ProtocolOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Say what a scenario or network file holds, or what is wrong."""
    with working():
        found = emulation.check(file, protocol=protocol, settings=read_settings(settings))
    if as_json:
        print_json({key: value for key, value in asdict(found).items() if value is not None})
    else:
        show_check(vars(found), Screen())


def list_all(as_json: JsonOption = False) -> None:
    """List scenarios, protocols, generators and objectives."""
    with working():
        catalog = emulation.catalog()
    protocols = [
        {"name": name, "deliveries": protocol.deliveries, "summary": protocol.summary}
        for name, protocol in catalog.protocols.items()
    ]
    lists: dict[str, list[dict[str, Any]]] = {
        "scenarios": [{"name": name, "summary": text} for name, text in catalog.scenarios.items()],
        "protocols": protocols,
        "generators": [
            {"name": name, "summary": text} for name, text in catalog.generators.items()
        ],
        "objectives": [{"name": name} for name in catalog.objectives],
    }
    if as_json:
        print_json(lists)
        return
    for title, entries in lists.items():
        columns = {
            "name": [entry["name"] for entry in entries],
            "deliveries": [", ".join(entry.get("deliveries", ())) for entry in entries],
            "summary": [entry.get("summary", "") for entry in entries],
        }
        Screen().table(title.capitalize(), columns)


def doctor(as_json: JsonOption = False) -> None:
    """Check that this machine can run Mininet; suggest fixes."""
    with working():
        findings = emulation.doctor()
    can_emulate = all(finding.status != "fail" for finding in findings)
    if as_json:
        print_json({"ok": can_emulate, "findings": [finding._asdict() for finding in findings]})
    else:
        screen = Screen()
        for subject, status, detail, remedy in findings:
            screen.line(f"{subject}: {detail}", lead=f"{status:5}", style=_FINDING_STYLES[status])
            if remedy:
                screen.line(f"     {remedy}")
        able = "Both engines work" if can_emulate else "Only `--engine sim` works"
        screen.line(f"\n{able} on this machine.")
    if not can_emulate:
        raise typer.Exit(Status.FAILED)
