"""The state that routers keep, as base classes that each tuning fills in.

A router keeps one `Link` for each port, however many sessions cross it. It keeps a `Junction` only
for a session that starts or forks at it, with one `Branch` for each outgoing port. Each branch is
the *head* of a segment, which ends at the next junction or at a receiver.

    Junction                              Junction
     Branch ---Link---> router ---Link---> Branch ---Link---> receiver
            |<------- one segment ------>| Branch ---Link---> receiver
"""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

from hostapps.agent import Address
from hostapps.multicast import Thinner
from hostapps.protocols.stateless_maxmin.packets import MAX_SPAN_S, Label, Rate

LAYER_SLACK = 1.005
"""A rate up to 0.5% under a whole number of layers still gets them. Otherwise a rounding or
measuring error would cost a whole layer."""


class Link(ABC):
    """A link's record: totals over the sessions that cross it.

    In its methods, `index` is the link's place in a packet's saturation vector.
    """

    @abstractmethod
    def add_session(self, now: float) -> None:
        """Count a session whose tree has gained this link."""

    @abstractmethod
    def withdraw(self, last: Rate, index: int, now: float) -> None:
        """Take a leaving session off the totals. `last` has its last rate and vector."""

    @abstractmethod
    def prune(self, now: float) -> None:
        """Note that a session's tree has lost this link, with or without a withdrawal."""

    @abstractmethod
    def on_data(self, label: Label, index: int, frame_bytes: int, now: float) -> bool:
        """Count a data packet, and say whether its rate is out of date."""

    def admits(self, packet: bytearray, now: float) -> bool:
        """Whether to queue a data packet."""
        return True


class Branch:
    """The head of a segment: what a junction keeps for one of its outgoing links.

    Attributes:
        label: The rate and saturation vector that the branch writes into its data packets.
        thinner: Cuts the stream down to the branch's rate.
    """

    def __init__(self, frame_bytes: int) -> None:
        self.label = Label()
        self.thinner = Thinner(frame_bytes)
        self._sent_s: float | None = None

    def admits(self, packet: bytearray, layers_mbps: float, now: float) -> bool:
        """Whether a data packet goes down this branch: its layer fits and the thinner agrees."""
        fits = layers_mbps <= self.label.rate_mbps * LAYER_SLACK
        return fits and self.thinner.admits(packet, now)

    def take_span_s(self, now: float) -> float:
        """Note that a packet is sent now, and return the time since the one before."""
        span_s = 0.0 if self._sent_s is None else max(0.0, now - self._sent_s)
        self._sent_s = now
        return min(span_s, MAX_SPAN_S)


BranchT = TypeVar("BranchT", bound=Branch)


class Junction(ABC, Generic[BranchT]):
    """One session at one node: the end of the segment above, and the heads of those below."""

    def __init__(self) -> None:
        self.branches: dict[Address, BranchT] = {}

    @abstractmethod
    def split_segment(self, port: Address, forward: Any, now: float) -> None:
        """Add the branch by which the session already ran, when this junction is new.

        The branch takes over the lower part of the segment that `forward` was travelling, with
        the status that those links have already counted.
        """

    @abstractmethod
    def splice_segments(self, forward: Any, now: float) -> Any:
        """Close a junction that has one branch left, making one segment of the two at it.

        Returns `forward` as it must go on down that branch.
        """

    @abstractmethod
    def add(self, port: Address, now: float) -> None:
        """Add a branch whose links have not yet carried the session."""

    @abstractmethod
    def remove(self, port: Address, now: float) -> None:
        """Remove a branch that has left the tree."""

    @abstractmethod
    def withdrawal(self) -> Rate:
        """The message that takes the session off the links of the segment above."""

    @abstractmethod
    def on_forward(self, forward: Any, now: float) -> None:
        """Handle a forward rate packet that has reached the end of the segment above."""

    @abstractmethod
    def on_backward(self, backward: Any, port: Address, now: float) -> None:
        """Handle a backward rate packet from the branch at `port`."""

    def on_data(self, label: Label, now: float) -> None:
        """Note a data packet that has reached the end of the segment above."""
