"""`overlay-price` under faults: the table in docs/protocols/overlay-faults.md.

    python -m tests.benchmarks.overlay_faults [--engine sim|mininet] [--seeds N...] [PART...]

crashes  every member crashes in turn; the 10 s after that are judged
control  5% of control packets lost, 10% sent twice, and all up to 100 ms late
links    every link between routers fails for 10 s in turn, and is mended (sim only)
server   a member joins while a failed link parts its session from another (sim only)
stalls   stalls of 20 to 100 ms (sim only)

Rows go to standard output, and each run that is over 5% off is named on standard error. Mininet
takes `five-flows` alone, in under two minutes.
"""

import argparse
import math
import sys
from statistics import median

from tests.benchmarks.overlay import print_row, summary_of
from tests.hostapps.protocols.overlay_price.cases import (
    OVERLAY,
    crash,
    late_member_without_server,
    outage,
)
from tests.hostapps.protocols.overlay_price.stalls import KINDS, stalling
from topologies import load
from topologies.generators import random_scenario

TOLERANCE = 0.05
STARVED_ERROR = -0.99
"""A receiver with a lower error got nothing, but for a few packets that were still on their way."""
DISORDER = {"control_loss": "5%", "control_duplication": "10%", "control_jitter": "100ms"}
FAMILIES = {
    "given": {},
    "nearest": {"max_degree": 3},
    "two sessions": {"sessions": 2, "members": 4},
}


def scenarios(seeds):
    """The scenarios to test, by name. Odd seeds have receivers as owners, and even ones senders."""
    named = {}
    for seed in seeds:
        owner = {**OVERLAY, "protocol.owner": "receiver" if seed % 2 else "sender", "seed": seed}
        for family, options in FAMILIES.items():
            named[f"{family} {seed}"] = load(random_scenario("overlay", seed, **options), owner)
    return named


def show(title, phases):
    """Print the row for some phases of summaries, which are given by the label of their run."""
    errors, settled_s, starved = [], [], 0
    for label, phase in phases.items():
        errors.append(phase["worst_error"])
        settled_s.append(math.inf if phase["settle_s"] is None else phase["settle_s"])
        hosts = [r["host"] for r in phase["receivers"] if r["error"] < STARVED_ERROR]
        starved += bool(hosts)
        if errors[-1] > TOLERANCE:
            nothing = f", and nothing reaches {', '.join(hosts)}" if hosts else ""
            print(f"{title}: {label} is {errors[-1]:.1%} off{nothing}", file=sys.stderr)
    print_row(
        title,
        len(errors),
        sum(error <= TOLERANCE for error in errors),
        starved,
        f"{median(errors):.1%}",
        f"{max(errors):.1%}",
        f"{median(settled_s):.1f} s" if math.isfinite(median(settled_s)) else "never",
    )


def crashes(engine, named):
    phases = {
        f"{name}, {host}": summary_of(scenario, engine, crash(host))["phases"][1]
        for name, scenario in named.items()
        for host in sorted({r.host for session in scenario.sessions for r in session.receivers})
    }
    show("A member crashes", phases)


def control(engine, named):
    settings = {**DISORDER, "duration": "10s"}
    phases = {name: summary_of(s, engine, settings)["phases"][0] for name, s in named.items()}
    show("Control packets: 5% lost, 10% sent twice, all up to 100 ms late", phases)


def links(engine, named):
    runs = {
        f"{name}, {'-'.join(link.between)}": summary_of(scenario, engine, outage(link))["phases"]
        for name, scenario in named.items()
        for link in scenario.links
        if all(end.startswith("r") for end in link.between)
    }
    for index, title in enumerate(("A link between routers fails", "That link is mended"), 1):
        show(title, {label: phases[index] for label, phases in runs.items()})


def server(engine, named):
    phase = summary_of(late_member_without_server(), engine)["phases"][-1]
    show("A member joins while two sessions are parted", {"two sessions": phase})


def stalls(engine, named):
    phases = {
        f"{name}, {kind}": summary_of(
            scenario, engine, {"duration": "10s"}, stalling(kind, 1.3, scenario.seed)
        )["phases"][0]
        for name, scenario in named.items()
        for kind in KINDS
    }
    show("Hosts or the machine stall for 20 to 100 ms, about every 1.3 s", phases)


def main():
    parts = {part.__name__: part for part in (crashes, control, links, server, stalls)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--engine", choices=["sim", "mininet"], default="sim")
    parser.add_argument("--seeds", type=int, nargs="+", default=[31, 32], help="for sim")
    parser.add_argument("parts", nargs="*", metavar="PART")
    arguments = parser.parse_args()
    named = scenarios(arguments.seeds)
    if arguments.engine == "mininet":
        named, parts = {"five-flows": load("five-flows")}, {"crashes": crashes, "control": control}
    if not set(arguments.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    for part in arguments.parts or parts:
        parts[part](arguments.engine, named)


if __name__ == "__main__":
    main()
