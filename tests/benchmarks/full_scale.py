"""The largest runs that two cores carry in real time.

    python -m tests.benchmarks.full_scale [kar | members]...

kar      two-groups at the paper's own rates: capacities times 8, in 400-byte packets
members  an overlay of 100 members on a Waxman network, with the memory of all its processes
"""

import sys

from tests.benchmarks.scaling import cost_of
from topologies import load
from topologies.generators import generate


def kar(factor=8):
    links = load("two-groups").links
    settings = {f"links.{n}.capacity": factor * link.capacity_mbps for n, link in enumerate(links)}
    return load("two-groups", settings | {"defaults.receiver.max": 5 * factor})


def members():
    return generate("waxman", seed=1, members=100, capacity="1.5Mbit..6Mbit", packet_size=1500)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("kar", "members"):
        cost = cost_of({"kar": kar, "members": members}[name](), "mininet", "--slowdown", "1")
        summary = cost.summary
        hops = f"{summary['engine_facts']['packet_hops']:,} packet-hops"
        spans = f"{summary['set_up_s']:.0f} s of set-up and {summary['duration_s']:g} s"
        print(f"{name:8}{cost}; {hops} in {spans}", *summary["faults"], flush=True)
