"""The errors for bad input, and the phrases that their messages share.

Validators raise `EntryError`, which knows only the keys that lead to the bad value. The code that
knows the file turns it into an `InputError`, the only one that users see.
"""

import difflib
import reprlib
from collections.abc import Iterable, Mapping

KeyPath = tuple[str | int, ...]
"""The keys and list indices that lead to a value."""

_MAX_SHOWN_CHARACTERS = 2000
"""The limit on each part of a message, which may quote a value as long as the whole file."""
_MAX_COMPARED_CHARACTERS = 100
"""Longer text gets no suggestion: it is not a mistyped word, and difflib takes quadratic time."""
_MIN_SIMILARITY = 0.5
"""A little below difflib's usual 0.6, so that `h9` still suggests `h1`."""
_MAX_CHOICES_LISTED = 20
"""More would bury the cause, as the choices may be all the nodes of a network."""


class InputError(Exception):
    """Something is wrong in a file, a setting or an argument that the user gave.

    Its text is `file: place: cause`, without the parts that are not known.

    Attributes:
        cause: What is wrong, often with a hint at how to mend it.
        place: Where, such as `line 12, links[0].capacity`. Empty if not known.
        file: The file that holds the fault. Empty if there is none.
    """

    def __init__(self, cause: str, *, place: str = "", file: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.place = place
        self.file = file

    def __str__(self) -> str:
        return ": ".join(_shortened(part) for part in (self.file, self.place, self.cause) if part)


class EntryError(ValueError):
    """What a validator raises: a cause, and the key path from its entry to the bad value."""

    def __init__(self, cause: str, *path: str | int) -> None:
        # pydantic cannot carry a lone surrogate, which JSON and command lines can hold.
        self.cause = cause.encode(errors="backslashreplace").decode()
        super().__init__(self.cause)
        self.path: KeyPath = path


def format_key_path(path: KeyPath) -> str:
    """A key path as text, such as `sessions[0].receivers[2].parent`. Settings accept it too."""
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)
    return "".join(steps).removeprefix(".")


def describe(value: object) -> str:
    """A short phrase for a value of the wrong kind, to follow "expected ..., not"."""
    if value is None:
        return "nothing"
    if isinstance(value, Mapping):
        return "keys and values"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    return reprlib.repr(str(value) if isinstance(value, str) else value)


def over_limit(what: str, amount: float, limit: int) -> str:
    """The cause of an error for having more of something than its limit allows."""
    return f"too many {what}: {amount:,.0f}, and the limit is {limit:,}"


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """`; did you mean 'x'?` for the nearest known word, or nothing."""
    if len(wrong) > _MAX_COMPARED_CHARACTERS:
        return ""
    words = {word.casefold(): word for word in known}
    nearest = difflib.get_close_matches(wrong.casefold(), words, n=1, cutoff=_MIN_SIMILARITY)
    return f"; did you mean {words[nearest[0]]!r}?" if nearest else ""


def suggestion_or_list(wrong: str, known: Iterable[str]) -> str:
    """A `suggestion` or, if no known word is near, `; choose from a, b, ...`."""
    words = list(known)
    more = ", ..." if len(words) > _MAX_CHOICES_LISTED else ""
    listed = ", ".join(words[:_MAX_CHOICES_LISTED]) + more
    return suggestion(wrong, words) or (f"; choose from {listed}" if words else "")


def _shortened(text: str) -> str:
    """The text with its middle left out, if it is too long to show."""
    half = _MAX_SHOWN_CHARACTERS // 2
    return text if len(text) <= _MAX_SHOWN_CHARACTERS else f"{text[:half]} ... {text[-half:]}"
