"""The keys that a scenario takes but does not keep: `format`, `defaults` and `network`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from topologies.entries.base import fold_keys, refuse_unknown_keys
from topologies.entries.defaults import (
    Keys,
    apply_receiver_defaults,
    as_keys,
    explicit_keys,
    override_link,
    read_link_defaults,
    read_receiver_defaults,
)
from topologies.entries.session import Session
from topologies.errors import EntryError, over_limit
from topologies.files.text import fold
from topologies.limits import MAX_EVENTS, MAX_LINKS, MAX_NODES, MAX_RECEIVERS, MAX_SESSIONS
from topologies.model.network_key import merge_network

FORMAT = 1
"""The version of the file format that this release writes, and the newest that it reads."""

_RESOLVED_KEYS = ["format", "defaults", "network", "$schema"]
_OPTIONAL_LISTS = ("events", "cross_traffic", "tcp_flows", "notes", "unlinked_nodes")
"""A key with nothing after it reads as None, which for these means an empty list."""
_MAX_ENTRIES = {
    "links": MAX_LINKS,
    "unlinked_nodes": MAX_NODES,
    "sessions": MAX_SESSIONS,
    **dict.fromkeys(("events", "cross_traffic", "tcp_flows"), MAX_EVENTS),
}


def resolve(data: Mapping[Any, Any], scenario_keys: Iterable[str]) -> Keys:
    """A scenario's keys, with the network read into `links` and the defaults filled in.

    `scenario_keys` are the keys that `Scenario` keeps. The result has no others.
    """
    keys = fold_keys(data)
    _check_format(keys.pop("format", FORMAT))
    refuse_unknown_keys(keys, [*scenario_keys, *_RESOLVED_KEYS])
    keys.pop("$schema", None)
    _check_counts(keys)
    for key in _OPTIONAL_LISTS:
        if keys.get(key) is None:
            keys.pop(key, None)
    defaults = as_keys(keys.pop("defaults", None), "defaults")
    refuse_unknown_keys(defaults, ["link", "receiver"], "defaults")
    link = read_link_defaults(defaults.get("link"), "defaults", "link")
    receiver = read_receiver_defaults(defaults.get("receiver"), "defaults", "receiver")
    if (network := keys.pop("network", None)) is not None:
        merge_network(keys, network, link)
    if link and isinstance(keys.get("links"), list | tuple):
        keys["links"] = [
            entry
            if (own := explicit_keys(entry, "links", index)) is None
            else override_link(link, own, "links", index)
            for index, entry in enumerate(keys["links"])
        ]
    if receiver and isinstance(keys.get("sessions"), list | tuple):
        keys["sessions"] = apply_receiver_defaults(keys["sessions"], receiver)
    return keys


def _check_format(version: object) -> None:
    if str(version).strip() not in [str(known) for known in range(1, FORMAT + 1)]:
        cause = f"this faircast reads format {FORMAT}, not {version}; a newer release may"
        raise EntryError(cause, "format")


def _check_counts(keys: Keys) -> None:
    """Refuse lists that are over their limits, before time is spent on checking each entry."""
    for key, limit in _MAX_ENTRIES.items():
        if (count := len(_as_list(keys.get(key)))) > limit:
            raise EntryError(over_limit("entries", count, limit), key)
    receivers = sum(
        len(_as_list(value))
        for session in _as_list(keys.get("sessions"))
        if isinstance(session, Mapping | Session)
        for key, value in dict(session).items()
        if fold(key) == "receivers"
    )
    if receivers > MAX_RECEIVERS:
        raise EntryError(over_limit("receivers", receivers, MAX_RECEIVERS), "sessions")


def _as_list(value: object) -> Sequence[object]:
    return value if isinstance(value, list | tuple) else ()
