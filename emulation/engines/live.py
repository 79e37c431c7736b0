"""What an engine offers for a *live run*: one that its user changes, and ends, as it goes on.

An engine starts a live run on a deployment whose duration is only a limit. Each change by hand is
one more event of the scenario. The engine is told of it before its time, and then treats it as it
treats the events that were there from the start.
"""

import typing
from bisect import insort
from functools import partial
from typing import NamedTuple, Self

from emulation.engines.interface import Outcome
from emulation.planning.deployment import Deployment
from hostapps.node import Node
from topologies.entries.events import Event
from topologies.model.changes import LinkChange


class LiveEngine(typing.Protocol):
    """A run that has reached time 0. Times are in seconds from then."""

    @property
    def time_s(self) -> float: ...

    def next_instant_s(self, pending_s: float) -> float:
        """The earliest time for a change or the end, given the time of the latest change."""

    def run_until(self, time_s: float) -> None:
        """Return once that time has come, and the sink has the samples up to it."""

    def change(self, deployment: Deployment, event: Event) -> None:
        """Take a new event, and the deployment that has it."""

    def finish(self, deployment: Deployment) -> Outcome:
        """Run to the end of `deployment`, which has all events and the final duration."""


class Change(NamedTuple):
    """An event in the terms of the nodes and links that carry it out."""

    event: Event
    link_changes: tuple[LinkChange, ...]
    """All from the event's time on. They replace those that were planned, since a `LinkChange`
    holds the values that earlier events gave."""
    member: int
    """The address of the host that joins or leaves, or 0."""
    sessions: tuple[int, ...]
    """The numbers of the sessions that it joins or leaves."""

    @classmethod
    def of(cls, deployment: Deployment, event: Event) -> Self:
        timeline, host = deployment.timeline, event.join or event.leave
        sessions = tuple(
            number
            for number, session in enumerate(deployment.scenario.sessions, 1)
            if (session.name, host) in timeline.memberships
            and event.session in (None, session.name)
        )
        link_changes = tuple(c for c in timeline.link_changes if c.at_s >= event.at_s)
        return cls(event, link_changes, deployment.addresses[host] if host else 0, sessions)

    def schedule_on(self, node: Node, zero_s: float) -> None:
        """Tell a node's stamps of the new phase, and have it join or leave if it is the member.

        `zero_s` is the run's time 0 on the node's clock.
        """
        at_s, stamps = self.event.at_s, node.plan.stamps
        if stamps and at_s not in stamps.phase_starts_s:
            insort(typing.cast(list[float], stamps.phase_starts_s), at_s)
        if node.host and node.plan.address == self.member:
            turn = node.host.join if self.event.join else node.host.leave
            for subscription in node.host.config.subscriptions:
                if subscription.session in self.sessions:
                    node.call_at(zero_s + at_s, partial(turn, subscription))
