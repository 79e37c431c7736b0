"""Loading a scenario from a file or by a bundled name, with errors that point at a line."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from topologies.entries.base import first_error, fold_keys
from topologies.entries.link import CAPACITY_KEYS
from topologies.errors import EntryError, InputError, KeyPath, describe, format_key_path, suggestion
from topologies.files.document import find_line, parse_document
from topologies.files.paths import expand_home
from topologies.files.text import Text, fold, read_text
from topologies.io.settings import apply_setting
from topologies.io.writer import as_data
from topologies.model.scenario import Scenario
from topologies.networks.network import Network
from topologies.networks.reading import is_script, read_network
from topologies.networks.recognition import reader_for

_BUNDLED = Path(__file__).parents[1] / "bundled"


def bundled() -> dict[str, str]:
    """List the scenarios that come with faircast.

    Returns:
        Each name that `load` takes, with one line on what that scenario shows.
    """
    return {name: load(path).description for name, path in _bundled_paths().items()}


def _bundled_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.yaml"), key=lambda p: p.stem)}


def load(source: str | Path | Scenario, settings: Mapping[str, object] | None = None) -> Scenario:
    """Read and check a scenario.

        >>> load("five-flows", {"duration": "5s", "links.*.loss": "1%"}).duration_s
        5.0

    Args:
        source: The path of a YAML or JSON file, the name of a bundled scenario, or a `Scenario`.
        settings: Changes to make before the scenario is checked, by dotted key, as with `--set`.
            Text is read as it would be in the file, and None removes a key.

    Returns:
        The scenario. A `Scenario` given as `source` is never changed.

    Raises:
        InputError: The file cannot be read, or it or a setting is not valid.
    """
    if isinstance(source, Scenario):
        return _UncheckedScenario(as_data(source)).build(settings) if settings else source
    if (unchecked := _read_unchecked(source)) is None:
        cause = "this is a network, not a scenario; `faircast new --network FILE` makes one of it"
        raise InputError(cause, file=str(source))
    return unchecked.build(settings or {})


def load_any(
    source: str | Path | Scenario, settings: Mapping[str, object] | None = None
) -> Scenario | Network:
    """Read a scenario or a network, whichever `source` is. A Mininet script is run.

    Args:
        source: What `load` takes, or the path of a file that `read_network` takes.
        settings: As for `load`. A network takes only those that would apply to it in a scenario:
            `network.scale`, `network.fastest`, `network.slowest` and `defaults.link.*`.

    Returns:
        A `Scenario`, or a `Network` if the file holds only nodes and links.

    Raises:
        InputError: The file cannot be read, or it or a setting is not valid.
    """
    if isinstance(source, Scenario):
        return load(source, settings)
    if (unchecked := _read_unchecked(source)) is not None:
        return unchecked.build(settings or {})
    data: dict[str, Any] = {"network": {}, "defaults": {"link": {}}}
    for key, value in (settings or {}).items():
        if not re.fullmatch(
            r"network\.(scale|fastest|slowest)|defaults\.link\.(reverse\.)?\w+", key
        ):
            cause = (
                "a network file takes only network.scale, .fastest, .slowest and defaults.link.*"
            )
            raise InputError(cause, place=f"setting {key}", file=str(source))
        apply_setting(data, key, value)
    return read_network(source, **data["network"], defaults=data["defaults"]["link"])


def _read_unchecked(source: str | Path) -> "_UncheckedScenario | None":
    """The parsed scenario in a file, or None if the file holds a network."""
    if is_script(source):
        return None
    path = _find_file(source)
    text = read_text(path)
    return None if reader_for(path, text) else _parse(text, path, str(source))


def _find_file(source: object) -> Path:
    """The path for a file's name or a bundled name. A file wins if there are both."""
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


def _parse(text: Text, path: Path, shown_as: str) -> "_UncheckedScenario":
    """Parse a scenario file. A scenario without a `name` takes the file's."""
    try:
        data = parse_document(text.content, path.suffix)
    except InputError as error:
        raise InputError(error.cause, place=error.place, file=shown_as) from None
    if not isinstance(data, dict):
        cause = f"expected a scenario, with `links` and `sessions`, but found {describe(data)}"
        raise InputError(cause, file=shown_as)
    if "name" not in map(fold, data):
        data["name"] = "".join(c for c in path.stem if c.isprintable()).strip() or "scenario"
    return _UncheckedScenario(data, shown_as, text.content, path.parent, list(text.notes))


