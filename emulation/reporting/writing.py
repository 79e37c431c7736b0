"""Reports and figures as files, of which none ever replaces another."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from emulation.reporting.charts.chart import Chart
from emulation.reporting.charts.history import History
from emulation.reporting.charts.network import draw_network
from emulation.reporting.figures.network import network_figure
from emulation.reporting.figures.run import (
    add_title,
    chart_figure,
    most_panels,
    panels_figure,
    probes_figure,
    rates_figure,
    run_figure,
)
from emulation.reporting.figures.style import COLUMN_IN, PAGE_IN, figure_bytes
from emulation.reporting.pages.comparison import Comparison
from emulation.reporting.pages.html import as_html
from emulation.reporting.pages.run import run_page
from emulation.reporting.text.run import run_row, show_report
from emulation.results.folder import PLOT_FILE, slug
from emulation.results.saved_run import SavedRun
from topologies.errors import InputError, suggestion_or_list
from topologies.files.paths import expand_home, is_full_disk, whole_file
from topologies.model.timeline import Timeline

REPORT_FILE = "report.html"
_COMPARISON_FILE = "comparison.html"
_FIGURES_FOLDER = "figures"
_FORMATS = ("png", "svg", "pdf")
_WIDTHS_IN = {"column": COLUMN_IN, "page": PAGE_IN}
_INCHES_IN = {"in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}
_WIDTH_LIMITS_IN = 2, 20
_PLOT_DPI = 170

RunSource = SavedRun | str | os.PathLike[str]


class Report:
    """The result of `report`: the JSON document as `summary`, and its files as paths."""

    def __init__(self, runs: Mapping[str, SavedRun], page: Path, figures: Sequence[Path]) -> None:
        self.page = page
        self.figures = list(figures)
        self.summary: dict[str, Any] = {
            "page": str(page),
            "figures": [str(path) for path in figures],
            "runs": [
                run_row(n, run.summary) | {"folder": str(run.folder)} for n, run in runs.items()
            ],
        }

    def __repr__(self) -> str:
        return f"Report({str(self.page)!r})"

    def _repr_html_(self) -> str:
        return as_html(show_report, self.summary)


def draw_run(run: SavedRun, timeline: Timeline) -> None:
    """What every run leaves in its own folder."""
    history = History(run)
    history.timeline = timeline  # A large scenario takes seconds to read again.
    _save(run_page(history), run.folder / REPORT_FILE)
    _save(figure_bytes(run_figure(history), "png", _PLOT_DPI), run.folder / PLOT_FILE)


def report(
    runs: RunSource | Iterable[RunSource],
    *,
    out: str | Path | None = None,
    formats: str | Sequence[str] = (),
    width: str = "column",
) -> Report:
    """Draw a saved run again, or compare several. `formats` adds figures for a paper."""
    wanted, width_in = _read_formats(formats), _read_width_in(width)
    sources = [runs] if isinstance(runs, SavedRun | str | os.PathLike) else runs
    opened = {run.folder.resolve(): run for run in map(_finished, sources)}
    if not opened:
        raise InputError("name at least one run folder")
    named = dict(zip(_run_names(list(opened)), opened.values(), strict=True))
    first, *others = named.values()
    path = _page_path(out, Path(_COMPARISON_FILE) if others else first.folder / REPORT_FILE)
    if others:
        comparison = Comparison(named)
        page, figures = comparison.page(), _comparison_figures(comparison, width_in)
    else:
        history = History(first)
        page, figures = run_page(history), _run_figures(history, width_in)
    saved = []
    try:
        path = _save(page, path)
        for name, figure in figures if wanted else ():
            if not others and not first.valid:
                add_title(figure, "", is_valid=False)
            stem = path.parent / _FIGURES_FOLDER / slug(name).lower()
            saved += [_save(figure_bytes(figure, f), stem.with_suffix(f".{f}")) for f in wanted]
    except OSError as error:
        if is_full_disk(error):
            raise
        cause = f"cannot write here ({error.strerror}); name another folder with --out"
        raise InputError(cause, file=str(error.filename or path)) from error
    return Report(named, path, saved)


def _finished(source: RunSource) -> SavedRun:
    run = source if isinstance(source, SavedRun) else SavedRun.open(os.fspath(source))
    if not run.finished:
        cause = "the run did not finish, so it has no summary to draw; load_run reads its samples"
        raise InputError(cause, file=str(run.folder))
    return run


def _run_names(folders: Sequence[Path]) -> list[str]:
    """The shortest ends of their paths that tell the runs apart."""
    depth = 1
    while len({folder.parts[-depth:] for folder in folders}) < len(folders):
        depth += 1
    return [Path(*folder.parts[-depth:]).as_posix() for folder in folders]


def _run_figures(history: History, width_in: float) -> Iterator[tuple[str, Figure]]:
    def through_time(chart: Chart) -> tuple[str, Figure]:
        return chart.title, chart_figure(chart, history.duration_s, history.changes_s, width_in)

    yield "rates", rates_figure(history, width_in, titled=not history.run.valid)
    phases: list[dict[str, Any]] = history.summary["phases"]
    fullest = max(reversed(phases), key=lambda phase: len(phase["receivers"]))
    drawing = draw_network(history, [fullest])
    yield "network", network_figure(drawing, width_in)
    if fullest["probes"]:
        yield "probes", probes_figure(fullest["probes"], width_in)
    charts = [history.spread(), *history.metrics(), *history.links, history.overhead()]
    yield from (through_time(chart) for chart in charts if chart.curves and chart.constant is None)


def _comparison_figures(comparison: Comparison, width_in: float) -> Iterator[tuple[str, Figure]]:
    errors, duration_s = comparison.worst_errors, comparison.duration_s
    worst = set(sorted(errors, key=lambda key: -errors[key])[: most_panels(width_in)])
    if charts := [comparison.rates(key) for key in errors if key in worst]:
        yield "compared rates", panels_figure(charts, duration_s, (), width_in, titled=False)
    for name, chart in (("errors", comparison.errors()), ("overhead", comparison.overhead())):
        if chart.curves:
            yield f"compared {name}", chart_figure(chart, duration_s, (), width_in)


def _save(content: bytes, wanted: Path) -> Path:
    """Under the first of `a.pdf`, `a-2.pdf`, ... that is free or holds the same already."""
    wanted.parent.mkdir(parents=True, exist_ok=True)
    for number in count(1):
        path = wanted if number == 1 else wanted.with_stem(f"{wanted.stem}-{number}")
        if not os.path.lexists(path):
            with whole_file(path) as partial:
                partial.write_bytes(content)
            break
        if path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content:
            break
    return path


def _page_path(out: str | Path | None, default: Path) -> Path:
    if out is None:
        return default.absolute()
    path = expand_home(out).absolute()
    if path.suffix[1:].lower() in _FORMATS and not path.is_dir():
        cause = f"name a folder or an .html file, and ask for --format {path.suffix[1:].lower()}"
        raise InputError(cause, place="--out")
    is_page = path.suffix.lower() in (".html", ".htm") and not path.is_dir()
    return path if is_page else path / default.name


def _read_formats(formats: str | Sequence[str]) -> list[str]:
    text = formats if isinstance(formats, str) else ",".join(formats)
    names = list(dict.fromkeys(re.findall(r"[^,.\s]+", text.lower())))
    for name in names:
        if name not in _FORMATS:
            cause = f"unknown format {name!r}{suggestion_or_list(name, _FORMATS)}"
            raise InputError(cause, place="--format")
    return names


def _read_width_in(width: str) -> float:
    if width in _WIDTHS_IN:
        return _WIDTHS_IN[width]
    length = re.fullmatch(rf"(\d+(?:\.\d*)?) ?({'|'.join(_INCHES_IN)})", str(width).strip())
    least, most = _WIDTH_LIMITS_IN
    if not length or not least <= (width_in := float(length[1]) * _INCHES_IN[length[2]]) <= most:
        cause = f"write column, page, or a length from {least}in to {most}in such as 85mm"
        raise InputError(f"{cause}, not {width!r}", place="--width")
    return width_in
