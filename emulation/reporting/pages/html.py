"""Lines, tables and figures as HTML, in which users' text stays text."""

from base64 import b64encode
from collections.abc import Callable, Collection, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, TypeVar

from emulation.screen import Display, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")

_COLORS = {"green": "#00805c", "red": "#c43c00", "yellow": "#a86b00", "cyan": "#0072b2"}
"""The colours of `Display.line`'s styles, dark enough to read on white."""
_SCREEN_DPI = 110
"""CSS pixels for each inch of a figure: a little over life size, as its text is small."""
_IMAGE_DPI = 200
"""Nearly twice that, so that a figure is sharp on a high-density screen."""


class HtmlDisplay(Display):
    """Collects what a `Screen` would print, for a notebook or a page."""

    def __init__(self) -> None:
        self._parts: list[str] = []

    def line(self, text: str = "", *, lead: str = "", style: str = "bold") -> None:
        color = _COLORS.get(style.split()[-1], "inherit")
        strong = f'<strong style="color:{color}">{_escaped(lead)}</strong>' if lead else ""
        if lead or text:  # An empty line only spaces a terminal's output.
            self._parts.append(f"<p>{strong}{_escaped(text.strip())}</p>")

    def _table(
        self, title: str, columns: Mapping[str, Sequence[str]], numbers: Collection[str]
    ) -> None:
        sides = ["right" if heading in numbers else "left" for heading in columns]

        def row(tag: str, cells: Collection[str]) -> str:
            pairs = zip(sides, map(_escaped, cells), strict=True)
            tagged = (f'<{tag} style="text-align:{side}">{cell}</{tag}>' for side, cell in pairs)
            return f"<tr>{''.join(tagged)}</tr>"

        # A heading may be broken after a hyphen for the terminal; a browser wraps by itself.
        head = row("th", [heading.replace("-\n", "-") for heading in columns])
        body = "".join(row("td", cells) for cells in zip(*columns.values(), strict=True))
        self.line(lead=title)
        self._parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")

    def figure(self, figure: "Figure", description: str) -> None:
        """Add a figure as an embedded PNG. `description` is its alternative text."""
        from emulation.reporting.figures.style import figure_bytes  # Loads Matplotlib.

        png = b64encode(figure_bytes(figure, "png", _IMAGE_DPI)).decode()
        self._parts.append(
            f'<img alt="{_escaped(description)}" width="{figure.get_figwidth() * _SCREEN_DPI:.0f}" '
            f'style="max-width:100%;height:auto" src="data:image/png;base64,{png}">'
        )

    def html(self) -> str:
        """All that was added, as one element."""
        # The classes keep a notebook from typesetting what stands between two dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(self._parts)}</div>'


def as_html(show: Callable[[T, Display], None], result: T) -> str:
    """Return as HTML what a `show_` function writes for `result`."""
    display = HtmlDisplay()
    show(result, display)
    return display.html()


def _escaped(text: str) -> str:
    return escape("\n".join(map(printable, text.split("\n"))))
