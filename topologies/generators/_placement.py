"""Placing sources and members on a network that the user brings."""

from collections.abc import Iterable

from topologies.entries.link import Link
from topologies.errors import InputError, suggestion
from topologies.generators._builder import ScenarioBuilder
from topologies.generators._options import Options, read_options
from topologies.model.scenario import Scenario
from topologies.routing.routes import Routes


class PlacementOptions(Options):
    """`hosts` are the nodes to draw sources and members from, in place of new hosts."""

    hosts: tuple[str, ...] | None = None


def place_members(links: Iterable[Link], /, **options: object) -> Scenario:
    """Make a scenario of a given network, by placing sources and members on it at random.

    Each is a new host on an access link, and all lie in the largest connected component.

        >>> scenario = place_members([Link(between=("a", "b"), capacity="8Mbit")], members=2)
        >>> scenario.nodes
        ['a', 'b', 'h0', 'h1', 'h2']

    Args:
        links: The network's links, such as `read_network(file).links`.
        **options: The options that every kind of `generate` has. `capacity`, `uplink`, `delay` and
            `duplex` apply only to the access links. With `hosts=[...]`, nothing is added, and
            sources and members are drawn from those nodes.

    Returns:
        The `Scenario`.

    Raises:
        InputError: There are no links, an option is bad, or too few of `hosts` are connected.
    """
    chosen = read_options(PlacementOptions, options)
    builder = ScenarioBuilder("network", chosen, links)
    if not builder.links:
        raise InputError("the network has no links")
    components = _connected_components(builder.links)
    if chosen.hosts is None:
        builder.add_random_sessions(max(components, key=len))
        return builder.build()
    if chosen.uplink < 1:
        raise InputError("with hosts, no access links are added for it to slow", place="uplink")
    nodes = {node for component in components for node in component}
    for host in chosen.hosts:
        if host not in nodes:
            raise InputError(f"unknown node {host!r}{suggestion(host, nodes)}", place="hosts")
    allowed = set(chosen.hosts)
    candidates = ([node for node in component if node in allowed] for component in components)
    hosts = max(candidates, key=len)
    if len(hosts) <= chosen.members:
        raise InputError(
            f"a source and {chosen.members} members need {chosen.members + 1} connected hosts, "
            f"and there are {len(hosts)}",
            place="members",
        )
    for _ in range(chosen.sessions):
        source, *members = builder.member_rng.sample(hosts, chosen.members + 1)
        builder.add_session(source, members)
    return builder.build()


def _connected_components(links: Iterable[Link]) -> list[list[str]]:
    """The nodes of each component, sorted so that the order of links does not move the members."""
    neighbours = Routes(links).links
    seen: set[str] = set()
    components = []
    for start in neighbours:
        if start not in seen:
            seen.add(start)
            component = [start]
            for node in component:
                found = [neighbour for neighbour in neighbours[node] if neighbour not in seen]
                seen.update(found)
                component += found
            components.append(sorted(component))
    return sorted(components)
