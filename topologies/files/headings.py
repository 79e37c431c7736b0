"""What a column holds, and in which unit, from a heading such as `Bandwidth (Mbit/s)`."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

CAPACITY_NAMES = "capacity, bandwidth, bw, rate, speed, link speed, link capacity, cap, bit rate"
_NUMBER = re.compile(r"\s*[-+]?[\d.,]+([eE][-+]?\d+)?\s*")
_CACHED_HEADINGS = 1024
"""A graph repeats the same few names for every edge."""


class Column(NamedTuple):
    """What a column holds. Its role is a word such as `from`, `time` or a key of `Link`."""

    role: str
    unit: str = ""
    """The unit of values that state none themselves."""


class Headings:
    """The headings that one kind of table may have.

    `names_by_role` lists each role's names, with commas between them. `parsers` has the roles with
    a choice of units, each with the parser of its units. `plain_units` has the roles with only
    one unit, which a heading may still name.
    """

    def __init__(
        self,
        names_by_role: Mapping[str, str],
        parsers: Mapping[str, Callable[[str], float]],
        plain_units: Mapping[str, tuple[str, ...]],
    ) -> None:
        self.roles = {n: role for role, names in names_by_role.items() for n in names.split(", ")}
        """The role that each known name stands for."""
        self._compact_roles = {name.replace(" ", ""): role for name, role in self.roles.items()}
        self._name_of = {role: names.split(", ")[0] for role, names in names_by_role.items()}
        self._parsers = parsers
        self._plain_units = plain_units
        self.column_for = lru_cache(_CACHED_HEADINGS)(self._column_for)

    def unit_of(self, heading: str, cell: str) -> str | None:
        """The unit that a cell such as `[ms]` names, if it is one for the heading's column."""
        column = self.column_for(heading)
        below = column and self.column_for(f"{self._name_of[column.role]} {cell}")
        return below.unit if column and below and below.role == column.role else None

    def with_unit(self, heading: str, cell: str) -> str:
        """A heading with the unit from the cell below it.

        Raises `ValueError` if the cell is no unit for the column, or not the heading's own.
        """
        column, unit = self.column_for(heading), self.unit_of(heading, cell)
        has_units = column and column.role in {*self._parsers, *self._plain_units}
        if not column or not has_units or not _compact(cell):
            return heading
        if not unit:
            raise ValueError(f"cannot read {cell!r} as the unit of {heading!r}")
        if not column.unit:
            return f"{heading} {cell}"
        parse = self._parsers.get(column.role)
        if parse and parse(f"1 {unit}") != parse(f"1 {column.unit}"):
            raise ValueError(f"the unit {cell!r} is not that of its heading, {heading!r}")
        return heading

    def _column_for(self, name: str) -> Column | None:
        """The role and unit that a heading names, or None for any other, such as `delay_max`."""
        compact = _compact(name)
        if name.strip().lower() == "delays":  # a plural, not seconds
            compact = "delay"
        if compact.lower() in self._compact_roles:
            return Column(self._compact_roles[compact.lower()])
        for start, role in self._compact_roles.items():
            if compact.lower().startswith(start):
                # What follows the name may be a unit, as in `delay in ms`.
                rest = re.sub("(?i)^in", "", compact[len(start) :])
                if unit := self._unit(role, rest):
                    return Column(role, unit)
        return None

    def _unit(self, role: str, letters: str) -> str | None:
        """The unit that the end of a heading spells, or None if the role has no such unit."""
        if role not in self._parsers:
            return letters if letters.lower() in self._plain_units.get(role, ()) else None
        if letters.lower() == "min" and role != "time":  # a minimum, not minutes
            return None
        if letters.lower() in ("pct", "percent"):
            letters = "%"
        # The heading has lost its slashes, so `Mbits` may have been `Mbit/s`.
        for unit in letters, re.sub("(?i)(s|sec)$", r"/\1", letters):
            with suppress(ValueError):
                self._parsers[role](f"1 {unit}")
                return unit
        return None


def _compact(heading: str) -> str:
    """A heading without its spaces, brackets and other punctuation."""
    return re.sub(r"[\s_,:/()\[\]\u2013\u2014-]", "", unicodedata.normalize("NFKC", heading))


def is_bare_number(value: object) -> bool:
    return bool(_NUMBER.fullmatch(str(value)))
