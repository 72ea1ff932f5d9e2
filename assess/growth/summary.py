"""A growth result for reading: as text, and as a page."""

import base64
from typing import Any

import numpy as np
import pandas as pd

from assess.growth.curve import CURVE
from assess.growth.fits import GrowthFits

MOST_ROWS = 40

_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>Growth</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 64em; margin: 2em auto; padding: 0 1em; color: #222 }
img { max-width: 100% } div { overflow-x: auto } table { border-collapse: collapse; margin-bottom: 1.5em }
th, td { padding: .15em .7em; text-align: right; border-bottom: 1px solid #ddd; white-space: nowrap }
.warning { border-left: 4px solid #D55E00; padding-left: .7em }
</style>
<h1>Growth from {{ result.settings.data }}</h1>
<p>{{ headline }}</p>
{% for warning in result.warnings %}<p class="warning">{{ warning }}</p>{% endfor %}
{% for note in result.notes %}<p>{{ note }}</p>{% endfor %}
<img alt="Fitted growth curves and their residuals" src="data:image/png;base64,{{ image }}">
{% for title, table in tables.items() %}<h2>{{ title }}</h2>
<div><table><tr>{% for column in table.columns %}<th>{{ column }}</th>{% endfor %}</tr>
{% for row in table.values %}<tr>{% for cell in row %}<td>{{ cell }}</td>{% endfor %}</tr>
{% endfor %}</table></div>
{% endfor %}</html>
"""


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """Cells as text, with the digits that matter in each column."""

    def text(value: Any, column: str) -> str:
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if not isinstance(value, float):
            return str(value)
        if np.isnan(value):
            return "-"
        if column.endswith(("aic", "dic", "likelihood", "pd")):
            return f"{value:.1f}"
        if column in ("fish", "ess", "replicates") or 1e4 <= abs(value) < 1e12:
            return f"{value:,.0f}"
        return f"{value:.3g}" if column.endswith("_se") else f"{value:.4f}" if column == "r_hat" else f"{value:.6g}"

    return pd.DataFrame({column: [text(value, column) for value in table[column]] for column in table})


def _headline(result: GrowthFits) -> str:
    fit = result.fits[result.chosen or next(iter(result.fits))]
    state = "" if result.converged else "\nA fit did not converge, or the data do not determine it: see the warnings."
    if result.chosen is None:
        return f"Von Bertalanffy growth, {len(result.fits)} fits.{state}"
    intervals = fit.interval_kind + f" for {', '.join(fit.profiles)}, otherwise normal" * (
        fit.interval_kind == "profile"
    )
    fish = f"{fit.statistics['fish']:,.0f} fish"
    return f"Von Bertalanffy growth of {fish}: {fit.method}.\n95% intervals: {intervals}.{state}"


def summary(result: GrowthFits) -> str:
    parts = [_headline(result)]
    if result.chosen is not None:
        estimates = result.estimates
        parts.append(readable(estimates[estimates["fit"] == result.chosen].drop(columns="fit")).to_string(index=False))
    if len(result.fits) > 1:
        overview = result.overview.drop(columns="log_likelihood", errors="ignore")
        parts.append(readable(overview).to_string(index=False, max_rows=MOST_ROWS))
    else:
        fit = result.select(next(iter(result.fits)))
        parts.append(readable(pd.DataFrame([fit.statistics])).to_string(index=False))
        if "linf" in fit.undetermined and "linf" in fit.profiles:
            points = fit.profiles["linf"]
            points = points[~points["deviance"].round(2).diff().eq(0) | (points.index == len(points) - 1)]
            shown = points.iloc[np.unique(np.linspace(0, len(points) - 1, 12).round().astype(int))].round(2)
            parts.append("Profile of Linf:\n" + readable(shown).to_string(index=False))
    if result.comparison is not None and len(result.comparison):
        parts.append(readable(result.comparison).to_string(index=False))
    return "\n\n".join([*parts, *result.notes])


def page(result: GrowthFits, image: bytes) -> str:
    import jinja2

    estimates = result.estimates
    if result.kind == "bayes":  # The spread is the same in every group.
        estimates = estimates[estimates["parameter"].isin(CURVE) | ~estimates["parameter"].duplicated()]
    tables = {"Fits": result.overview, "Comparison": result.comparison, "Estimates": estimates}
    return (
        jinja2.Environment(autoescape=True)
        .from_string(_PAGE)
        .render(
            result=result,
            headline=_headline(result),
            image=base64.b64encode(image).decode(),
            tables={title: readable(table) for title, table in tables.items() if table is not None},
        )
    )
