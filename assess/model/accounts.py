"""The account of every file of a model, once the run has shown which rows it needs."""

from collections.abc import Iterator

import numpy as np

from assess.errors import some
from assess.model.objective import Objective
from assess.spec.account import Account, spans_text
from assess.spec.values import Lookup


def accounts_of(objective: Objective) -> list[Account]:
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


def unstated_amounts(objective: Objective) -> Iterator[str]:
    """Warnings of years for which a table gives no landings or recruits, and of recruits that arrive repeatedly."""
    spec = objective.spec
    if spec.conventions.lenient:
        return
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
                    yield (
                        f"{rows.label} has no column '{axis}', so its recruits arrive in full in each of the {axis}s "
                        f"{some(places)}: {len(places)} times as many in all. To divide them, set share = "
                        f"{1 / len(places):.4g} in the recruitment; if that is meant, share = 1."
                    )


def _gaps(objective: Objective, form: object, years: set[int], effect: str) -> Iterator[str]:
    if not isinstance(form, Lookup) or form.table.absent:
        return
    rows = objective.spec.tables[form.path]
    if "year" in rows and (missing := sorted(years - set(rows["year"].tolist()))):
        yield (
            f"{rows.label} has no row for {spans_text(missing)}, so {effect}. If that is so, "
            'write { file = "...", absent = "zero" }; if the values are unknown, fill in an estimate.'
        )
