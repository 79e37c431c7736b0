"""`report`: draws saved runs, and writes the page and the figures without replacing any file."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from emulation.reporting.charts.chart import Chart
from emulation.reporting.charts.delay import delay_charts, receiver_points
from emulation.reporting.charts.history import History
from emulation.reporting.charts.network import draw_network
from emulation.reporting.charts.signals import TOP_LAYER, metric_chart, metric_charts
from emulation.reporting.figures.delay import RECEIVERS_LABEL, RUNS_LABEL, delay_figure
from emulation.reporting.figures.network import network_figure
from emulation.reporting.figures.run import (
    add_title,
    chart_figure,
    max_panels,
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
from emulation.results.folder import PLOT_FILE, REPORT_FILE, slug
from emulation.results.saved_run import SavedRun
from topologies.errors import InputError, suggestion_or_list
from topologies.files.paths import atomic_write, expand_home, is_full_disk
from topologies.model.timeline import Timeline

_COMPARISON_FILE = "comparison.html"
_FIGURES_FOLDER = "figures"
_FORMATS = ("png", "svg", "pdf")
_WIDTHS_IN = {"column": COLUMN_IN, "page": PAGE_IN}
_INCHES_PER_UNIT = {"in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}
"""`pt` is TeX's point, in which LaTeX prints a column's width."""
_MIN_WIDTH_IN = 2
"""Text keeps its size, so a narrower figure has no room beside its labels."""
_MAX_WIDTH_IN = 20
"""Enough for a poster. A mistaken unit must not ask for a huge image."""
_PLOT_DPI = 170
"""`rates.png` is for screens, about 1,200 pixels wide."""

RunSource = SavedRun | str | os.PathLike[str]


class Report:
    """The files that `report` wrote. In a notebook it displays as the command's text.

    Attributes:
        page: The path of the HTML page.
        figures: The paths of the figures. It is empty unless `formats` asked for some.
        summary: What `faircast report --json` prints, as a dict: `page`, `figures` and `runs`. Each
            run has `name`, `folder`, `valid`, `scenario`, `protocol`, `engine`, `worst_error`, the
            slowest phase's `settle_s`, and a sweep's other `worst_` metrics, such as `worst_loss`.
            `counted_error` is the error that it is judged by, and `traced` says whether its
            optimum follows a trace.
    """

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
    """Write `report.html` and `rates.png` into the folder of a run that has just ended."""
    history = History(run)
    history.timeline = timeline  # A large scenario takes seconds to read again.
    _save_without_replacing(run_page(history), run.folder / REPORT_FILE)
    _save_without_replacing(
        figure_bytes(run_figure(history), "png", _PLOT_DPI), run.folder / PLOT_FILE
    )


def report(
    runs: RunSource | Iterable[RunSource],
    *,
    out: str | Path | None = None,
    formats: str | Sequence[str] = (),
    width: str = "column",
) -> Report:
    """Draw a finished run as an HTML page, or compare several on one page.

    No file is ever replaced. One with the same content is left as it is; otherwise the new one gets
    a number, as in `report-2.html`.

    Args:
        runs: One run or several, each a run folder or a `Run`.
        out: A folder for the page, or its own name ending in `.html`. By default one run gives
            `report.html` in its folder, and several give `comparison.html` in the working
            directory.
        formats: Any of `"png"`, `"svg"` and `"pdf"`, as a list or joined by commas. Figures for a
            paper are saved in each, in `figures/` beside the page.
        width: The figures' width: `"column"` (3.4 in), `"page"` (7 in), or a length from 2 to 20
            inches in `mm`, `cm`, `in` or `pt`, such as `"85mm"`.

    Returns:
        A `Report` with the paths of the files.

    Raises:
        InputError: A folder holds no finished run, an argument is wrong, or `out` cannot be
            written.
        OSError: The disk is full.
    """
    wanted, width_in = _read_formats(formats), _read_width_in(width)
    sources = [runs] if isinstance(runs, SavedRun | str | os.PathLike) else runs
    opened = {run.folder.resolve(): run for run in map(_open_finished, sources)}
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
        path = _save_without_replacing(page, path)
        for name, figure in figures if wanted else ():
            if not others and not first.valid:
                add_title(figure, "", is_valid=False)
            stem = path.parent / _FIGURES_FOLDER / slug(name).lower()
            saved += [
                _save_without_replacing(figure_bytes(figure, f), stem.with_suffix(f".{f}"))
                for f in wanted
            ]
    except OSError as error:
        if is_full_disk(error):
            raise
        cause = f"cannot write here ({error.strerror}); name another folder with --out"
        raise InputError(cause, file=str(error.filename or path)) from error
    return Report(named, path, saved)


def _open_finished(source: RunSource) -> SavedRun:
    run = source if isinstance(source, SavedRun) else SavedRun.open(os.fspath(source))
    if not run.finished:
        cause = "the run did not finish, so it has no summary to draw; load_run reads its samples"
        raise InputError(cause, file=str(run.folder))
    return run


def _run_names(folders: Sequence[Path]) -> list[str]:
    """Name the runs by the shortest ends of their paths that tell them apart."""
    depth = 1
    while len({folder.parts[-depth:] for folder in folders}) < len(folders):
        depth += 1
    return [Path(*folder.parts[-depth:]).as_posix() for folder in folders]


def _run_figures(history: History, width_in: float) -> Iterator[tuple[str, Figure]]:
    """Yield a run's figures with their names. None is drawn until it is asked for."""

    def through_time(chart: Chart) -> tuple[str, Figure]:
        return chart.title, chart_figure(chart, history.duration_s, history.changes_s, width_in)

    yield "rates", rates_figure(history, width_in, titled=not history.run.valid)
    phases: list[dict[str, Any]] = history.summary["phases"]
    fullest = max(reversed(phases), key=lambda phase: len(phase["receivers"]))
    drawing = draw_network(history, [fullest])
    yield "network", network_figure(drawing, width_in)
    if fullest["probes"]:
        yield "probes", probes_figure(fullest["probes"], width_in)
    if points := receiver_points(history):
        yield "throughput delay", delay_figure(points, RECEIVERS_LABEL, width_in)
    yield from (through_time(chart) for chart in delay_charts(history) if chart.curves)
    signals = [metric_chart(history, TOP_LAYER), *metric_charts(history)]
    charts = [history.spread(), *signals, *history.links, history.overhead()]
    yield from (through_time(chart) for chart in charts if chart.curves and chart.constant is None)


