"""A scenario's network to explore by hand."""

from emulation.engines import mininet as mininet_engine
from emulation.planning.selection import ScenarioSource, Settings
from topologies import load


def shell(scenario: ScenarioSource, *, settings: Settings | None = None) -> None:
    """Open Mininet's own command line on a scenario's network, with no protocol running.

    It returns when the user leaves that command line, and the network is then removed.

    Args:
        scenario: A path, a bundled name such as "five-flows", or a `Scenario`.
        settings: Changes to the scenario by dotted key, as `--set` makes them.

    Raises:
        InputError: The scenario or a setting is wrong.
        RunError: This machine cannot build the network. `doctor` says why.
    """
    mininet_engine.shell(load(scenario, settings))
