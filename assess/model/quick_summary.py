"""The scores and the last years of a run, without the cost of a whole result."""

import pandas as pd

from assess.autodiff import stack
from assess.engine.removals import understocking
from assess.engine.summary import f_kind, has_maturity, year_summary
from assess.model.model import Model
from assess.model.series import steps_by_year
from assess.model.text import YEARLY, changes_text, components_table, objective_text, years_table
from assess.results.tables import Table


def quick_summary(model: Model) -> tuple[list[Table | str], dict[str, object]]:
    """The paragraphs and tables for a terminal, and the content of `--json`."""
    objective, spec, units = model.problem, model.spec, model.spec.file.units
    x, _, failure = objective.at_mode(objective.start)
    report, years = objective.report(x), dict(list(steps_by_year(objective).items())[-3:])
    summaries = [year_summary(objective.run, steps) for steps in years.values()]
    rows = stack([stack([summary[name] for name in YEARLY], axis=1) for summary in summaries])
    removals = (part for step in objective.run.steps for parts in step.removals.values() for part in parts)
    amounts = stack([0.0, *[amount for part in removals for amount in understocking(part)]], axis=1)
    series, excess = objective.once([rows, amounts], x)
    last = pd.DataFrame(series, list(years), YEARLY)
    last["partial"] = ~last.index.isin(spec.file.time.whole_years())

    problems = [f"The objective is not known: {failure}"] if failure else []
    if excess.sum() > 0:
        text = (
            f"Understocking: fleets or predators want {excess.sum():.3g} {units.weight} more than the stocks can give."
        )
        problems.append(f"{text} The stock has collapsed." if series[-1, 0] < 1e-6 * excess.sum() else text)
    parts: list[Table | str] = [f"{spec.file.title or spec.name}: simulation"]
    if spec.changes:
        parts.append(changes_text(spec.changes))
    parts.append(objective_text(report["objective"], len(model.random)))
    if report["components"]:
        parts.append(components_table(pd.DataFrame(report["components"]).T[["score", "weight"]]))
    ssb_units = units.ssb or units.weight
    parts.append(years_table(last, units.weight, ssb_units, has_maturity=has_maturity(spec), f_kind=f_kind(spec)))
    return [*parts, *problems], report | {"warnings": model.warnings + problems, "notes": model.notes}
