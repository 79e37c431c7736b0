"""Scenario files, bundled scenarios, and errors that point at a line."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from topologies.entries.base import describe, first_error, fold, fold_keys
from topologies.errors import EntryError, InputError, KeyPath, spell_path, suggestion
from topologies.files.document import find_line, parse_document
from topologies.files.paths import expand_home
from topologies.files.text import Text, read_text
from topologies.io.settings import apply_setting
from topologies.io.writer import as_data
from topologies.model.scenario import Scenario
from topologies.networks.network import Network
from topologies.networks.reading import is_script, read_network, reader_for

_BUNDLED = Path(__file__).parents[1] / "bundled"


def bundled() -> dict[str, str]:
    """The names of the bundled scenarios, each with one line on what it shows."""
    return {name: load(path).description for name, path in _bundled_paths().items()}


def _bundled_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.yaml"), key=lambda p: p.stem)}


def load(source: str | Path | Scenario, settings: Mapping[str, object] | None = None) -> Scenario:
    """A scenario from a path or a bundled name, with dotted `settings` applied."""
    if isinstance(source, Scenario):
        return _Draft(as_data(source)).finish(settings) if settings else source
    if (draft := _draft(source)) is None:
        cause = "this is a network, not a scenario; `faircast new --network FILE` makes one of it"
        raise InputError(cause, file=str(source))
    return draft.finish(settings or {})


def load_any(
    source: str | Path | Scenario, settings: Mapping[str, object] | None = None
) -> Scenario | Network:
    """A scenario or a network, whichever `source` is. A Topo script is run.

    A network takes the settings that would apply to it in a scenario: `network.scale`,
    `network.fastest`, `network.slowest` and `defaults.link.*`.
    """
    if isinstance(source, Scenario):
        return load(source, settings)
    if (draft := _draft(source)) is not None:
        return draft.finish(settings or {})
    data: dict[str, Any] = {"network": {}, "defaults": {"link": {}}}
    for key, value in (settings or {}).items():
        if not re.fullmatch(r"network\.(scale|fastest|slowest)|defaults\.link\.\w+", key):
            cause = (
                "a network file takes only network.scale, .fastest, .slowest and defaults.link.*"
            )
            raise InputError(cause, place=f"setting {key}", file=str(source))
        apply_setting(data, key, value)
    return read_network(source, **data["network"], defaults=data["defaults"]["link"])


def _draft(source: str | Path) -> "_Draft | None":
    """None if the file holds a network."""
    if is_script(source):
        return None
    path = _find(source)
    text = read_text(path)
    return None if reader_for(path, text) else _from_text(text, path, str(source))


def _find(source: object) -> Path:
    if not isinstance(source, str | os.PathLike) or not str(source).strip():
        raise InputError(f"expected a scenario, its file or a bundled name, not {describe(source)}")
    name, known = os.fspath(source), _bundled_paths()
    path = expand_home(name)
    if name in known and not os.path.isfile(path):  # noqa: PTH113 (pathlib raises on long names)
        return known[name]
    if len(path.parts) == 1 and not os.path.lexists(path):
        nearby = [file.name for file in Path().glob("*.*")]
        hint = suggestion(name, [*known, *nearby]) or "; `faircast list` names the bundled ones"
        raise InputError(f"no such file or bundled scenario{hint}", file=name)
    return path


def _from_text(text: Text, path: Path, shown_as: str) -> "_Draft":
    try:
        data = parse_document(text.content, path.suffix)
    except InputError as error:
        raise InputError(error.cause, place=error.place, file=shown_as) from None
    if not isinstance(data, dict):
        cause = f"expected a scenario, with `links` and `sessions`, but found {describe(data)}"
        raise InputError(cause, file=shown_as)
    if "name" not in map(fold, data):
        data["name"] = "".join(c for c in path.stem if c.isprintable()).strip() or "scenario"
    return _Draft(data, shown_as, text.content, path.parent, list(text.notes))


@dataclass
class _Draft:
    """A scenario's data before it is checked, and where each part of it came from."""

    data: dict[str, Any]
    file: str = ""
    text: str = ""
    folder: Path = field(default_factory=Path)
    notes: list[str] = field(default_factory=list)
    set_by: dict[KeyPath, str] = field(default_factory=dict)

    def finish(self, settings: Mapping[str, object]) -> Scenario:
        try:
            self.data = fold_keys(self.data)
            self._anchor_network(settings)
            for key, value in settings.items():
                self.set_by |= dict.fromkeys(apply_setting(self.data, key, value), key)
            self._note_idle_defaults()
            if self.notes and isinstance(notes := self.data.get("notes") or [], list | tuple):
                self.data["notes"] = [*notes, *self.notes]
            return Scenario.model_validate(self.data)
        except ValidationError as error:
            raise self._locate(first_error(error)) from None
        except EntryError as error:
            raise self._locate(error) from None

    def _anchor_network(self, settings: Mapping[str, object]) -> None:
        """A file names its network from its own folder, and can never name code to run."""
        if (network := self.data.get("network")) is None:
            return
        options = fold_keys(network, "network") if isinstance(network, dict) else {"file": network}
        if isinstance(file := options.get("file"), str):
            options["file"] = self.folder / expand_home(file.strip().replace("\\", "/"))
            if is_script(options["file"]) and not {"network", "network.file"} & settings.keys():
                cause = "a scenario file never runs code; name the script yourself, with"
                raise EntryError(f"{cause} --set network={options['file']}", "network")
        self.data["network"] = options

    def _note_idle_defaults(self) -> None:
        """A sweep over a default that every entry overrides would quietly change nothing."""
        receivers = [r for s in _entries(self.data, "sessions") for r in _entries(s, "receivers")]
        links = [] if self.data.get("network") else _entries(self.data, "links")
        for kind, entries, every in (
            ("link", links, "links.*"),
            ("receiver", receivers, "sessions.*.receivers.*"),
        ):
            for path, setting in self.set_by.items():
                is_default = path[:-1] == ("defaults", kind)
                if is_default and entries and all(path[-1] in entry for entry in entries):
                    self.notes.append(
                        f"the setting {setting} changes nothing, as every {kind} states its own; "
                        f"{every}.{path[-1]} sets them all"
                    )

    def _locate(self, error: EntryError) -> InputError:
        path = self._written_at(error.path)
        for changed, setting in reversed(self.set_by.items()):
            if path[: len(changed)] == changed or (
                path == changed[: len(path)] and error.cause.startswith("unknown key")
            ):
                return InputError(error.cause, place=f"setting {setting}", file=self.file)
        line = find_line(self.text, path)
        place = ", ".join(filter(None, [f"line {line}" if line else "", spell_path(path)]))
        return InputError(error.cause, place=place, file=self.file)

    def _written_at(self, path: KeyPath) -> KeyPath:
        """The path itself, or that of the default which supplied its value."""
        match path:
            case ("sessions", int(), "receivers", int(), str(key), *_):
                default = ("defaults", "receiver", key)
                if not _holds(self.data, path[:5]) and _holds(self.data, default):
                    return default
        return path


def _entries(holder: dict[str, Any], key: str) -> list[dict[str, Any]]:
    entries = holder.get(key)
    return [
        {fold(k): v for k, v in entry.items()} if isinstance(entry, Mapping) else {}
        for entry in (entries if isinstance(entries, list | tuple) else ())
    ]


def _holds(data: Any, path: KeyPath) -> bool:
    for step in path:
        if isinstance(data, Mapping):
            data = {fold(key): value for key, value in data.items()}
        else:
            data = dict(enumerate(data)) if isinstance(data, list | tuple) else {}
        if step not in data:
            return False
        data = data[step]
    return True
