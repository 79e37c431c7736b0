"""An optimum on the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from emulation.cli.terminal import Screen, figure

Entry = Mapping[str, Any]

_MAX_ROWS = 200


def show_solution(solution: Entry, screen: Screen) -> None:
    moment = f"{solution['scenario']} at {solution['at_s']:g} s"
    if not solution["receivers"]:
        screen.line(f"{moment}: no receiver is a member; choose another time with --at")
    elif "comparison" in solution:
        screen.line(f"{moment}, in Mbit/s")
        _show_comparison(solution["comparison"], screen)
    else:
        value = "minus infinity" if solution["value"] is None else figure(solution["value"])
        screen.line(f"{moment}: the {solution['objective']} optimum has the value {value}")
        _show_receivers(solution["receivers"], screen)
        _show_links([link for link in solution["links"] if link["binding"]], screen)


def _show_receivers(all_receivers: Sequence[Entry], screen: Screen) -> None:
    receivers = all_receivers[:_MAX_ROWS]
    columns = {
        "session": [receiver["session"] for receiver in receivers],
        "host": [receiver["host"] for receiver in receivers],
        "parent": [receiver.get("parent", "") for receiver in receivers],
        "Mbit/s": [figure(receiver["optimal_mbps"]) for receiver in receivers],
        "relay price": [_price(receiver, "relay_price") for receiver in receivers],
        "held by": [
            " - ".join(r["bottleneck"] or ["a maximum rate"]) if "bottleneck" in r else ""
            for r in receivers
        ],
    }
    screen.table(_title("Receivers", all_receivers), columns, numbers=["Mbit/s", "relay price"])


def _show_links(all_links: Sequence[Entry], screen: Screen) -> None:
    links = all_links[:_MAX_ROWS]
    arrows = {"full": "->", "shared": "<->"}
    columns = {
        "link": [f"{x['link_from']} {arrows[x['duplex']]} {x['link_to']}" for x in links],
        "Mbit/s": [figure(link["available_mbps"]) for link in links],
        "price": [_price(link, "price") for link in links],
    }
    screen.table(_title("Binding links", all_links), columns, numbers=["Mbit/s", "price"])


def _show_comparison(comparison: Sequence[Entry], screen: Screen) -> None:
    measures = {
        "throughput": "throughput_mbps",
        "utility": "utility",
        "lowest rate": "lowest_mbps",
        "Jain's index": "jain_index",
    }
    columns = {"objective": [entry["objective"] for entry in comparison]}
    columns |= {name: [figure(e[field]) for e in comparison] for name, field in measures.items()}
    screen.table("Objectives", columns, numbers=measures)

    keys = [(receiver["session"], receiver["host"]) for receiver in comparison[0]["receivers"]]
    shown = keys[:_MAX_ROWS]
    columns = {"session": [session for session, _ in shown], "host": [host for _, host in shown]}
    for entry in comparison:
        rates = {(r["session"], r["host"]): r["optimal_mbps"] for r in entry["receivers"]}
        heading = (
            "-\n".join(entry["objective"].replace(" ", "\n").rsplit("-", 1))
            if len(entry["objective"]) > 10
            else entry["objective"]
        )
        columns[heading] = [figure(rates[key]) for key in shown]
    screen.table(_title("Receivers", keys), columns, numbers=list(columns)[2:])


def _price(entry: Entry, field: str) -> str:
    return (
        "" if field not in entry else "infinite" if entry[field] is None else figure(entry[field])
    )


def _title(title: str, rows: Sequence[object]) -> str:
    if len(rows) <= _MAX_ROWS:
        return title
    return f"{title}: the first {_MAX_ROWS} of {len(rows):,}; --json has all"
