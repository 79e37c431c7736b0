"""A host's dealings with servers: it joins and leaves sessions, and collects its duties.

What a host and a server agree on is soft state. The host sends a digest of it now and then. If the
server's own differs, it asks for the host's `Join`s and sends the `Assignment` again. That mends a
false notice and a restart of the server alike, and costs one small packet while all is well.
"""

from hostapps.agent import Address, HostConfig, HostIO, Subscription
from hostapps.protocols.overlay_price import notices
from hostapps.protocols.overlay_price.mailbox import Mailbox
from hostapps.protocols.overlay_price.notices import Assignment, Join, Leave, Notice, Rank, Silent
from hostapps.protocols.overlay_price.packets import DIGEST, Kind, header
from hostapps.protocols.overlay_price.peers import Peers
from hostapps.protocols.overlay_price.preferences import preference_of

_MIN_REFRESH_S = 2.0
"""The time between digests in a small overlay, and so about the life of a false notice."""
_DIGESTS_PER_S = 5
"""In a large overlay all hosts together send a server this many, which is 2 kbit/s."""
_HURRIED_REFRESH_S = 0.5
"""For a host that is cut off. Its digests are how the server learns that a link is mended."""


class Membership:
    """One host's sessions, and the latest assignment from each server."""

    def __init__(self, io: HostIO, config: HostConfig, peers: Peers, mailbox: Mailbox) -> None:
        self.joins: dict[int, Join] = {}
        """By session: those that the host is in."""
        self._io = io
        self._address = config.address
        self._peers = peers
        self._mailbox = mailbox
        self._server_of = {entry.session: entry.source for entry in config.subscriptions}
        self._server_of.update((entry.session, config.address) for entry in config.sources)
        self._fellow_servers = set(config.overlay_sources if config.sources else ())
        """The servers that tell this host's own server their flows."""
        self._assignments: dict[Address, Assignment] = {}
        """By server, the latest last."""
        self._parents: dict[int, Address] = {}
        self._lost_parents: set[Silent] = set()
        self._refresh_s = max(_MIN_REFRESH_S, len(config.overlay_hosts) / _DIGESTS_PER_S)
        self._refreshed_s: dict[Address, float] = {}

    def join(self, subscription: Subscription, now: float) -> None:
        if subscription.session not in self.joins:
            join = Join(
                subscription.session,
                subscription.parents,
                subscription.max_degree,
                subscription.pinned_address,
                preference_of(subscription),
            )
            self.joins[join.session] = join
            self.tell_server(join, now)

    def leave(self, session: int, now: float) -> None:
        self.joins.pop(session, None)
        self.tell_server(Leave(session), now)

    def rejoin(self, server: Address, now: float) -> None:
        """Tell a server again, for each of its sessions, whether this host is in it."""
        for session, its_server in self._server_of.items():
            if its_server == server:
                self.tell_server(self.joins.get(session) or Leave(session), now)

    def tell_server(self, notice: Join | Leave | Silent, now: float) -> None:
        self._mailbox.post(notice, self._server_of[notice.session], now)

    def may_order(self, peer: Address, order: Notice) -> bool:
        """Whether a peer is a server, and that of every session which its order names."""
        sessions = [order.session] if isinstance(order, Rank) else []
        if isinstance(order, Assignment):
            sessions = [duty.session for duty in order.sendings]
            sessions += (duty.session for duty in order.receivings)
            sessions += (duty.session for duty in order.ownerships)
            if not sessions and not order.delegations and peer in self._fellow_servers:
                return True
        is_server = peer in self._server_of.values()
        return is_server and all(self._server_of.get(session) == peer for session in sessions)

    def take(self, assignment: Assignment, server: Address) -> Assignment:
        """Keep a server's assignment, and return the duties from all servers as one.

        Servers name the same delegate for a link that their sessions share. While they do not, as
        when one has crashed, the latest to speak counts.
        """
        self._assignments.pop(server, None)
        self._assignments[server] = assignment
        parts = self._assignments.values()
        delegates = dict(pair for part in parts for pair in part.delegates)
        delegations = {duty.link: duty for part in parts for duty in part.delegations}
        self._parents = dict(duty for part in parts for duty in part.receivings)
        return Assignment(
            tuple(sorted(duty for part in parts for duty in part.sendings)),
            tuple(sorted(duty for part in parts for duty in part.receivings)),
            tuple(sorted((d for part in parts for d in part.ownerships), key=lambda d: d.flow)),
            tuple(d for k, d in sorted(delegations.items()) if delegates.get(k) == self._address),
            tuple(sorted(pair for part in parts for pair in part.owners)),
            tuple(sorted(delegates.items())),
        )

    def refresh(self, now: float) -> None:
        """Report the parents that were lost since the last call, and send the digests due."""
        lost = {Silent(s, host) for s, host in self._parents.items() if self._peers.is_lost(host)}
        for silent in sorted(lost - self._lost_parents):
            self.tell_server(silent, now)
        self._lost_parents = lost
        for server in sorted({*self._server_of.values(), *self._fellow_servers}):
            joins = [j for session, j in self.joins.items() if self._server_of[session] == server]
            assignment = self._assignments.get(server, Assignment())
            is_fellow = server in self._fellow_servers
            if not (joins or is_fellow or any(assignment)) or self._mailbox.is_busy(server):
                continue
            if server not in self._refreshed_s:  # At a random phase, or all would come at once.
                self._refreshed_s[server] = now - self._io.random.uniform(0, self._refresh_s)
            is_cut_off = any(not self._working_parent(join.session) for join in joins)
            is_hurried = is_cut_off or (is_fellow and self._peers.is_lost(server))
            gap_s = _HURRIED_REFRESH_S if is_hurried else self._refresh_s
            if now >= self._refreshed_s[server] + gap_s:
                self._refreshed_s[server] = now
                digest = DIGEST.pack(notices.digest(joins, assignment))
                self._peers.send(header(Kind.DIGEST) + digest, server, now)

    def helper_for(self, peer: Address) -> Address:
        """The way to a server leads up its tree, and a server knows the way to anyone else."""
        servers = {session: self._server_of[session] for session in self._parents}
        if peer in servers.values():
            helpers = [self._working_parent(s) for s, server in servers.items() if server == peer]
        else:
            helpers = list(servers.values())
        return next(filter(None, helpers), 0)

    def _working_parent(self, session: int) -> Address:
        parent = self._parents.get(session, 0)
        return 0 if self._peers.is_lost(parent) else parent
