"""A run as users hold it: its saved results, and the pictures of them."""

from pathlib import Path
from typing import TYPE_CHECKING

from emulation.results.saved_run import SavedRun

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run(SavedRun):
    """The results of `run` or `load_run`. Each frame is read from the folder when first used."""

    def plot(self) -> "Figure":
        """Measured rates against the optimum."""
        # Imported here, as Matplotlib takes half a second and most runs in a sweep draw nothing.
        from emulation.reporting.charts.history import History
        from emulation.reporting.figures.run import run_figure

        return run_figure(History(self))

    def _repr_html_(self) -> str:
        from emulation.reporting.notebook import run_html

        return run_html(self)


def load_run(folder: str | Path) -> Run:
    """Open a run folder, of a finished run or of one that was stopped."""
    return Run.open(folder)
