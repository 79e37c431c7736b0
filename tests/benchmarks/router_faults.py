"""How the router-assisted protocols come through faults, under `tuning: auto`.

    python -m tests.benchmarks.router_faults [PART...] [--engine sim|mininet]

crashes   each node on a session's tree crashes in turn, sources and routers too
outages   each link in use fails in turn, and is mended 10 s later
control   5% of control packets are lost; then also 5% repeated, and all held up to 50 ms

A fault comes at 5 s. Each line gives the worst receiver's error and the longest `settle_s` over
the 10 s phases that follow one. Mininet takes a selection, in about three minutes: for each
protocol the crash of the slowest receiver, that of a random scenario's first, and impaired control.
"""

import argparse
import math
import tempfile
from itertools import pairwise
from pathlib import Path

import emulation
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


def measure(title, scenario, cases, engine):
    errors, settles, spoiled = [], [], []
    for case, settings in cases:
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "run")
            run = emulation.run(scenario, engine=engine, settings=settings, out=out, plot=False)
            if not run.valid:
                spoiled.append(f"  NOT VALID ({case}): {run.summary['faults']}")
            phases = run.summary["phases"]
        for phase in phases[1:] or phases:
            if phase["receivers"]:
                errors.append((phase["worst_error"], case))
                settles.append((math.inf if phase["settle_s"] is None else phase["settle_s"], case))
    (error, worst), (settle_s, slowest) = max(errors), max(settles)
    within = sum(error <= 0.05 for error, _ in errors)
    print(
        f"{title:46} {within:2} of {len(errors):2} within 5%; worst {error:5.1%} ({worst}), "
        f"settled by {settle_s:.1f} s ({slowest}){''.join(spoiled)}",
        flush=True,
    )


def on_mininet(variant):
    small, random = (scenario_named(name, variant) for name in ("rivals", "3"))
    first = random.sessions[0].receivers[0].host
    yield "crashes", "rivals", small, crashes(small, ["slow"])
    yield "crashes", "3", random, crashes(random, [first])
    yield "control", "3", random, [("all", {**IMPAIRED, "duration": "12s"})]


def in_sim(variant, parts, names):
    for part in parts:
        for name in names:
            scenario = scenario_named(name, variant)
            yield part.__name__, name, scenario, part(scenario)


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
        default=["rivals", "3", "12"],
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
        for part, name, scenario, cases in lines:
            measure(f"{variant}, {part}, {name}", scenario, cases, arguments.engine)


if __name__ == "__main__":
    main()
