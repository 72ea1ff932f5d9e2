"""From a Stock Synthesis folder to a specification."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from assess.errors import InputError, Problems
from assess.io.synthesis import observations
from assess.io.synthesis.adjustments import adjust
from assess.io.synthesis.biology import Weights, stocks_of
from assess.io.synthesis.control import Control, Line, read_control
from assess.io.synthesis.data import Data, read_data
from assess.io.synthesis.draft import Draft, fixed_prior, prior_of
from assess.io.synthesis.estimates import apply_estimates, estimated_beside, read_summary
from assess.io.synthesis.recruitment import add_recruitment
from assess.io.synthesis.selectivity import add_fleets
from assess.io.synthesis.starter import Forecast, read_forecast, read_starter
from assess.io.synthesis.words import REMEDY, Stopped, Words
from assess.io.text import resolve
from assess.spec.formula import quoted
from assess.spec.specification import Reference, Specification

_SOFT_BOUND = 0.001
_NOT_SCORES = ("TOTAL_LogL", "Sum_recdevs")


def is_starter(path: Path) -> bool:
    return path.name.lower() == "starter.ss"


def is_estimates(path: Path) -> bool:
    return path.suffix.lower() == ".par"


def _beside(starter: Path, *names: str) -> Path | None:
    return next(
        (file for name in names for file in sorted(starter.parent.iterdir()) if file.name.lower() == name), None
    )


def read_synthesis_model(path: Path, name: str, estimates: Path | None) -> Specification:
    """At the values of the control file, or of a .par file. Everything that is not supported is refused at once."""
    problems, files = Problems(), [path]

    def opened(file: str) -> Words:
        files.append(resolve(path.parent, file, str(path)))
        return Words(files[-1], problems)

    with suppress(Stopped), problems.collect():
        starter = read_starter(Words(path, problems))
        read_data(data := Data(opened(starter.data)))
        forecast = read_forecast(words := opened("forecast.ss"))
        read_control(control := Control(opened(starter.control), data))
        if forecast.base and (control.deviations is None or control.deviations.main[-1] < data.years[-1]):
            words.refuse(f"{forecast.base}, which also acts in the years after the main deviations", forecast.line)
        if estimates is None and starter.from_estimates:
            estimates = _beside(path, "ss3.par", "ss.par") or resolve(path.parent, "ss3.par", str(path))
        deviations = apply_estimates(estimates, control) if estimates else {}
        draft = Draft(starter, control)
        draft.notes += adjust(starter, control, forecast)
        document = _document(
            draft, Weights(opened("wtatage.ss"), draft) if control.tables_of_weight else None, forecast, deviations
        )
    if refused := [error for error in problems.found if error.cause.startswith("not supported")]:
        problems.found = [*_grouped(refused), InputError(REMEDY)]  # what fails after those follows from them
    problems.raise_any()
    places: dict[Any, str] = {(): str(path)} | {
        ("parameters", own): control.words.where(line.row.line) for line, own in draft.names.items()
    }
    spec = Specification(
        name, document, places, draft.tables, settings=draft.settings, files=tuple(files), notes=tuple(draft.notes)
    )
    if summary := _beside(path, "ss_summary.sso"):
        scores, series = read_summary(summary)
        groups = {
            label: (score, tuple(draft.groups.get(label, ())))
            for label, score in scores.items()
            if label not in _NOT_SCORES
        }
        total = {"TOTAL_LogL": (scores["TOTAL_LogL"], tuple(draft.components))} if "TOTAL_LogL" in scores else {}
        spec = replace(
            spec,
            reference=Reference(
                "Stock Synthesis",
                summary,
                groups | total,
                series,
                _beside(path, "ss3.par", "ss.par"),
                estimated=estimated_beside(summary, draft),
            ),
        )
    return spec


def _grouped(refused: list[InputError]) -> list[InputError]:
    """A setting that many rows have is named once, at the first."""
    alike: dict[str, list[InputError]] = {}
    for error in refused:
        alike.setdefault(error.cause, []).append(error)
    return [
        InputError(cause + f" (and in {len(own) - 1} more lines)" * bool(own[1:]), own[0].where)
        for cause, own in alike.items()
    ]


def _document(draft: Draft, weights: Weights | None, forecast: Forecast, deviations: dict[str, Any]) -> dict[str, Any]:
    data, control = draft.data, draft.control
    add_fleets(draft, weights)
    for add in (
        observations.add_indices,
        observations.add_discards,
        observations.add_mean_sizes,
        observations.add_compositions,
        observations.add_sizes_at_age,
    ):
        add(draft)
    by_length = any("lengths" in own or own["type"] == "mean-length" for own in draft.components.values())
    stocks = stocks_of(draft, weights, with_lengths=by_length or not weights)
    add_recruitment(draft, stocks, forecast, deviations)
    _add_priors(draft)
    draft.notes.append(
        "forecast.ss is read for its recruits alone: `assess reference-points` and `assess project` give advice."
    )
    draft.notes.append(
        "Variance adjustments are applied to sample sizes and sds. Lambdas are the weights of the last phase."
    )
    eggs = not weights and "spawning_weight" in next(iter(stocks.values()))
    return {
        "format": 1,
        "conventions": "synthesis",
        "units": {"weight": "t", "numbers": "thousand fish"} | ({"ssb": "units of spawning output"} if eggs else {}),
        "time": {"years": [data.years[0], data.years[-1]]},
        "parameters": draft.parameters,
        "stocks": stocks,
        "fleets": {
            name: own | ({"max_f": control.options["max_f"]} if own.get("catch_equation") == "baranov" else {})
            for name, own in draft.fleets.items()
        },
        "components": draft.components,
    }


def _derived_priors(draft: Draft, counted: list[Line]) -> dict[str, Any]:
    """The program overwrites a catchability that floats or mirrors another, and takes its prior at the new value."""
    found: dict[str, dict[str, Any]] = {"log_catchabilities": {}, "values": {}}
    for number, (setup, lines) in draft.control.catchability.items():
        line, name = lines["log_q"], draft.data.fleets[number - 1].name
        if line not in counted or (prior := prior_of(line)) is None:
            continue
        prior |= {"bounds": [line["low"], line["high"]]} if prior.get("type") in ("beta", "edges") else {}
        if line in draft.floating:
            found["log_catchabilities"][draft.floating[line]] = prior
        elif line in draft.mirrors:
            found["values"][name] = prior | {"of": quoted(draft.names[draft.mirrors[line]])}
        elif setup.values[5] or setup.values[1] == 2:
            draft.control.words.refuse("a prior on a derived catchability whose index is not scored", line.row.line)
    return {key: own for key, own in found.items() if own}


def _add_priors(draft: Draft) -> None:
    control, lines = draft.control, [line for part in draft.control.parts.values() for line in part]
    if idle := [
        str(line.row.line)
        for line in lines
        if draft.is_free(line) and line not in draft.names and line not in draft.mirrors
    ]:
        draft.notes.append(
            f"{control.words.path.name}: the parameters in lines {', '.join(idle)} act on nothing, and stay fixed."
        )
    free = [line for line in lines if draft.is_free(line) and line in draft.names]
    counted = [line for line in lines if line not in free and (draft.starter.fixed_priors or draft.is_free(line))]
    derived = _derived_priors(draft, counted)
    constant = 2 * sum(fixed_prior(line) for line in counted if line not in draft.floating | draft.mirrors)
    content = {"type": "priors"} | ({"constant": constant} if constant else {}) | derived
    draft.add("Parm_priors", "priors", content, control.lambdas.get((11, 0), 1))
    if draft.deviations:
        draft.add(
            "Parm_devs",
            "parameter_deviations",
            {"type": "priors", "parameters": draft.deviations},
            control.lambdas.get((12, 0), 1),
        )
    if draft.starter.soft_bounds and (
        names := [draft.names[line] for line in free if line in control.parts.get("selectivity", ()) and line["phase"]]
    ):
        draft.add(
            "Parm_softbounds", "soft_bounds", {"type": "soft-bounds", "parameters": names, "strength": _SOFT_BOUND}
        )
