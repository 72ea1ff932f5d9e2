"""The scores and the last years of a run, without the cost of a whole result."""

from typing import Any

from assess.autodiff import stack
from assess.engine.removals import understocking
from assess.engine.summary import f_kind, has_maturity, year_summary
from assess.model.model import Model
from assess.model.series import steps_by_year
from assess.model.text import changes_text, components_text, objective_text, years_text


def glance(model: Model) -> tuple[str, dict[str, Any]]:
    """Text for a terminal, and the content of `--json`."""
    objective, spec = model.problem, model.spec
    x, _, failure = objective.at_mode(objective.start)
    report, years = objective.report(x), dict(list(steps_by_year(objective).items())[-3:])
    summaries = [year_summary(objective.run, steps) for steps in years.values()]
    rows = stack(
        [stack([summary[name] for name in ("ssb", "recruits", "catch", "f")], axis=1) for summary in summaries]
    )
    parts = (part for step in objective.run.steps for parts in step.removals.values() for part in parts)
    rows, excess = objective.once(
        [rows, stack([0.0, *[amount for part in parts for amount in understocking(part)]], axis=1)], x
    )
    weight, warnings = spec.file.units.weight, model.warnings
    lines = [f"{spec.file.title or spec.name}: simulation", objective_text(report["objective"], len(model.random))]
    lines[1:1] = [changes_text(spec.changes)] * bool(spec.changes)
    if failure:
        warnings.append(f"The objective is not known: {failure}")
        lines.append(warnings[-1])
    lines += [components_text(report["components"])] if report["components"] else []
    partial = [year not in spec.file.time.whole_years() for year in years]
    lines += [
        "",
        years_text(
            zip(years, partial, *rows.T.tolist(), strict=True),
            (weight, spec.file.units.ssb),
            has_maturity(spec),
            f_kind(spec),
        ),
    ]
    if excess.sum() > 0:
        warnings.append(
            f"Understocking: fleets or predators want {excess.sum():.3g} {weight} more than the stocks can give."
            + " The stock has collapsed." * bool(rows[-1, 0] < 1e-6 * excess.sum())
        )
        lines.append(warnings[-1])
    return "\n".join(lines), report | {"warnings": warnings, "notes": model.notes}
