"""Trees given as each member's children."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

_Member = TypeVar("_Member")


def subtree(root: _Member, children: Mapping[_Member, Sequence[_Member]]) -> list[_Member]:
    """The root and all below it, parents before their children."""
    members = [root]
    for member in members:
        members += children.get(member, ())
    return members
