"""Checks of a model's tables: rows that it does not use, years that they lack, and values in a wrong unit."""

from collections.abc import Iterator
from itertools import compress, pairwise

import numpy as np
import pandas as pd

from assess.autodiff import NEGLIGIBLE, Number, stack
from assess.engine.summary import amount
from assess.errors import some
from assess.model.checks.last_years import unstated_last_years
from assess.model.objective import Objective
from assess.results.remarks import Remark, warning
from assess.spec.account import Account, lines_text, spans_text
from assess.spec.tables import Rows
from assess.spec.values import Lookup

_USUAL_CONDITION = {"kg": 1e-5, "g": 1e-2, "t": 1e-8, "tonnes": 1e-8}  # weight / cm^3, within a factor of 10 for fish
# The least factor by which one year, and by which a lasting level, must stand out in each kind of series.
_LEAST_FACTORS = {"catch": (6.0, 50.0), "index": (100.0, 200.0), "weight": (5.0, 5.0), "effort": (6.0, 8.0)}
_KINDS_OF_VALUES = {"landings": "catch", "landed_numbers": "catch", "effort": "effort"}
_KINDS_OF_VALUES |= dict.fromkeys(("weight", "landed_weight"), "weight")
_APART = {"weight": ("fleet", "stock", "age", "length")}  # the columns that tell series apart, if not the first two
_NOISE_MULTIPLE = 5.0  # and how many times the series' usual change from year to year, on the log scale
_CHECKED = 'If the values are right, write { file = "...", checked = true }.'


def data_remarks(objective: Objective) -> Iterator[Remark]:
    """Warnings, each with its rows."""
    yield from (unstated_last_years if objective.spec.conventions.lenient else _unstated_amounts)(objective)
    yield from _jumps(objective)
    yield from _unit_of_weight(objective)
    yield from _beside_the_start(objective)


def _place(rows: Rows, chosen: list[int] | slice = slice(None)) -> str:
    return f"{rows.label}, {lines_text(rows.lines[chosen], rows.line_word)}" if len(rows.lines) else rows.label


def _series(objective: Objective) -> Iterator[tuple[str, Rows]]:
    spec = objective.spec
    for form in spec.all_forms():
        if isinstance(form, Lookup) and not form.table.checked:
            kind = _KINDS_OF_VALUES.get(str(form.path[-1]))
            if kind and form.path[0] != "parameters":
                yield kind, spec.tables[form.path]
    for name, own in spec.data_components.items():
        if own.type in ("catch", "index", "log-normal") and not getattr(own.data, "checked", True):
            yield "catch" if own.type == "catch" else "index", spec.tables["components", name, "data"]


def _jumps(objective: Objective) -> Iterator[Remark]:
    whole_years = objective.spec.file.time.whole_years()
    for kind, rows in _series(objective):
        if "year" not in rows or rows["value"].dtype == object:
            continue
        year, value = rows["year"], rows["value"]
        usable = np.flatnonzero(np.isin(year, objective.spec.years) & (value > 0))
        # The rows of a year are looked at together, and then by step; weights by age and length.
        apart = [key for key in _APART.get(kind, ("fleet", "stock")) if key in rows]
        found: dict[tuple[int, ...], tuple[float, list[int]]] = {}
        for keys in [apart, [*apart, "step"]] if "step" in rows and kind == "catch" else [apart]:
            for own in _groups(usable, [rows[key] for key in keys]):
                own = own if "step" in keys or kind != "catch" else own[np.isin(year[own], whole_years)]
                totals = _by_year(year[own], value[own], mean=kind != "catch")
                for years, factor in outliers(totals, *_LEAST_FACTORS[kind]):
                    usual = _by_year(year[usable], value[usable]).median()
                    material = kind != "catch" or totals[years].max() * max(1, 1 / factor) > usual / 10
                    if material and not any(set(years) <= set(known) for known in found if "step" in keys):
                        found.setdefault(tuple(years), (factor, []))[1].extend(own[np.isin(year[own], years)])
        for span, (factor, chosen) in found.items():
            size = f"{factor:,.0f} times" if factor > 1 else f"1/{1 / factor:,.0f} of"
            cause = (
                f"{_place(rows, chosen)}: the values of {spans_text(span)} are {size} those of the years beside them"
            )
            remedy = (
                f"Check their unit and their decimal mark. {'' if objective.spec.conventions.lenient else _CHECKED}"
            )
            yield warning("outlying-years", f"{cause}. {remedy.rstrip()}")


