"""The error for anything wrong in what a user gave."""

import difflib
from collections.abc import Iterable

KeyPath = tuple[str | int, ...]
"""The keys and list indices that lead to a value."""

_LONGEST_SHOWN = 2000
_LONGEST_COMPARED = 100


class InputError(Exception):
    """Bad input. The message names the file, the place in it and the cause, as far as known."""

    def __init__(self, cause: str, *, place: str = "", file: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.place = place
        self.file = file

    def __str__(self) -> str:
        return ": ".join(_shortened(part) for part in (self.file, self.place, self.cause) if part)


class EntryError(ValueError):
    """What a validator raises: a cause, and the way to it from the entry being checked."""

    def __init__(self, cause: str, *path: str | int) -> None:
        # pydantic cannot carry a lone surrogate, which JSON and command lines can hold.
        self.cause = cause.encode(errors="backslashreplace").decode()
        super().__init__(self.cause)
        self.path: KeyPath = path


def spell_path(path: KeyPath) -> str:
    """As in `sessions[0].receivers[2].parent`, which settings accept too."""
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)
    return "".join(steps).removeprefix(".")


def over_limit(what: str, amount: float, limit: int) -> str:
    return f"too many {what}: {amount:,.0f}, and the limit is {limit:,}"


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """`; did you mean 'x'?` for the nearest known word, or nothing."""
    if len(wrong) > _LONGEST_COMPARED:
        return ""
    words = {word.casefold(): word for word in known}
    nearest = difflib.get_close_matches(wrong.casefold(), words, n=1, cutoff=0.5)
    return f"; did you mean {words[nearest[0]]!r}?" if nearest else ""


def suggestion_or_list(wrong: str, known: Iterable[str]) -> str:
    """The nearest known word or, failing that, the first of them all."""
    words = list(known)
    listed = ", ".join(words[:20]) + (", ..." if len(words) > 20 else "")
    return suggestion(wrong, words) or (f"; choose from {listed}" if words else "")


def _shortened(text: str) -> str:
    """A message may quote a value as long as its file."""
    half = _LONGEST_SHOWN // 2
    return text if len(text) <= _LONGEST_SHOWN else f"{text[:half]} ... {text[-half:]}"