def _comparison_figures(comparison: Comparison, width_in: float) -> Iterator[tuple[str, Figure]]:
    """Yield a comparison's figures with their names. Only the worst receivers get a panel."""
    errors, duration_s = comparison.worst_errors, comparison.duration_s
    worst = set(sorted(errors, key=lambda key: -errors[key])[: max_panels(width_in)])
    if charts := [comparison.rates(key) for key in errors if key in worst]:
        yield "compared rates", panels_figure(charts, duration_s, (), width_in, titled=False)
    if points := comparison.delay_points():
        yield "compared throughput delay", delay_figure(points, RUNS_LABEL, width_in)
    named = {"errors": comparison.errors(), "overhead": comparison.overhead()}
    for name, chart in (named | {c.title: c for c in comparison.delay_charts()}).items():
        if chart.curves:
            yield f"compared {name}", chart_figure(chart, duration_s, (), width_in)


def _save_without_replacing(content: bytes, wanted: Path) -> Path:
    """Save as the first of `a.pdf`, `a-2.pdf`, ... that is free or has this content already.

    Returns that path.
    """
    wanted.parent.mkdir(parents=True, exist_ok=True)
    for number in count(1):
        path = wanted if number == 1 else wanted.with_stem(f"{wanted.stem}-{number}")
        if not os.path.lexists(path):
            with atomic_write(path) as partial:
                partial.write_bytes(content)
            break
        if path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content:
            break
    return path


def _page_path(out: str | Path | None, default: Path) -> Path:
    """Where the page goes, given that `out` may name a folder or the page itself."""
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
    length = re.fullmatch(rf"(\d+(?:\.\d*)?) ?({'|'.join(_INCHES_PER_UNIT)})", str(width).strip())
    width_in = float(length[1]) * _INCHES_PER_UNIT[length[2]] if length else None
    if width_in is None or not _MIN_WIDTH_IN <= width_in <= _MAX_WIDTH_IN:
        limits = f"from {_MIN_WIDTH_IN}in to {_MAX_WIDTH_IN}in"
        cause = f"write column, page, or a length {limits} such as 85mm"
        raise InputError(f"{cause}, not {width!r}", place="--width")
    return width_in
