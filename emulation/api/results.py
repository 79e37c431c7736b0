"""`Run`, the public result of a run: its saved results, and their plot."""

from pathlib import Path
from typing import TYPE_CHECKING

from emulation.results.saved_run import SavedRun

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run(SavedRun):
    """The results of one run, as `run` and `load_run` return them.

    Tables are pandas DataFrames, read from the folder when first used. Rates are in Mbit/s, and
    docs/reference/results.md defines each figure. A run that did not finish has only its samples:
    `summary`, `receivers` and `plot()` then raise `RunError`.

    Attributes:
        folder: The run's folder, as an absolute path.
        scenario: The `Scenario` as it ran.
        versions: The versions of the kernel, Python and packages that it ran on.
        finished: Whether the run reached its end.
        valid: Whether it finished, and the machine did not disturb it, as by running late.
        summary: `summary.json` as a dict: the verdict, and the figures of each phase, which is a
            stretch of the run between two changes.
        receivers: A DataFrame of the optimal, requested and measured rate by phase and receiver.
        rates: A DataFrame of those rates by sample and receiver.
        links: A DataFrame of load, queue and drops by sample and link direction.
        reports: A DataFrame of every value that an agent reported.
        prices: The rows of `reports` that are prices.
    """

    def plot(self) -> "Figure":
        """Draw the measured rates against the optimum, through time.

        Returns:
            A Matplotlib figure, which a notebook shows and `savefig` writes.

        Raises:
            RunError: The run did not finish.
        """
        # Imported here, as Matplotlib takes half a second and most runs in a sweep draw nothing.
        from emulation.reporting.charts.history import History
        from emulation.reporting.figures.run import run_figure

        return run_figure(History(self))

    def _repr_html_(self) -> str:
        from emulation.reporting.notebook import run_html  # Loads Matplotlib.

        return run_html(self)


def load_run(folder: str | Path) -> Run:
    """Open the folder of an earlier run, whether it finished or was stopped.

    Args:
        folder: The folder that `run` or `faircast run` wrote.

    Returns:
        The `Run`.

    Raises:
        InputError: The folder holds no run, or its summary is damaged or of an unknown format.
    """
    return Run.open(folder)
