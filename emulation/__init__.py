"""faircast from Python. docs/python.md describes each name; nothing else here is public."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emulation.engine import RunError as RunError
    from emulation.results.run import Run as Run
    from emulation.results.run import load_run as load_run
    from emulation.running import run as run
    from emulation.solving import Solution as Solution
    from emulation.solving import solve as solve
    from topologies.errors import InputError as InputError

# Imported on first use, as some bring in pandas or Scapy.
_HOMES = {
    "InputError": "topologies.errors",
    "Run": "emulation.results.run",
    "RunError": "emulation.engine",
    "Solution": "emulation.solving",
    "solve": "emulation.solving",
    "load_run": "emulation.results.run",
    "run": "emulation.running",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
