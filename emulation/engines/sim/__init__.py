"""The `sim` engine: the same agents and packets as on Mininet, in virtual time."""

from emulation.engines.sim.simulation import run

__all__ = ["run"]
