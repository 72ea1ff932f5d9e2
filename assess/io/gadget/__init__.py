"""A Gadget 2 model, from its main file, as a specification. Nothing outside this package knows a Gadget keyword."""

import math
from pathlib import Path

from assess.errors import InputError, Problems, some
from assess.io.gadget.fleets import read_fleets, read_foods
from assess.io.gadget.folding import folded
from assess.io.gadget.likelihood import group_indices, read_components
from assess.io.gadget.runs import is_parameter_file, parameter_file_text, read_gadget_output, read_parameter_file
from assess.io.gadget.stocks import read_stocks
from assess.io.gadget.switches import overlaid, settings_under, switch_names, under_own_names
from assess.io.gadget.tags import read_tags
from assess.io.gadget.translation import Translation
from assess.io.gadget.words import Words, is_number
from assess.io.importing import Placed
from assess.io.text import resolve
from assess.spec.grids import Time
from assess.spec.section import Findings, validated
from assess.spec.specification import Setting, Specification
from assess.spec.stockfile import FORMAT

__all__ = [
    "FORMAT",
    "folded",
    "is_main_file",
    "is_parameter_file",
    "parameter_file_text",
    "read_gadget_model",
    "read_gadget_output",
    "read_parameter_file",
    "settings_under",
    "switch_names",
    "under_own_names",
]


def is_main_file(path: Path) -> bool:
    return Words.read(path).peek() == "timefile"


def read_gadget_model(path: Path, name: str, given: dict[str, Setting]) -> Specification:
    """`given` holds the values of the switches. Bounds that it lacks come from a parameter file beside the model."""
    words = Words.read(path)
    time_file = words.after("timefile").word("the name of a file")
    model = Translation(_folder_of(path, time_file), given)
    if not given or any(setting.lower is None for setting in given.values()):
        model = _with_own_parameter_file(path, model.folder, given)
    time = _read_time(model, model.open(words, time_file))
    _read_areas(model, model.open(words.after("areafile")))
    if printers := words.after("printfiles", "printfile").until("[stock]"):
        model.unused(f"{words.where}: the printers in {some(printers)} are ignored; results hold what they print.")
    stocks = _files(model, words, "[stock]", "stockfiles")
    if not stocks:
        words.fail("the model has no stock", "Name its file after 'stockfiles'.")
    tags = _files(model, words, "[tagging]", "tagfiles")
    for file in _files(model, words, "[otherfood]", "otherfoodfiles"):
        read_foods(model, file)
    read_stocks(model, stocks)
    for file in tags:
        read_tags(model, file)
    for file in _files(model, words, "[fleet]", "fleetfiles"):
        read_fleets(model, file)
    model.warn_of_unowned_amounts()
    components: dict[str, Placed] = {}
    for file in _files(model, words, "[likelihood]", "likelihoodfiles"):
        read_components(model, file, components)
    words.end()
    group_indices(components)
    has_predators = any("predation" in stock for stock in model.stocks.values())
    for stock in model.stocks.values():
        if not has_predators and "energy" in stock and is_number(stock["energy"].text):
            del stock["energy"]
    content = {
        "conventions": "gadget",
        "areas": model.areas if len(model.areas) > 1 else None,
        "time": time,
        "stocks": model.stocks,
        "foods": model.foods or None,
        "fleets": model.fleets or None,
        "quotas": model.quotas or None,
        "tags": model.tags or None,
        "components": components or None,
        "parameters": _parameters(model, path) or None,
    }
    model.files.insert(0, path)
    model.accounts = [checks.finished() for checks in model.filters]
    return model.specification(model.folder.resolve().name or name, path, content)


def _folder_of(path: Path, time_file: str) -> Path:
    """A main file names its files from the model's folder, which may lie above it."""
    folders = [path.parent, *path.resolve().parents[1:3]]
    for folder in folders:
        with Problems().collect():
            resolve(folder, time_file)
            return folder
    return path.parent


def _with_own_parameter_file(main: Path, folder: Path, given: dict[str, Setting]) -> Translation:
    usual = [main.with_name(f"params{main.suffix or '.in'}"), folder / "params.in"]
    files = dict.fromkeys([*usual, *sorted(folder.glob("param*"))])
    found = [file for file in files if file.is_file() and is_parameter_file(file)]
    settings, notes = read_parameter_file(found[0]) if found else ({}, [])
    own = {name.lower(): name for name in settings}
    for name, setting in given.items():
        name = own.get(name.lower(), name)
        settings[name] = overlaid(settings.get(name, setting), setting)
    model = Translation(folder, settings)
    model.files += found[:1]
    model.remarks += notes
    if found and not given:
        text = f"Parameters are from {found[0]}; --params names another file."
        if found[1:]:
            model.warn("several-parameter-files", f"{text} Also there: {some(file.name for file in found[1:])}.")
        else:
            model.note("parameter-file-found", text)
    return model


def _files(model: Translation, words: Words, section: str, keyword: str) -> list[Words]:
    files = []
    if words.after(section).has(keyword):
        while words and not words.peek().startswith("["):
            files.append(model.open(words))
    return files


def _read_time(model: Translation, words: Words) -> Placed:
    keywords = ("firstyear", "firststep", "lastyear", "laststep")
    first, first_step, last, last_step = (words.after(keyword).whole() for keyword in keywords)
    count = words.after("notimesteps").whole()
    time = Placed(words.where, years=[first, last], steps=[words.number() for _ in range(count)])
    if first_step != 1:
        time["first_step"] = first_step
    if last_step != count:
        time["last_step"] = last_step
    if words.has("nrofsubsteps"):
        time.put("substeps", [words.whole() for _ in range(count)], words)
    words.end()
    try:
        model.time = validated(Time, dict(time))
    except Findings as error:
        raise InputError(error.found[0][1], words.where, error.found[0][2]) from None
    model.times = {(now.year, now.step) for now in model.time.moments()}
    return time


def _read_areas(model: Translation, words: Words) -> None:
    model.areas = [str(area) for area in words.after("areas").wholes()]
    if len(set(model.areas)) < len(model.areas):
        words.fail("an area is listed twice", "Remove one.")
    words.after("size").until("temperature")
    words.choice("temperature")
    model.area_file = words


def _parameters(model: Translation, main: Path) -> Placed:
    """The switches, in the order of the parameter file, and then the other named values."""
    parameters, order = Placed(str(main)), {name: position for position, name in enumerate(model.settings)}
    for name, default, where in sorted(model.switches.values(), key=lambda switch: order.get(switch[0], len(order))):
        setting = model.settings.get(name, Setting(default, estimate=not model.settings))
        lower = -math.inf if setting.lower is None else setting.lower
        upper = math.inf if setting.upper is None else setting.upper
        bounds = [lower, upper] if math.isfinite(lower) or math.isfinite(upper) else None
        estimate = False if setting.estimate is False else None
        parameters[name] = {"start": setting.value, "bounds": bounds, "estimate": estimate}
        parameters.places[name] = setting.where or where
    if unset := [name for name, *_ in model.switches.values() if name not in model.settings]:
        source = "are not in the parameter file" if model.settings else "have no parameter file (--params)"
        model.imitates(f"The switches {some(unset)} {source}. As in Gadget, each is 1, or the number before its #.")
    if unused := [name for name in model.settings if name.lower() not in model.switches]:
        model.unused(f"The model does not use the switches {some(unused)} of the parameter file.")
    parameters |= model.named
    parameters.places |= model.named.places
    return parameters
