"""A scenario as YAML that a person can read and edit, and that loads to an equal scenario."""

import io
import re
from typing import Any

import yaml

from hostapps.units import format_share
from topologies.entries.trace import Trace
from topologies.entries.utility import format_utility
from topologies.files.document import Unquoted, infer_types
from topologies.model.resolve import FORMAT
from topologies.model.scenario import Scenario

_ALWAYS_WRITTEN = {"name", "duration_s", "seed"}
"""Written even at their defaults, as whoever repeats a run needs to see them."""
_NEVER_DEFAULTS = ("between", "host", "parent", "via", "alpha")
"""Never moved to `defaults`, which either refuses them or applies them only to some entries."""
_UNLIMITED_WIDTH = 2**30
"""Keeps PyYAML from wrapping an entry's line."""


def as_data(scenario: Scenario) -> dict[str, Any]:
    """The scenario's keys. A value that all links or all receivers share stands in `defaults`."""
    stated = scenario.model_dump(exclude_defaults=True)
    stated |= scenario.model_dump(include=_ALWAYS_WRITTEN)
    stated["sessions"] = [
        {"name": session.name, "source": session.source, "delivery": session.delivery} | keys
        for session, keys in zip(scenario.sessions, stated["sessions"], strict=True)
    ]
    receivers = [receiver for session in stated["sessions"] for receiver in session["receivers"]]
    for link in stated["links"]:
        for direction in link, link.get("reverse", {}):
            if "trace" in direction:
                del direction["capacity"]  # It follows from the trace.
    shared = {"link": _extract_shared(stated["links"]), "receiver": _extract_shared(receivers)}
    if defaults := {kind: keys for kind, keys in shared.items() if keys}:
        stated["defaults"] = defaults
    order = ["name", "description", "defaults"]
    order += [field.alias or name for name, field in Scenario.model_fields.items()]
    return {"format": FORMAT} | {key: stated[key] for key in order if key in stated}


def _extract_shared(entries: list[dict[str, Any]]) -> dict[str, Any]:
    """Remove from the entries the keys that have one value in all of them, and return those."""
    shared = {
        key: value
        for key, value in entries[0].items()
        if len(entries) > 1
        and key not in _NEVER_DEFAULTS
        and all(entry.get(key) == value for entry in entries)
    }
    for entry in entries:
        for key in shared:
            del entry[key]
    return shared


def to_yaml(scenario: Scenario) -> str:
    """Write a scenario as the text of a scenario file.

    Args:
        scenario: The scenario to write.

    Returns:
        YAML that `load` reads back to an equal scenario. It holds a network file's links, and a
        trace's steps, in place of their names.
        Of a utility that is a Python object, it holds only the name of the class.
    """
    data = as_data(scenario)
    defaults = data.get("defaults", {})
    links = [*data["links"], defaults.get("link", {})]
    for entry in (*links, *(link.get("reverse", {}) for link in links), *data.get("events", ())):
        if "loss" in entry:
            entry["loss"] = format_share(entry["loss"])
    receivers = [receiver for session in data["sessions"] for receiver in session["receivers"]]
    for receiver in (*receivers, defaults.get("receiver", {})):
        if "utility" in receiver:
            receiver["utility"] = format_utility(receiver["utility"])
    root = _Dumper(io.StringIO(), sort_keys=False).represent_data(data)
    _set_flow_style(root, "")
    return str(yaml.serialize(root, Dumper=_Dumper, allow_unicode=True, width=_UNLIMITED_WIDTH))


class _Dumper(yaml.SafeDumper):
    """Writes no aliases, indents lists, and quotes text that looks like a number."""

    def ignore_aliases(self, data: object) -> bool:
        return True

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, indentless=False)

    def represent_text(self, text: str) -> yaml.ScalarNode:
        # PyYAML would leave `1e3` bare, which the reader takes for a number among options.
        quoted = infer_types(Unquoted(text)) != text or re.search("[\x85\u2028\u2029]", text)
        return self.represent_scalar("tag:yaml.org,2002:str", str(text), '"' if quoted else None)

    def represent_other(self, value: object) -> yaml.ScalarNode:
        """Write an option that is some other Python object as its `repr`."""
        return self.represent_text(repr(value))


_Dumper.add_multi_representer(str, _Dumper.represent_text)
_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_representer(Trace, lambda dumper, trace: dumper.represent_dict(trace.as_keys()))
_Dumper.add_multi_representer(object, _Dumper.represent_other)


def _set_flow_style(node: yaml.Node, key: str) -> None:
    """Choose block style for sessions and lists of entries, and one line for each other entry."""
    if isinstance(node, yaml.MappingNode):
        node.flow_style = key not in ("", "defaults", "sessions")
        for name, value in node.value:
            _set_flow_style(value, name.value)
    elif isinstance(node, yaml.SequenceNode):
        node.flow_style = key != "notes" and all(isinstance(x, yaml.ScalarNode) for x in node.value)
        for item in node.value:
            _set_flow_style(item, key)
