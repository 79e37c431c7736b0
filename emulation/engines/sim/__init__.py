"""The `sim` engine: a discrete-event simulation with the same agents and packets as on Mininet.

    simulation   one run: set-up, the scenario's events, and samples
    network      IP forwarding, and the simulated sockets and timers of each node
    link         one channel: its queue, token bucket, loss and delay
    fluid        streams as rates instead of packets, for very large overlays
    clock        virtual time

The engine draws its randomness from the scenario's seed, so a seed always gives the same samples.
"""

from emulation.engines.sim.simulation import run

__all__ = ["run"]
