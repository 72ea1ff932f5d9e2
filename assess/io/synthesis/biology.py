"""The stocks: one for each sex, with mortality, lengths at age, weights and spawning."""

from typing import Any

import numpy as np

from assess.io.synthesis.draft import Draft
from assess.io.synthesis.words import Words

SPAWNING, POPULATION = -2, 0  # in wtatage.ss, in the place of a fleet


class Weights:
    """wtatage.ss. A negative year holds from then on, as does the last year of each fleet."""

    def __init__(self, words: Words, draft: Draft) -> None:
        self.words, self.draft, data = words, draft, draft.data
        count, fleets = words.whole("the oldest age of the weights", 0, 1000) + 1, len(data.fleets)
        rows = [row.values for row in words.rows(6 + count, "the weights at age")]
        self._values = np.full((fleets + 3, data.sexes, len(data.years), data.oldest + 1), np.nan)
        last = {
            row[5]: max(abs(other[0]) for other in rows if other[5] == row[5])
            for row in {row[5]: row for row in rows}.values()
        }
        filled = {row[5] for row in rows if row[0] < 0}
        for year, season, sex, pattern, birth, fleet, *values in rows:
            if abs(season) == pattern == birth == 1 and 1 <= sex <= data.sexes and SPAWNING <= fleet <= fleets:
                first = max(int(abs(year)) - data.years[0], 0)
                onward = year < 0 or (year == last[fleet] and fleet not in filled)
                columns = slice(int(fleet) + 2, None if season < 0 else int(fleet) + 3)
                ages = np.minimum(np.arange(data.oldest + 1), count - 1)
                self._values[columns, int(sex) - 1, first : None if onward else first + 1] = np.array(values)[ages]

    def table(self, path: tuple[str, ...], fleet: int, sexes: list[int]) -> Any:
        values, data = self._values[fleet + 2, sexes], self.draft.data
        sex, year, age = np.indices(values.shape).reshape(3, -1)
        if (lacking := np.isnan(values.ravel())).any():
            self.words.fail(f"there are no weights of fleet {fleet} in {data.years[year[lacking][0]]}", "Add them.")
        columns = {"stock": np.array(self.draft.sexes)[sex]} if len(sexes) > 1 else {}
        return self.draft.table(path, columns | {"year": year + data.years[0], "age": age, "value": values.ravel()})


def _value(draft: Draft, sex: int, key: str) -> str:
    """A male's may be an offset from the female's; as a plain 0, it is the female's."""
    control, line, prefix = (
        draft.control,
        draft.control.biology[sex][key],
        f"{draft.sexes[sex]}_" * (draft.data.sexes > 1),
    )
    method = control.options["offsets"] if not key.startswith(("weight", "maturity", "eggs")) else 0
    if (
        sex
        and method == 1
        and draft.is_constant(line)
        and (line.value == 0 or (line.value < 0 and not key.startswith(("length", "k"))))
    ):
        return _value(draft, 0, key)
    if method == 3 and key == "spread_old":
        return f"({_value(draft, sex, 'spread_young')} * exp({draft.value(line, f'{prefix}{key}_offset')}))"
    if sex and method > 1:
        return f"({_value(draft, 0, key)} * exp({draft.value(line, f'{prefix}{key}_offset')}))"
    return draft.value(line, prefix + key)


def _length_at_age(draft: Draft, sex: int) -> dict[str, Any]:
    options, edges = draft.control.options, draft.data.lengths
    even = {"from": float(edges[0]), "to": float(edges[-1]), "by": float(edges[1] - edges[0])}
    table: dict[str, Any] = {"lengths": even if np.ptp(np.diff(edges)) < 1e-9 else edges.tolist()}
    table |= {"age_young": options["young_age"]} | (
        {} if options["old_age"] == 999 else {"age_old": options["old_age"]}
    )
    table |= {key: _value(draft, sex, key) for key in ("length_young", "length_old", "k", "spread_young", "spread_old")}
    table |= {
        "spread": "sd" if options["spread"] > 1 else "cv",
        "spread_by": "age" if options["spread"] % 2 else "length",
    }
    table |= {"added_sd": options["added_sd"]} if options["added_sd"] else {}
    if (decay := options["plus_group"]) == -999 or decay > 1e-4:
        table |= {"plus_decay": decay} if decay > 0 else {"plus_decay": 0.2, "plus_growth": "even"}
    return table | {"updates": draft.data.subseasons}


def _spawning(draft: Draft, weight: str) -> dict[str, Any]:
    options, vector = draft.control.options, draft.control.vectors.get("maturity", np.empty(0))
    old_enough = np.arange(draft.data.oldest + 1) >= options["first_mature"]
    if options["maturity"] == 4:
        return {"maturity": 1, "spawning_weight": vector.tolist()}
    maturity: Any = (vector * old_enough).tolist() if options["maturity"] == 3 else None
    if maturity is None:
        axis, half, slope = (
            "length" if options["maturity"] == 1 else "age",
            *(_value(draft, 0, f"maturity_{key}") for key in ("50", "slope")),
        )
        maturity = f"(age >= {options['first_mature']:g}) / (1 + exp({slope} * ({axis} - {half})))"
    lines = [draft.control.biology[0][key] for key in ("eggs_a", "eggs_b")]
    if options["fecundity"] == 1 and all(map(draft.is_constant, lines)) and [line.value for line in lines] == [1, 0]:
        return {"maturity": maturity}
    a, b = (_value(draft, 0, key) for key in ("eggs_a", "eggs_b"))
    eggs = (
        f"{weight} * ({a} + {b} * {weight})",
        f"{a} * length^{b}",
        f"{a} * {weight}^{b}",
        f"max({a} + {b} * length, 0)",
        f"max({a} + {b} * {weight}, 0)",
    )
    return {"maturity": maturity, "spawning_weight": eggs[int(options["fecundity"]) - 1]}


def stocks_of(draft: Draft, weights: Weights | None, *, with_lengths: bool) -> dict[str, dict[str, Any]]:
    stocks, control = {}, draft.control
    for sex, name in enumerate(draft.sexes):
        by_age = control.vectors.get("mortality")
        stock: dict[str, Any] = {"ages": [0, draft.data.oldest]}
        stock["mortality"] = _value(draft, sex, "mortality") if by_age is None else by_age[sex].tolist()
        if weights:
            stock["weight"] = weights.table(("stocks", name, "weight"), POPULATION, [sex])
            if not sex:
                stock |= {
                    "maturity": 1,
                    "spawning_weight": weights.table(("stocks", name, "spawning_weight"), SPAWNING, [0]),
                }
        else:
            stock["weight"] = {key: _value(draft, sex, f"weight_{key}") for key in "ab"}
            stock |= {} if sex else _spawning(draft, f"{name}.weight")
        if draft.data.female_share_in_ssb:
            share = draft.value(control.named["female_share"], "female_share")
            stock["maturity"] = f"{share} * {draft.define('mature', stock['maturity'])}"
        stocks[name] = stock | ({"length_at_age": _length_at_age(draft, sex)} if with_lengths else {})
    return stocks
