"""A scenario's `network` key, resolved into its links."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from topologies.entries.base import first_error, fold_keys, keys_of, parse_name, refuse_unknown_keys
from topologies.entries.defaults import written_keys
from topologies.errors import EntryError, InputError
from topologies.networks.network import Scaling
from topologies.networks.reading import read_scaled
from topologies.networks.sketch import listing


def join_network(keys: dict[str, Any], network: object, defaults: Mapping[str, object]) -> None:
    """Add the network's links, nodes and notes to a scenario's keys.

    The scenario's own links come first, so that errors keep their indices. One between the same
    nodes as a link of the network changes the values that it states.
    """
    options = fold_keys(network, "network") if isinstance(network, Mapping) else {"file": network}
    refuse_unknown_keys(options, ["file", *keys_of(Scaling)], "network")
    if (source := options.pop("file", None)) is None:
        raise EntryError("the key 'file' is missing", "network")
    try:
        found = read_scaled(source, Scaling.model_validate(options), defaults)
    except ValidationError as error:
        first = first_error(error)
        raise EntryError(first.cause, "network", *first.path) from None
    except InputError as error:
        raise EntryError(str(error), "network") from None

    own_links, notes = keys.get("links") or [], keys.get("notes", [])
    for key, value in ("links", own_links), ("notes", notes):
        if not isinstance(value, list | tuple):
            raise EntryError("expected a list", key)
    remaining = {frozenset(link.between): link for link in found.links}
    links, changed = [], []
    linked = {node for link in found.links for node in link.between}
    for index, entry in enumerate(own_links):
        stated = written_keys(entry, "links", index) or {}
        linked |= (ends := _ends(stated))
        if (link := remaining.pop(ends, None)) is not None:
            changed.append(" - ".join(link.between))
        links.append(entry if link is None else link.model_dump(exclude_unset=True) | stated)
    keys["links"] = [*links, *remaining.values()]
    keys["unlinked_nodes"] = [node for node in found.nodes if node not in linked]
    changes = [f"changed by the scenario's own links: {listing(changed)}"] if changed else []
    keys["notes"] = [*notes, *(f"{found.name}: {note}" for note in (*found.notes, *changes))]


def _ends(link: Mapping[str, Any]) -> frozenset[str]:
    if isinstance(between := link.get("between"), list | tuple):
        with suppress(ValueError):  # the model says what is wrong with it
            return frozenset(map(parse_name, between))
    return frozenset()
