"""Put the table of a whole `faircast reproduce --engine sim` into docs/guides/reproduce.md.

python -m tests.benchmarks.reproduce_page DIR
"""

import json
import re
import sys
from pathlib import Path

from emulation.reproduction.papers import PAPERS
from emulation.reproduction.tables import Markdown, show_reproduction
from tests.docs import ROOT

PAGE = ROOT / "docs" / "guides/reproduce.md"
START, END = "<!-- table: start -->", "<!-- table: end -->"


def with_table(page, summary):
    """The page, with a new table between the start and end comments."""
    markdown = Markdown()
    show_reproduction(summary, markdown)
    table = f"{START}\n{markdown.text()}{END}"
    return re.sub(f"{START}.*{END}", lambda _: table, page, flags=re.DOTALL)


def main(folder):
    summary = json.loads(Path(folder, "claims.json").read_bytes())
    is_whole = len(summary["papers"]) == len(PAPERS) and summary["engine"] == "sim"
    if not (is_whole and summary["as_expected"]):
        sys.exit("The page takes only a run of all papers in sim that ended with status 0.")
    PAGE.write_text(with_table(PAGE.read_text(encoding="utf-8"), summary), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
