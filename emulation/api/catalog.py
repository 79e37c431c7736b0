"""What comes with faircast, and what has been installed beside it."""

from collections.abc import Mapping
from dataclasses import dataclass

from emulation.optimum import OBJECTIVES
from emulation.planning.selection import usable_protocols
from hostapps.agent import Protocol
from hostapps.protocols import protocol_names
from topologies import bundled
from topologies.generators import KINDS


@dataclass(frozen=True)
class Catalog:
    """The names that commands and functions take, as `catalog` returns them.

    Attributes:
        scenarios: Each bundled scenario's name, with a line that describes it.
        protocols: Each bundled or installed `Protocol`, by name.
        objectives: The names of the objectives.
        generators: Each generator's name, with a line that describes it.
    """

    scenarios: Mapping[str, str]
    protocols: Mapping[str, Protocol]
    objectives: tuple[str, ...]
    generators: Mapping[str, str]


def catalog() -> Catalog:
    """List the scenarios, protocols, objectives and generators, as `faircast list` does.

    Returns:
        A `Catalog`. An installed protocol that fails to load is left out.
    """
    return Catalog(bundled(), usable_protocols(protocol_names()), OBJECTIVES, dict(KINDS))
