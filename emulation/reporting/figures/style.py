"""How every figure looks and is saved: fit for a paper, for grey print and the colour-blind."""

import io
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from emulation.reporting.figures.fonts import DEFAULT_FONT, add_fallback_fonts
from emulation.screen import printable, shortened
from topologies.files.paths import atomic_write

COLUMN_IN = 3.4
"""The width of one column in IEEE's and ACM's two-column formats, in inches."""
PAGE_IN = 7.0
"""The width of both columns."""
_PRINT_DPI = 300
"""What publishers commonly ask of a colour image."""
LEGEND_ROW_IN = 0.16
"""The height of one row of a legend in 7-point text."""
_CHARACTER_IN = 0.062
"""About the mean width of a character of that text."""
_LEGEND_SAMPLE_IN = 0.45
"""The width of a legend entry without its text: the sample of the line, and the gaps."""

BLUE = "#0072b2"
ORANGE = "#e69f00"
RED = "#d55e00"
BLACK = "#222222"
GREY = "#999999"
COLORS = (BLUE, ORANGE, "#009e73", RED, "#cc79a7", "#56b4e9", BLACK, GREY)
"""Okabe and Ito's palette, with grey in place of its yellow."""
MARKERS = "os^Dv<>P"
"""One Matplotlib marker for each colour."""
_DASHES = ((), (4, 1.5), (1, 1), (5, 1, 1, 1), (2, 2), (8, 1.5), (3, 1, 1, 1, 1, 1), (1, 2.5))
"""One pattern for each colour: lengths of dashes and gaps, in line widths."""

_STYLE: dict[Any, Any] = {
    "font.family": DEFAULT_FONT,
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.titlepad": 3,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "figure.titlesize": 9,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    **{f"{axis}tick.labelsize": 7 for axis in "xy"},
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
    **{f"{axis}tick.major.size": 2.5 for axis in "xy"},
    "text.usetex": False,
    "text.parse_math": True,
    "savefig.bbox": "standard",
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "svg.fonttype": "path",
    "svg.hashsalt": "faircast",  # Otherwise an SVG's ids are random.
}
_UNDATED: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
"""Metadata that leaves the date out, so that a figure drawn again has the same bytes."""


@contextmanager
def paper_style() -> Iterator[None]:
    """Apply our Matplotlib settings, as a context or a decorator, and then restore the caller's."""
    with mpl.rc_context(_STYLE):
        yield


def line_style(index: int) -> dict[str, Any]:
    """Return the colour and dashes of the `index`th line. The dashes serve print in grey."""
    return {"color": COLORS[index % len(COLORS)], "dashes": _DASHES[index % len(_DASHES)]}


def legend_columns(names: Collection[str], width_in: float) -> int:
    """How many legend entries fit side by side."""
    entry_in = _LEGEND_SAMPLE_IN + _CHARACTER_IN * max(map(len, names), default=0)
    return max(1, min(int(width_in / entry_in), len(names)))


def safe_label(text: str, max_chars: int = 28) -> str:
    """Shorten a user's text to one line, of which Matplotlib takes nothing for mathematics."""
    return shortened(printable(" ".join(text.split())), max_chars).replace("$", r"\$")


@paper_style()
def figure_bytes(figure: Figure, file_format: str, dpi: int = _PRINT_DPI) -> bytes:
    """Render a figure as `png`, `svg` or `pdf`. It holds no date, so its bytes repeat."""
    add_fallback_fonts(figure)
    file = io.BytesIO()
    with warnings.catch_warnings():
        # A script that no installed font has shows as boxes; that is no fault of the run's.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, format=file_format, dpi=dpi, metadata=_UNDATED.get(file_format))
    return file.getvalue()


def save_figure(figure: Figure, path: Path, dpi: int = _PRINT_DPI) -> None:
    """Write a figure, whole or not at all, in the format that the path's suffix names."""
    with atomic_write(path) as partial:
        partial.write_bytes(figure_bytes(figure, path.suffix[1:], dpi))
