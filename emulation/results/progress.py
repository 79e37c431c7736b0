"""A run's progress bar, on standard error."""

import rich.progress
from rich.console import Console
from rich.text import Text


class Progress:
    """Drawn only when told to: a thread of its own would not survive an engine's fork."""

    def __init__(self, duration_s: float, *, visible: bool) -> None:
        self._duration_s = duration_s
        self._console = Console(stderr=True, quiet=not visible)
        self._bar = rich.progress.Progress(
            rich.progress.BarColumn(),
            rich.progress.TextColumn("{task.description}", markup=False),
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
            disable=not (visible and self._console.is_terminal),
        )
        self._task = self._bar.add_task("", total=duration_s)

    def __enter__(self) -> "Progress":
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def warn(self, warning: str) -> None:
        self._console.print(Text.assemble(("warning: ", "yellow"), warning), soft_wrap=True)

    def stage(self, description: str) -> None:
        self._bar.update(self._task, description=description, refresh=True)

    def reached(self, time_s: float) -> None:
        description = f"running, {time_s:.1f} of {self._duration_s:g} s"
        self._bar.update(self._task, completed=time_s, description=description, refresh=True)
