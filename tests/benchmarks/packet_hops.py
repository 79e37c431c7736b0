"""How many packet-hops a second the Mininet engine carries, and whether its verdict is honest.

A binary tree of 14 links of 1 ms carries 400-byte packets at a rising rate. With `kernel` the
routers forward in the kernel, which leaves the delay line as the limit; with `agents` every node
is a process. A run beyond the limit must be accurate or not valid.
"""

import sys

from tests.emulation.engines.mininet import fixed_rate as fixed

LOADS = (5_000, 10_000, 20_000, 40_000, 60_000, 90_000, 130_000, 200_000)
FRAME_BYTES = 400
DURATION_S = 4
LEAVES = [f"n{number}" for number in range(8, 16)]


def measure(forwarding, packet_hops_per_s):
    """Make one run. Returns its outcome, and the worst relative error of a leaf's rate."""
    by_agents = forwarding == "agents"
    # Multicast crosses each of the 14 links once, and unicast three links for each leaf.
    hops_per_packet = 14 if by_agents else 3 * len(LEAVES)
    rate_mbps = packet_hops_per_s / hops_per_packet * FRAME_BYTES * 8e-6
    # 1.5 times the load of the busiest links, which in unicast carry four copies.
    capacity_mbps = rate_mbps * (1.5 if by_agents else 6)
    deployment = fixed.deploy(
        [fixed.link(f"n{number // 2}", f"n{number}", capacity_mbps) for number in range(2, 16)],
        [fixed.session("n1", *LEAVES, delivery="multirate" if by_agents else "overlay")],
        fixed.MULTICAST if by_agents else fixed.UNICAST,
        rate_mbps,
        f"{DURATION_S}s",
        packet_size=FRAME_BYTES,
    )
    run = fixed.record(deployment)
    rates_mbps = [run.received_mbps(leaf, DURATION_S / 2, DURATION_S) for leaf in LEAVES]
    return run.outcome, max(abs(rate / rate_mbps - 1) for rate in rates_mbps)


def main(loads):
    print("forwarding  packet-hops/s  valid  worst error  cores  mean lateness of a hop")
    for forwarding in ("kernel", "agents"):
        for load in loads:
            outcome, error = measure(forwarding, load)
            cores = outcome.facts["processor_s"] / DURATION_S
            late_ms = outcome.facts["mean_hop_lateness_s"] * 1e3
            valid = "no" if outcome.faults else "yes"
            row = f"{forwarding:10}  {load:13,}  {valid:5}  {error:11.2%}  {cores:5.2f}"
            print(f"{row}  {late_ms:.2f} ms", flush=True)


if __name__ == "__main__":
    main([int(load) for load in sys.argv[1:]] or LOADS)
