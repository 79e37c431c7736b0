"""The accuracy tables of docs/protocols/stateless-maxmin.md.

python -m tests.benchmarks.stateless_maxmin sim        both tunings, on seeds 1 to 3
python -m tests.benchmarks.stateless_maxmin mininet    `auto`, on seed 1
"""

import sys
from itertools import product

from tests.benchmarks.accuracy import only_phase, print_row
from topologies.generators import random_scenario

SCENARIOS = {
    "`forked-max-min`": lambda seed: "forked-max-min",
    "`two-groups`": lambda seed: "two-groups",
    "Random": lambda seed: random_scenario("multirate", seed),
}


def print_table(engine, tunings, seeds):
    for tuning, name, control_loss in product(tunings, SCENARIOS, ["0%", "2%"]):
        settings = {
            "protocol": {"name": "stateless-maxmin", "tuning": tuning},
            "control_loss": control_loss,
            "utilization": 0.9,  # As in the paper's simulations.
        }
        phases = [
            only_phase(SCENARIOS[name](n), engine=engine, duration="8s", seed=n, settings=settings)
            for n in seeds
        ]
        print_row([f"`{tuning}`", name, control_loss], phases)


def sim():
    print_table("sim", ["auto", "paper"], [1, 2, 3])


def mininet():
    print_table("mininet", ["auto"], [1])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sim, mininet)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
