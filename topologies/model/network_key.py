"""A scenario's `network` key, resolved into its links."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from topologies.entries.base import first_error, fold_keys, keys_of, refuse_unknown_keys
from topologies.entries.defaults import explicit_keys, override_link
from topologies.entries.values import parse_name
from topologies.errors import EntryError, InputError
from topologies.networks.network import Scaling
from topologies.networks.raw import format_names
from topologies.networks.reading import read_scaled


def merge_network(keys: dict[str, Any], network: object, defaults: Mapping[str, object]) -> None:
    """Read the network, and add its links, unlinked nodes and notes to a scenario's `keys`.

    The scenario's own links come first, so that an error in one has the index that the user sees.
    If one joins the same nodes as a link of the network, the values that it states replace that
    link's. `defaults` are the scenario's link defaults.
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
    unchanged = {frozenset(link.between): link for link in found.links}
    links, changed = [], []
    linked = {node for link in found.links for node in link.between}
    for index, entry in enumerate(own_links):
        stated = explicit_keys(entry, "links", index) or {}
        linked |= (ends := _ends(stated))
        if (link := unchanged.pop(ends, None)) is None:
            links.append(entry)
            continue
        if link.reverse and parse_name(stated["between"][0]) != link.between[0]:
            cause = "the directions of this link differ, so name its ends as the network does"
            raise EntryError(f"{cause}: [{', '.join(link.between)}]", "links", index, "between")
        changed.append(" - ".join(link.between))
        links.append(override_link(link.model_dump(exclude_unset=True), stated, "links", index))
    keys["links"] = [*links, *unchanged.values()]
    keys["unlinked_nodes"] = [node for node in found.nodes if node not in linked]
    changes = [f"changed by the scenario's own links: {format_names(changed)}"] if changed else []
    keys["notes"] = [*notes, *(f"{found.name}: {note}" for note in (*found.notes, *changes))]


def _ends(link: Mapping[str, Any]) -> frozenset[str]:
    """The nodes that an unchecked link joins, or none if they cannot be read."""
    if isinstance(between := link.get("between"), list | tuple):
        with suppress(ValueError):  # `Link` will report what is wrong with it.
            return frozenset(map(parse_name, between))
    return frozenset()
