"""`tree-rem`: single-rate multicast that pays the price of its whole tree. See docs/tree-rem.md.

From Shapiro, Towsley and Kurose, "Optimization-Based Congestion Control for Multicast
Communications". The published algorithm is in `paper`, and its self-tuning twin in `auto`.
"""

from collections.abc import Mapping

from hostapps.agent import Protocol
from hostapps.protocols.tree_rem.hosts import RemHost
from hostapps.protocols.tree_rem.options import TreeRemOptions
from hostapps.protocols.tree_rem.packets import FORMAT, RemData, RemReport
from hostapps.protocols.tree_rem.router import RemRouter

__all__ = ["FORMAT", "PROTOCOL", "RemData", "RemReport"]


def _objective(options: TreeRemOptions) -> Mapping[str, object]:
    return {"name": "utility", "session_utility": options.session_utility, "kappa": options.kappa}


PROTOCOL = Protocol(
    name="tree-rem",
    summary="Link prices as ECN marks, gathered over a single-rate session's tree (Shapiro et al.)",
    deliveries=("single-rate",),
    host=RemHost,
    router=RemRouter,
    options=TreeRemOptions,
    objective=_objective,
)
