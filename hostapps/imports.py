"""Imports a package's public names on first use, and detects a user's file that hides one."""

import ast
import importlib
import importlib.util
from collections.abc import Callable
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).resolve().parents[1]


def lazy_exports(
    namespace: dict[str, Any],
) -> tuple[Callable[[str], object], Callable[[], list[str]], list[str]]:
    """The `__getattr__`, `__dir__` and `__all__` of a module that imports its names on first use.

    pandas, Matplotlib and Scapy take seconds to import, and few programs need them all. So a
    module lists its names once, as `from home import name as name` under `if TYPE_CHECKING:`.
    Editors and type checkers read those lines, and so does this function.

    Args:
        namespace: The module's `globals()`.
    """
    source = ast.parse(Path(namespace["__file__"]).read_bytes())
    homes = {
        alias.name: statement.module
        for statement in ast.walk(source)
        if isinstance(statement, ast.ImportFrom) and statement.module
        for alias in statement.names
        if alias.asname == alias.name
    }

    def get_attribute(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {namespace['__name__']!r} has no attribute {name!r}")
        if homes[name] == namespace["__name__"]:  # One of the package's own modules.
            return importlib.import_module(f"{homes[name]}.{name}")
        return getattr(importlib.import_module(homes[name]), name)

    return get_attribute, lambda: sorted({*namespace, *homes}), sorted(homes)


def refuse_name_clashes(*packages: str) -> None:
    """Raise `ImportError` if a user's own module would be imported in place of one of ours."""
    for package in packages:
        spec = importlib.util.find_spec(package)
        if spec and spec.origin and Path(spec.origin).resolve().parent != _ROOT / package:
            raise ImportError(
                f"{spec.origin} hides faircast's own package {package!r}, which has the same "
                f"name. Rename yours, for example to my_{package}.",
                name=package,
            )
