"""A network as it is pasted from a README or a chat: in a Markdown fence, or as its table."""

import re

from topologies.errors import InputError

_FENCE = re.compile(r"\s*(```|~~~)")
_RULE = re.compile(r"[\s|:+=-]*")
"""The characters of a line such as `|---|:--:|`, which parts a header from its rows."""


def strip_markdown(text: str) -> tuple[str, list[str]]:
    """The text within the fence, if there is one, and without rules; and notes on what was left.

    Lines are emptied and not removed, so that the others keep their numbers.
    """
    lines = ["" if _RULE.fullmatch(line) else line for line in text.split("\n")]
    fences = [index for index, line in enumerate(lines) if _FENCE.match(line)]
    if not fences:
        return "\n".join(lines), []
    if len(fences) != 2:
        cause = "is never closed" if len(fences) == 1 else "starts a second block; keep only one"
        raise InputError(f"this Markdown fence {cause}", place=f"line {fences[:3][-1] + 1}")
    first, last = fences
    notes = []
    if any(lines[:first]) or any(lines[last + 1 :]):
        notes.append(f"only the fenced block on lines {first + 1} to {last + 1} was read")
    return "\n" * (first + 1) + "\n".join(lines[first + 1 : last]), notes
