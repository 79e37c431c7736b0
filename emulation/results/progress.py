"""A run's progress bar, on standard error."""

import warnings
from collections.abc import Sequence

import rich.progress

from emulation.screen import Screen


class Progress:
    """Drawn only when told to: a thread of its own would not survive an engine's fork."""

    def __init__(self, duration_s: float, *, visible: bool) -> None:
        self._duration_s = duration_s
        self._visible = visible
        self._screen = Screen(stderr=True, quiet=not visible)
        self._bar = rich.progress.Progress(
            rich.progress.BarColumn(),
            rich.progress.TextColumn("{task.description}", markup=False),
            console=self._screen.console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
            disable=not (visible and self._screen.console.is_terminal),
        )
        self._task = self._bar.add_task("", total=duration_s)

    def __enter__(self) -> "Progress":
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def notes(self, notes: Sequence[str]) -> None:
        self._screen.notes(notes)

    def warn(self, warning: str) -> None:
        """Reaches the user even where the bar does not."""
        if self._visible:
            self._screen.warnings([warning])
        else:
            warnings.warn(warning, stacklevel=3)

    def stage(self, description: str) -> None:
        self._bar.update(self._task, description=description, refresh=True)

    def reached(self, time_s: float) -> None:
        description = f"Running, {time_s:.1f} of {self._duration_s:g} s"
        self._bar.update(self._task, completed=time_s, description=description, refresh=True)
