"""Placing sources and members on a network that the user brings.

They go on the nodes that the option `hosts` lists, else on the network's own hosts. Where there
are none, or too few, new hosts are added on access links.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Annotated

from pydantic import BeforeValidator

from topologies.entries.link import Link
from topologies.entries.values import Name
from topologies.errors import InputError, suggestion
from topologies.files.document import parse_value
from topologies.generators._builder import ScenarioBuilder
from topologies.generators._options import Options, read_options
from topologies.model.scenario import Scenario
from topologies.networks.network import Network
from topologies.networks.raw import format_count, format_names
from topologies.routing.routes import Routes

_ACCESS_LINK_OPTIONS = ("capacity", "uplink", "delay", "duplex")


def _parse_list(value: object) -> object:
    """The list in a text such as `[a, b]` or `a,b`, which is what `--set` gives."""
    if not isinstance(value, str):
        return value
    try:
        return parse_value(value if value.lstrip().startswith("[") else f"[{value}]")
    except InputError:
        raise ValueError(f"cannot read {value!r}; write it like [h1, h2]") from None


class PlacementOptions(Options):
    """`hosts` are the nodes to draw sources and members from. An empty list asks for new hosts."""

    hosts: Annotated[tuple[Name, ...] | None, BeforeValidator(_parse_list)] = None


def place_members(links: Network | Iterable[Link], /, **options: object) -> Scenario:
    """Make a scenario of a given network, by placing sources and members on it at random.

    They go on the hosts of a `Network` that has some, and otherwise on new hosts with access
    links. All lie in one connected component.

        >>> scenario = place_members([Link(between=("a", "b"), capacity="8Mbit")], members=2)
        >>> scenario.nodes
        ['a', 'b', 'h0', 'h1', 'h2']

    Args:
        links: What `read_network` returns, or only links.
        **options: The options that every kind of `generate` has. `capacity`, `uplink`, `delay` and
            `duplex` apply only to new access links. With `hosts=[...]`, nothing is added, and
            sources and members are drawn from those nodes. With `hosts=[]`, all are new hosts.

    Returns:
        The `Scenario`. For a `Network`, its notes say if members are not on the network's hosts.

    Raises:
        InputError: There are no links, an option is bad, or too few of `hosts` are connected.
    """
    chosen = read_options(PlacementOptions, options)
    network, links = (links, links.links) if isinstance(links, Network) else (None, tuple(links))
    if not links:
        raise InputError("the network has no links")
    components = _connected_components(links)
    notes: list[str] = []
    if chosen.hosts:
        hosts, routers = _listed_hosts(chosen, components), []
    else:
        own = set(network.hosts if network and chosen.hosts is None else ())
        component = max(components, key=lambda nodes: (len(own.intersection(nodes)), len(nodes)))
        hosts = _without_routers([node for node in component if node in own], links, chosen, notes)
        routers = [node for node in component if node not in own] or component
    if len(hosts) > 1 and "members" not in options:
        chosen = chosen.model_copy(update={"members": min(chosen.members, len(hosts) - 1)})

    builder = ScenarioBuilder("network", chosen, links)
    if hosts:
        _add_sessions(builder, hosts, routers)
    else:
        builder.add_random_sessions(routers)
    if network:
        notes += _placement_notes(network, chosen, builder.links[len(links) :])
    return builder.build(notes)


def _fewest_hosts(options: Options) -> int:
    """How many hosts a session needs. Unless `members` is given, it shrinks to fit."""
    return options.members + 1 if "members" in options.model_fields_set else 2


def _listed_hosts(options: PlacementOptions, components: list[list[str]]) -> list[str]:
    """The nodes of the option `hosts` in the component that has most of them."""
    if options.uplink < 1:
        raise InputError("with hosts, no access links are added for it to slow", place="uplink")
    nodes = {node for component in components for node in component}
    for host in options.hosts or ():
        if host not in nodes:
            raise InputError(f"unknown node {host!r}{suggestion(host, nodes)}", place="hosts")
    allowed = set(options.hosts or ())
    hosts = max(([node for node in nodes if node in allowed] for nodes in components), key=len)
    if len(hosts) < (needed := _fewest_hosts(options)):
        raise InputError(
            f"a source and {format_count(needed - 1, 'member')} need {needed} connected hosts, "
            f"and there are {len(hosts)}",
            place="members",
        )
    return hosts


def _without_routers(
    hosts: list[str], links: Sequence[Link], options: Options, notes: list[str]
) -> list[str]:
    """The hosts with one link, if they are enough. In Mininet, a Linux router is a host too."""
    degrees = Counter(node for link in links for node in link.between)
    if not (several := [host for host in hosts if degrees[host] > 1]):
        return hosts
    is_enough = len(hosts) - len(several) >= _fewest_hosts(options)
    notes.append(
        f"hosts with several links may be routers, {'so' if is_enough else 'but'} members were "
        f"{'not ' * is_enough}drawn from them: {format_names(several)}"
    )
    return [host for host in hosts if degrees[host] == 1] if is_enough else hosts


def _add_sessions(builder: ScenarioBuilder, hosts: list[str], routers: list[str]) -> None:
    """Draw each session from the hosts, after adding on random routers as many as it lacks."""
    size, rng = builder.options.members + 1, builder.member_rng
    hosts = hosts + [builder.add_host(r) for r in rng.sample(routers, max(0, size - len(hosts)))]
    for _ in range(builder.options.sessions):
        source, *members = rng.sample(hosts, size)
        builder.add_session(source, members)


def _placement_notes(network: Network, options: PlacementOptions, added: list[Link]) -> list[str]:
    """Notes on the hosts that were added, or on the options that had no link to apply to."""
    if added:
        if options.hosts is not None:
            reason = "`hosts` is empty"
        else:
            reason = f"the network has {'too few' if network.hosts else 'no'} hosts of its own"
        places = format_names([" on ".join(reversed(link.between)) for link in added])
        return [f"added {format_count(len(added), 'host')} on new links, as {reason}: {places}"]
    return [
        f"`{key}` changes nothing, as it is for new hosts' links; hosts=[] asks for new hosts"
        for key in _ACCESS_LINK_OPTIONS
        if key in options.model_fields_set
    ]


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
