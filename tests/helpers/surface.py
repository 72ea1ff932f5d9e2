"""The public surface, as lines of text. `python -m tests.helpers.surface` prints them."""

import inspect
from functools import cached_property

import assess
from tests.helpers.manual import all_commands


def _arguments(name, function):
    """An argument that can be given by position has its number. A line that ends in `required` may disappear."""
    for number, argument in enumerate(inspect.signature(function).parameters.values()):
        place = f" {number}" * (argument.kind == argument.POSITIONAL_OR_KEYWORD)
        if argument.kind in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL):
            yield f"{name}({'**' if argument.kind == argument.VAR_KEYWORD else '*'})"
        elif not argument.name.startswith("_") and argument.name != "self":
            default = "required" if argument.default is argument.empty else f"= {argument.default!r}"
            yield f"{name}({argument.name}{place}) {default}"


def _class(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("assess")]
    for member in sorted({key for base in own for key in (*vars(base), *vars(base).get("__annotations__", ()))}):
        if not member.startswith("_"):
            yield f"{name}.{member}"
            found = inspect.getattr_static(kind, member, None)
            if inspect.isfunction(found) and not isinstance(found, cached_property):
                yield from _arguments(f"{name}.{member}", found)


def surface():
    for module in (assess, assess.advice, assess.growth, assess.report, assess.scenarios):
        for key in module.__all__:
            name, found = f"{module.__name__}.{key}", getattr(module, key)
            yield name
            if inspect.isclass(found):
                yield from _class(name, found)
            if inspect.isfunction(found) or (inspect.isclass(found) and module is assess.advice):
                yield from _arguments(name, found)
    for name, command in all_commands().items():
        for option in command.params:
            for flag in (*option.opts, *option.secondary_opts):
                yield f"assess {name} {flag}" + " required" * option.required


def key_paths(content, above=""):
    """The dotted keys of a JSON object. The items of a list share one path."""
    if isinstance(content, dict):
        for key, item in content.items():
            yield above + key
            yield from key_paths(item, f"{above}{key}.")
    elif isinstance(content, list):
        for item in content:
            yield from key_paths(item, above)


if __name__ == "__main__":
    print(*surface(), sep="\n")
