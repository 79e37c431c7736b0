"""Finds each link's capacity from the streams themselves (docs/internals/overlay-tracking.md).

A full link is kept at a short standing queue, its *target*. While that queue stands, what arrives
through the link is its capacity. If the queue vanishes the link has room, and if it grows long the
link has less than was thought.

    arrivals.py    A receiver measures what arrives, and how long it has waited in queues
    throttle.py    A flow's owner trims the rate by that wait, at once and without prices
    load.py        A delegate adds up its flows' arrivals, and corrects for cross traffic
    capacity.py    From that load it follows the link's capacity
    blame.py       The delegate decides whether the queue that its flows meet is its link's
    duplex.py      Where flows cross a link both ways, it also decides in which direction
    scans.py       For both, a sender times markers to both ends of the link
    trains.py      Before the streams start, a sender takes a first guess at each capacity

Times are for an ordinary path. `pace`, from `peers.py`, stretches them on slow or very long ones.
"""
