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
from emulation.reproduction.lab import Lab, NotValidError
from emulation.reproduction.paper import Paper
from emulation.reproduction.papers import PAPERS
from emulation.reproduction.tables import Markdown, flat_claims, show_reproduction
from emulation.results import folder as files
from emulation.screen import Screen
from topologies.errors import InputError, suggestion_or_list
from topologies.files.paths import whole_file

FORMAT = 1
TABLE = "claims"
_FIGURE_FORMATS = ("png", "pdf")
_DPI = 200


class Reproduction:
    """The result of `reproduce`: the JSON document as `summary`, and its claims as a frame."""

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
        """A row for each claim: the paper's figure, ours, and the verdict."""
        return pd.DataFrame(flat_claims(self.summary))


def reproduce(
    paper: str | None = None,
    *,
    engine: str = "mininet",
    out: str | Path | None = None,
    progress: bool = False,
) -> Reproduction:
    """Run one paper's experiments, or those of all, into `out` or a new folder under `runs/`."""
    check_engine(engine)
    chosen = PAPERS if paper is None else [_find(paper)]
    log = Screen(stderr=True, quiet=not progress)
    entries = []
    with _new_folder(out) as folder:
        for each in chosen:
            log.line(each.citation, lead=f"{each.protocol}: ")
            lab = Lab(each.protocol, engine, folder / "runs" / each.author, log)
            entries.append(_entry(each, lab, folder))
            # After each paper, so that a stop loses no more than one.
            result = Reproduction(_summary(engine, entries), folder)
            _save(result)
    return result


def _find(name: str) -> Paper:
    known = {key: paper for paper in PAPERS for key in (paper.author, paper.protocol)}
    for key, paper in known.items():
        if _letters(key) == _letters(name):
            return paper
    raise InputError(f"unknown paper {name!r}{suggestion_or_list(name, known)}", place="PAPER")


def _letters(name: str) -> str:
    return "".join(filter(str.isalpha, name)).casefold()


@contextmanager
def _new_folder(out: str | Path | None) -> Iterator[Path]:
    """A failure keeps what has been done. If that is nothing, the command can be tried again."""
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


def _entry(paper: Paper, lab: Lab, folder: Path) -> dict[str, Any]:
    claims = [judge(claim, lab) for claim in paper.claims]
    figures = []
    for drawing in paper.drawings:
        with suppress(NotValidError):  # The claims on the same runs say so.
            figure = draw(drawing.title, drawing.panels(lab))
            (folder / "figures").mkdir(exist_ok=True)
            for suffix in _FIGURE_FORMATS:
                figures.append(f"figures/{paper.author}-{drawing.name}.{suffix}")
                save_figure(figure, folder / figures[-1], _DPI)
    return {
        "author": paper.author,
        "protocol": paper.protocol,
        "citation": paper.citation,
        "claims": claims,
        "not_covered": paper.not_covered,
        "figures": figures,
    }


def _summary(engine: str, papers: Sequence[dict[str, Any]]) -> dict[str, Any]:
    claims = [claim for paper in papers for claim in paper["claims"]]
    return {
        "format": FORMAT,
        "engine": engine,
        "as_expected": all(claim["verdict"] != Verdict.UNEXPECTED for claim in claims),
        "valid": not any(claim["faults"] for claim in claims),
        "papers": files.plain(papers),
    }


def _save(result: Reproduction) -> None:
    markdown = Markdown()
    show_reproduction(result.summary, markdown)
    with whole_file(result.folder / f"{TABLE}.md") as partial:
        partial.write_text(markdown.text(), encoding="utf-8")
    with whole_file(result.folder / f"{TABLE}.csv") as partial:
        result.claims.to_csv(partial, index=False)
    files.write_json(result.folder / f"{TABLE}.json", result.summary)
