"""An evaluation in words, and as JSON."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import xarray as xr

from assess.errors import some
from assess.model.result import Result
from assess.model.text import table_text
from assess.results.units import short, shown_units
from assess.strategies.plan import ALL


def summary(dataset: xr.Dataset) -> str:
    factor, unit, of_ssb = shown_units(*[dataset[name].attrs["units"] for name in ("term_catch", "term_ssb")])
    long, sizes = dataset.sel(term="long"), dataset.sizes
    span = f"{long['term_first_year'].item()}-{long['term_last_year'].item()}"
    lines = [f"Replicates: {sizes['replicate']:,}, of {sizes['future_year']} years. In the long term, {span}:"]
    header = ("procedure", "risk (%)", f"catch ({unit})", "change (%)", f"SSB ({of_ssb})", "SSB bias (%)", "failed (%)")
    shown = {"term_catch": factor, "catch_change": 100, "term_ssb": factor, "ssb_bias": 100, "failed": 100}
    long["failed"] = dataset["failed"].sel(term="all", drop=True)

    def row(name: str, own: xr.Dataset) -> list[str]:
        error = f" ± {100 * own['risk_3_se'].item():.1f}" * bool(own["risk_3_se"] > 0)
        values = [round(own[key].item() * scale, 1 if scale == 100 else 6) + 0.0 for key, scale in shown.items()]
        return [name, f"{100 * own['risk_3'].item():.1f}{error}", *map(short, values)]

    for case in dataset["case"].values:
        rows = [row(name, long.sel(case=case, procedure=name)) for name in dataset["procedure"].values]
        title = "All operating models, weighted" if case == ALL else f"Operating model '{case}'"
        lines += ["", *[title] * (sizes["case"] > 1), table_text(header, rows)]
    meaning = "Risk is the highest yearly chance of SSB below the limit, with its Monte Carlo error."
    return "\n".join([*lines, "", meaning])


def remarks(dataset: xr.Dataset, problems: dict[str, str]) -> Iterator[str]:
    """Warnings. `problems` holds the cause of a failed refit for each procedure that had one."""
    for name, cause in problems.items():
        own = dataset.sel(procedure=name)
        failed, refits = own["procedure_failed"].item(), own["procedure_refits"].item()
        yield f"In '{name}', {failed:,} of {refits:,} refits failed, and its fallback set the catch. For one, {cause}"
    long = dataset.sel(term="long", case=ALL)
    risk, accepted, count = long["risk_3"], dataset.attrs["accepted_risk"], dataset.sizes["replicate"]
    # Where no replicate fell below the limit, the error is 0, and the rule of three takes its place.
    unsure = (abs(risk - accepted) < 2 * long["risk_3_se"]) | ((risk <= accepted) & (3 / count > accepted))
    if dataset.attrs["random"] and unsure.any():
        yield (
            f"With {count:,} replicate(s) it is not sure whether the risk is above {100 * accepted:g}% for "
            f"{some(dataset['procedure'].values[unsure.values])}. Run more, with -n."
        )
    if len(names := dataset["procedure"].values[(dataset["short"].sel(term="all", case=ALL) > 0.01).values]):
        yield f"Under {some(names)}, the fleets could not take what they aimed for in more than 1% of the years."


def headline(result: Result) -> dict[str, Any]:
    """What `--json` prints: for each procedure the long term over all operating models, and then each of those."""
    dataset, table = (
        result.dataset,
        result.tables()["performance"].set_index(["procedure", "operating_model", "term"]),
    )
    found: dict[str, Any] = {}
    for name in dataset["procedure"].values.tolist():
        own, long = dataset.sel(procedure=name), table.loc[(name, ALL, "long")]
        found[name] = {"risk": long["risk_3"], "risk_se": long["risk_3_se"], "catch": long["catch"], "ssb": long["ssb"]}
        found[name] |= {key: own[f"procedure_{key}"].item() for key in ("failed", "refits", "rule", "assessment")}
        cases = {case: table.loc[name].loc[case].to_dict("index") for case in dataset["case"].values.tolist()}
        found[name] |= {"terms": cases.pop(ALL), "operating_models": cases}
        if "trial" in dataset.dims and (chosen := (dataset["trial_procedure"] == name) & dataset["trial_chosen"]).any():
            found[name]["tuned_f"] = dataset["trial_f"][chosen].item()
    return {"replicates": dataset.sizes["replicate"], "seconds": dataset.attrs["seconds"], "procedures": found}
