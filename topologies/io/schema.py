"""The JSON Schema of scenario files, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from topologies.model.resolve import FORMAT
from topologies.model.scenario import Scenario
from topologies.networks.network import Scaling

_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        return False


def json_schema() -> dict[str, Any]:
    """The usual spelling of every key. The reader forgives more, and checks more."""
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
            "description": "A GraphML, GML, BRITE, MiniEdit, CSV or TSV file, from this folder.",
            "anyOf": [{"type": "string"}, network | {"required": ["file"]}],
        },
    }
    entries["Choice"] = {"anyOf": [{"type": "string"}, entries["Choice"]]}
    entries["Receiver"] = {"anyOf": [{"type": ["string", "number"]}, entries["Receiver"]]}
    schema |= {
        "title": "faircast scenario",
        "description": "A network, the sessions on it, and what happens when.",
        "required": ["sessions"],
        "anyOf": [{"required": ["links"]}, {"required": ["network"]}],
    }
    return {"$schema": _Generator.schema_dialect, **_tidy(schema)}


def _without(entry: dict[str, Any], key: str) -> dict[str, Any]:
    properties = {name: value for name, value in entry["properties"].items() if name != key}
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _tidy(schema: Any) -> Any:
    """Bounds under their standard names, and no defaults, which would show without units."""
    if isinstance(schema, list):
        return [_tidy(item) for item in schema]
    if isinstance(schema, dict):
        return {_BOUNDS.get(key, key): _tidy(v) for key, v in schema.items() if key != "default"}
    return schema