def _groups(rows: np.ndarray, keys: list[np.ndarray]) -> list[np.ndarray]:
    """These rows, apart for each combination of the keys, in the keys' order. Pandas takes milliseconds for each."""
    codes = np.zeros(len(rows), int)
    for key in keys:
        labels, places = np.unique(key[rows], return_inverse=True)
        codes = codes * len(labels) + places
    order = np.argsort(codes, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(codes[order])) + 1) if len(rows) else []


def _by_year(year: np.ndarray, values: np.ndarray, *, mean: bool = False) -> pd.Series:
    years, places, counts = np.unique(year, return_inverse=True, return_counts=True)
    return pd.Series(np.bincount(places, values) / (counts if mean else 1), years)


def outliers(values: pd.Series, spike: float, shift: float) -> Iterator[tuple[list[int], float]]:
    """Runs of years whose positive values stand apart from their neighbours', each with the factor.

    A run lies between two jumps, or a jump and an end. One of a single year needs jumps of `spike`, others of `shift`.
    Catches may rise steeply as a fishery starts and fall as it ends, so a low first or last year needs `shift` too.
    """
    logs, years = np.log(values.to_numpy(float)), values.index.to_list()
    if len(logs) < 5:
        return
    changes = np.diff(logs)
    noise = _NOISE_MULTIPLE * 1.48 * np.median(np.abs(changes))
    cuts = np.flatnonzero(np.abs(changes) > max(np.log(spike), min(noise, np.log(shift)))) + 1
    runs = list(pairwise([0, *cuts.tolist(), len(logs)]))
    level = np.median(logs[slice(*max(runs, key=lambda run: run[1] - run[0]))])
    for first, end in runs if len(runs) > 1 else ():
        gaps = [logs[first] - logs[first - 1]] if first else []
        gaps += [logs[end - 1] - logs[end]] if end < len(logs) else []
        gap, away = min(gaps, key=abs), np.median(logs[first:end]) - level
        lone = end - first == 1 and (len(gaps) == 2 or gap > 0)
        least = np.log(spike if lone else shift)
        if gaps[0] * gaps[-1] > 0 and abs(gap) > least and away * np.sign(gap) > least / 2:
            yield years[first:end], float(np.exp(gap))


