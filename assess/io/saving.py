"""A specification as the files of a folder: model.toml and plain CSV tables."""

import hashlib
import itertools
import math
from functools import partial

import numpy as np
import pandas as pd

from assess.io.hauls import plain_survey, to_frames
from assess.io.output import csv_text, safe_name
from assess.io.toml import toml_text
from assess.spec.document import edited, entry, name_of
from assess.spec.section import Document
from assess.spec.section import Path as KeyPath
from assess.spec.specification import Specification
from assess.spec.surveys import Samples
from assess.spec.tables import Rows
from assess.spec.values import Estimate, Fixed, Lookup

_PARTS_OF_A_STOCK = (
    "growth",
    "maturation",
    "transition",
    "straying",
    "spawning",
    "initial",
    "recruitment",
    "migration",
    "diffusion",
    "predation",
)


def stock_files(spec: Specification) -> dict[str, str]:
    """The text of each file, by its path in the folder. Reading them gives the same model."""
    frames: dict[str, pd.DataFrame] = {}
    changes = _value_tables(spec, frames) | _parameters(spec, frames)
    for name, component in spec.data_components.items():
        for key in ("data", *component.side_tables()):
            if not isinstance(getattr(component, key), Samples):
                path = ("components", name, key)
                file = _add(frames, name if key == "data" else f"{name}_{key}", _frame(spec.tables[path]))
                changes[path] = {"file": file, "checked": True} if getattr(component, key).checked else file
    for name in spec.file.surveys:
        hauls = spec.surveys[name]
        haul_rows, fish_rows = to_frames(hauls)
        survey = plain_survey(hauls, _add(frames, f"{name}_hauls", haul_rows), _add(frames, f"{name}_fish", fish_rows))
        changes["surveys", name] = survey.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    document = edited(spec.document, changes)
    text = toml_text(document, partial(_is_section, document))
    return {"model.toml": text} | {file: csv_text(frame) for file, frame in frames.items()}


def digest(files: dict[str, str]) -> str:
    return hashlib.sha256(repr(sorted(files.items())).encode()).hexdigest()


def _is_section(document: Document, path: KeyPath) -> bool:
    if path[0] == "stocks" and len(path) == 3 and list(entry(document, path)) == ["numbers"]:
        return False
    if path[0] in ("stocks", "fleets", "foods", "quotas", "tags", "surveys", "components"):
        parts = {"stocks": _PARTS_OF_A_STOCK, "components": ("prey",)}.get(str(path[0]), ())
        return len(path) <= 2 or (len(path) == 3 and path[2] in parts) or path[2:] == ("predation", "prey")
    return len(path) == 1


def _frame(rows: Rows) -> pd.DataFrame:
    frame = pd.DataFrame(rows.columns)
    if "age_to" in frame:
        last = frame.pop("age_to")
        frame["age"] = frame["age"].astype(str) + np.where(last > frame["age"], "-" + last.astype(str), "")
    if "plus" in frame:
        frame["age"] = frame["age"].astype(str) + np.where(frame.pop("plus") > 0, "+", "")
    return frame


def _add(frames: dict[str, pd.DataFrame], name: str, frame: pd.DataFrame) -> str:
    stem = safe_name(name.lower() if name.isascii() and f"data/{name.lower()}.csv" not in frames else name)
    numbered = (f"data/{stem}_{number}.csv" for number in itertools.count(2))
    file = next(file for file in itertools.chain([f"data/{stem}.csv"], numbered) if file not in frames)
    frames[file] = frame
    return file


def _value_tables(spec: Specification, frames: dict[str, pd.DataFrame]) -> dict[KeyPath, object]:
    """Values of one table of the stock file that have the same rows share a file, each in its own column."""
    changes: dict[KeyPath, object] = {}
    files: dict[object, str] = {}
    for form in (form for form in spec.all_forms() if isinstance(form, Lookup)):
        rows, column = spec.tables[form.path], form.path[-1]
        keys = _frame(rows).drop(columns="value")
        shared = form.path[0] == "stocks" and any(part in form.path[2:3] for part in ("initial", "recruitment"))
        shared &= column in ("numbers", "mean_length", "sd_length", "weight")
        group = (form.path[:-1], keys.to_csv()) if shared else form.path
        if group not in files:
            files[group] = _add(frames, name_of(form.path[:-1] if shared else form.path).replace(".", "_"), keys)
        frames[files[group]][column if shared else "value"] = rows["value"]
        options = {"formulas": True} if rows["value"].dtype == object else {}
        options |= form.table.model_dump(include={"absent", "checked", "repeat_last"}, exclude_defaults=True)
        changes[form.path] = {"file": files[group], **options} if options else files[group]
    return changes


def _parameters(spec: Specification, frames: dict[str, pd.DataFrame]) -> dict[KeyPath, object]:
    """Values from a parameter file go into the stock file, or into a table if they are one of several."""
    changes: dict[KeyPath, object] = {}
    members = []
    for name, setting in spec.settings.items():
        form = spec.forms.get(name)
        if isinstance(form, Fixed | Estimate):
            content = entry(spec.document, form.path)
            if content is None and isinstance(form, Estimate):  # it is estimated by default
                content = form.settings.model_dump(mode="json", exclude_defaults=True)
            content = dict(content) if isinstance(content, dict) else {"estimate": False}
            old = content.get("bounds", (-math.inf, math.inf))
            bounds = [
                old[side] if bound is None else bound for side, bound in enumerate((setting.lower, setting.upper))
            ]
            estimate = content.pop("estimate", True) if setting.estimate is None else setting.estimate
            content = {"start": 0, **content} | {"start": setting.value, "bounds": bounds, "estimate": estimate}
            content = {key: item for key, item in content.items() if item is not True and item != [-math.inf, math.inf]}
            changes[form.path] = setting.value if content.keys() == {"start", "estimate"} else content
        else:
            members.append((name, *setting[:4]))
    if members:
        frame = pd.DataFrame(members, columns=["name", "value", "lower", "upper", "estimate"])
        changes["parameter_file",] = _add(frames, "start_values", frame.dropna(axis=1, how="all"))
    return changes if members else changes | {("parameter_file",): None}
