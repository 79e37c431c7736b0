"""How the router-assisted protocols come through faults, under `tuning: auto`.

    python -m tests.benchmarks.router_faults [PART...] [--engine sim|mininet]

crashes   each node on a session's tree crashes in turn, sources and routers too
outages   each link in use fails in turn, and is mended 10 s later
control   5% of control packets are lost; then also 5% repeated, and all held up to 50 ms

A fault comes at 5 s. Each row is for one protocol and part, for docs/protocols/routers.md: the
phases after a fault that have a receiver, how many are within 5%, the worst error and the longest
`settle_s`. Standard error names each phase that is further off or never settles.

Mininet takes a selection, in about three minutes: for each protocol the crash of the slowest
receiver, that of a random scenario's first, and impaired control.
"""

import argparse
import math
import sys
from itertools import pairwise

from tests.benchmarks.overlay import print_row, span, summary_of
from tests.hostapps.protocols.router_faults import (
    IMPAIRED,
    PROTOCOLS,
    VARIANTS,
    crash,
    outage,
    rivals,
)
from topologies.generators import random_scenario
from topologies.io.reader import load
from topologies.model.timeline import Timeline

FAULT_S, PHASE_S = 5, 10
TOLERANCE = 0.05


def routes(scenario):
    return [flow.route for flow in Timeline(scenario).snapshot(0).flows]


def crashes(scenario, nodes=None):
    for node in nodes or sorted({node for route in routes(scenario) for node in route}):
        yield node, {"events": crash(node, FAULT_S), "duration": f"{FAULT_S + PHASE_S}s"}


def outages(scenario):
    used = {frozenset(hop) for route in routes(scenario) for hop in pairwise(route)}
    for link in scenario.links:
        if frozenset(link.between) in used:
            events = outage(link.between, link.capacity_mbps, FAULT_S, FAULT_S + PHASE_S)
            yield (
                "-".join(link.between),
                {"events": events, "duration": f"{FAULT_S + 2 * PHASE_S}s"},
            )


def control(scenario):
    yield "loss", {"control_loss": "5%", "duration": "14s"}
    yield "all", {**IMPAIRED, "duration": "14s"}


def scenario_named(name, variant):
    if name == "rivals":
        return rivals(variant, PHASE_S)
    delivery, protocol = VARIANTS[variant]
    return load(
        random_scenario(delivery, int(name)) if name.isdigit() else name, {"protocol": protocol}
    )


def measure(variant, part, cases, engine):
    """Print the row for some cases: (scenario, label, settings)."""
    errors, settles_s = [], []
    for scenario, label, settings in cases:
        phases = summary_of(scenario, engine, settings)["phases"]
        for phase in phases[1:] or phases:
            if not phase["receivers"]:
                continue
            error, settle_s = phase["worst_error"], phase["settle_s"]
            errors.append(error)
            settles_s.append(math.inf if settle_s is None else settle_s)
            if error > TOLERANCE or settle_s is None:
                where = f"{variant}, {part}, {scenario.name}, {label}"
                print(f"{where}: {error:.1%} off, settle_s {settle_s}", file=sys.stderr)
    within = f"{sum(error <= TOLERANCE for error in errors)} of {len(errors)}"
    print_row(
        f"`{variant}`", part, within, f"{max(errors):.1%}", span([max(settles_s)], "{:.1f} s")
    )


def on_mininet(variant):
    small, random = (scenario_named(name, variant) for name in ("rivals", "3"))
    victims = (small, "slow"), (random, random.sessions[0].receivers[0].host)
    yield "crashes", [(s, *case) for s, host in victims for case in crashes(s, [host])]
    yield "control", [(random, "all", {**IMPAIRED, "duration": "12s"})]


def in_sim(variant, parts, names):
    scenarios = [scenario_named(name, variant) for name in names]
    for part in parts:
        yield part.__name__, [(s, *case) for s in scenarios for case in part(s)]


def main():
    parts = {part.__name__: part for part in (crashes, outages, control)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: crashes control")
    parser.add_argument("--engine", default="sim", choices=["sim", "mininet"])
    parser.add_argument("--protocols", nargs="+", default=PROTOCOLS, choices=VARIANTS)
    parser.add_argument(
        "--scenarios",
        nargs="+",
        default=["rivals", "3"],
        help="in sim: rivals, a random scenario's seed, a bundled name or a file",
    )
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    chosen = [parts[name] for name in arguments.parts] or [crashes, control]
    for variant in arguments.protocols:
        if arguments.engine == "sim":
            lines = in_sim(variant, chosen, arguments.scenarios)
        else:
            lines = on_mininet(variant)
        for part, cases in lines:
            measure(variant, part, cases, arguments.engine)


if __name__ == "__main__":
    main()