def _unit_of_weight(objective: Objective) -> Iterator[Remark]:
    spec, run = objective.spec, objective.run
    units = spec.file.units
    if spec.conventions.lenient or not spec.has_lengths or units.length != "cm" or units.weight not in _USUAL_CONDITION:
        return
    curves = {name: fish.curve for (name, _), fish in run.steps[0].start.items()}
    for name, weights in zip(curves, objective.once(list(curves.values()), objective.start), strict=True):
        grid = run.shapes[name].grid
        length, weight = grid.midpoints[0, grid.size // 2], np.broadcast_to(weights[-1], grid.padded)[grid.size // 2]
        if not 0.01 < weight / length**3 / _USUAL_CONDITION[units.weight] < 100:
            cause = (
                f"{spec.where(('stocks', name, 'weight'))}: a fish of {length:g} cm weighs {weight:.3g} {units.weight}"
            )
            yield warning("weight-unit", f"{cause}. If these are other units, state them under [units].")


def _beside_the_start(objective: Objective) -> Iterator[Remark]:
    """What the run at the start values shows of the data. Those values are rough, so only large gaps count."""
    run, stocks = objective.run, tuple(objective.spec.file.stocks)
    terms = {name: term for name, term in objective.terms.items() if term.observations}
    first_steps = [step for step in run.steps if step.now.step == 1] or run.steps[:1]
    wanted: list[Number] = [stack([amount(step.start, stocks, "biomass") for step in first_steps], axis=1)]
    wanted += [term.predicted if term.fish is None else term.fish for term in terms.values()]
    biomass, *counted = objective.once(wanted, objective.start)
    yield from _unit_of_landings(objective, biomass.ravel())
    falls = biomass.ravel() < 1e-3 * np.maximum.accumulate(biomass.ravel())
    collapsed = [step.now.year - ahead for step in compress(first_steps, falls) for ahead in (0, 1)]
    for name, model in zip(terms, counted, strict=True):
        labels, kind = terms[name].labels, objective.components[name].type
        model, observed = (values.ravel()[: len(labels["year"])] for values in (model, objective.data(name)[0]))
        seen = (observed > 0) & ~np.isin(labels["year"], collapsed)
        if kind.startswith("mean-"):
            seen &= model > 0
            yield from _unit_of_means(objective, name, observed[seen] / model[seen])
        elif kind in ("index", "composition", "abundance", "log-normal"):
            for own in _groups(np.flatnonzero(seen & pd.notna(labels["age"])), [labels["step"]]):
                step, ages, any_share = labels["step"][own[0]], labels["age"][own], kind in ("index", "log-normal")
                yield from _absent_fish(name, step, ages, model[own], observed[own], any_share=any_share)


def _unit_of_landings(objective: Objective, biomass: np.ndarray) -> Iterator[Remark]:
    spec, landed, files = objective.spec, pd.Series(0.0, objective.spec.years), []
    for fleet in spec.file.fleets.values() if not spec.conventions.lenient else ():
        if isinstance(fleet.landings, Lookup) and not fleet.landings.table.checked:
            rows, scale = spec.tables[fleet.landings.path], getattr(fleet.scale, "number", None)
            if "year" not in rows or rows["value"].dtype == object or scale is None:
                return
            landed = landed.add(pd.Series(rows["value"] * scale).groupby(rows["year"]).sum(), fill_value=0)
            files.append(_place(rows))
        elif fleet.control:
            return
    usual, unit = float(landed[landed > 0].median()) if landed.any() else 0.0, spec.file.units.weight
    if usual < 100 or not biomass.max() > 0:  # nominal landings, as a survey has
        return
    told = f"{some(dict.fromkeys(files))}: a usual year's landings, {usual:,.0f} {unit}, are"
    share = usual / np.median(biomass[biomass > 0])
    if share < 2e-3 and landed.max() < 5e-3 * biomass.max():
        remedy = "If they are in tonnes, set scale = 1000 in the fleet"
        remedy += "; or else lower the start values of the numbers of fish."
        yield warning("landings-unit", f"{told} {share:.2%} of the stock at the start values. {remedy} {_CHECKED}")
    elif usual > 30 * biomass.max():
        size = f"{usual / biomass.max():,.0f} times the stock at the start values"
        remedy = "Check that landings and weights have one unit, and that numbers are single fish, not thousands."
        yield warning("landings-unit", f"{told} {size}. {remedy} {_CHECKED}")


def _unit_of_means(objective: Objective, name: str, factors: np.ndarray) -> Iterator[Remark]:
    own = objective.spec.data_components[name]
    factor = float(np.median(factors)) if len(factors) else 1.0
    most = 5 if own.type == "mean-length" else 100
    if not 1 / most < factor < most and not getattr(own.data, "checked", False):
        label = objective.spec.tables["components", name, "data"].label
        cause = f"{label}: the means are {factor:.3g} times the model's at the start values"
        yield warning("size-unit", f"{cause}. Check that both have one unit.")


def _absent_fish(
    name: str, step: int, age: np.ndarray, model: np.ndarray, observed: np.ndarray, *, any_share: bool
) -> Iterator[Remark]:
    """Ages that were seen in a step in which the model never has them."""
    ages, places = np.unique(age, return_inverse=True)
    absent = np.bincount(places, np.nan_to_num(model)) <= NEGLIGIBLE * len(age)
    # Older fish can be missing from a composition merely because the start values are too low.
    unborn = absent[0] and observed[absent[places]].sum() > 0.01 * observed.sum()
    if absent.any() and (any_share or unborn):
        when = f"when these data are taken, in step {step}" if step else "when these data are taken"
        cause = f"Component '{name}': the model has no fish of age {spans_text(ages[absent])} {when}"
        remedy = "Recruits arrive at the end of their step: let them arrive sooner, or leave the age out with `ages`."
        yield warning("absent-ages", f"{cause}, so it cannot fit them. {remedy}")


def accounts_of(objective: Objective) -> list[Account]:
    """The account of every file, once the run has shown which rows it needs."""
    spec, accounts = objective.spec, dict(objective.accounts)
    for form in spec.all_forms():
        if isinstance(form, Lookup) and form.path in accounts and len(spec.tables[form.path].lines):
            accounts[form.path] = _without_unused(objective, form, accounts[form.path].copy())
    return [*accounts.values(), *[own for hauls in spec.surveys.values() for own in hauls.accounts]]


def _without_unused(objective: Objective, form: Lookup, account: Account) -> Account:
    spec, table = objective.spec, objective.run.values.table(form)
    rows, unused = table.rows, table.unused()
    outside = np.zeros(len(rows), bool)
    if "year" in rows:
        first, last = spec.moments[0], spec.moments[-1]
        outside = ~np.isin(rows["year"], spec.years)
        if "step" in rows:
            outside |= (rows["year"] == first.year) & (rows["step"] < first.step)
            outside |= (rows["year"] == last.year) & (rows["step"] > last.step)
    kept = rows.lines[~unused]
    account.skip(rows.lines[unused & outside], "outside the years of the model", kept=kept)
    unused &= ~outside
    if form.is_amount:
        lost = unused & (rows["value"] != 0) & (rows["value"] != "0" if rows["value"].dtype == object else True)
        reason = f"'{'.'.join(map(str, form.path[1:]))}' has no such year, step, area or age, so this amount is lost"
        account.skip(rows.lines[lost], reason, warn=True, kept=kept)
        unused &= ~lost
    account.skip(rows.lines[unused], "the model needs no value there", kept=kept)
    return account


def _unstated_amounts(objective: Objective) -> Iterator[Remark]:
    """Warnings of years for which a table gives no landings or recruits, and of recruits that arrive repeatedly."""
    spec = objective.spec
    for name, fleet in spec.file.fleets.items():
        form = getattr(fleet, fleet.control or "landings")
        yield from _gaps(objective, form, set(spec.years), f"'{name}' does not fish then")
    for name, stock in spec.file.stocks.items():
        for own in stock.recruitment:
            if own.numbers is None:
                continue
            first, last = own.years or spec.file.time.years
            years = {year for year in spec.years if first <= year <= last}
            yield from _gaps(objective, own.numbers, years, f"'{name}' has no recruits then")
            if not isinstance(own.numbers, Lookup) or own.numbers.table.checked:
                continue
            rows = spec.tables[own.numbers.path]
            for axis, places in (("step", own.steps or ()), ("area", own.areas or spec.areas_of(stock))):
                if len(places) > 1 and axis not in rows and "share" not in own.model_fields_set:
                    text = (
                        f"{rows.label} has no column '{axis}', so its recruits arrive in full in each of the {axis}s "
                        f"{some(places)}: {len(places)} times as many in all. To divide them, set share = "
                        f"{1 / len(places):.4g} in the recruitment; if that is meant, share = 1."
                    )
                    yield warning("repeated-recruits", text)


def _gaps(objective: Objective, form: object, years: set[int], effect: str) -> Iterator[Remark]:
    if not isinstance(form, Lookup) or form.table.absent:
        return
    rows = objective.spec.tables[form.path]
    missing = sorted(years - set(rows["year"].tolist())) if "year" in rows else []
    if missing:
        remedy = (
            'If that is so, write { file = "...", absent = "zero" }; if the values are unknown, fill in an estimate.'
        )
        yield warning("missing-years", f"{rows.label} has no row for {spans_text(missing)}, so {effect}. {remedy}")
