"""The objects and lists of a JSON network file, checked for their type."""

from collections.abc import Iterator, Mapping
from typing import Any

from topologies.entries.base import fold_keys
from topologies.errors import InputError, describe
from topologies.networks.raw import errors_at


def json_object(value: object, place: str) -> dict[str, Any]:
    """A JSON object with its keys folded. None counts as empty."""
    with errors_at(place):
        if value is not None and not isinstance(value, Mapping):
            raise ValueError(f"expected keys and values, not {describe(value)}")
        return fold_keys(value or {})


def json_entries(data: Mapping[str, Any], key: str) -> Iterator[tuple[str, Any]]:
    """Each entry of the list under a key, after its place in the file."""
    if not isinstance(entries := data.get(key) or [], list):
        raise InputError(f"expected a list, not {describe(entries)}", place=key)
    for index, entry in enumerate(entries):
        yield f"{key}[{index}]", entry
