"""Fallback fonts, for names in a script that the default font lacks, such as Chinese."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

DEFAULT_FONT = "DejaVu Sans"
"""It comes with Matplotlib, so figures look the same on every machine."""
_REGULAR_STYLES = ("Regular", "Book", "Normal", "Roman", "W3")
"""What fonts call their upright face of normal weight."""


def add_fallback_fonts(figure: Figure) -> None:
    """Give each text that the default font cannot show the installed fonts that can."""
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            covered = _code_points(font_manager.findfont(DEFAULT_FONT))
            if missing := frozenset(map(ord, text.get_text())) - covered:
                text.set_fontfamily([DEFAULT_FONT, *_families_with(missing)])


@cache
def _families_with(missing: frozenset[int]) -> list[str]:
    """Pick installed fonts until they cover these code points, or none is left."""
    families = []
    for path in _installed_fonts():
        if missing & _code_points(path):
            missing -= _code_points(path)
            font_manager.fontManager.addfont(path)  # Its own list may be older than the font.
            families.append(FT2Font(path).family_name)
        if not missing:
            break
    return families


@cache
def _installed_fonts() -> list[str]:
    """List font files, best first: TrueType, which a PDF embeds best, and then without serifs.

    Last-resort fonts are left out, since they have only boxes.
    """
    paths = (path for path in font_manager.findSystemFonts() if "lastresort" not in path.lower())
    return sorted(paths, key=lambda path: (path.endswith(".otf"), "Serif" in path, path))


@cache
def _code_points(path: str) -> frozenset[int]:
    """The characters that a font file has. Empty if it is damaged, a bitmap, bold or italic."""
    with suppress(OSError, RuntimeError):
        font = FT2Font(path)
        if font.scalable and font.style_name in _REGULAR_STYLES:
            return frozenset(font.get_charmap())
    return frozenset()
