"""`overlay-price` against its optimum.

    python -m tests.benchmarks.overlay [example | random | paper | cut]...

example  five-flows on Mininet, five times, and once in sim
random   five random overlays with both owners on Mininet, and in sim
paper    ten members who join the paper's 1,000-router network one by one, on Mininet
cut      five-flows on Mininet, whose first link loses 30% of its capacity after 8 s
"""

import sys
import tempfile
from pathlib import Path

import emulation
from tests import machine
from tests.hostapps.protocols.overlay_price.cases import capacity_event, random_overlay
from topologies.generators import generate

SEEDS = range(1, 6)


def measure(label, scenario, **arguments):
    """Run a scenario, again if it is not valid. Print its errors and return its last rates."""
    for _ in machine.attempts():
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "run")
            summary = emulation.run(scenario, out=out, plot=False, **arguments).summary
        if summary["valid"]:
            break
        print(f"{label:22} not valid, {summary['worst_error']:.1%} off; again", flush=True)
    phases = summary["phases"]
    errors = " ".join(f"{phase['worst_error']:.1%}" for phase in phases)
    settled = " ".join(str(phase["settle_s"]) for phase in phases)
    probes = [p for p in phases[0]["probes"] if p["binding"] or not p["at_least"]]
    probe_errors = [p["probed_mbps"] / p["capacity_mbps"] - 1 for p in probes]
    print(
        f"{label:22} {summary['engine']:8} valid {summary['valid']}  worst {errors}  "
        f"settled after {settled} s  probes off by {max(map(abs, probe_errors), default=0):.1%}",
        *summary["faults"],
        flush=True,
    )
    return [receiver["measured_mbps"] for receiver in phases[-1]["receivers"]]


def compare_with_sim(label, scenario, on_mininet):
    """Run a scenario in `sim`, and print how far its rates are from those on Mininet."""
    in_sim = measure(label, scenario, engine="sim")
    gap = max(abs(a / b - 1) for a, b in zip(in_sim, on_mininet, strict=True))
    print(f"{label:22} the engines differ by {gap:.1%}", flush=True)


def example():
    rates = [measure(f"five-flows, seed {seed}", "five-flows", seed=seed) for seed in SEEDS]
    compare_with_sim("five-flows", "five-flows", rates[0])


def random():
    for seed in SEEDS:
        measure(f"random {seed}, sender", random_overlay(seed, "sender"))
        label, scenario = f"random {seed}, receiver", random_overlay(seed)
        compare_with_sim(label, scenario, measure(label, scenario))


def paper():
    measure("two-level", generate("two-level", seed=1, join_interval="12s"))


def cut():
    events = [capacity_event("8s", ["h0", "r1"], "4.2Mbit")]
    measure("cut", "five-flows", settings={"events": events, "duration": "24s"})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (example, random, paper, cut)}
    for name in sys.argv[1:] or parts:
        parts[name]()
