"""How close `tree-rem` comes to the optimum, and how it shares a link with TCP.

    python -m tests.benchmarks.tree_rem PART... [--engine sim] [--tuning paper] [--marks or]

rates    `binary-tree-0` to `-3` and five random scenarios, under both mark schemes (6 minutes)
tcp      a min-delay session beside CUBIC and BBR; always on Mininet (2 minutes)
"""

import argparse
import tempfile
from itertools import product

import emulation
from tests.hostapps.protocols.tree_rem import cases
from topologies.generators import random_scenario
from topologies.io.reader import load

SEEDS = range(1, 6)
SCHEMES = ("sum", "or")


def run_once(scenario, engine, protocol):
    with tempfile.TemporaryDirectory() as folder:
        settings = {"protocol": {"name": "tree-rem", **protocol}}
        arguments = {"settings": settings, "duration": "20s", "out": f"{folder}/run", "plot": False}
        run = emulation.run(scenario, engine=engine, **arguments)
        (phase,) = run.summary["phases"]
        return phase, "" if run.valid else f"  NOT VALID: {run.summary['faults']}"


def rates(arguments):
    scenarios = [load(f"binary-tree-{depth}") for depth in range(4)]
    scenarios += [random_scenario("single-rate", seed) for seed in SEEDS]
    for scenario, marks in product(scenarios, arguments.marks):
        protocol = {"marks": marks, "tuning": arguments.tuning or "auto"}
        phase, validity = run_once(scenario, arguments.engine, protocol)
        settled = "never" if phase["settle_s"] is None else f"after {phase['settle_s']:.1f} s"
        error = f"worst {phase['worst_error']:5.1%}"
        print(f"{scenario.name:21} {marks:3} {error}, settled {settled}{validity}", flush=True)


def tcp(arguments):
    print("Mbit/s on a link of 6; the paper's model gives the session √R times TCP's rate")
    runs = [("auto", *run) for run in product((1, 4), ("cubic", "bbr"))] + [("paper", 1, "cubic")]
    for tuning, receivers, control in runs:
        scenario = cases.beside_tcp(receivers, control)
        phase, validity = run_once(scenario, "mininet", {"tuning": tuning})
        ours, theirs = (phase[key][0]["measured_mbps"] for key in ("receivers", "tcp_flows"))
        shares = f"session {ours:.2f}, {control} {theirs:.2f}"
        print(f"{tuning:5} R = {receivers}: {shares}{validity}", flush=True)


def main():
    parts = {part.__name__: part for part in (rates, tcp)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--engine", choices=["mininet", "sim"], default="mininet")
    parser.add_argument("--tuning", choices=["auto", "paper"])
    parser.add_argument("--marks", nargs="+", choices=SCHEMES, default=SCHEMES)
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
