"""Overlays of 8 members on networks from other tools, measured against their optimum.

    python -m tests.benchmarks.own_networks Geant2012.graphml waxman.brite lab.mn

Each file is scaled so that its links lie between 2 and 20 Mbit/s, and gets a source and members
on access links of their own. The exit status is 1 if a run is not valid or more than 5% off.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import emulation
from topologies import read_network
from topologies.generators import place_members

TOLERANCE = 0.05


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--engine", default="mininet", choices=["mininet", "sim"])
    parser.add_argument("--seeds", type=int, default=1, help="placements of members for each file")
    arguments = parser.parse_args()
    passed = True
    print(f"{'file':32} nodes links seed valid worst error")
    for file in arguments.files:
        network = read_network(file, fastest="20Mbit", slowest="2Mbit")
        for seed in range(1, arguments.seeds + 1):
            scenario = place_members(network.links, members=8, seed=seed)
            with tempfile.TemporaryDirectory() as folder:
                out = Path(folder, "run")
                run = emulation.run(scenario, engine=arguments.engine, out=out, plot=False)
                valid, error = run.valid, run.summary["worst_error"]
            passed &= valid and error <= TOLERANCE
            counts = f"{len(network.nodes):5} {len(network.links):5} {seed:4}"
            print(f"{file.name:32} {counts} {valid!s:5} {error:11.1%}", flush=True)
            for fault in run.summary["faults"]:
                print(f"    {fault}")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
