"""The keys that a scenario takes but does not keep: `format`, `defaults` and `network`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from topologies.entries.base import (
    fold,
    fold_keys,
    refuse_unknown_keys,
)
from topologies.entries.defaults import (
    Keys,
    fill_sessions,
    link_defaults,
    mapping_at,
    receiver_defaults,
    written_keys,
)
from topologies.entries.session import Session
from topologies.errors import EntryError, over_limit
from topologies.limits import MAX_EVENTS, MAX_LINKS, MAX_NODES, MAX_RECEIVERS, MAX_SESSIONS
from topologies.model.network_key import join_network

FORMAT = 1
"""The version of the file format that this release writes, and the newest that it reads."""

_RESOLVED_KEYS = ["format", "defaults", "network", "$schema"]
_OPTIONAL_LISTS = ("events", "cross_traffic", "tcp_flows", "notes", "unlinked_nodes")
_MOST_ENTRIES = {
    "links": MAX_LINKS,
    "unlinked_nodes": MAX_NODES,
    "sessions": MAX_SESSIONS,
    **dict.fromkeys(("events", "cross_traffic", "tcp_flows"), MAX_EVENTS),
}


def resolve(data: Mapping[Any, Any], scenario_keys: Iterable[str]) -> Keys:
    keys = fold_keys(data)
    _check_format(keys.pop("format", FORMAT))
    refuse_unknown_keys(keys, [*scenario_keys, *_RESOLVED_KEYS])
    keys.pop("$schema", None)
    _check_counts(keys)
    for key in _OPTIONAL_LISTS:
        if keys.get(key) is None:
            keys.pop(key, None)
    defaults = mapping_at(keys.pop("defaults", None), "defaults")
    refuse_unknown_keys(defaults, ["link", "receiver"], "defaults")
    link = link_defaults(defaults.get("link"), "defaults", "link")
    receiver = receiver_defaults(defaults.get("receiver"), "defaults", "receiver")
    if (network := keys.pop("network", None)) is not None:
        join_network(keys, network, link)
    if link and isinstance(keys.get("links"), list | tuple):
        keys["links"] = [
            link | own if (own := written_keys(entry, "links", index)) is not None else entry
            for index, entry in enumerate(keys["links"])
        ]
    if receiver and isinstance(keys.get("sessions"), list | tuple):
        keys["sessions"] = fill_sessions(keys["sessions"], receiver)
    return keys


def _check_format(version: object) -> None:
    if str(version).strip() not in [str(known) for known in range(1, FORMAT + 1)]:
        cause = f"this faircast reads format {FORMAT}, not {version}; a newer release may"
        raise EntryError(cause, "format")


def _check_counts(keys: Keys) -> None:
    """Before any entry is read, which for so many would take long."""
    for key, limit in _MOST_ENTRIES.items():
        if (count := len(_listed(keys.get(key)))) > limit:
            raise EntryError(over_limit("entries", count, limit), key)
    receivers = sum(
        len(_listed(value))
        for session in _listed(keys.get("sessions"))
        if isinstance(session, Mapping | Session)
        for key, value in dict(session).items()
        if fold(key) == "receivers"
    )
    if receivers > MAX_RECEIVERS:
        raise EntryError(over_limit("receivers", receivers, MAX_RECEIVERS), "sessions")


def _listed(value: object) -> Sequence[object]:
    return value if isinstance(value, list | tuple) else ()
