"""The `sim` engine: the same agents and packets as on Mininet, in virtual time."""

from emulation.sim.simulation import run

__all__ = ["run"]
