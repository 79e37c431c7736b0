"""The delay line of a live run, which learns of changes to its links as the run goes on."""

from collections import deque
from functools import partial
from multiprocessing.connection import Connection

from emulation.engines.mininet.network.layout import Layout
from emulation.engines.mininet.network.line_memory import LineMemory
from emulation.engines.mininet.process.delay_line import run_delay_line
from emulation.engines.mininet.process.line_links import LineLinks

_POLL_S = 0.02
"""How often to look for news. A change is announced at least 0.1 s before its time."""


def run_live_line(
    layout: Layout, memory: LineMemory, has_netem: bool, supervisor: Connection
) -> None:
    """`run_delay_line`, taking each `Change` that the supervisor sends."""
    run_delay_line(
        layout, memory, has_netem, supervisor, make_links=partial(_LiveLineLinks, supervisor)
    )


class _LiveLineLinks(LineLinks):
    def __init__(
        self,
        supervisor: Connection,
        layout: Layout,
        memory: LineMemory,
        has_netem: bool,
        has_events: bool,
    ) -> None:
        super().__init__(layout, memory, has_netem, has_events)
        self._supervisor = supervisor

    def advance(self, now: float) -> float:
        while self._supervisor.poll():
            _, change = self._supervisor.recv()
            earlier = [c for c in self._changes if c.at_s < change.event.at_s]
            later = [c for c in change.link_changes if c.hop in self._by_hop]
            self._changes = deque(earlier + later)
        return min(super().advance(now), now + _POLL_S)
