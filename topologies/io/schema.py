"""The JSON Schema of scenario files, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from topologies.model.resolve import FORMAT
from topologies.model.scenario import Scenario
from topologies.networks.network import Scaling

_BOUND_KEYWORDS = {
    "gt": "exclusiveMinimum",
    "ge": "minimum",
    "lt": "exclusiveMaximum",
    "le": "maximum",
}


class _Generator(GenerateJsonSchema):
    """Leaves out the titles of fields, which would only repeat their keys."""

    def field_title_should_be_set(self, schema: object) -> bool:
        return False


def json_schema() -> dict[str, Any]:
    """Describe scenario files, for an editor's completion and checks.

    Returns:
        A JSON Schema of draft 2020-12. It has only the usual spelling of each key, and cannot tell
        whether entries fit together, so `load` both accepts more and checks more.
    """
    schema = Scenario.model_json_schema(schema_generator=_Generator)
    entries = schema["$defs"]
    # Any link may take its capacity from `defaults`.
    entries["Link"]["required"] = ["between"]
    network = Scaling.model_json_schema(schema_generator=_Generator)
    network["properties"]["file"] = {"type": "string"}
    defaults = {
        "link": _without(entries["Link"], "between"),
        "receiver": _without(entries["Receiver"], "host"),
    }
    schema["properties"] |= {
        "$schema": {"type": "string"},
        "format": {"description": "The version of this format.", "const": FORMAT},
        "defaults": {
            "description": "Values for the links and receivers that omit them.",
            "type": "object",
            "properties": defaults,
            "additionalProperties": False,
        },
        "network": {
            "description": "A network file, such as GraphML or a link list, from this folder.",
            "anyOf": [{"type": "string"}, network | {"required": ["file"]}],
        },
    }
    # The short forms: a bare name for a protocol, an objective or a receiver.
    entries["Choice"] = {"anyOf": [{"type": "string"}, entries["Choice"]]}
    entries["Receiver"] = {"anyOf": [{"type": ["string", "number"]}, entries["Receiver"]]}
    schema |= {
        "title": "faircast scenario",
        "required": ["sessions"],
        "anyOf": [{"required": ["links"]}, {"required": ["network"]}],
    }
    return {"$schema": _Generator.schema_dialect, **_clean_up(schema)}


def _without(entry: dict[str, Any], key: str) -> dict[str, Any]:
    """An entry's schema without one key, and with no key required, as `defaults` takes it."""
    properties = {name: value for name, value in entry["properties"].items() if name != key}
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _clean_up(schema: Any) -> Any:
    """Mend pydantic's schema at every depth.

    Bounds get their standard keywords. Defaults are dropped, as they would show without units. Of a
    class's docstring only the first paragraph stays, since the rest is about Python.
    """
    if isinstance(schema, list):
        return [_clean_up(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    cleaned = {
        _BOUND_KEYWORDS.get(key, key): _clean_up(value)
        for key, value in schema.items()
        if key != "default"
    }
    if isinstance(description := cleaned.get("description"), str):
        cleaned["description"] = description.partition("\n\n")[0]
    return cleaned
