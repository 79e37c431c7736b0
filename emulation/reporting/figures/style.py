"""How every figure looks and is saved: fit for a paper, in grey and to the colour-blind."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from emulation.screen import printable, shortened
from topologies.files.paths import whole_file

COLUMN_IN, PAGE_IN = 3.4, 7.0
"""The widths of one column and of both, in IEEE's and ACM's two-column formats."""

BLUE, ORANGE, RED, BLACK, GREY = "#0072b2", "#e69f00", "#d55e00", "#222222", "#999999"
COLORS = (BLUE, ORANGE, "#009e73", RED, "#cc79a7", "#56b4e9", BLACK, GREY)
"""Okabe and Ito's palette, with grey in place of its yellow."""
MARKERS = "os^Dv<>P"
_DASHES = ((), (4, 1.5), (1, 1), (5, 1, 1, 1), (2, 2), (8, 1.5), (3, 1, 1, 1, 1, 1), (1, 2.5))

_FONT = "DejaVu Sans"
_STYLE: dict[Any, Any] = {
    "font.family": _FONT,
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
    "svg.hashsalt": "faircast",
}
_UNDATED: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@contextmanager
def paper_style() -> Iterator[None]:
    """Draw inside this, or decorate with it. The caller's own Matplotlib settings are kept."""
    with mpl.rc_context(_STYLE):
        yield


def line_style(index: int) -> dict[str, Any]:
    """Lines differ in their dashes too, for print without colour."""
    return {"color": COLORS[index % len(COLORS)], "dashes": _DASHES[index % len(_DASHES)]}


def label(text: str, most: int = 28) -> str:
    """A user's text, such that Matplotlib takes none of it for mathematics."""
    return shortened(printable(" ".join(text.split())), most).replace("$", r"\$")


@paper_style()
def figure_bytes(figure: Figure, file_format: str, dpi: int = 300) -> bytes:
    """The same figure always gives the same bytes."""
    add_fallback_fonts(figure)
    file = io.BytesIO()
    with warnings.catch_warnings():
        # A script that no installed font has shows as boxes; that is no fault of the run's.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, format=file_format, dpi=dpi, metadata=_UNDATED.get(file_format))
    return file.getvalue()


def save_figure(figure: Figure, path: Path, dpi: int = 300) -> None:
    with whole_file(path) as partial:
        partial.write_bytes(figure_bytes(figure, path.suffix[1:], dpi))


def add_fallback_fonts(figure: Figure) -> None:
    """Give each text that the usual font cannot show the installed fonts that can."""
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            usual = _characters(font_manager.findfont(_FONT))
            if missing := frozenset(map(ord, text.get_text())) - usual:
                text.set_fontfamily([_FONT, *_families_with(missing)])


@cache
def _families_with(missing: frozenset[int]) -> list[str]:
    families = []
    for path in _installed_fonts():
        if missing & _characters(path):
            missing -= _characters(path)
            font_manager.fontManager.addfont(path)  # Its own list may be older than the font.
            families.append(FT2Font(path).family_name)
        if not missing:
            break
    return families


@cache
def _installed_fonts() -> list[str]:
    """TrueType first, which a PDF embeds best. Last-resort fonts have only boxes."""
    paths = (path for path in font_manager.findSystemFonts() if "lastresort" not in path.lower())
    return sorted(paths, key=lambda path: (path.endswith(".otf"), "Serif" in path, path))


@cache
def _characters(path: str) -> frozenset[int]:
    with suppress(OSError, RuntimeError):
        font = FT2Font(path)
        if font.scalable and font.style_name in ("Regular", "Book", "Normal", "Roman", "W3"):
            return frozenset(font.get_charmap())
    return frozenset()
