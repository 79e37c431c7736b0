"""A run's progress on standard error: a bar, and under it the rates as they converge."""

import math
import time
import warnings
from collections.abc import Sequence

from rich.live import Live
from rich.text import Text

from emulation.planning.deployment import Deployment
from emulation.results.live_rates import LiveRates
from emulation.results.phases import Phase
from emulation.screen import Screen
from hostapps.node import Reading

_REDRAW_EVERY_S = 0.25
"""Often enough to look live. Drawing more often would take processor time from the run."""
_BAR_CELLS = 30
"""With its description, the bar fits a terminal of 80 columns."""
_MAX_TABLE_LINES = 20
"""With `_SPARE_LINES`, the table fits a terminal of 24 lines."""
_SPARE_LINES = 3
"""For the bar and the cursor. A display taller than the terminal cannot be redrawn in place."""


class Progress:
    """The live display of a run. It draws only if `visible`, and only on a terminal.

    It redraws when it is called, and not by Rich's own thread, which would not survive an engine's
    fork.
    """

    def __init__(self, duration_s: float, *, visible: bool) -> None:
        self._duration_s = duration_s
        self._visible = visible
        self._screen = Screen(stderr=True, quiet=not visible)
        self._is_live = visible and self._screen.console.is_interactive
        self._live = Live(
            console=self._screen.console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._rates: LiveRates | None = None
        self._time_s = 0.0
        self._drawn_s = -math.inf

    def __enter__(self) -> "Progress":
        if self._is_live:
            self._live.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._live.stop()

    def notes(self, notes: Sequence[str]) -> None:
        self._screen.notes(notes)

    def warn(self, warning: str) -> None:
        """Show a warning, or issue it as a Python warning if the display is not visible."""
        if self._visible:
            self._screen.warnings([warning])
        else:
            warnings.warn(warning, stacklevel=3)

    def watch(self, deployment: Deployment, phases: Sequence[Phase]) -> None:
        """Start the table of rates, which needs the phases' optima."""
        if self._is_live:
            self._rates = LiveRates(deployment, phases)

    def take(self, time_s: float, readings: Sequence[Reading]) -> None:
        """Pass one node's readings to the table."""
        if self._rates:
            self._rates.take(time_s, readings)

    def stage(self, description: str) -> None:
        """Show what is being done before or after the run itself, with no table."""
        self._draw(description, [])

    def reached(self, time_s: float) -> None:
        """Note how far the run has come, and redraw if that is due."""
        self._time_s = max(self._time_s, time_s)
        if self._rates and time.monotonic() - self._drawn_s >= _REDRAW_EVERY_S:
            self._drawn_s = time.monotonic()
            max_lines = min(self._screen.console.height - _SPARE_LINES, _MAX_TABLE_LINES)
            lines = self._rates.lines(self._time_s, max_lines, self._screen.console.width)
            self._draw(f"Running, {self._time_s:.1f} of {self._duration_s:g} s", lines)

    def _draw(self, description: str, lines: Sequence[Text]) -> None:
        if self._is_live:
            done = min(round(_BAR_CELLS * self._time_s / self._duration_s), _BAR_CELLS)
            bar = Text.assemble(("=" * done, "cyan"), ("-" * (_BAR_CELLS - done), "dim"))
            text = Text("\n", no_wrap=True, overflow="crop").join([bar + f" {description}", *lines])
            self._live.update(text, refresh=True)
