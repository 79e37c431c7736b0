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
_SCREEN_DPI, _SHARP_DPI = 110, 200


class HtmlDisplay(Display):
    """Collects what a `Screen` would print, for a notebook or a page."""

    def __init__(self) -> None:
        self._parts: list[str] = []

    def line(self, text: str = "", *, lead: str = "", style: str = "bold") -> None:
        color = _COLORS.get(style.split()[-1], "inherit")
        strong = f'<strong style="color:{color}">{_text(lead)}</strong>' if lead else ""
        self._parts.append(f"<p>{strong}{_text(text.strip())}</p>")

    def _table(
        self, title: str, columns: Mapping[str, Sequence[str]], numbers: Collection[str]
    ) -> None:
        sides = ["right" if heading in numbers else "left" for heading in columns]

        def row(tag: str, cells: Collection[str]) -> str:
            pairs = zip(sides, map(_text, cells), strict=True)
            tagged = (f'<{tag} style="text-align:{side}">{cell}</{tag}>' for side, cell in pairs)
            return f"<tr>{''.join(tagged)}</tr>"

        head = row("th", [heading.replace("-\n", "-") for heading in columns])
        body = "".join(row("td", cells) for cells in zip(*columns.values(), strict=True))
        self.line(lead=title)
        self._parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")

    def figure(self, figure: "Figure", description: str) -> None:
        from emulation.reporting.figures.style import figure_bytes

        png = b64encode(figure_bytes(figure, "png", _SHARP_DPI)).decode()
        self._parts.append(
            f'<img alt="{_text(description)}" width="{figure.get_figwidth() * _SCREEN_DPI:.0f}" '
            f'style="max-width:100%;height:auto" src="data:image/png;base64,{png}">'
        )

    def html(self) -> str:
        # The classes keep a notebook from typesetting what stands between two dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(self._parts)}</div>'


def as_html(show: Callable[[T, Display], None], result: T) -> str:
    display = HtmlDisplay()
    show(result, display)
    return display.html()


def _text(text: str) -> str:
    return escape("\n".join(map(printable, text.split("\n"))))
