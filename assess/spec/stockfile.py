"""The top level of a stock file, stocks that are `like` another, and the JSON Schema of the whole."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, PlainValidator
from pydantic.json_schema import models_json_schema

from assess.errors import InputError, suggest
from assess.spec.components import COMPONENTS, Component
from assess.spec.document import name_of
from assess.spec.fleets import Fleet, Quota
from assess.spec.grids import Time
from assess.spec.section import (
    Document,
    Findings,
    Name,
    Names,
    Path,
    Real,
    Section,
    Span,
    Whole,
    finding,
    one_or_more,
    validated,
)
from assess.spec.stocks import Food, Recruitment, Stock, Tagging
from assess.spec.surveys import Survey
from assess.spec.values import AXES, CURVES, Estimation, Form, Process, Value, ValueTable, coefficients

FORMAT = 1


def _format(content: object) -> int:
    if type(content) is not int or content < 1:
        raise finding(f"{content!r:.30} is not a format", f"Write format = {FORMAT}.")
    if content > FORMAT:
        raise finding(f"this file has format {content}, and this version reads up to {FORMAT}", "Upgrade fish-assess.")
    return content


Format = Annotated[int, PlainValidator(_format, json_schema_input_type=Literal[1])]


def _component(content: object) -> Component:
    if not isinstance(content, dict) or "type" not in content:
        raise finding("a component is a table with a 'type'", suggest("", COMPONENTS))
    if (kind := str(content["type"])) not in COMPONENTS:
        raise finding(f"there is no component of type '{kind}'", suggest(kind, COMPONENTS), "type")
    return validated(COMPONENTS[kind], content)


class Units(Section):
    """Labels for results and figures. Nothing is converted."""

    length: Name = Field("cm", description="The unit of length.")
    weight: Name = Field("kg", description="The unit of weight.")
    numbers: Name = Field("fish", description="The unit of numbers.")
    ssb: Name | None = Field(None, description="The unit of SSB, where it is not a weight, as when it counts eggs.")


class Summary(Section):
    """What the yearly results cover."""

    stocks: Names | None = Field(
        None, description="The stocks that results sum over. Default: the first, and those that exchange fish with it."
    )
    ssb_step: Whole | None = Field(None, description="The step at whose start SSB is counted. Default: at spawning.")
    f_ages: Span | None = Field(None, description="The ages over which `f_bar` is the mean fishing mortality.")


class Benchmarks(Section):
    """The years on which reference points rest, as [first, last]. 0 is the model's last year, and -1 the one before."""

    biology_years: tuple[Whole, Whole] | None = Field(
        None, description="Mortality, weights, growth and maturity are their means. Default: as in a projection."
    )
    selectivity_years: tuple[Whole, Whole] | None = Field(
        None, description="Likewise for selectivity, retention and the mortality of discards."
    )
    fishing_years: tuple[Whole, Whole] | None = Field(
        None, description="Fleets, steps and areas have the shares of F of these years. Default: of the recent years."
    )
    shares: dict[Name, Annotated[tuple[Annotated[Real, Field(ge=0)], ...], one_or_more(int | float)]] = Field(
        {}, description="In place of `fishing_years`: each fleet's relative rate, as one number or one for each step."
    )
    moves_curve: bool = Field(
        False, description="Whether `r0` and `steepness` refer to the unfished stock of `biology_years`, not the first."
    )


class Fitting(Section):
    """How a fit weights the components."""

    reweight: bool = Field(
        False,
        description="With true a fit estimates all weights, and with false none. Default: those not stated.",
    )
    weighting: Literal["francis", "mcallister-ianelli"] | None = Field(
        None, description="The method that tunes the sample sizes of multinomial compositions."
    )
    variance_floor: Real | None = Field(
        None,
        gt=0,
        description="The least variance that reweighting gives an index. Default: 0.01, and for any data from hauls "
        "their sampling variance.",
    )


class StockFile(Section):
    format: Format
    title: str = Field("", description="A heading for reports.")
    conventions: Literal["assess", "gadget", "gadget3", "gadget3-fast", "synthesis"] = Field(
        "assess", description="The program whose rules decide the edge cases."
    )
    areas: Names | None = Field(None, description="The names of the areas. Default: one.")
    parameter_file: str | None = Field(None, description="A table of values that replace the start values.")
    units: Units = Field(default_factory=lambda: Units.model_validate({}))
    time: Time
    parameters: dict[Name, Value] = Field({}, description="Values that formulas can name.")
    stocks: dict[Name, Stock] = Field(min_length=1)
    foods: dict[Name, Food] = {}
    fleets: dict[Name, Fleet] = {}
    quotas: dict[Name, Quota] = {}
    tags: dict[Name, Tagging] = {}
    surveys: dict[Name, Survey] = {}
    components: dict[Name, Annotated[Component, PlainValidator(_component, json_schema_input_type=dict)]] = {}
    summary: Summary = Field(default_factory=lambda: Summary.model_validate({}))
    benchmarks: Benchmarks | None = Field(None, description="Default: reference points rest on the recent years.")
    fit: Fitting = Field(default_factory=lambda: Fitting.model_validate({}))
    alternatives: dict[str, dict[str, object]] = Field(
        {}, description="Other plausible models, each as changes by dotted name. A fit shows the SSB under each."
    )


