"""Scenario files."""

from collections.abc import Mapping
from pathlib import Path

import yaml

from topologies.scenario import Scenario

_BUNDLED = Path(__file__).parent / "bundled"


def load(source: str | Path | Scenario, settings: Mapping[str, object] | None = None) -> Scenario:
    """A scenario from a path or a bundled name, with dotted `settings` applied."""
    if isinstance(source, Scenario):
        data = source.model_dump(exclude_none=True)
    else:
        path = Path(source) if Path(source).is_file() else _BUNDLED / f"{source}.yaml"
        data = yaml.safe_load(path.read_text())
    for key, value in (settings or {}).items():
        *parents, last = key.split(".")
        entry = data
        for parent in parents:
            entry = entry.setdefault(parent, {})
        entry[last] = value
    defaults = data.pop("defaults", {})
    data["links"] = [defaults.get("link", {}) | link for link in data["links"]]
    for session in data["sessions"]:
        session["receivers"] = [defaults.get("receiver", {}) | r for r in session["receivers"]]
    return Scenario.model_validate(data)