@dataclass
class _UncheckedScenario:
    """A scenario's data before it is checked, and where each part of it came from."""

    data: dict[str, Any]
    file: str = ""
    text: str = ""
    folder: Path = field(default_factory=Path)
    """The file's folder, against which the relative paths in it are resolved."""
    notes: list[str] = field(default_factory=list)
    set_by: dict[KeyPath, str] = field(default_factory=dict)
    """For each key path that a setting changed, the key of that setting."""

    def build(self, settings: Mapping[str, object]) -> Scenario:
        """Apply the settings to the data, and make a checked scenario of it."""
        try:
            self.data = fold_keys(self.data)
            self._resolve_network_path(settings)
            self._resolve_trace_paths()
            for key, value in settings.items():
                self.set_by |= dict.fromkeys(apply_setting(self.data, key, value), key)
            self._note_unused_defaults()
            if self.notes and isinstance(notes := self.data.get("notes") or [], list | tuple):
                self.data["notes"] = [*notes, *self.notes]
            return Scenario.model_validate(self.data)
        except ValidationError as error:
            raise self._locate(first_error(error)) from None
        except EntryError as error:
            raise self._locate(error) from None

    def _resolve_network_path(self, settings: Mapping[str, object]) -> None:
        """Make the `network` path start from the scenario's folder, and refuse a script there.

        A file from someone else must never run code, so only a setting may name a script.
        """
        if (network := self.data.get("network")) is None:
            return
        options = fold_keys(network, "network") if isinstance(network, dict) else {"file": network}
        if isinstance(file := options.get("file"), str):
            options["file"] = self.folder / expand_home(file.strip().replace("\\", "/"))
            if is_script(options["file"]) and not {"network", "network.file"} & settings.keys():
                cause = "a scenario file never runs code; name the script yourself, with"
                raise EntryError(f"{cause} --set network={options['file']}", "network")
        self.data["network"] = options

    def _resolve_trace_paths(self) -> None:
        """Make the path of each `trace` start from the scenario's folder."""
        waiting: list[Any] = [self.data.get("links"), self.data.get("defaults")]
        for each in waiting:
            if isinstance(each, list):
                waiting += (entry for entry in each if isinstance(entry, dict))
            for key, value in each.items() if isinstance(each, dict) else ():
                if fold(key) == "trace" and isinstance(value, str):
                    each[key] = self.folder / expand_home(value.strip().replace("\\", "/"))
                elif fold(key) in ("link", "reverse"):
                    waiting.append(value)

    def _note_unused_defaults(self) -> None:
        """Add a note for each setting of a default that every entry overrides.

        A sweep over such a default would otherwise change nothing, without a word.
        """
        receivers = [r for s in _entries(self.data, "sessions") for r in _entries(s, "receivers")]
        links = [] if self.data.get("network") else _entries(self.data, "links")
        for kind, entries, every in (
            ("link", links, "links.*"),
            ("receiver", receivers, "sessions.*.receivers.*"),
        ):
            for path, setting in self.set_by.items():
                # A link's `reverse` overrides the default one only key by key.
                is_default = path[:-1] == ("defaults", kind) and path[-1] != "reverse"
                keys = CAPACITY_KEYS if path[-1] in CAPACITY_KEYS else {path[-1]}
                if is_default and entries and all(entry.keys() & keys for entry in entries):
                    self.notes.append(
                        f"the setting {setting} changes nothing, as every {kind} states its own; "
                        f"{every}.{path[-1]} sets them all"
                    )

    def _locate(self, error: EntryError) -> InputError:
        """The error as users see it: at the setting that caused it, or else at its line."""
        path = self._origin_of(error.path)
        for changed, setting in reversed(self.set_by.items()):
            if path[: len(changed)] == changed or (
                path == changed[: len(path)] and error.cause.startswith("unknown key")
            ):
                return InputError(error.cause, place=f"setting {setting}", file=self.file)
        line = find_line(self.text, path)
        place = ", ".join(filter(None, [f"line {line}" if line else "", format_key_path(path)]))
        return InputError(error.cause, place=place, file=self.file)

    def _origin_of(self, path: KeyPath) -> KeyPath:
        """The key path at which a value was written: its own, or that of a default."""
        match path:
            case ("sessions", int(), "receivers", int(), str(key), *_):
                default = ("defaults", "receiver", key)
                if not _has_path(self.data, path[:5]) and _has_path(self.data, default):
                    return default
        return path


def _entries(holder: dict[str, Any], key: str) -> list[dict[str, Any]]:
    """The unchecked entries of a list, with folded keys. Any but a mapping counts as empty."""
    entries = holder.get(key)
    return [
        {fold(k): v for k, v in entry.items()} if isinstance(entry, Mapping) else {}
        for entry in (entries if isinstance(entries, list | tuple) else ())
    ]


def _has_path(data: Any, path: KeyPath) -> bool:
    for step in path:
        if isinstance(data, Mapping):
            data = {fold(key): value for key, value in data.items()}
        else:
            data = dict(enumerate(data)) if isinstance(data, list | tuple) else {}
        if step not in data:
            return False
        data = data[step]
    return True
