"""A run that a program looks at and changes as it goes on."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from emulation.api import steps
from emulation.api.results import Run
from emulation.api.steering import Steering, steered
from emulation.engines.mininet import Command
from emulation.engines.mininet.live import LiveMininet
from emulation.errors import RunError
from emulation.planning.selection import ProtocolSource, ScenarioSource, Settings
from emulation.results.live_view import Price
from topologies import Event, InputError

_RATE_COLUMNS = ["session", "host", "optimal_mbps", "requested_mbps", "measured_mbps", "error"]


class LiveRun:
    """A run that is going on, as `live` gives it. Its methods work inside the `with` block.

    On Mininet its time passes by itself. In `sim` it passes only in `wait`.

    Attributes:
        time_s: The run's time, in seconds from its time 0.
        result: The `Run`, after the block.
    """

    def __init__(self, steering: Steering) -> None:
        self._steering = steering

    @property
    def time_s(self) -> float:
        """The run's time, in seconds from its time 0. After the block, the run's duration."""
        ended = self._steering.result
        return float(ended.summary["duration_s"]) if ended else self._steering.engine.time_s

    @property
    def result(self) -> Run:
        """The finished `Run`, whose scenario has every change as an event.

        Raises:
            RunError: The block has not ended, or ended with an exception.
        """
        if self._steering.result is None:
            raise RunError("a live run has a result only after its `with` block has run to its end")
        return self._steering.result

    def wait(self, time: str | float) -> None:
        """Let the run go on.

        Args:
            time: For how long: text such as "5s", or seconds.

        Raises:
            InputError: It is no time, or would pass the run's limit of an hour.
            RunError: The run has ended or failed.
        """
        self._steering.engine.run_until(self._steering.end_of_wait_s(time))

    def change(self, **keys: object) -> Event:
        """Change a link, or make a member leave, join or crash. That starts a new phase.

        On Mininet it takes place within 0.3 s. Changes in a row share one instant if they can.

        Example:
            run.change(link=("r1", "r2"), capacity="2Mbit")
            run.change(leave="h3")

        Args:
            keys: Those of an `Event`, without `at`.

        Returns:
            The `Event`, with its time, as the saved scenario will have it.

        Raises:
            InputError: The run cannot take this change, and goes on without it.
            RunError: The run has ended or failed.
        """
        return self._steering.change(keys)

    def rates(self) -> pd.DataFrame:
        """The rates of now, with a row for each receiver that is owed one.

        Returns:
            A DataFrame of `session`, `host`, `optimal_mbps`, `requested_mbps`, `measured_mbps` over
            the last second, and `error`, which with layers is the part beyond rounding.

        Raises:
            RunError: The run has ended or failed.
        """
        table, phase = self._steering.rates()
        rows = [row._asdict() for row in table.rows(phase.start_s)]
        return pd.DataFrame(rows, columns=_RATE_COLUMNS)

    def prices(self) -> pd.DataFrame:
        """The latest report of each of the protocol's prices, if it has any.

        Returns:
            A DataFrame with the columns of `Run.prices`.

        Raises:
            RunError: The run has ended or failed.
        """
        return pd.DataFrame(self._steering.prices(), columns=Price._fields)

    def command(
        self, node: str, args: Sequence[str | os.PathLike[str]], *, background: bool = False
    ) -> str:
        """Run a program on a node, on Mininet. It also goes to the result's `summary["commands"]`.

        Args:
            node: The name of the node.
            args: The program and its arguments, as for a `Command`: no shell reads them, and
                `{name}` stands for that node's address.
            background: Whether to return at once. The run's end stops a program that is still on.

        Returns:
            What it printed, once it has ended; "" for one in the background.

        Raises:
            InputError: The node or the program does not exist, or the engine is `sim`.
            RunError: The run has ended or failed.
        """
        engine = self._steering.engine
        if not isinstance(engine, LiveMininet):
            raise InputError("commands need the mininet engine", place="engine")
        return engine.command(Command(node, args, self._steering.catch_up()), background)


@contextmanager
def live(
    scenario: ScenarioSource,
    *,
    engine: str = "mininet",
    protocol: ProtocolSource | None = None,
    seed: int | None = None,
    settings: Settings | None = None,
    out: str | Path | None = None,
    pcap: Sequence[steps.LinkName] = (),
    plot: bool = True,
) -> Iterator[LiveRun]:
    """Start a run that goes on for the length of a `with` block, to look at and to change.

    The run is at time 0 when the block starts, and ends with it, whatever the scenario's duration.
    Each change is saved as an event, so `run(result.scenario)` repeats the run.

    Example:
        with live("five-flows", engine="sim") as run:
            run.wait("5s")
            run.change(leave="h4")
            run.wait("5s")
            print(run.rates())
        print(run.result.receivers)

    Args:
        scenario: A path, a bundled name such as "five-flows", or a `Scenario`.
        engine: "mininet" for real packets, which needs Linux, or "sim" for virtual time.
        protocol: A protocol's name, the path of a `.py` file, or a `Protocol`, as for `run`.
        seed: The seed of all random choices. By default the scenario's.
        settings: Changes to the scenario by dotted key, as `--set` makes them.
        out: A new or empty folder for the results. By default a new one under `runs/`.
        pcap: Links whose packets to save in the folder, each as "a-b" or ("a", "b"). Mininet only.
        plot: Whether to write `report.html` and `rates.png` too.

    Returns:
        A context manager that gives a `LiveRun`.

    Raises:
        InputError: The scenario or an argument is wrong, or `out` cannot be used.
        OptimumError: The optimum of some phase failed verification.
        RunError: The run could not start or go on. A note on the error says where any samples are.
    """
    plan = steps.plan_run(
        scenario, engine, protocol, settings, seed=seed, pcap=pcap, real_time_user="live changes"
    )
    with steered(plan, out, plot=plot) as steering:
        yield LiveRun(steering)
