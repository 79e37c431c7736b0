"""faircast from Python. docs/python.md describes each name; nothing else here is public."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emulation.checking import Check as Check
    from emulation.checking import check as check
    from emulation.creating import new as new
    from emulation.engine import RunError as RunError
    from emulation.exploring import shell as shell
    from emulation.listing import Catalog as Catalog
    from emulation.listing import catalog as catalog
    from emulation.mininet_engine import Command as Command
    from emulation.mininet_engine import doctor as doctor
    from emulation.optimum import OptimumError as OptimumError
    from emulation.reporting.writing import Report as Report
    from emulation.reporting.writing import report as report
    from emulation.reproduction.reproducing import Reproduction as Reproduction
    from emulation.reproduction.reproducing import reproduce as reproduce
    from emulation.results.run import Run as Run
    from emulation.results.run import load_run as load_run
    from emulation.rounds import Rounds as Rounds
    from emulation.rounds import count_rounds as count_rounds
    from emulation.running import run as run
    from emulation.solving import Solution as Solution
    from emulation.solving import solve as solve
    from emulation.sweeping.dispatch import sweep as sweep
    from emulation.sweeping.result import Sweep as Sweep
    from emulation.sweeping.result import load_sweep as load_sweep
    from topologies.errors import InputError as InputError

# Imported on first use, as some bring in pandas or Scapy.
_HOMES = {
    "Catalog": "emulation.listing",
    "Check": "emulation.checking",
    "Command": "emulation.mininet_engine",
    "InputError": "topologies.errors",
    "OptimumError": "emulation.optimum",
    "Report": "emulation.reporting.writing",
    "Reproduction": "emulation.reproduction.reproducing",
    "Rounds": "emulation.rounds",
    "Run": "emulation.results.run",
    "RunError": "emulation.engine",
    "Solution": "emulation.solving",
    "Sweep": "emulation.sweeping.result",
    "catalog": "emulation.listing",
    "check": "emulation.checking",
    "count_rounds": "emulation.rounds",
    "doctor": "emulation.mininet_engine",
    "load_run": "emulation.results.run",
    "load_sweep": "emulation.sweeping.result",
    "new": "emulation.creating",
    "report": "emulation.reporting.writing",
    "reproduce": "emulation.reproduction.reproducing",
    "run": "emulation.running",
    "shell": "emulation.exploring",
    "solve": "emulation.solving",
    "sweep": "emulation.sweeping.dispatch",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
