"""Merging feedback where a tree branches, so that what goes up does not grow with the branches."""

from collections.abc import Collection
from typing import Generic, TypeVar

from hostapps.agent import Address

T = TypeVar("T")


class Merger(Generic[T]):
    """Keeps one session's latest feedback from each branch, and says when to send a summary up.

    One summary goes upstream in each round of feedback. A round ends when every branch has
    reported. It also ends when one reports twice, so a lost message or a silent branch delays the
    others by one message at most. How to combine the values is up to the protocol:

        if merger.put(port, rate_mbps, self.branches(session)):
            self.send_upstream(session, FORMAT.pack(KIND, session, max(merger.latest.values())))

    Attributes:
        latest: Each branch's latest value, by port.
    """

    __slots__ = ("_heard", "latest")

    def __init__(self) -> None:
        self.latest: dict[Address, T] = {}
        self._heard: set[Address] = set()

    def put(self, port: Address, value: T, branches: Collection[Address]) -> bool:
        """Record a branch's feedback.

        Args:
            port: The branch that it came from.
            value: The feedback, in any form.
            branches: All the session's branches, from `MulticastRouter.branches`.

        Returns:
            Whether the round has ended, so that a summary of `latest` should go upstream now.
        """
        self.latest[port] = value
        if port in self._heard:
            self._heard = {port}
            return True
        self._heard.add(port)
        if len(self._heard) < len(branches):
            return False
        self._heard.clear()
        return True

    def forget(self, port: Address) -> None:
        """Drop a branch's feedback. Call it from `MulticastRouter.on_branch_removed`."""
        self.latest.pop(port, None)
        self._heard.discard(port)
