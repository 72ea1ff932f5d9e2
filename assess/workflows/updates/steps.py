"""The models that lead from last year's to this year's, one change at a time."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from assess.model.differences import NEW, REVISED, SETTING, Difference, earlier
from assess.model.extension import spans_moved
from assess.spec.document import edited, entry, name_of
from assess.spec.section import Path
from assess.spec.specification import Specification


class Step(NamedTuple):
    """What it takes from this year's model."""

    label: str
    entries: tuple[Path, ...] = ()
    tables: tuple[Path, ...] = ()
    only_old_rows: bool = False


def extended_to_its_data(old: Specification, new: Specification) -> Specification:
    """Years that the user left as they were last year move on: the model's own, and the spans of its parameters."""
    end = old.years[-1]
    if new.years[-1] == end and (more := _last_catch(new, end) - min(_last_catch(old, end), end)) > 0:
        new = _edited(new, {("time", "years"): [new.years[0], end + more]})
    if new.years[-1] <= end:
        return new
    moved = spans_moved(old, new.years[-1] - end, _last_catch(new, end))
    left = {path: years for path, years in moved if entry(new.document, path) == entry(old.document, path)}
    return _edited(new, left)


def _edited(spec: Specification, changes: dict[Path, object]) -> Specification:
    """Unlike `with_values`, it keeps the start values of a parameter whose years change."""
    return replace(spec, document=edited(spec.document, changes), reference=None) if changes else spec


def _is_of_the_catch(spec: Specification, path: Path) -> bool:
    fleets = spec.file.fleets
    if path[0] == "components":
        own = spec.data_components[str(path[1])]
        return (
            path[2] == "data"
            and own.type in ("catch", "log-normal")
            and any(fleets[n].control for n in own.fleet or ())
        )
    return path[0] == "fleets" and path[2] == fleets[str(path[1])].control


def _last_catch(spec: Specification, default: int) -> int:
    tables = (
        rows for path, rows in spec.tables.items() if "year" in rows and len(rows) and _is_of_the_catch(spec, path)
    )
    return max((int(rows["year"].max()) for rows in tables), default=default)


def steps_between(old: Specification, new: Specification, found: list[Difference]) -> list[Step]:
    """Revisions by table; then the new years with their catch; each fleet's new samples; and last the settings."""
    revised = dict.fromkeys(own.path for own in found if own.kind == REVISED)
    steps = [Step(f"revised {_name(path)}", (), (path,), True) for path in revised]
    settings = list(dict.fromkeys(own.path for own in found if own.kind == SETTING))
    longer = new.years[-1] > old.years[-1]
    of_time = [path for path in settings if longer and (path[0] == "time" or path[-1] == "years")]
    of_time += [
        path for path in settings if longer and path[0] == "parameters" and entry(old.document, path[:2]) is None
    ]
    sampled, needed = defaultdict[str, list[Path]](list), []
    for path in (path for path in new.tables if path in old.tables):
        if path[0] != "components" or _is_of_the_catch(new, path):
            needed.append(path)
        elif not earlier(new.tables[path], old.tables[path], old.years[-1]).all():
            sampled[", ".join(new.data_components[str(path[1])].fleet or [str(path[1])])].append(path)
    if longer or any(own.kind == NEW and own.path in needed for own in found):
        steps.append(Step(f"years to {new.years[-1]}, and their catch", tuple(of_time), tuple(needed)))
    steps += [Step(f"new data of {name}", (), tuple(paths)) for name, paths in sampled.items()]
    by_owner = defaultdict[Path, list[Path]](list)
    for path in (path for path in settings if path not in of_time and path != ("title",)):
        by_owner[path[:3] if path[0] in ("stocks", "fleets") else path[:2]].append(path)
    return steps + [Step(f"changed {name_of(owner)}", tuple(paths)) for owner, paths in by_owner.items()]


def _name(path: Path) -> str:
    return name_of(path).removesuffix(".data")


def taken(spec: Specification, new: Specification, step: Step) -> Specification:
    """`spec` after this step. It may name what only a later step brings."""

    def changes(path: Path) -> bool:
        return any(path[: len(own)] == own or own[: len(path)] == path for own in step.entries)

    entries = [path for path in (*step.entries, *step.tables) if path != ("parameter_file",)]
    tables = {path: rows for path, rows in spec.tables.items() if not changes(path)}
    tables |= {path: rows for path, rows in new.tables.items() if changes(path) or path in step.tables}
    for path in step.tables if step.only_old_rows else ():
        tables[path] = new.tables[path].take(earlier(new.tables[path], spec.tables[path], spec.years[-1]))
    stated = {path: entry(new.document, path) for path in entries}
    document = edited(
        spec.document, stated | {("surveys", name): own for name, own in new.document.get("surveys", {}).items()}
    )
    names = tuple(f"{name_of(path[:-1] if path[-1] == 'years' else path)}." for path in step.entries)
    settings = {name: own for name, own in spec.settings.items() if not f"{name}.".startswith(names)}
    settings |= {name: own for name, own in new.settings.items() if f"{name}.".startswith(names)}
    settings = new.settings if ("parameter_file",) in step.entries else settings
    return replace(spec, document=document, tables=tables, surveys=spec.surveys | new.surveys, settings=settings)
