"""The bundled protocols. Each module or folder here offers one, named after it."""

import importlib
import pkgutil

from hostapps.agent import Protocol


def protocol_names() -> list[str]:
    modules = pkgutil.iter_modules(__path__)
    return sorted(module.name.replace("_", "-") for module in modules if module.name[0] != "_")


def find_protocol(name: str) -> Protocol:
    if name not in protocol_names():
        raise KeyError(name)
    protocol: Protocol = importlib.import_module(f"{__name__}.{name.replace('-', '_')}").PROTOCOL
    return protocol