_DIALECT = "https://json-schema.org/draft/2020-12/schema"
_VALUE = {"$ref": "#/$defs/Value"}


def stock_file_schema() -> Document:
    """The JSON Schema with which an editor completes and checks the keys of a stock file."""
    models: list[type[BaseModel]] = [StockFile, Estimation, Process, ValueTable, *COMPONENTS.values()]
    references, whole = models_json_schema([(model, "validation") for model in models])
    definitions = _with_values(whole["$defs"])

    def reference(model: type[BaseModel]) -> Document:
        return references[model, "validation"]

    for name, kind in COMPONENTS.items():
        definitions[reference(kind)["$ref"].split("/")[-1]]["properties"]["type"] = {"const": name}
    pieces = [_table({axis: {"type": "object", "additionalProperties": _VALUE}}, [axis]) for axis in AXES]
    curves = list(map(_curve_schema, CURVES))
    tables = [reference(Estimation), reference(Process), reference(ValueTable)]
    simple = [{"type": "number"}, {"type": "string"}, {"type": "array", "items": _VALUE}]
    definitions["Value"] = {"anyOf": [*simple, *tables, *pieces, *curves]}
    definitions["Stock"]["properties"]["process_error"]["anyOf"] = [_table(definitions["Process"]["properties"], [])]
    deviations = _table(definitions["Estimation"]["properties"] | {"sd": {"type": "number"}}, ["sd"])
    for table in ("Recruitment", "Initial"):
        definitions[table]["properties"]["deviations"]["anyOf"].append(deviations)
    stock = definitions["Stock"]
    stock["anyOf"] = [{"required": stock.pop("required")}, {"required": ["like"]}]
    del definitions["Component"]  # only its kinds can be stated
    top = definitions.pop("StockFile")
    components = [reference(kind) for kind in COMPONENTS.values()]
    top["properties"]["components"]["additionalProperties"] = {"anyOf": components}
    return {"$schema": _DIALECT, **top, "title": "assess stock file", "$defs": definitions}


def _curve_schema(name: str) -> Document:
    known = coefficients(CURVES[name])
    needed = [key for key, required in known.items() if required]
    keys = {"type": {"const": name}} | dict.fromkeys(known, _VALUE)
    table = _table(keys, needed if name == "power" else [*needed, "type"])
    return table | {"description": (CURVES[name].__doc__ or "").split("\n")[0]}


def _table(properties: Document, required: list[str]) -> Document:
    return {"type": "object", "properties": properties, "required": required, "additionalProperties": False}


def _with_values(schema: Any) -> Any:
    if isinstance(schema, list):
        return [_with_values(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    plain = {key: _with_values(item) for key, item in schema.items() if key != "x-value" and not _is_clutter(key, item)}
    return plain | _VALUE if "x-value" in schema else plain


def _is_clutter(key: str, item: object) -> bool:
    """Titles repeat the keys, and strict JSON has no infinity."""
    return (key == "title" and isinstance(item, str)) or (key == "default" and "inf" in repr(item))


def with_likeness(document: Document, where: str) -> Document:
    """The document in which each stock that is `like` another has every value that it does not state.

    A shared value is a formula that names the other stock's, so both have one parameter.
    """
    stocks = document.get("stocks")
    if not isinstance(stocks, dict):
        return document
    others = {name: own for name, own in stocks.items() if isinstance(own, dict) and "like" not in own}
    whole = dict(stocks)
    for name, own in stocks.items():
        if isinstance(own, dict) and "like" in own:
            if (other := str(own["like"])) not in others:
                cause = f"'{name}' is like '{other}', and no stock of that name is stated in full"
                raise InputError(cause, where, suggest(other, others))
            try:
                shared = _shared(others[other], validated(Stock, others[other]), ("stocks", other))
            except Findings:
                del whole[name]  # the other's faults are reported with its own lines
                continue
            whole[name] = _merged(shared, {key: item for key, item in own.items() if key != "like"}, depth=2)
    return document | {"stocks": whole}


def _shared(content: Any, read: object, path: Path) -> Any:
    if isinstance(read, Form) and path[2:] == ("process_error",):  # the errors are its own, and their size is shared
        return content | {key[0]: f"`{name_of((*path, *key))}`" for key in read.parts}
    if isinstance(read, Form):
        return f"`{name_of(path)}`"
    if isinstance(read, tuple) and read and isinstance(read[0], Section):
        if isinstance(content, list):
            return [_shared(item, own, (*path, i)) for i, (item, own) in enumerate(zip(content, read, strict=True))]
        read = read[0]
    if not isinstance(content, dict):
        return content
    parts = read if isinstance(read, dict) else vars(read) if isinstance(read, Section) else {}
    shared = {key: _shared(item, parts.get(key), (*path, key)) for key, item in content.items()}
    if isinstance(read, Recruitment):
        if read.type:
            shared["spawners"] = read.spawners or path[1]
        if read.bias_correction and read.deviation_sd:
            shared["bias_correction"] = shared["bias_correction"] | {"sd": read.deviation_sd}
    return shared


def _merged(shared: object, own: object, depth: int) -> object:
    if not (depth and isinstance(shared, dict) and isinstance(own, dict)):
        return own
    return shared | {key: _merged(shared.get(key), item, depth - 1) for key, item in own.items()}
