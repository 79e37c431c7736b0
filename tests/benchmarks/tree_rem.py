"""How close `tree-rem` comes to the optimum, and how it shares a link with TCP.

    python -m tests.benchmarks.tree_rem PART... [--engine sim] [--tuning paper] [--marks or]

rates    `binary-tree-2` and random scenarios on three seeds, under both mark schemes
tcp      a min-delay session beside CUBIC; always on Mininet (70 s)
"""

import argparse

from tests.benchmarks.accuracy import only_phase, print_row
from tests.hostapps.protocols.tree_rem import cases
from topologies.generators import random_scenario

SEEDS = range(1, 4)
SCHEMES = ("sum", "or")


def run_once(scenario, engine, duration="20s", seed=None, **protocol):
    settings = {"protocol": {"name": "tree-rem", **protocol}}
    return only_phase(scenario, engine=engine, duration=duration, seed=seed, settings=settings)


def rates(arguments):
    engine, tuning = arguments.engine, arguments.tuning
    randoms = [random_scenario("single-rate", seed) for seed in SEEDS]
    for marks in arguments.marks:
        protocol, labels = {"tuning": tuning, "marks": marks}, [f"`{tuning}`", f"`{marks}`"]
        phases = [run_once("binary-tree-2", engine, seed=seed, **protocol) for seed in SEEDS]
        print_row([*labels, "`binary-tree-2`, 20 s"], phases)
        # The published algorithm is slow on them, which only a longer run tells from wrong.
        for duration_s in (20, 60) if tuning == "paper" else (20,):
            phases = [run_once(each, engine, f"{duration_s}s", **protocol) for each in randoms]
            print_row([*labels, f"Random, {duration_s} s"], phases)


def tcp(_arguments):
    for tuning, receivers in [("auto", 1), ("auto", 4), ("paper", 1)]:
        phase = run_once(cases.beside_tcp(receivers, "cubic"), "mininet", tuning=tuning)
        ours, theirs = (phase[key][0]["measured_mbps"] for key in ("receivers", "tcp_flows"))
        print(f"| `{tuning}` | {receivers} | {ours:.2f} | {theirs:.2f} |", flush=True)


def main():
    parts = {part.__name__: part for part in (rates, tcp)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--engine", choices=["mininet", "sim"], default="mininet")
    parser.add_argument("--tuning", choices=["auto", "paper"], default="auto")
    parser.add_argument("--marks", nargs="+", choices=SCHEMES, default=SCHEMES)
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
