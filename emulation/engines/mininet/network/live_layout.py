"""The plan of a live run's network, in which anything may yet be changed by hand."""

from collections.abc import Iterable

from emulation.engines.mininet.network.layout import Layout
from emulation.planning.deployment import Deployment
from topologies.entries.link import Link
from topologies.model.changes import Hop
from topologies.routing.routes import Channel

_POSSIBLE_VALUES = {"delay_s": 0.0, "jitter_s": 0.0, "loss": 1.0}
"""The shortest delay and the most loss that a link could get. `Layout` prepares for both."""


class LiveLayout(Layout):
    """A `Layout` without the short cuts that rely on knowing the whole run beforehand.

    Every node is built, since a command may run on any. Every link passes through the middle
    namespace, since any may get delay or loss. Every node's agents have a process of their own,
    since any may crash.
    """

    def __init__(self, deployment: Deployment, captured_links: Iterable[Channel] = ()) -> None:
        super().__init__(deployment, deployment.scenario.nodes, captured_links)
        self.workload = self.workload._replace(processes=[(node,) for node in deployment.plans])

    def values_of(self, hop: Hop) -> list[Link]:
        values = super().values_of(hop)
        return [*values, values[0].model_copy(update=_POSSIBLE_VALUES)]
