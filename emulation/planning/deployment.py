"""A deployment is a scenario laid out for an engine: addresses, and what each node is told."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

from hostapps.agent import (
    LOCAL,
    Address,
    HostConfig,
    Options,
    Port,
    Protocol,
    RouterConfig,
    Source,
    Subscription,
)
from hostapps.node import ControlFaults, CrossFlow, Membership, NodePlan
from hostapps.stamps import StampPlan
from topologies.entries.session import Receiver, Session
from topologies.errors import InputError
from topologies.model.scenario import Scenario
from topologies.model.timeline import Timeline
from topologies.routing.overlay_trees import given_parents
from topologies.routing.routes import NoRouteError, Route

_FIRST_ADDRESS = 0x0A000001  # 10.0.0.1
_LINE_RATE_FACTOR = 20
"""A source's `line_rate_mbps` is this many times the capacity of its fastest link. A protocol that
keeps to it has room to overshoot, but one wrong packet cannot make it send terabits."""


@dataclass(frozen=True)
class Pin:
    """A fixed route for an overlay receiver with `via`, which need not be the shortest.

    Unicast is forwarded by destination alone, so the receiver gets a second, *pinned* address,
    which every node on `route` forwards along that route.
    """

    address: Address
    route: Route


class Deployment:
    """A scenario with its protocol, in the terms that nodes use: addresses and session numbers.

    Each node has one main address, which it uses on all its links. Sessions are numbered from 1.

    Attributes:
        addresses: Each node's address, by its name.
        names: The node behind every address, pinned ones included.
        pins: The fixed routes of receivers with `via`.
        plans: What each node is told, for those that run an agent or cross traffic.
    """

    def __init__(self, scenario: Scenario, protocol: Protocol, options: Options) -> None:
        self.scenario = scenario
        self.protocol = protocol
        self.options = options
        self.timeline = Timeline(scenario)
        self.routes = self.timeline.routes
        # Members get the lowest addresses, in their listed order. So where agents break a tie by
        # address, the member that is listed first wins.
        members = [n for s in scenario.sessions for n in (s.source, *(r.host for r in s.receivers))]
        nodes = dict.fromkeys([*members, *scenario.nodes])
        self.addresses = {node: _FIRST_ADDRESS + index for index, node in enumerate(nodes)}
        self.names = {address: node for node, address in self.addresses.items()}
        self.pins: list[Pin] = []
        self._check_server_in_reach()
        self.plans = self._plan_nodes()

    def route(self, sender: str, destination: Address) -> Route:
        """The route of unicast to an address. It follows a `Pin` from the first node on that."""
        route = self.routes.route(sender, self.names[destination])
        # Pinned addresses follow the nodes' own, in the order of `pins`.
        pin_index = destination - _FIRST_ADDRESS - len(self.addresses)
        if pin_index < 0:
            return route
        pinned = self.pins[pin_index].route
        meets = next(index for index, node in enumerate(route) if node in pinned)
        return route[:meets] + pinned[pinned.index(route[meets]) :]

    def next_hops_to(self, destination: Address) -> dict[str, str]:
        """The second node of each other node's `route` to an address, if it has one."""
        next_hops = self.routes.next_hops_to(self.names[destination])
        pin_index = destination - _FIRST_ADDRESS - len(self.addresses)
        if pin_index >= 0:
            next_hops.update(pairwise(self.pins[pin_index].route))
        return next_hops

    def _check_server_in_reach(self) -> None:
        """Every overlay's source must reach the server, which is the first session's source."""
        first, *others = self.scenario.sessions
        for index, session in enumerate(others, 1):
            try:
                if session.delivery == "overlay":
                    self.routes.route(session.source, first.source)
            except NoRouteError:
                cause = f"cannot reach {first.source!r}, the server of all overlay sessions"
                raise InputError(cause, place=f"sessions[{index}].source") from None

    def _plan_nodes(self) -> dict[str, NodePlan]:
        """Gather by node what it sends, receives and forwards. An idle node gets no plan."""
        scenario = self.scenario
        sources: dict[str, list[Source]] = {}
        subscriptions: dict[str, list[Subscription]] = {}
        memberships: dict[str, list[Membership]] = {}
        fastest_link_mbps = cache(self._fastest_link_mbps)
        for number, session in enumerate(scenario.sessions, 1):
            line_rate_mbps = _LINE_RATE_FACTOR * fastest_link_mbps(session.source)
            source = Source(number, session.delivery, session.layers_mbps, line_rate_mbps)
            sources.setdefault(session.source, []).append(source)
            parents = given_parents(session)
            for receiver in session.receivers:
                subscription = self._subscription(number, session, receiver, parents)
                subscriptions.setdefault(receiver.host, []).append(subscription)
                spans = self.timeline.memberships[session.name, receiver.host]
                memberships.setdefault(receiver.host, []).extend(
                    Membership(number, *span) for span in spans
                )
        cross_flows: dict[str, list[CrossFlow]] = {}
        for cross in scenario.cross_traffic:
            destination = self.addresses[cross.destination]
            flow = CrossFlow(destination, cross.rate_mbps, cross.start_s, cross.stop_s)
            cross_flows.setdefault(cross.source, []).append(flow)
            cross_flows.setdefault(cross.destination, [])
        upstream, routers = self._multicast_trees()

        control_faults = ControlFaults(
            scenario.control_loss, scenario.control_duplication, scenario.control_jitter_s
        )
        stamps = StampPlan(
            [start_s for start_s, _ in self.timeline.phases()],
            {pin.address: self.addresses[self.names[pin.address]] for pin in self.pins},
        )
        overlays = [session for session in scenario.sessions if session.delivery == "overlay"]
        overlay_sources = tuple(sorted({self.addresses[session.source] for session in overlays}))
        members = {self.addresses[r.host] for session in overlays for r in session.receivers}
        overlay_hosts = tuple(sorted(members.union(overlay_sources)))
        plans = {}
        for node, address in self.addresses.items():
            host = None
            if node in sources or node in subscriptions:
                host = HostConfig(
                    address,
                    self.addresses[scenario.sessions[0].source],
                    tuple(sources.get(node, ())),
                    tuple(subscriptions.get(node, ())),
                    scenario.frame_bytes,
                    scenario.utilization,
                    overlay_sources,
                    overlay_hosts,
                )
            if host or node in routers or node in cross_flows:
                plans[node] = NodePlan(
                    address,
                    scenario.seed,
                    scenario.frame_bytes,
                    host,
                    router=self._router(node, upstream[node]) if node in routers else None,
                    upstream={} if node in routers else upstream.get(node, {}),
                    memberships=tuple(memberships.get(node, ())),
                    cross_flows=tuple(cross_flows.get(node, ())),
                    control_faults=control_faults,
                    stamps=stamps,
                )
        return plans

    def _fastest_link_mbps(self, node: str) -> float:
        """The highest capacity that any of a node's links has, at the start or after an event."""
        links = [*self.routes.links[node].values()]
        links += (change.link for change in self.timeline.link_changes if change.hop[0] == node)
        return max(max(k.trace.capacities_mbps) if k.trace else k.capacity_mbps for k in links)

    def _subscription(
        self, number: int, session: Session, receiver: Receiver, parents: dict[str, str]
    ) -> Subscription:
        """What a receiver is told of one session. With `via`, this also adds its `Pin`."""
        ancestors = []
        pinned_address = None
        if session.delivery == "overlay" and session.tree == "given":
            node = receiver.host
            while node in parents:
                node = parents[node]
                ancestors.append(self.addresses[node])
            if receiver.via is not None:
                pinned_address = _FIRST_ADDRESS + len(self.names)
                self.names[pinned_address] = receiver.host
                route = self.timeline.route_to(session, receiver, parents[receiver.host])
                self.pins.append(Pin(pinned_address, route))
        return Subscription(
            number,
            session.delivery,
            self.addresses[session.source],
            receiver.utility_function(),
            receiver.min_mbps,
            receiver.ceiling_mbps,
            session.layers_mbps,
            from_start=receiver.join_s == 0,
            parents=tuple(ancestors),
            max_degree=session.max_degree,
            pinned_address=pinned_address,
        )

    def _multicast_trees(self) -> tuple[dict[str, dict[int, Address]], set[str]]:
        """Return each node's next hop towards each session's source, and the nodes that forward.

        Both are empty for a protocol with no router agent.
        """
        upstream: dict[str, dict[int, Address]] = {}
        routers: set[str] = set()
        if self.protocol.router is None:
            return upstream, routers
        for number, session in enumerate(self.scenario.sessions, 1):
            upstream.setdefault(session.source, {})[number] = LOCAL
            for receiver in session.receivers:
                for above, below in pairwise(
                    self.timeline.route_to(session, receiver, session.source)
                ):
                    routers.add(above)
                    upstream.setdefault(below, {})[number] = self.addresses[above]
        return upstream, routers

    def _router(self, node: str, upstream: dict[int, Address]) -> RouterConfig:
        """What a router agent is told: its own links, and its next hop towards each source."""
        ports = {
            self.addresses[peer]: Port(link.capacity_mbps, link.duplex == "shared")
            for peer, link in self.routes.links[node].items()
        }
        scenario = self.scenario
        return RouterConfig(
            self.addresses[node], ports, upstream, scenario.frame_bytes, scenario.utilization
        )
