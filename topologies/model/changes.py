"""What a scenario's events do: each link's values through time, and when members are present."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from topologies.entries.events import Event, link_values
from topologies.entries.link import Link, check_direction
from topologies.entries.session import Receiver, Session
from topologies.errors import EntryError, suggestion_or_list

Hop = tuple[str, str]
"""One direction of a link: the sending node and its neighbour."""
Span = tuple[float, float | None]
"""When a member joins, and when it leaves; None if it stays."""


class LinkChange(NamedTuple):
    """One direction of a link, just after an event has changed it."""

    at_s: float
    hop: Hop
    link: Link
    """All of that direction's values. Its capacity is 0 if it has failed."""
    sets_capacity: bool
    sets_propagation: bool
    """Whether the event gave a delay, jitter or loss."""


def link_changes(links: Iterable[Link], events: Sequence[Event]) -> list[LinkChange]:
    """Every change to a direction of a link, in order of time. The events' links must exist.

    Raises `EntryError` for a change that the link cannot take, or that contradicts another.
    """
    named = {frozenset(event.link) for event in events if event.link}
    current = {
        (a, b): link.seen_from(a)
        for link in (links if named else ())
        if frozenset(link.between) in named
        for a, b in (link.between, link.between[::-1])
    }
    changes, given = [], set[tuple[float, Hop, str]]()
    for index, event in _in_order(events):
        if event.link is None:
            continue
        values = link_values(event)
        sets_capacity = "capacity_mbps" in values
        for hop in [event.link] if event.one_way else [event.link, event.link[::-1]]:
            if sets_capacity and current[hop].trace:
                cause = "this link's capacity follows its trace, so no event can set it"
                raise EntryError(cause, "events", index, "capacity")
            if sets_capacity and event.one_way and current[hop].duplex == "shared":
                cause = "both directions of a shared link have one capacity"
                raise EntryError(cause, "events", index, "one_way")
            if given & (keys := {(event.at_s, hop, name) for name in values}):
                raise EntryError("this link changes twice at the same time", "events", index)
            given |= keys
            current[hop] = link = current[hop].model_copy(update=values)
            check_direction(link, "events", index)
            sets_propagation = len(values) > sets_capacity
            changes.append(LinkChange(event.at_s, hop, link, sets_capacity, sets_propagation))
    return changes


def memberships(
    sessions: Sequence[Session], events: Sequence[Event]
) -> dict[tuple[str, str], list[Span]]:
    """The spans for which each receiver, by session and host, is a member.

    The receiver's own `join` comes first. After that, leaving and joining must alternate, whether
    by its own `leave` or by events. Raises `EntryError` for an event that breaks this order, or
    that names no receiver.
    """
    by_host: dict[str, list[tuple[int, Event]]] = {}
    for index, event in _in_order(events):
        if host := event.leave or event.join:
            by_host.setdefault(host, []).append((index, event))
    spans, used = {}, set[int]()
    for session in sessions:
        for receiver in session.receivers:
            own = [
                e for e in by_host.get(receiver.host, ()) if e[1].session in (None, session.name)
            ]
            spans[session.name, receiver.host] = _spans(session, receiver, own)
            used.update(index for index, _ in own)
    for host, named in by_host.items():
        for index, event in named:
            if index not in used:
                hosts = [h for name, h in spans if event.session in (None, name)]
                cause = f"{host!r} is no receiver" + f" of {event.session!r}" * bool(event.session)
                raise EntryError(cause + suggestion_or_list(host, hosts), "events", index)
    return spans


def _spans(session: Session, receiver: Receiver, events: list[tuple[int, Event]]) -> list[Span]:
    if not events:
        return [(receiver.join_s, receiver.leave_s)]
    turns = [(event.at_s, index, event.join is not None) for index, event in events]
    if receiver.leave_s is not None:
        turns.append((receiver.leave_s, events[0][0], False))
    times_s = [receiver.join_s]
    for at_s, index, is_join in sorted(turns):
        is_member = len(times_s) % 2 == 1
        if is_join == is_member or at_s <= times_s[-1]:
            cause = f"{receiver.host!r} cannot {'join' if is_join else 'leave'} {session.name!r}"
            last = f"it {'joins' if is_member else 'leaves'} at {times_s[-1]:g} s"
            raise EntryError(f"{cause} at {at_s:g} s, as {last}", "events", index)
        times_s.append(at_s)
    return list(zip(times_s[::2], [*times_s[1::2], None], strict=False))


def _in_order(events: Sequence[Event]) -> list[tuple[int, Event]]:
    """The events with their indices, in order of time."""
    return sorted(enumerate(events), key=lambda entry: entry[1].at_s)
