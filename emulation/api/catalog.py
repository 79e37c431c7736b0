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
    """The names that commands take. Scenarios and generators map to a line on what they are."""

    scenarios: Mapping[str, str]
    protocols: Mapping[str, Protocol]
    objectives: tuple[str, ...]
    generators: Mapping[str, str]


def catalog() -> Catalog:
    return Catalog(bundled(), usable_protocols(protocol_names()), OBJECTIVES, dict(KINDS))
