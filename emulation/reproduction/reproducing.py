"""`reproduce`: from a paper's name to a folder with its table and figures."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from emulation.api.steps import check_engine
from emulation.engines.cores import usable_cores
from emulation.engines.mininet import Slowdown
from emulation.reporting.figures.style import save_figure
from emulation.reporting.pages.html import as_html
from emulation.reproduction.claims import Verdict
from emulation.reproduction.drawing import draw
from emulation.reproduction.judging import Judge
from emulation.reproduction.paper import Paper
from emulation.reproduction.papers import PAPERS
from emulation.reproduction.pool import RunPool
from emulation.reproduction.runner import ExperimentRunner, NotValidError
from emulation.reproduction.tables import Markdown, flat_claims, show_reproduction
from emulation.results import folder as files
from emulation.screen import Screen
from emulation.sweeping.values import Seeds, read_seeds
from topologies.errors import InputError, suggestion_or_list
from topologies.files.paths import atomic_write

_FORMAT_VERSION = 1
"""The `format` field of claims.json."""
_TABLE_STEM = "claims"
_FIGURE_FORMATS = ("png", "pdf")
_DPI = 200
"""Makes the PNG files sharp on a screen. The PDF files are for print."""


class Reproduction:
    """The result of `reproduce`. A notebook shows it as the table of claims.

    Attributes:
        summary: The document in claims.json, whose fields docs/guides/reproduce.md lists.
        folder: Where the table, the figures and the runs are saved.
        as_expected: False if any value is outside the range that faircast is known to give. It
            stays true when a paper's claim does not hold for a recorded reason.
        valid: False if the machine disturbed every attempt at some run.
        claims: The table of claims, as a pandas DataFrame.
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
    slowdown: Slowdown = "auto",
    seeds: Seeds | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> Reproduction:
    """Rerun a paper's tables and figures, and judge which of its claims hold.

    All five papers take minutes in `sim`, whose runs use all cores, and far longer on Mininet. The
    table is saved after each paper.

    Args:
        paper: The first author (`cui`, `kar`, `shapiro`, `sarkar` or `yousefizadeh`), or the name
            of the paper's protocol. By default, all papers.
        engine: `mininet` for real packets, or `sim` for virtual time.
        slowdown: As for `run`. With `"auto"`, a run that was not valid is repeated more slowly.
        seeds: A count (10 is seeds 1 to 10), a list, or text such as `"11-20"`. By default a claim
            is judged on seeds 1 to 5, or on seed 1 alone if it runs on Mininet.
        out: A new or empty folder for the results. By default, a new one under `runs/`.
        progress: Whether to name each run on stderr as it starts.

    Returns:
        The claims with their verdicts, and the folder. An unexpected value or a disturbed run
        raises nothing: see `as_expected` and `valid`.

    Raises:
        InputError: If the paper or the engine is unknown, or `seeds` or `out` cannot be used.
        RunError: If the engine cannot start, or a run fails.
    """
    factor = check_engine(engine, slowdown)
    chosen = PAPERS if paper is None else [_find_paper(paper)]
    seed_list = [] if seeds is None else read_seeds(seeds)
    log = Screen(stderr=True, quiet=not progress)
    entries = []
    with _new_folder(out) as folder, closing(RunPool(usable_cores())) as pool:
        judges = {}
        for each in chosen:
            runs = folder / "runs" / each.author
            runner = partial(ExperimentRunner, each.protocol, engine, runs, log, slowdown=factor)
            judges[each.author] = Judge(runner, seed_list)
        if engine == "sim":  # Queue all runs, so that no core idles while a paper is judged.
            for each in chosen:
                judges[each.author].start_in_sim(each.claims, pool)
        for each in chosen:
            judge = judges.pop(each.author)  # Frees the last paper's runs.
            entries.append(_reproduce_paper(each, judge, folder))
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


def _reproduce_paper(paper: Paper, judge: Judge, folder: Path) -> dict[str, Any]:
    """Judge a paper's claims, draw its figures on the first seed, and return its JSON entry."""
    claims = [judge.row(claim) for claim in paper.claims]
    paths = []
    for each in paper.figures:
        with suppress(NotValidError):  # The claims on the same runs say so.
            figure = draw(each.title, each.panels(judge.runners[0]))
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
