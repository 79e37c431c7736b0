"""Yousefi'zadeh, Fazel and Jafarkhani: water-filling on each link, conveyed by the ECN bit.

router.py     water-filling (Section II-B) and marking
paper.py      the published marks and estimate (Section III-A)
auto.py       marks against a threshold, which find the exact minimum
feedback.py   random timers and designated receivers (Section III-B)
media.py      layered and replicated media (Section IV)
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
