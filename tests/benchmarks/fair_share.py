"""`fair-share` against `link-shares`: the worst receiver's error under both tunings.

python -m tests.benchmarks.fair_share sim        the paper's two networks, in virtual time
python -m tests.benchmarks.fair_share mininet    its first network and five random scenarios
python -m tests.benchmarks.fair_share powers     the published marks for several N, in virtual time
"""

import sys
import tempfile
from pathlib import Path

import emulation
from topologies.generators import random_scenario

AUTO = {"protocol.tuning": "auto"}
PAPER = {"protocol.tuning": "paper"}
# The narrowest ranges that hold every share of every link.
RANGES = {"nineteen-links": (1.25, 3), "thirty-nine-links": (0.395, 84.28)}


def measure(name, scenario, engine, settings, duration="12s"):
    with tempfile.TemporaryDirectory() as folder:
        run = emulation.run(
            scenario,
            engine=engine,
            protocol="fair-share",
            duration=duration,
            seed=1,
            settings=settings,
            out=Path(folder) / "run",
            plot=False,
        )
    summary = run.summary
    options = " ".join(f"{key.split('.')[1]}={value}" for key, value in settings.items())
    settle = [phase["settle_s"] for phase in summary["phases"]]
    verdict = "" if summary["valid"] else f", NOT VALID: {summary['faults']}"
    error = f"{summary['worst_error']:.1%}"
    print(f"{engine} {name} {options}: {error} off, settled at {settle} s{verdict}", flush=True)


def sim():
    for name in RANGES:
        for settings in (AUTO, {"protocol.feedback": "designated"}, PAPER):
            measure(name, name, "sim", settings)


def mininet():
    for settings in (AUTO, PAPER):
        measure("nineteen-links", "nineteen-links", "mininet", settings)
    for seed in range(1, 6):
        measure(f"random {seed}", random_scenario("single-rate", seed), "mininet", AUTO)


def powers():
    for name, (least, most) in RANGES.items():
        for power in (20, 60, 150):
            constants = {"power": power, "min_share": least, "max_share": most}
            settings = PAPER | {f"protocol.{key}": value for key, value in constants.items()}
            measure(name, name, "sim", settings, "20s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sim, mininet, powers)}
    for chosen in sys.argv[1:] or ("sim", "mininet"):
        parts[chosen]()
