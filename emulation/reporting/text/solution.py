"""An optimum in tables, and the rounds that a protocol takes to reach it."""

from collections.abc import Sequence

from emulation.screen import Display, JsonObject, format_number, short_list

_MAX_ROWS = 200
"""Keeps a large scenario from flooding the terminal. `--json` has all rows."""


def show_solution(solution: JsonObject, display: Display) -> None:
    """Show `Solution.summary`: one optimum in detail, or several objectives side by side."""
    moment = f"{solution['scenario']} at {solution['at_s']:g} s"
    if not solution["receivers"]:
        display.line(f"{moment}: no receiver is a member; choose another time with --at")
    elif "comparison" in solution:
        display.line(f"{moment}, in Mbit/s")
        _show_comparison(solution["comparison"], display)
    else:
        value = "minus infinity" if solution["value"] is None else format_number(solution["value"])
        display.line(f"{moment}: the {solution['objective']} optimum has the value {value}")
        _show_receivers(solution["receivers"], display)
        _show_links([link for link in solution["links"] if link["binding"]], display)
        _show_bounds(solution["unicast_bounds"], display)
        _show_splits(solution["splits"], display)


def show_rounds(rounds: JsonObject, display: Display) -> None:
    """Show `Rounds.summary`: when the rates settled, and where they ended."""
    finding = f"every rate stays within 5% of its optimum from round {rounds['settled_round']}"
    if rounds["settled_round"] is None:
        finding = f"the rates did not settle in {rounds['rounds']:,} rounds"
    display.line(f"{rounds['scenario']}, {rounds['protocol']} ({rounds['tuning']}): {finding}")
    receivers = rounds["receivers"][:_MAX_ROWS]
    rates = ("requested", "optimal")
    columns = {name: [receiver[name] for receiver in receivers] for name in ("session", "host")}
    columns |= {rate: [format_number(r[f"{rate}_mbps"]) for r in receivers] for rate in rates}
    title = _title_with_count(f"Mbit/s after round {rounds['rounds']:,}", rounds["receivers"])
    display.table(title, columns, numbers=rates)


def _show_receivers(all_receivers: Sequence[JsonObject], display: Display) -> None:
    receivers = all_receivers[:_MAX_ROWS]
    columns = {
        "session": [receiver["session"] for receiver in receivers],
        "host": [receiver["host"] for receiver in receivers],
        "parent": [receiver.get("parent", "") for receiver in receivers],
        "Mbit/s": [format_number(receiver["optimal_mbps"]) for receiver in receivers],
        "relay price": [_format_price(receiver, "relay_price") for receiver in receivers],
        "held by": [
            " - ".join(r["bottleneck"] or ["a maximum rate"]) if "bottleneck" in r else ""
            for r in receivers
        ],
    }
    display.table(
        _title_with_count("Receivers", all_receivers), columns, numbers=["Mbit/s", "relay price"]
    )


def _show_links(all_links: Sequence[JsonObject], display: Display) -> None:
    links = all_links[:_MAX_ROWS]
    arrows = {"full": "->", "shared": "<->"}
    columns = {
        "link": [f"{x['link_from']} {arrows[x['duplex']]} {x['link_to']}" for x in links],
        "Mbit/s": [format_number(link["available_mbps"]) for link in links],
        "price": [_format_price(link, "price") for link in links],
    }
    display.table(
        _title_with_count("Binding links", all_links), columns, numbers=["Mbit/s", "price"]
    )


def _show_bounds(all_bounds: Sequence[JsonObject], display: Display) -> None:
    """Show each single-rate session's rate beside that of a unicast flow, and its bounds."""
    bounds = all_bounds[:_MAX_ROWS]
    rates = {"rate": "rate", "unicast": "unicast", "at least": "lower", "at most": "upper"}
    columns = {
        "session": [entry["session"] for entry in bounds],
        "dearest path to": [entry["soft_bottleneck"] for entry in bounds],
        **{
            name: [format_number(e[f"{field}_mbps"]) for e in bounds]
            for name, field in rates.items()
        },
    }
    title = "Single-rate sessions against a unicast flow, in Mbit/s (Shapiro, Eq. 63)"
    display.table(_title_with_count(title, all_bounds), columns, numbers=rates)


def _show_splits(splits: Sequence[JsonObject], display: Display) -> None:
    """Show for each session the groups of receivers that would raise its utility, if any."""
    if whole := [split["session"] for split in splits if len(split["groups"]) == 1]:
        display.line(f"\nNo split was found that raises the utility of {short_list(whole)}.")
    for split in [split for split in splits if len(split["groups"]) > 1][:_MAX_ROWS]:
        session, groups = split["session"], split["groups"]
        method = "the best of all partitions" if split["exact"] else "by a heuristic"
        columns = {
            "Mbit/s": [format_number(group["rate_mbps"]) for group in groups],
            "hosts": [short_list(group["hosts"]) for group in groups],
        }
        gain = (
            f"from {format_number(split['unsplit_utility'])} to {format_number(split['utility'])}"
        )
        title = f"Splitting {session} raises its utility {gain} ({method})"
        display.table(title, columns, numbers=["Mbit/s"])


def _show_comparison(comparison: Sequence[JsonObject], display: Display) -> None:
    """Show each objective's totals, then each receiver's rate under every objective."""
    measures = {
        "throughput": "throughput_mbps",
        "utility": "utility",
        "lowest rate": "lowest_mbps",
        "Jain's index": "jain_index",
    }
    columns = {"objective": [entry["objective"] for entry in comparison]}
    columns |= {
        name: [format_number(e[field]) for e in comparison] for name, field in measures.items()
    }
    display.table("Objectives", columns, numbers=measures)

    keys = [(receiver["session"], receiver["host"]) for receiver in comparison[0]["receivers"]]
    shown = keys[:_MAX_ROWS]
    columns = {"session": [session for session, _ in shown], "host": [host for _, host in shown]}
    for entry in comparison:
        rates = {(r["session"], r["host"]): r["optimal_mbps"] for r in entry["receivers"]}
        columns[_heading(entry["objective"])] = [format_number(rates[key]) for key in shown]
    display.table(_title_with_count("Receivers", keys), columns, numbers=list(columns)[2:])


def _heading(label: str) -> str:
    """Break an objective's name into lines, so that seven objectives fit side by side."""
    return label.replace(" ", "\n").replace("-then-", "-\nthen-").replace("link-", "link-\n")


def _format_price(entry: JsonObject, field: str) -> str:
    """Format a price. It is absent where it does not apply, and null in JSON if infinite."""
    return (
        ""
        if field not in entry
        else "infinite"
        if entry[field] is None
        else format_number(entry[field])
    )


def _title_with_count(title: str, rows: Sequence[object]) -> str:
    """Add to a table's title how many rows it leaves out, if any."""
    if len(rows) <= _MAX_ROWS:
        return title
    return f"{title}: the first {_MAX_ROWS} of {len(rows):,}; --json has all"
