"""Merging feedback at a junction, so that what goes up does not grow with the branches."""

from collections.abc import Collection
from typing import Generic, TypeVar

from hostapps.agent import Address

T = TypeVar("T")


class Merger(Generic[T]):
    """One session's latest feedback from each branch, and when to send their merger upstream.

    A round ends when every branch has spoken. It also ends when one speaks twice, so a lost
    message or a silent branch delays the others by one message at most.
    """

    __slots__ = ("_heard", "latest")

    def __init__(self) -> None:
        self.latest: dict[Address, T] = {}
        self._heard: set[Address] = set()

    def put(self, port: Address, value: T, branches: Collection[Address]) -> bool:
        """Take a branch's feedback, and say whether to send the merger of `latest` now."""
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
        self.latest.pop(port, None)
        self._heard.discard(port)
