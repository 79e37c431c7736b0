"""The sink of a live run: it saves the samples, and keeps the latest of them to look at."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from emulation.planning.deployment import Deployment
from emulation.results.collector import Collector
from emulation.results.live_rates import LiveRates
from emulation.results.phases import Phase
from emulation.results.progress import Progress
from hostapps.node import Reading


class Price(NamedTuple):
    """A row of `Run.prices`. A name that does not apply is empty."""

    time_s: float
    node: str
    metric: str
    session: str
    host: str
    link_from: str
    link_to: str
    value: float


class LiveView(Collector):
    """A `Collector` that also knows the last second's rates, and each price's latest report."""

    def __init__(self, deployment: Deployment, folder: Path, progress: Progress) -> None:
        super().__init__(deployment, folder, progress)
        self._deployment = deployment
        self._phases: list[Phase] = []
        self._rates = LiveRates(deployment, self._phases)
        self._prices: dict[tuple[object, ...], tuple[float, str, Reading]] = {}

    def node_sample(self, time_s: float, node: str, readings: Sequence[Reading]) -> None:
        super().node_sample(time_s, node, readings)
        self._rates.take(time_s, readings)
        for reading in readings:
            if reading.metric.endswith("price"):
                self._prices[reading[:-1]] = time_s, node, reading

    def rates_against(self, phase: Phase) -> LiveRates:
        """The table of rates, with the optimum of `phase`."""
        self._phases[:] = [phase]
        return self._rates

    def prices(self) -> list[Price]:
        """In order of their metrics and names."""
        names = self._deployment.names
        sessions = dict(enumerate((s.name for s in self._deployment.scenario.sessions), 1))
        rows = []
        for time_s, node, (metric, session, host, link, value) in self._prices.values():
            host_name, a, b = (names.get(address, "") for address in (host, *(link or (0, 0))))
            session_name = sessions.get(session, "")
            rows.append(Price(time_s, node, metric, session_name, host_name, a, b, value))
        return sorted(rows, key=lambda row: row[2:])
