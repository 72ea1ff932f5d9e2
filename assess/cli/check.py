"""assess check"""

from collections import Counter
from typing import Any

from assess.cli.common import CHANGES, Json, ModelArgument, Params, print_json, warn


def check(model: ModelArgument, params: Params = None, json: Json = False) -> None:
    """Validate a model, and summarise it, its files and its free parameters.

    Example: assess check my-stock
    """
    from assess.model.accounts import accounts_of
    from assess.model.bridge import bridge_json, bridge_text, verdict
    from assess.model.concerns import concerns
    from assess.model.model import bridged, load
    from assess.model.text import table_text
    from assess.spec.account import by_file
    from assess.spec.document import name_of

    found = load(model, params, changes=CHANGES.get(None))
    objective, spec = found.problem, found.spec
    notes, warnings = concerns(objective, objective.start, found.outputs.dataset(objective.start))
    at_start = [f"At the start values: {text}" for text in warnings if text not in found.warnings]
    # A fit moves away from poor start values, so they need action only where nothing is estimated.
    notes = list(dict.fromkeys([*found.notes, *notes, *(at_start if found.free else ())]))
    warnings = [*found.warnings, *(() if found.free else at_start)]
    x, _, failure = objective.at_mode(objective.start)
    (warnings if failure.startswith("no data") else notes).extend([f"At the start values, {failure}"] * bool(failure))
    report, points = objective.report(x), objective.points()
    accounts = by_file(accounts_of(objective))
    beside = bridged(found, model)
    at_estimates = bool(spec.reference and spec.reference.estimates)
    if beside is not None and at_estimates and not verdict(beside)[0]:
        warnings.append(verdict(beside)[1])
    warn(warnings)
    warn(notes, "Note")
    if json:
        for name, item in report["components"].items():
            item |= {"type": objective.components[name].type, "points": points.get(name, 0)}
        report |= {"years": list(spec.file.time.years), "free": found.free, "warnings": warnings, "notes": notes}
        report |= {"random": found.random} | ({} if beside is None else {"bridge": bridge_json(beside)})
        print_json(report | {"files": {account.file: account.as_json() for account in accounts}})
        return

    def years_of(name: str) -> str:
        years = objective.terms[name].labels.get("year")
        return "" if years is None else f"{years.min()}-{years.max()}"

    time = spec.file.time
    print(
        f"{spec.file.title or spec.name}: {time.years[0]}-{time.years[1]}, "
        f"{len(time.steps)} step(s) a year, {len(spec.areas)} area(s)"
    )
    sections: dict[tuple[str, ...], list[Any]] = {
        ("stock", "ages", "lengths"): [
            (name, f"{s.ages[0]}-{s.ages[1]}", _lengths_text(s.lengths) if s.has_lengths else "none")
            for name, s in spec.file.stocks.items()
        ],
        ("fleet", "driven by"): [(name, fleet.control or "(a survey)") for name, fleet in spec.file.fleets.items()],
        ("file", "rows read", "used", "skipped"): [
            (own.file, f"{own.read:,}", f"{own.used:,}", f"{own.read - own.used:,}") for own in accounts
        ],
        ("component", "type", "years", "data points", "weight", "score at start"): [
            (
                name,
                objective.components[name].type,
                years_of(name),
                f"{points.get(name, 0):,}",
                item["weight"],
                item["score"],
            )
            for name, item in report["components"].items()
        ],
        ("free parameter", "start", "lower", "upper"): list(
            zip(found.free, found.start, found.lower, found.upper, strict=True)
        ),
    }
    counts = Counter(name_of(own.form.path) for own in objective.parameters.free if own.random)
    sections["random value", "process", "effects"] = [
        (name, spec.forms[name].settings.random, f"{count:,}")  # type: ignore[attr-defined]
        for name, count in counts.items()
    ]
    for header, rows in sections.items():
        print(f"\n{table_text(header, rows)}" if rows else "", end="\n" * bool(rows))
    if beside is not None:
        values = "its own estimates" if at_estimates else "the start values"
        print(f"\nBeside {beside.attrs['other_program']}, at {values}:\n{bridge_text(beside)}")
    print(f"\nThe model is valid, with {len(found.free)} free parameters and {len(warnings)} warning(s).")


def _lengths_text(edges: tuple[float, ...]) -> str:
    return f"{edges[0]:g}-{edges[-1]:g} by {edges[1] - edges[0]:g}"
