"""Where protocols come from: a module or folder here, an entry point, or a user's file."""

import hashlib
import importlib
import pkgutil
import sys
import traceback
from collections.abc import Callable
from importlib.machinery import SourceFileLoader
from importlib.metadata import EntryPoint, entry_points
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path
from typing import get_args

from hostapps.agent import Delivery, Protocol

ENTRY_POINT_GROUP = "faircast.protocols"


class ProtocolLoadError(Exception):
    """A protocol's code could not be loaded."""


def bundled_protocol_names() -> list[str]:
    """The protocols in this package. A folder `tree_rem` is the protocol `tree-rem`."""
    modules = pkgutil.iter_modules(__path__)
    return sorted(module.name.replace("_", "-") for module in modules if module.name[0] != "_")


def protocol_names() -> list[str]:
    """The bundled protocols, and those that installed packages offer as entry points."""
    return sorted({*bundled_protocol_names(), *_entry_points()})


def find_protocol(name: str) -> Protocol:
    """Load a bundled or installed protocol. A name is never taken as a path.

    Raises:
        KeyError: If the name is not among `protocol_names()`.
        ProtocolLoadError: If its code fails, or offers no valid `Protocol`.
    """
    if name in bundled_protocol_names():
        module = f"{__name__}.{name.replace('-', '_')}"
        return _load_and_check(lambda: importlib.import_module(module))
    return _load_and_check(_entry_points()[name].load)


def load_protocol_file(path: Path) -> Protocol:
    """Run a Python file, and return its `PROTOCOL`.

    Raises:
        ProtocolLoadError: If the file fails, or defines no valid `PROTOCOL`.
    """
    file = str(path.resolve())
    # A private name, so that a file called `random.py` shadows nothing.
    name = "_faircast_protocol_" + hashlib.sha256(ascii(file).encode()).hexdigest()[:12]

    def execute() -> object:
        spec = spec_from_loader(name, SourceFileLoader(name, file))
        assert spec is not None
        module = sys.modules[name] = module_from_spec(spec)
        # From the source each time: cached bytecode misses an edit made within the same second.
        exec(compile(path.read_bytes(), file, "exec"), module.__dict__)
        return module

    return _load_and_check(execute, file)


def _entry_points() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}


def _load_and_check(load: Callable[[], object], file: str = "") -> Protocol:
    """Call `load()`, which returns a `Protocol` or a module with a `PROTOCOL`, and check it.

    Any failure becomes a `ProtocolLoadError`, with the last line of `file` that ran.
    """
    try:
        loaded = load()
    except SyntaxError as error:
        raise ProtocolLoadError(f"line {error.lineno}: {error.msg}") from error
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f"line {frame.lineno}: " for frame in frames if frame.filename == file]
        raise ProtocolLoadError(f"{''.join(lines[-1:])}{type(error).__name__}: {error}") from error
    protocol = getattr(loaded, "PROTOCOL", loaded)
    if not isinstance(protocol, Protocol):
        raise ProtocolLoadError("it must define PROTOCOL = hostapps.Protocol(...)")
    known = get_args(Delivery)
    if not protocol.deliveries or any(delivery not in known for delivery in protocol.deliveries):
        raise ProtocolLoadError(f"`deliveries` must be a tuple with some of {known}")
    return protocol
