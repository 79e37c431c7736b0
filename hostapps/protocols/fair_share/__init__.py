"""`fair-share`: water-filling on each link, conveyed to the receivers by the ECN bit.

After Yousefi'zadeh, Fazel and Jafarkhani, "A Linear Optimization Approach for Achieving Flow
Fairness in Unicast and Multicast Networks". In this package, "the paper" and the section and
equation numbers refer to that article.

A session has a floor, which is its minimum rate, and a demand, which is what it could use if it
were alone. From these, each link works out every session's share of its capacity by water-filling.
A *share* is always such a rate, in Mbit/s. Links do not tell receivers their shares. They only set
the ECN bit, and each receiver infers from those marks the least share on its path. A single-rate
source sends at the least share that any receiver reports. In a multirate session each receiver
subscribes to its own least share, and routers thin the stream.

A *pilot* is a control packet that the source sends down its tree, usually twice a second. The time
from one pilot to the next is a *round*.

    source                   router                     receiver
      │── pilot ───────────────►│─────────────────────────►│  starts a round; gathers the
      │                         │                          │  least capacity on the path
      │── data ────────────────►│── marked or not ────────►│  estimates its least share
      │◄────────────────────────│◄──────────────── report ─│  if single-rate
      │◄── merged subscription ─│◄────────── subscription ─│  if multirate

router.py     water-filling (Section II-B), marking and forwarding. Start here.
paper.py      `tuning: paper`: the published marks and estimate (Section III-A)
auto.py       `tuning: auto`: marks against a threshold, which single out the least share
sender.py     the source: pilots, and the stream
receiver.py   the receiver: its estimate, and its subscriptions
feedback.py   single-rate reports, by random timers or designated receivers (Section III-B)
media.py      layered and replicated media (Section IV)
packets.py    the wire format
options.py    the keys under `protocol` in a scenario
"""

from hostapps.agent import Protocol
from hostapps.multicast import MulticastHost
from hostapps.protocols.fair_share.options import FairShareOptions
from hostapps.protocols.fair_share.packets import FORMAT
from hostapps.protocols.fair_share.receiver import FairShareReceiver
from hostapps.protocols.fair_share.router import FairShareRouter
from hostapps.protocols.fair_share.sender import FairShareSender

__all__ = ["FORMAT", "PROTOCOL"]


class FairShareHost(MulticastHost[FairShareOptions]):
    """The host agent, under both tunings."""

    format = FORMAT
    sender_class = FairShareSender
    receiver_class = FairShareReceiver


PROTOCOL = Protocol(
    name="fair-share",
    summary="Water-filling on each link, conveyed by the ECN bit (Yousefi'zadeh et al.)",
    deliveries=("single-rate", "multirate"),
    host=FairShareHost,
    router=FairShareRouter,
    options=FairShareOptions,
    objective=lambda options: {"name": "link-shares"},
)
