"""Write the pages of this folder from the code. `mkdocs build` runs it, and a test holds the pages current."""

import inspect
import json
import re
from pathlib import Path

import typer

import assess
from assess.cli import app

HERE = Path(__file__).parent
NOTICE = "<!-- Written by generate.py, from the code. -->\n"
FORMS = {"Value": "value", "TableFile": "table", "ValueTable": "table", "EvenLengths": "grid"}
PLAIN = {"string": "text", "integer": "whole number", "boolean": "true or false", "object": "table of keys"}


def cell(text):
    return " ".join(str(text).split()).replace("|", "\\|")


def anchor(heading):
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def title_of(name, definitions):
    kind = definitions[name].get("properties", {}).get("type", {}).get("const")
    return f"Component {kind}" if kind else re.sub(r"(?<=.)([A-Z])", lambda found: f" {found[1].lower()}", name)


def forms(schema, definitions, named):
    """What may stand at a key. `named` collects the tables that it leads to."""
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        if name in FORMS:
            return [FORMS[name]]
        named.append(name)
        return [f"[{title_of(name, definitions).lower()}](#{anchor(title_of(name, definitions))})"]
    if "const" in schema or "enum" in schema:
        return [f"`{json.dumps(own)}`" for own in schema.get("enum", [schema.get("const")])]
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return list(dict.fromkeys(form for option in options for form in forms(option, definitions, named)))
    for key, word in (("items", "list of"), ("additionalProperties", "by name:")):
        if isinstance(schema.get(key), dict) and (inner := forms(schema[key], definitions, named)):
            return [f"{word} {', '.join(inner)}"]
    kind = schema.get("type", "null")
    return [] if kind == "null" else [PLAIN.get(kind, "list" if kind == "array" else kind)]


def key_table(properties, required, definitions, named):
    yield "| key | takes | default | meaning |\n|---|---|---|---|"
    for key, own in properties.items():
        default = own.get("default")
        shown = "needed" if key in required else "" if default in (None, [], {}, "") else f"`{json.dumps(default)}`"
        takes = "; ".join(forms(own, definitions, named))
        yield f"| `{key}` | {cell(takes)} | {shown} | {cell(own.get('description', ''))} |"


def keys_page():
    schema = assess.schema()
    definitions, named = schema["$defs"], []
    sampled = [own["properties"] for own in definitions.values() if {"type", "data"} <= set(own.get("properties", ()))]
    shared = {
        key: own for key, own in definitions["Catch"]["properties"].items() if all(key in other for other in sampled)
    }
    del shared["type"]
    yield "# Keys of a stock file\n\n[Stock files](../stock-files.md) explains values, tables and grids.\n"
    yield "## Top level\n"
    yield from key_table(schema["properties"], schema["required"], definitions, named)
    yield "\n## Components with data\n\nEach of them has these keys, beside its own.\n"
    yield from key_table(shared, ["data"], definitions, named)
    done, others = set(FORMS), list(definitions)
    while name := next((name for name in (*named, *others) if name not in done), None):
        done.add(name)
        own, below = definitions[name], []
        yield f"\n## {title_of(name, definitions)}\n\n{own.get('description', '')}\n"
        parts = [own, *own.get("anyOf", ())]
        properties = {key: item for part in parts for key, item in part.get("properties", {}).items()}
        if "type" in properties and "data" in properties:
            properties = {key: item for key, item in properties.items() if item != shared.get(key)}
        yield from key_table(properties, own.get("required", ()), definitions, below)
        named[:0] = below


def commands_page(group=None, path="assess"):
    yield from ["# Commands"] * (group is None)
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands_page(command, f"{path} {name}")
            continue
        text = re.sub(r"Example: (.*)", r"Example: `\1`", inspect.cleandoc(command.help).replace("\b", ""))
        yield f"\n## {path} {name}\n\n{text}\n\n| argument | default | meaning |\n|---|---|---|"
        for own in (own for own in command.params if not own.hidden):
            flags = ", ".join([*own.opts, *own.secondary_opts])
            default = "" if own.default is None or own.default is False else own.default
            flags = flags if flags[0] == "-" else own.metavar or flags.upper()
            yield f"| `{flags}` | {default} | {cell(own.help or '')} |"


def signature(function):
    found = inspect.signature(function)
    own = [
        item.replace(annotation=item.empty)
        for name, item in found.parameters.items()
        if name != "self" and name[0] != "_"
    ]
    return re.sub(r" at 0x\w+", "", str(found.replace(parameters=own, return_annotation=found.empty)))


def described(name, found):
    summary, *sections = re.split(r"\n+(\w+)\n-{3,}\n", inspect.getdoc(found) or "")
    yield f"\n### {name}\n"
    yield from [f"`{name}{signature(found)}`\n"] if inspect.isfunction(found) else ()
    yield summary
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            yield f"\n```pycon\n{text}\n```"
            continue
        yield f"\n| {title.lower()} | meaning |\n|---|---|"
        for head, body in re.findall(r"^(\S.*)((?:\n .*)*)", text, flags=re.M):
            yield f"| `{cell(head)}` | {cell(body)} |"
    members = [(key, own) for key, own in vars(found).items() if key[0] != "_"] if inspect.isclass(found) else []
    members = [
        (key, own) for key, own in members if inspect.isfunction(own) or hasattr(own, "fget") or hasattr(own, "func")
    ]
    yield from ["\n| member | meaning |\n|---|---|"] * bool(members)
    for key, own in members:
        yield f"| `{cell(key + signature(own) if inspect.isfunction(own) else key)}` | {cell(own.__doc__ or '')} |"


def python_page():
    yield "# Python"
    seen = []
    for module in (assess, assess.advice, assess.scenarios, assess.report, assess.growth):
        yield f"\n## {module.__name__}"
        for name in module.__all__:
            if callable(found := getattr(module, name)) and found not in seen:
                seen.append(found)
                yield from described(f"{module.__name__}.{name}", found)


def pages():
    made = {"keys.md": keys_page(), "commands.md": commands_page(), "python.md": python_page()}
    return {name: NOTICE + "\n".join(lines) + "\n" for name, lines in made.items()}


def on_pre_build(**_):
    for name, text in pages().items():
        if not (HERE / name).exists() or (HERE / name).read_text(encoding="utf-8") != text:
            (HERE / name).write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    on_pre_build()
