"""The `sim` engine: a discrete-event simulation with the same agents and packets as on Mininet.

    simulation   one run: set-up, the scenario's events, and samples
    live         a run that its user steps through and changes
    network      IP forwarding, and the simulated sockets and timers of each node
    fluid        streams as rates instead of packets, for very large overlays
    clock        virtual time

Links are modelled by `emulation.engines.links`. The engine draws its randomness from the scenario's
seed, so a seed always gives the same samples.
"""

from emulation.engines.sim.live import LiveSimulation
from emulation.engines.sim.simulation import run, uses_fluid

__all__ = ["LiveSimulation", "run", "uses_fluid"]
