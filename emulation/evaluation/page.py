"""The scorecard as one HTML file in the report's style. It has no script, and fetches nothing."""

from collections.abc import Sequence
from importlib.resources import files
from string import Template

from emulation.evaluation.text import (
    COLUMNS,
    format_score,
    grouped,
    show_key,
    show_protocol,
    show_tcp_shares,
    show_totals,
    show_verdict,
)
from emulation.reporting.pages.html import HtmlDisplay, as_html
from emulation.screen import Display, JsonObject

_PAGE = Template("""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="generator" content="faircast">
<title>faircast scorecard</title>
<style>
$style
</style>
</head>
<body>
<header><div class="verdict $kind">$verdict</div>$totals</header>
<nav><span class="links">$links</span></nav>
<main>
$sections
</main>
</body>
</html>
""")


def scorecard_page(summary: JsonObject) -> str:
    """The content of `scorecard.html`, from `Evaluation.summary`."""
    rows = summary["scorecard"]
    sections = {"Scorecard": as_html(_show_protocols, summary)}
    if len(grouped(rows, "protocol")) > 1:
        sections["Compared"] = as_html(_show_side_by_side, rows)
    sections["Definitions"] = as_html(_show_definitions, rows)
    verdict = HtmlDisplay()
    show_verdict(summary, verdict)
    verdict.notes(summary["notes"], limit=None)
    style = files("emulation.reporting").joinpath("assets", "report.css")
    return _PAGE.substitute(
        style=style.read_text(encoding="utf-8"),
        kind="valid" if summary["counts"]["valid"] == len(summary["runs"]) else "not-valid",
        verdict=verdict.html(),
        totals=as_html(show_totals, rows),
        links="".join(f'<a href="#{name.lower()}">{name}</a>' for name in sections),
        sections="\n".join(
            f'<section id="{name.lower()}"><h2>{name}</h2>{html}</section>'
            for name, html in sections.items()
        ),
    )


def _show_protocols(summary: JsonObject, display: Display) -> None:
    show_key(summary, display)
    display.line("To see a run through time, give its folder to faircast report.")
    for rows in grouped(summary["scorecard"], "protocol").values():
        show_protocol(rows, display, folders=True)
    show_tcp_shares(summary["scorecard"], display)


def _show_side_by_side(rows: Sequence[JsonObject], display: Display) -> None:
    """A table for each score, with a column for each protocol."""
    display.line("Each protocol has its own delivery and objective, and so its own optimum.")
    for name, column in COLUMNS.items():
        numbers = {
            protocol: [format_score(row, name) for row in own]
            for protocol, own in grouped(rows, "protocol").items()
        }
        # The first heading is empty, as any word could be a protocol's name.
        cases = {"": list(grouped(rows, "case"))}
        display.table(f"{column.heading} ({column.unit})", cases | numbers, numbers)


def _show_definitions(rows: Sequence[JsonObject], display: Display) -> None:
    headings, _, meanings = zip(*COLUMNS.values(), strict=True)
    display.table("Scores", {"score": headings, "meaning": meanings})
    descriptions = {row["case"]: row["description"] for row in rows}
    display.table("Cases", {"case": list(descriptions), "what happens": [*descriptions.values()]})
