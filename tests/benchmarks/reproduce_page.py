"""Put the table of a whole `faircast reproduce` into docs/reproduce.md, under its engine.

python -m tests.benchmarks.reproduce_page DIR
"""

import json
import re
import sys
from pathlib import Path

from emulation.reproduction.papers import PAPERS
from emulation.reproduction.tables import Markdown, show_claims, show_reproduction
from tests.docs import ROOT

PAGE = ROOT / "docs" / "reproduce.md"


def section(summary):
    """The Markdown for one engine: every claim for `sim`, and for Mininet those that ran on it."""
    markdown = Markdown()
    if summary["engine"] == "sim":
        show_reproduction(summary, markdown)
        return markdown.text()
    # The other rows are the same under both engines, and so are the networks.
    for paper in summary["papers"]:
        claims = [c | {"reconstruction": ""} for c in paper["claims"] if c["basis"] == "mininet"]
        show_claims(f"{paper['protocol']} on Mininet", claims, markdown)
    return markdown.text()


def with_table(page, summary):
    """The page, with a new table between the engine's start and end comments."""
    start, end = (f"<!-- {summary['engine']}: {edge} -->" for edge in ("start", "end"))
    table = f"{start}\n{section(summary)}{end}"
    return re.sub(f"{start}.*{end}", lambda _: table, page, flags=re.DOTALL)


def main(folder):
    summary = json.loads(Path(folder, "claims.json").read_bytes())
    if len(summary["papers"]) < len(PAPERS) or not (summary["valid"] and summary["as_expected"]):
        sys.exit("The page takes only a run of all papers that ended with status 0.")
    PAGE.write_text(with_table(PAGE.read_text(encoding="utf-8"), summary), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
