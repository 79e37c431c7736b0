"""`tree-rem`: single-rate multicast that pays the price of its whole tree.

From Shapiro, Towsley and Kurose, "Optimization-Based Congestion Control for Multicast
Communications". In this package, "the paper" and the equation numbers refer to that report.
docs/protocols/tree-rem.md defines its symbols.

Each link keeps a price, which rises while its load exceeds its capacity. It signals the price by
random exponential marking (REM): the higher the price, the more data packets get an ECN mark.
Receivers report the marks, routers merge the reports, and the source sends at the rate where its
session's marginal utility equals the *tree price*, the sum of the prices of its tree's links.

    source                 router                receivers
      |--- RemData --------->|--- RemData --------->|  every data packet; links set ECN marks
      |                      |<-- RemReport --------|  once a round, from each branch
      |<-- RemReport --------|                      |  once a round, merged

A *round* is the time between two reports; the source says in its data packets when one ends.

A mark made above a fork of the tree must be counted once, however many receivers are below. With
`marks: sum` a fork keeps the mark on one branch only, and reports carry prices that routers add.
With `marks: or` every branch gets the mark, and reports carry one bit for each packet, which
routers combine by a logical OR.

    paper.py      the published equations: link price, marking, price estimate, rate
    auto/         our self-tuning variant, for `tuning: auto`
    hosts.py      the source and the receivers
    router.py     the router, which marks data and passes reports up
    feedback.py   the merging of reports
    demand.py     the receivers' utilities, summed in a fixed number of bytes
    packets.py    the wire formats
    options.py    the keys under `protocol` in a scenario
"""

from collections.abc import Mapping

from hostapps.agent import Protocol
from hostapps.protocols.tree_rem.hosts import RemHost
from hostapps.protocols.tree_rem.options import TreeRemOptions
from hostapps.protocols.tree_rem.packets import FORMAT, RemData, RemReport
from hostapps.protocols.tree_rem.router import RemRouter

__all__ = ["FORMAT", "PROTOCOL", "RemData", "RemReport"]


def _objective(options: TreeRemOptions) -> Mapping[str, object]:
    """The objective whose optimum the protocol should reach with these options."""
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
