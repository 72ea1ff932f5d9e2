"""Changes to a specification that the operating and the estimation model both need."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from assess.errors import InputError
from assess.model.model import Model
from assess.model.objective import Objective
from assess.spec.document import name_of, written_path
from assess.spec.references import reached
from assess.spec.section import Path
from assess.spec.specification import Setting, Specification
from assess.spec.tables import Rows
from assess.spec.values import Form

Edits: TypeAlias = dict[str | Path, object]  # new entries of a stock file by their paths; None removes one
Columns: TypeAlias = Mapping[str, ArrayLike]


def rounded(number: float, digits: int = 2) -> float:
    return float(f"{number:.{digits}g}")


def free_name(name: str, taken: Iterable[str]) -> str:
    names = set(taken)
    return next(own for n in range(len(names) + 1) if (own := f"{name}_{n + 1}" if n else name) not in names)


def with_tables(spec: Specification, tables: Mapping[Path, Columns], **options: object) -> Specification:
    """A copy in which each of these entries is a table of values, held in memory."""
    files = {path: f"{name_of(path)}.csv" for path in tables}
    spec = spec.with_values({path: {"file": file, **options} for path, file in files.items()})
    rows = {path: Rows(files[path], {key: np.asarray(item) for key, item in tables[path].items()}) for path in tables}
    return replace(spec, tables=spec.tables | rows)


def with_values_stated(objective: Objective) -> Specification:
    """The model without its data, and with the values from any parameter file or fit in the stock file itself."""
    spec, changes, members = objective.spec, Edits(), {}
    for parameter in objective.parameters.all:
        value, bounds, free = parameter.value, [parameter.lower, parameter.upper], parameter.slot is not None
        if parameter.member:
            members[parameter.name] = Setting(value, parameter.lower, parameter.upper, free)
        elif free:
            limits = {"bounds": bounds} if any(map(math.isfinite, bounds)) else {}
            prior = {"prior": parameter.prior.model_dump(exclude_unset=True)} if parameter.prior else {}
            changes[parameter.form.path] = {"start": value, **limits, **prior}
        else:
            changes[parameter.form.path] = np.asarray(objective.run.values.of(parameter), float).item()
    changes = {path: content for path, content in changes.items() if path[0] != "components"}
    changes |= dict.fromkeys([("components",), ("surveys",), ("fit",), ("parameter_file",)])
    return replace(spec.with_values(changes), settings=members, notes=(), warnings=())


def forms_under(spec: Specification, paths: Iterable[Path]) -> set[Form]:
    """The values at or below these entries, and all that their formulas name."""
    starts = {written_path(spec.document, path) for path in paths}
    forms = spec.all_forms()
    return reached(spec, (own for own in forms if any(own.path[:n] in starts for n in range(len(own.path) + 1))))


def without_unused(spec: Specification) -> Specification:
    """Without the entries of [parameters] that nothing names any more."""
    used = forms_under(spec, [(key,) for key in spec.document if key != "parameters"])
    unused = [name for name, form in spec.file.parameters.items() if form not in used]
    if len(unused) == len(spec.file.parameters):
        kept = spec.with_values({("parameters",): None})
    else:
        kept = spec.with_values({("parameters", name): None for name in unused})
    families = tuple(f"{name_of(form.path)}." for form in used)
    return replace(kept, settings={name: item for name, item in spec.settings.items() if name.startswith(families)})


OF_TAGS = ("recaptures", "recapture-length")


def refuse_quotas(spec: Specification) -> None:
    """Quotas would replace the fishing that a scenario or a procedure sets."""
    if names := list(spec.file.quotas):
        cause = f"the quota '{names[0]}' sets the landings of this model, so nothing else can"
        raise InputError(cause, spec.where(("quotas", names[0])), "Remove it, and the years that it projects.")


def without_tags(model: Model) -> Model:
    """Tags do not act on the stock."""
    spec = model.spec
    scored = [("components", name) for name, own in spec.file.components.items() if own.type in OF_TAGS]
    return Model(without_unused(spec.with_values(dict.fromkeys([("tags",), *scored]))))
