"""`tuning: auto`: the paper's offers, from totals that recover from lost packets.

Forward and backward rate packets are called *queries* and *answers* here, and each segment runs its
own rounds of them. The head of the segment sends a query, the links make their offers, and the end
answers at once with what it last heard from below.

    head                       links                         end
      |--- query --------------->|--- the lowest offer ------->|
      |<-- answer ---------------------------------------------|
      |=== data ================>|=== flagged STALE ==========>|  a link's offer has changed
      |<-- answer, flagged STALE ------------------------------|  at most once for each query
      |--- query --------------->|

The end also sends that second answer when the branches below it have changed. So rounds follow each
other closely while rates move, and come once a second when they do not.

    link.py       a link's offer
    audit.py      the *audit*, which checks a link's totals against its data and corrects them
    slope.py      the slope of a running total, for the audit and for cross traffic
    capacity.py   how much of a link the sessions can have
    branch.py     the head of a segment: its rate, and when it sends a query
    junction.py   the end of a segment: it merges its branches and answers queries
    router.py     the router agent
    hosts.py      the source and the receivers
"""

from hostapps.protocols.stateless_maxmin.auto.hosts import AutoHost
from hostapps.protocols.stateless_maxmin.auto.router import AutoRouter

__all__ = ["AutoHost", "AutoRouter"]
