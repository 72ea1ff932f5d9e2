"""The JSON Schema of stock files, with which an editor completes and checks keys."""

from typing import Any

from pydantic.json_schema import models_json_schema

from assess.spec.components import COMPONENTS
from assess.spec.processes import Process
from assess.spec.stockfile import StockFile
from assess.spec.values import AXES, CURVES, Estimation, ValueTable, coefficients

_VALUE = {"$ref": "#/$defs/Value"}


def stock_file_schema() -> dict[str, Any]:
    models: list[Any] = [StockFile, Estimation, Process, ValueTable, *COMPONENTS.values()]
    references, whole = models_json_schema([(model, "validation") for model in models])
    definitions = _with_values(whole["$defs"])

    def reference(model: Any) -> Any:
        return references[model, "validation"]

    for name, kind in COMPONENTS.items():
        definitions[reference(kind)["$ref"].split("/")[-1]]["properties"]["type"] = {"const": name}
    pieces = [_table({axis: {"type": "object", "additionalProperties": _VALUE}}, [axis]) for axis in AXES]
    curves = [
        _table(
            {"type": {"const": name}} | dict.fromkeys(coefficients(function), _VALUE),
            [key for key, required in coefficients(function).items() if required] + ["type"] * (name != "power"),
        )
        | {"description": (function.__doc__ or "").split("\n")[0]}
        for name, function in CURVES.items()
    ]
    simple = [{"type": "number"}, {"type": "string"}, {"type": "array", "items": _VALUE}]
    definitions["Value"] = {"anyOf": [*simple, *map(reference, (Estimation, Process, ValueTable)), *pieces, *curves]}
    definitions["Stock"]["properties"]["process_error"]["anyOf"] = [_table(definitions["Process"]["properties"], [])]
    deviations = _table(definitions["Estimation"]["properties"] | {"sd": {"type": "number"}}, ["sd"])
    for table in ("Recruitment", "Initial"):
        definitions[table]["properties"]["deviations"]["anyOf"].append(deviations)
    stock = definitions["Stock"]
    stock["anyOf"] = [{"required": stock.pop("required")}, {"required": ["like"]}]
    top = definitions.pop("StockFile")
    top["properties"]["components"]["additionalProperties"] = {
        "anyOf": [reference(kind) for kind in COMPONENTS.values()]
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **top,
        "title": "assess stock file",
        "$defs": definitions,
    }


def _table(properties: dict[str, Any], required: list[str]) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "required": required, "additionalProperties": False}


def _with_values(schema: Any) -> Any:
    if isinstance(schema, list):
        return [_with_values(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    plain = {key: _with_values(item) for key, item in schema.items() if key != "x-value" and not _is_clutter(key, item)}
    return plain | _VALUE if "x-value" in schema else plain


def _is_clutter(key: str, item: Any) -> bool:
    """Titles repeat the keys, and strict JSON has no infinity."""
    return (key == "title" and isinstance(item, str)) or (key == "default" and "inf" in repr(item))
