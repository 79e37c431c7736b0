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
"""The time between joins. A shorter one finds a dead branch sooner, but costs more packets."""
HOLD_S = 6 * REFRESH_S
"""A branch expires after this much silence. Four lost reports in a row are too few to cause it."""
_REPEAT_GAPS_S = (0.1, 0.2)
"""A join or leave is repeated after each of these, so that a lost one delays the change little."""
_JITTER = (0.8, 1.1)
"""The range of a random factor on each gap, so that many sessions' reports form no burst."""


class Reporter:
    """Sends a node's membership reports upstream, by `send(session, payload)`."""

    def __init__(self, io: AgentIO, send: Callable[[int, bytes], None]) -> None:
        self._io = io
        self._send = send
        self._last_generation = 0
        self._generations: dict[int, int] = {}

    def join(self, session: int, now: float) -> None:
        """Report a join, and keep refreshing it until `leave`."""
        self._announce(JOIN, session, now)

    def leave(self, session: int, now: float) -> None:
        """Stop refreshing the join, and report a leave."""
        self._announce(LEAVE, session, now)

    def _announce(self, kind: int, session: int, now: float) -> None:
        self._last_generation += 1
        self._generations[session] = self._last_generation
        self._report(kind, session, self._last_generation, 0, now)

    def _report(self, kind: int, session: int, generation: int, sent: int, now: float) -> None:
        """Send a report that has gone out `sent` times already, and set a timer for the next.

        Timers cannot be cancelled. So each join or leave has a number, `generation`, and a timer
        does nothing once its session has a newer one.
        """
        if self._generations.get(session) != generation:
            return
        self._send(session, HEADER.pack(kind, 0, session))
        if sent < len(_REPEAT_GAPS_S):
            gap_s = _REPEAT_GAPS_S[sent]
        elif kind == JOIN:
            gap_s = REFRESH_S
        else:
            del self._generations[session]
            return
        due_s = now + gap_s * self._io.random.uniform(*_JITTER)
        self._io.call_at(due_s, partial(self._report, kind, session, generation, sent + 1))


class ForwardingTable:
    """The ports on which each session has members: the state that any multicast router holds.

    Attributes:
        branches: Those ports, by session. A session without any has no entry.
    """

    def __init__(self) -> None:
        self.branches: dict[int, tuple[Address, ...]] = {}
        self._heard_s: dict[tuple[int, Address], float] = {}

    def add(self, session: int, port: Address, now: float) -> bool:
        """Add or refresh a branch on a join, and return whether it is new."""
        is_new = (session, port) not in self._heard_s
        self._heard_s[session, port] = now
        if is_new:
            self.branches[session] = (*self.branches.get(session, ()), port)
        return is_new

    def refresh(self, session: int, port: Address, now: float) -> bool:
        """Refresh a branch on other feedback, and return whether the port is a branch."""
        is_branch = (session, port) in self._heard_s
        if is_branch:
            self._heard_s[session, port] = now
        return is_branch

    def remove(self, session: int, port: Address) -> bool:
        """Remove a branch, and return whether there was one."""
        if self._heard_s.pop((session, port), None) is None:
            return False
        self.branches[session] = tuple(p for p in self.branches[session] if p != port)
        if not self.branches[session]:
            del self.branches[session]
        return True

    def silent(self, now: float) -> list[tuple[int, Address]]:
        """The (session, port) of each branch that has not been refreshed for `HOLD_S`."""
        return [branch for branch, heard_s in self._heard_s.items() if now - heard_s > HOLD_S]
