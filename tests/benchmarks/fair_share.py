"""`fair-share` against `link-shares`: the worst receiver's error under `auto`.

python -m tests.benchmarks.fair_share sim        the paper's two networks, with designated feedback
python -m tests.benchmarks.fair_share mininet    five random scenarios
"""

import sys
import tempfile
from pathlib import Path

import emulation
from topologies.generators import random_scenario


def measure(name, scenario, engine, settings):
    with tempfile.TemporaryDirectory() as folder:
        run = emulation.run(
            scenario,
            engine=engine,
            protocol="fair-share",
            duration="12s",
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
    for name in ("nineteen-links", "thirty-nine-links"):
        measure(name, name, "sim", {"protocol.feedback": "designated"})


def mininet():
    for seed in range(1, 6):
        measure(f"random {seed}", random_scenario("single-rate", seed), "mininet", {})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sim, mininet)}
    for chosen in sys.argv[1:] or ("sim", "mininet"):
        parts[chosen]()
