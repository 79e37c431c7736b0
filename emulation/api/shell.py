"""A scenario's network to explore by hand."""

from emulation.engines import mininet as mininet_engine
from emulation.planning.selection import ScenarioSource, Settings
from topologies import load


def shell(scenario: ScenarioSource, *, settings: Settings | None = None) -> None:
    """Open Mininet's own command line on a scenario's network, with no protocol running."""
    mininet_engine.shell(load(scenario, settings))
