"""`overlay-price`: Cui, Xue and Nahrstedt, Optimal Resource Allocation in Overlay Multicast.

End hosts relay a stream along a tree, and routers only route. Each edge of the tree is a unicast
*flow*. The aim is the greatest total utility under two constraints: the flows on a link fit its
capacity (Eq. 5), and no flow is faster than the parent flow that feeds it (Eq. 6). Each constraint
has a price, which rises while it is violated. A flow pays the *link prices* on its route and a
*relay price* to its parent, and earns the relay prices of its children. It takes the rate at which
its marginal utility equals that net price.

Links cannot compute, so hosts act for them. A link's *delegate* measures its capacity and sends
link price updates (LPU). A flow's *owner*, one of its two ends, sends flow rate reports (FRR).
Each source runs a *server*, which gives out these duties when a tree changes, and sets no rates.

                      ┌────────┐
             ┌───────►│ server │──────────────────────────┐
        Join │        └───┬────┘                          │
             │            │ Assignment                    │ Assignment
             │            ▼                               ▼
           ┌─┴────────────────┐ ──────── FRR ───────► ┌───────────────────┐
           │ owner of flow f  │                       │ delegate of each  │
           └──┬───────────┬───┘ ◄─────── LPU ──────── │ link on f's route │
          FRR │       FRR │ ▲                         └───────────────────┘
              ▼           ▼ │ FRR
       sender of f     owners of f's parent and children

With the paper open, start at `pricing/paper.py`, then `owners.py` and `delegates.py`.

    pricing/         The arithmetic of rates and prices: `paper.py`, and `auto/` with no step size
    host.py          The agent: builds the parts below, and passes packets and timers to them
    options.py       What a scenario may set
    owners.py        Updates the rates of a host's flows in every interval (Table VIII)
    delegates.py     The same for the prices of its links
    exchange.py      Sends FRRs and LPUs, and keeps those that arrive
    suppression.py   Under `auto`, holds back an FRR or LPU that has hardly changed
    streams.py       A host's parents and children in all its sessions
    relay.py         Forwards one session's packets, with a token bucket for each child
    probing/         Measures routes and latencies
    tracking/        Finds and follows the links' capacities
    server/          Builds the trees and assigns the duties
    membership.py    A host's dealings with the servers of its sessions
    peers.py         Heartbeats, and detours round a failed link
    packets.py       The wire formats
    notices.py       The set-up messages, such as Join and Assignment
    mailbox.py       Delivers notices reliably
    preferences.py   A receiver's utility in a form that a notice can carry
"""

from hostapps.agent import Protocol
from hostapps.protocols.overlay_price.host import OverlayHost
from hostapps.protocols.overlay_price.options import OverlayOptions
from hostapps.protocols.overlay_price.pricing import role_makers

PROTOCOL = Protocol(
    name="overlay-price",
    summary="End hosts relay the stream, probe the links and price them (Cui, Xue and Nahrstedt)",
    deliveries=("overlay",),
    host=OverlayHost,
    options=OverlayOptions,
    supports_fluid=True,
    probe_speed=1.5,  # A slower train would measure its sender, and not the link.
    corrects_probes=True,
    rounds=lambda options: role_makers(options.fixed_step),
)
