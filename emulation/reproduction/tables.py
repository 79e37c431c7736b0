"""The table of claims: for a terminal, a notebook, Markdown and CSV."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from emulation.reproduction.claims import Verdict
from emulation.screen import Display, counted

Document = Mapping[str, Any]
"""claims.json, or a part of it."""

_LEGEND = (
    "'Ours' is under tuning: paper. Where seeds differ, a value is their median, with the least "
    "and the most in brackets. 'From' names the engine, or says computed or rounds where a claim "
    "needs no packets. 'Seeds' counts those on which ours is the paper's value; a claim needs four "
    "in five. 'Fitted' agrees on a network or constant that we fitted to the answer. 'Differs "
    "here' is on a network, scale or constant of ours, and is no evidence against the paper."
)


def show_reproduction(summary: Document, display: Display) -> None:
    """Show each paper's table, then the count of each verdict and any warning."""
    for paper in summary["papers"]:
        _show_claims(f"{paper['protocol']}: {paper['citation']}", paper["claims"], display)
        display.line(paper["not_covered"], lead="Not covered: ")
    claims = flat_claims(summary)
    tally = Counter(claim["verdict"] for claim in claims)
    verdicts = ", ".join(f"{tally[verdict]} {verdict}" for verdict in Verdict if tally[verdict])
    display.line()
    display.line(_LEGEND)
    display.line(f"{counted(len(claims), 'claim')} with --engine {summary['engine']}: {verdicts}.")
    if not summary["as_expected"]:
        why = "a figure is outside the range that faircast records for it."
        display.line(why, lead="UNEXPECTED: ", style="bold red")
    if not summary["valid"]:
        why = "the machine disturbed every attempt at a run. Try again when it is idle."
        display.line(why, lead="NOT VALID: ", style="bold red")


def _show_claims(title: str, claims: Sequence[Document], display: Display) -> None:
    """Show one table of claims, with numbered footnotes. Equal notes share a number."""
    notes: dict[str, int] = {}

    def with_footnotes(text: str, remarks: Iterable[str]) -> str:
        numbers = [notes.setdefault(remark, len(notes) + 1) for remark in remarks if remark]
        return " ".join([text, *(f"[{number}]" for number in sorted(numbers))])

    rows = [
        {
            "Claim": with_footnotes(
                f"{claim['where']}: {claim['claim']}",
                [claim["reconstruction"] and f"Reconstruction: {claim['reconstruction']}"],
            ),
            "Paper": claim["paper_figure"],
            "Ours": claim["our_figure"],
            "auto": claim["auto_figure"],
            "From": with_footnotes(claim["basis"], claim["notes"]),
            "Seeds": _seeds_held(claim),
            "Verdict": with_footnotes(claim["verdict"], [claim["why"], *claim["faults"]]),
        }
        for claim in claims
    ]
    display.table(title, {heading: [row[heading] for row in rows] for heading in rows[0]})
    for note, number in notes.items():
        display.line(note, lead=f"[{number}] ")


def _seeds_held(claim: Document) -> str:
    """Such as "4 of 5". Empty if nothing is random, or if there is no value."""
    is_known = claim.get("seeded") and "paper" in claim["numbers"]  # Older tables have no seeds.
    return f"{claim['seeds_held']} of {claim['seeds']}" if is_known else ""


def flat_claims(summary: Document) -> list[dict[str, Any]]:
    """One row for each claim, with its texts and its counts of seeds."""
    return [
        {"paper": paper["author"], "protocol": paper["protocol"]}
        | {key: value for key, value in claim.items() if isinstance(value, str | int)}
        | {"notes": " ".join([*claim["notes"], *claim["faults"]])}
        for paper in summary["papers"]
        for claim in paper["claims"]
    ]


class Markdown(Display):
    """A display that collects what it is shown as Markdown text."""

    def __init__(self) -> None:
        self._blocks: list[str] = []

    def line(self, text: str = "", *, lead: str = "", style: str = "bold") -> None:
        if text:
            self._blocks.append(f"**{lead.strip()}** {text}" if lead else text)

    def _table(
        self, title: str, columns: Mapping[str, Sequence[str]], numbers: Collection[str]
    ) -> None:
        rows = [columns, ["---"] * len(columns), *zip(*columns.values(), strict=True)]
        lines = (" | ".join(cell.replace("|", r"\|") for cell in row) for row in rows)
        self._blocks += [f"### {title}", "\n".join(f"| {line} |" for line in lines)]

    def text(self) -> str:
        return "\n\n".join(self._blocks) + "\n"
