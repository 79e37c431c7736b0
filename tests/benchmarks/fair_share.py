"""The accuracy tables of docs/protocols/fair-share.md.

python -m tests.benchmarks.fair_share sim        both tunings, on seeds 1 to 3
python -m tests.benchmarks.fair_share mininet    `auto`, on seed 1
"""

import sys

from emulation.reproduction.papers.yousefizadeh import FITTED
from tests.benchmarks.accuracy import only_phase, print_row
from topologies.generators import random_scenario

SCENARIOS = {
    "`nineteen-links`": lambda seed: "nineteen-links",
    "Random": lambda seed: random_scenario("single-rate", seed),
}
AUTO_ROWS = [
    ("`auto`", "`nineteen-links`", {}),
    ("`auto`, designated feedback", "`nineteen-links`", {"feedback": "designated"}),
    ("`auto`", "Random", {}),
]
PAPER_ROWS = [
    ("`paper`", "`nineteen-links`", {"tuning": "paper"}),
    ("`paper`, fitted constants", "`nineteen-links`", {"tuning": "paper", **FITTED.constants}),
]


def print_table(engine, rows, seeds):
    for label, name, options in rows:
        settings = {"protocol": {"name": "fair-share", **options}}
        phases = [
            only_phase(SCENARIOS[name](n), engine=engine, duration="12s", seed=n, settings=settings)
            for n in seeds
        ]
        print_row([label, name], phases)


def sim():
    print_table("sim", AUTO_ROWS + PAPER_ROWS, [1, 2, 3])


def mininet():
    print_table("mininet", AUTO_ROWS, [1])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sim, mininet)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
