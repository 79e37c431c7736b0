"""`reproduce`: from a paper's name to a folder with its table and figures."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from emulation.api.run import check_engine
from emulation.reporting.figures.style import save_figure
from emulation.reporting.pages.html import as_html
from emulation.reproduction.claims import Verdict
from emulation.reproduction.drawing import draw
from emulation.reproduction.judging import judge
from emulation.reproduction.paper import Paper
from emulation.reproduction.papers import PAPERS
from emulation.reproduction.runner import ExperimentRunner, NotValidError
from emulation.reproduction.tables import Markdown, flat_claims, show_reproduction
from emulation.results import folder as files
from emulation.screen import Screen
from topologies.errors import InputError, suggestion_or_list
from topologies.files.paths import atomic_write

_FORMAT_VERSION = 1
"""The `format` field of claims.json."""
_TABLE_STEM = "claims"
_FIGURE_FORMATS = ("png", "pdf")
_DPI = 200
"""Of the PNG files: sharp on a screen. The PDF files are for print."""


class Reproduction:
    """The result of `reproduce`. A notebook shows it as the table of claims.

    Attributes:
        summary: The document in claims.json, whose fields docs/reproduce.md lists.
        folder: Where the table, the figures and the runs are saved.
        as_expected: False if any value is outside the range that faircast is known to give. It
            stays true when a paper's claim does not hold for a recorded reason.
        valid: False if the machine disturbed every attempt at some run.
        claims: The table of claims, as a pandas frame.
    """

    def __init__(self, summary: dict[str, Any], folder: Path) -> None:
        self.summary = summary
        self.folder = folder
        self.as_expected: bool = summary["as_expected"]
        self.valid: bool = summary["valid"]

    def __repr__(self) -> str:
        return f"Reproduction({str(self.folder)!r})"

    def _repr_html_(self) -> str:
        return as_html(show_reproduction, self.summary)

    @cached_property
    def claims(self) -> pd.DataFrame:
        """A row for each claim, with the paper's value, ours, `auto`'s and the verdict as text."""
        return pd.DataFrame(flat_claims(self.summary))


def reproduce(
    paper: str | None = None,
    *,
    engine: str = "mininet",
    out: str | Path | None = None,
    progress: bool = False,
) -> Reproduction:
    """Rerun a paper's tables and figures, and judge which of its claims hold.

    All five papers take minutes. The table is saved after each one.

    Args:
        paper: The first author (`cui`, `kar`, `shapiro`, `sarkar` or `yousefizadeh`), or the name
            of the paper's protocol. By default, all papers.
        engine: `mininet` for real packets, or `sim` for virtual time. Networks that are too large
            for real packets always run in `sim`.
        out: A new or empty folder for the results. By default, a new one under `runs/`.
        progress: Whether to name each paper and run on stderr as it starts.

    Returns:
        The claims with their verdicts, and the folder. An unexpected value or a disturbed run
        raises nothing: see `as_expected` and `valid`.

    Raises:
        InputError: If the paper or the engine is unknown, or `out` cannot be used.
        RunError: If the engine cannot start, or a run fails.
    """
    check_engine(engine)
    chosen = PAPERS if paper is None else [_find_paper(paper)]
    log = Screen(stderr=True, quiet=not progress)
    entries = []
    with _new_folder(out) as folder:
        for each in chosen:
            log.line(each.citation, lead=f"{each.protocol}: ")
            runner = ExperimentRunner(each.protocol, engine, folder / "runs" / each.author, log)
            entries.append(_reproduce_paper(each, runner, folder))
            # After each paper, so that a stop loses no more than one.
            result = Reproduction(_summary(engine, entries), folder)
            _save(result)
    return result


def _find_paper(name: str) -> Paper:
    """The paper with this author or protocol, whatever its case and punctuation."""
    known = {key: paper for paper in PAPERS for key in (paper.author, paper.protocol)}
    for key, paper in known.items():
        if _letters(key) == _letters(name):
            return paper
    raise InputError(f"unknown paper {name!r}{suggestion_or_list(name, known)}", place="PAPER")


def _letters(name: str) -> str:
    return "".join(filter(str.isalpha, name)).casefold()


@contextmanager
def _new_folder(out: str | Path | None) -> Iterator[Path]:
    """Make the folder for the results.

    After a failure, finished runs are kept. If there are none, the folder is left empty or
    removed, so that the same command can be tried again.
    """
    folder = files.claim(out, "reproduce", files.VERSIONS_FILE)
    try:
        files.write_json(folder / files.VERSIONS_FILE, files.versions())
        yield folder
    except BaseException as error:
        if any(folder.rglob("*.csv")):
            error.add_note(f"The runs so far, and the table of each whole paper, are in {folder}")
        else:
            with suppress(OSError):
                (folder / files.VERSIONS_FILE).unlink()
                for empty in [*folder.glob("runs/*"), *folder.glob("runs")]:
                    empty.rmdir()
                if out is None:
                    folder.rmdir()
        raise


def _reproduce_paper(paper: Paper, runner: ExperimentRunner, folder: Path) -> dict[str, Any]:
    """Judge a paper's claims, save its figures, and return its entry in claims.json."""
    claims = [judge(claim, runner) for claim in paper.claims]
    paths = []
    for each in paper.figures:
        with suppress(NotValidError):  # The claims on the same runs say so.
            figure = draw(each.title, each.panels(runner))
            (folder / "figures").mkdir(exist_ok=True)
            for suffix in _FIGURE_FORMATS:
                paths.append(f"figures/{paper.author}-{each.name}.{suffix}")
                save_figure(figure, folder / paths[-1], _DPI)
    return {
        "author": paper.author,
        "protocol": paper.protocol,
        "citation": paper.citation,
        "claims": claims,
        "not_covered": paper.not_covered,
        "figures": paths,
    }


def _summary(engine: str, papers: Sequence[dict[str, Any]]) -> dict[str, Any]:
    claims = [claim for paper in papers for claim in paper["claims"]]
    return {
        "format": _FORMAT_VERSION,
        "engine": engine,
        "as_expected": all(claim["verdict"] != Verdict.UNEXPECTED for claim in claims),
        "valid": not any(claim["faults"] for claim in claims),
        "papers": files.json_ready(papers),
    }


def _save(result: Reproduction) -> None:
    """Write the table as Markdown, CSV and JSON."""
    markdown = Markdown()
    show_reproduction(result.summary, markdown)
    with atomic_write(result.folder / f"{_TABLE_STEM}.md") as partial:
        partial.write_text(markdown.text(), encoding="utf-8")
    with atomic_write(result.folder / f"{_TABLE_STEM}.csv") as partial:
        result.claims.to_csv(partial, index=False)
    files.write_json(result.folder / f"{_TABLE_STEM}.json", result.summary)
