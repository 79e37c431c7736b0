"""Who wants a session: soft state, in the manner of IGMP and PIM joins.

Each node tells only its upstream neighbour, and speaks once for all that are below it. A change
is sent at once and repeated, a join is then refreshed, and a branch that falls silent expires.
"""

from collections.abc import Callable
from functools import partial

from hostapps.agent import Address, AgentIO
from hostapps.multicast.format import JOIN, LEAVE
from hostapps.wire import HEADER

REFRESH_S = 0.3
HOLD_S = 6 * REFRESH_S
"""Silence for this long means a crash or a failed link. Four lost reports in a row never do."""
_REPEAT_GAPS_S = (0.1, 0.2)


class Reporter:
    """Sends a node's membership reports upstream, by `send(session, payload)`."""

    def __init__(self, io: AgentIO, send: Callable[[int, bytes], None]) -> None:
        self._io = io
        self._send = send
        self._changes = 0
        self._latest_change: dict[int, int] = {}

    def join(self, session: int, now: float) -> None:
        self._change(JOIN, session, now)

    def leave(self, session: int, now: float) -> None:
        self._change(LEAVE, session, now)

    def _change(self, kind: int, session: int, now: float) -> None:
        self._changes += 1
        self._latest_change[session] = self._changes
        self._report(kind, session, self._changes, 0, now)

    def _report(self, kind: int, session: int, change: int, sent: int, now: float) -> None:
        if self._latest_change.get(session) != change:
            return
        self._send(session, HEADER.pack(kind, 0, session))
        if sent < len(_REPEAT_GAPS_S):
            gap_s = _REPEAT_GAPS_S[sent]
        elif kind == JOIN:
            gap_s = REFRESH_S
        else:
            del self._latest_change[session]
            return
        # Jitter keeps the reports of many sessions from arriving as one burst.
        due_s = now + gap_s * self._io.random.uniform(0.8, 1.1)
        self._io.call_at(due_s, partial(self._report, kind, session, change, sent + 1))


class ForwardingTable:
    """The ports on which each session has members. This is forwarding state, not control state."""

    def __init__(self) -> None:
        self.branches: dict[int, tuple[Address, ...]] = {}
        self._heard_s: dict[tuple[int, Address], float] = {}

    def add(self, session: int, port: Address, now: float) -> bool:
        """Take a join, and say whether the branch is new."""
        is_new = (session, port) not in self._heard_s
        self._heard_s[session, port] = now
        if is_new:
            self.branches[session] = (*self.branches.get(session, ()), port)
        return is_new

    def refresh(self, session: int, port: Address, now: float) -> bool:
        """Take any other sign of life, and say whether it came from a branch."""
        is_branch = (session, port) in self._heard_s
        if is_branch:
            self._heard_s[session, port] = now
        return is_branch

    def remove(self, session: int, port: Address) -> bool:
        """Drop a branch, and say whether there was one."""
        if self._heard_s.pop((session, port), None) is None:
            return False
        self.branches[session] = tuple(p for p in self.branches[session] if p != port)
        if not self.branches[session]:
            del self.branches[session]
        return True

    def silent(self, now: float) -> list[tuple[int, Address]]:
        """The sessions and ports whose time is up."""
        return [branch for branch, heard_s in self._heard_s.items() if now - heard_s > HOLD_S]
