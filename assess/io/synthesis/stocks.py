"""The stocks, one for each sex: mortality, lengths at age, weights, spawning and recruitment."""

import math

import numpy as np

from assess.errors import InputError
from assess.io.importing import InlineTable, one_or_each
from assess.io.synthesis.control import RecruitDeviations
from assess.io.synthesis.data import EQUILIBRIUM, Forecast, NumberStream
from assess.io.synthesis.draft import SynthesisDraft, inline_table, pieces
from assess.spec.formula import quoted
from assess.spec.section import Document
from assess.spec.stocks import BiasCorrection

SPAWNING, POPULATION = -2, 0  # in wtatage.ss, in the place of a fleet


class WeightTables:
    """wtatage.ss. A negative year holds from then on, as does the last year of each fleet."""

    def __init__(self, words: NumberStream, draft: SynthesisDraft) -> None:
        self.words, self.draft, data = words, draft, draft.data
        count, fleets = words.whole("the oldest age of the weights", 0, 1000) + 1, len(data.fleets)
        rows = [row.values for row in words.rows(6 + count, "the weights at age")]
        seasons = len(data.seasons)
        self._values = np.full((fleets + 3, data.sexes, len(data.years), seasons, data.oldest + 1), np.nan)
        last = {row[5]: abs(row[0]) for row in sorted(rows, key=lambda row: abs(row[0]))}  # the year, by fleet
        filled = {row[5] for row in rows if row[0] < 0}
        if seasons > 1 and data.sexes > 1:
            words.refuse("wtatage.ss for two sexes in several seasons")
        for year, season, sex, pattern, birth, fleet, *values in rows:
            known = 1 <= abs(season) <= seasons and 1 <= sex <= data.sexes and SPAWNING <= fleet <= fleets
            if known and pattern == birth == 1:
                first = max(int(abs(year)) - data.years[0], 0)
                onward = year < 0 or (year == last[fleet] and fleet not in filled)
                columns = slice(int(fleet) + 2, None if season < 0 else int(fleet) + 3)
                ages, years = (
                    np.minimum(np.arange(data.oldest + 1), count - 1),
                    slice(first, None if onward else first + 1),
                )
                self._values[columns, int(sex) - 1, years, int(abs(season)) - 1] = np.array(values)[ages]

    def table(self, name: str, fleet: int, sexes: list[int]) -> InlineTable:
        values, data = self._values[fleet + 2, sexes], self.draft.data
        if fleet == SPAWNING:
            values = values[:, :, [data.season_of(data.spawning_month)[0] - 1]]
        sex, year, season, age = np.indices(values.shape).reshape(4, -1)
        if (lacking := np.isnan(values.ravel())).any():
            self.words.fail(f"there are no weights of fleet {fleet} in {data.years[year[lacking][0]]}", "Add them.")
        columns = {"stock": np.array(self.draft.sexes)[sex]} if len(sexes) > 1 else {}
        columns |= {"year": year + data.years[0]} | ({"step": season + 1} if season.any() else {})
        return inline_table(name, columns | {"age": age, "value": values.ravel()})


def _value(draft: SynthesisDraft, sex: int, key: str, year: int | None = None) -> str:
    """A parameter of biology, in all years or in one. A male's may be an offset; as a plain 0, it is the female's."""
    line, keys = draft.control.biology[sex][key], list(draft.control.biology[sex])
    name = f"{draft.sexes[sex]}_{key}" if draft.data.sexes > 1 else key

    def own(name: str) -> str:
        return draft.value(line, name) if year is None else draft.value_in(line, name, year)

    method = 0 if key.startswith(("weight", "maturity", "eggs")) else draft.control.options["offsets"]
    unset = line.value == 0 or (line.value < 0 and key.startswith(("mortality", "spread")))
    if sex and method == 1 and draft.is_constant(line) and unset:
        return _value(draft, 0, key, year)
    if method == 3 and (key == "spread_old" or (key.startswith("mortality") and key != keys[0])):
        return f"({_value(draft, sex, keys[keys.index(key) - 1], year)} * exp({own(f'{name}_offset')}))"
    if sex and method > 1:
        return f"({_value(draft, 0, key, year)} * exp({own(f'{name}_offset')}))"
    return own(name)


def _mortality_at(draft: SynthesisDraft, sex: int, age: int, season: int, year: int | None = None) -> str | float:
    """Between breakpoints it is linear in the age, which counts from the month of settlement."""
    control, data = draft.control, draft.data
    if "mortality" in control.vectors:
        return float(control.vectors["mortality"][sex, age])
    if "breakpoints" not in control.vectors:
        return _value(draft, sex, "mortality", year)
    breaks, month = control.vectors["breakpoints"], control.options["settlement_month"]
    age = max(age, int(season < data.season_of(month)[0]))
    place = np.interp(age + (sum(data.seasons[: season - 1]) - month + 1) / 12, breaks, range(1, len(breaks) + 1))
    low, share = _value(draft, sex, f"mortality_{int(place)}", year), place % 1
    return (
        f"{1 - share:.12g} * {low} + {share:.12g} * {_value(draft, sex, f'mortality_{int(place) + 1}', year)}"
        if share
        else low
    )


def _mortality(draft: SynthesisDraft, sex: int) -> object:
    by_season = {}
    for season in range(1, len(draft.data.seasons) + 1):
        by_age = {age: _mortality_at(draft, sex, age, season) for age in range(draft.data.oldest + 1)}
        listed = list(by_age.values()) if "mortality" in draft.control.vectors else None
        by_season[str(season)] = listed or one_or_each("age", pieces(by_age))
    return one_or_each("step", by_season)


def _length_at_age(draft: SynthesisDraft, sex: int) -> Document:
    options, edges = draft.control.options, draft.data.lengths
    even = {"from": float(edges[0]), "to": float(edges[-1]), "by": float(edges[1] - edges[0])}
    table: Document = {"lengths": even if np.ptp(np.diff(edges)) < 1e-9 else edges.tolist()}
    table |= {"age_young": options["young_age"], "age_old": None if options["old_age"] == 999 else options["old_age"]}
    table |= {key: _value(draft, sex, key) for key in ("length_young", "length_old", "k", "spread_young", "spread_old")}
    table["shape"] = _value(draft, sex, "shape") if "shape" in draft.control.biology[sex] else None
    table["age_offset"] = options["settlement_age"] + (options["settlement_month"] - 1) / 12 or None
    table["at_spawning"] = None if sex else draft.data.season_of(draft.data.spawning_month)[1] or None
    table["spread"] = "sd" if options["spread"] > 1 else "cv"
    table["spread_by"] = "age" if options["spread"] % 2 else "length"
    table["added_sd"] = options["added_sd"] or None
    if options["plus_group"] == -999:
        table |= {"plus_decay": 0.2, "plus_growth": "even"}
    elif options["plus_group"] > 1e-4:
        table["plus_decay"] = options["plus_group"]
    return table | {"updates": draft.data.subseasons}


def _spawning(draft: SynthesisDraft, weight: str) -> Document:
    options, vector = draft.control.options, draft.control.vectors.get("maturity", np.empty(0))
    old_enough = np.arange(draft.data.oldest + 1) >= options["first_mature"]
    if options["maturity"] == 4:
        return {"maturity": 1, "spawning_weight": vector.tolist()}
    if options["maturity"] == 3:
        maturity = (vector * old_enough).tolist()
    elif options["maturity"] == 6:
        edges = draft.data.lengths
        table = inline_table("maturity_at_length", {"length": (edges[:-1] + edges[1:]) / 2, "value": vector})
        maturity = f"(age >= {options['first_mature']:g}) * {draft.define('maturity_at_length', table)}"
    else:
        axis = "length" if options["maturity"] == 1 else "age"
        half, slope = _value(draft, 0, "maturity_50"), _value(draft, 0, "maturity_slope")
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


def _deaths_before_spawning(draft: SynthesisDraft) -> float:
    """As a share of the season's. Before version 3.30.23 the program took that share of a whole year's."""
    data = draft.data
    season, passed = data.season_of(data.spawning_month)
    if not (passed and len(data.seasons) > 1 and draft.version and draft.version < (3, 30, 23)):
        return passed
    draft.warn(
        "as-in-synthesis",
        "ss_summary.sso is from a version before 3.30.23, which let too many fish die before a spawning within a "
        "season. So do we at its estimates. For the right SSB, fit without the .par file, or remove the summary.",
    )
    return passed * 12 / data.seasons[season - 1]


def stocks_of(draft: SynthesisDraft, weights: WeightTables | None, *, with_lengths: bool) -> dict[str, Document]:
    stocks, control = {}, draft.control
    for sex, name in enumerate(draft.sexes):
        stock: Document = {"ages": [0, draft.data.oldest], "mortality": _mortality(draft, sex)}
        if not sex and (passed := _deaths_before_spawning(draft)):
            stock |= {"f_before_spawning": passed, "m_before_spawning": passed}
        if weights:
            stock["weight"] = weights.table(f"{name}_weight", POPULATION, [sex])
            if not sex:
                stock |= {"maturity": 1, "spawning_weight": weights.table(f"{name}_spawning_weight", SPAWNING, [0])}
        else:
            stock["weight"] = {key: _value(draft, sex, f"weight_{key}") for key in "ab"}
            if not sex:
                stock |= _spawning(draft, f"{name}.weight")
        if draft.data.female_share_in_ssb:
            share = draft.value(control.named["female_share"], "female_share")
            stock["maturity"] = f"{share} * {draft.define('mature', stock['maturity'])}"
        stocks[name] = stock | {"length_at_age": _length_at_age(draft, sex) if with_lengths else None}
    return stocks


Estimates = dict[str, list[float]]  # the early, main and late deviations of a .par file


def _spans(draft: SynthesisDraft, own: RecruitDeviations, forecast: Forecast) -> dict[str, tuple[range, float]]:
    """The years and the phase of each kind of deviation."""
    years, start = draft.data.years, own.main.start + own.early_start if own.early_start < 0 else own.early_start
    early = range(max(start, years[0] - draft.data.oldest), own.main.start) if own.early_start else range(0)
    late = range(own.main.stop, years.stop) if forecast.runs else range(0)
    spans = {"early": (early, own.early_phase), "main": (own.main, own.phase), "late": (late, own.late_phase)}
    return {kind: pair for kind, pair in spans.items() if pair[0]}


def _bias(own: RecruitDeviations, year: int) -> float:
    """The share of the bias correction that Stock Synthesis applies in a year."""
    *years, most = own.ramp
    if most < 0:
        return float(most != -3)
    if year <= years[0] or year > years[3]:
        return 0.0
    if year <= years[1]:
        return most * (year - years[0]) / (years[1] - years[0])
    return most if year <= years[2] else most * (years[3] - year) / (years[3] - years[2])


def _ramp(own: RecruitDeviations, sd: float) -> Document:
    """The same ramp as a stock file states it."""
    *years, most = own.ramp
    if most < 0:
        return {"max": float(most != -3), "sd": sd}
    years = [min(years[0], years[1] - 0.01), years[1], max(years[1:3]), max(years[3], max(years[1:3]) + 0.01)]
    return {"max": min(most, 1.0), "sd": sd, "years": years}


def settlement(draft: SynthesisDraft) -> Document:
    """When recruits arrive. Those that settle at age 1 are there from the end of the year of their spawning."""
    data, options = draft.data, draft.control.options
    spawning, (season, passed) = data.season_of(data.spawning_month)[0], data.season_of(options["settlement_month"])
    table: Document = {"counted_after": passed * data.seasons[season - 1] / 12 or None}
    if options["settlement_age"]:
        return table | {"spawning_step": spawning, "steps": len(data.seasons), "at": "end"}
    return table | {"spawning_step": spawning if season > spawning else None, "steps": season if season > 1 else None}


def _initial_regime(draft: SynthesisDraft) -> str:
    """The regime of the year before the first. Its sd is sigmaR over a mean age, which the last year's M gives."""
    control, years = draft.control, draft.data.years
    name = draft.define("initial_regime", draft.value_in(control.named["regime"], "regime", years[0] - 1))
    if control.deviations and control.lambdas.get((10, 0), 1):
        mean_age = f"1 / ({_mortality_at(draft, 0, draft.data.oldest // 2, 1, years[-1])}) - 0.5"
        prior = {"of": f"{name} * ({mean_age})", "mean": 0, "sd": control.named["sd"].value}
        content = {"type": "priors", "parameters": [], "values": {"initial_regime": prior}}
        draft.add("InitEQ_regime", "initial_regime", content, control.lambdas.get((18, 0), 1))
    return name


def add_recruitment(draft: SynthesisDraft, stocks: Document, forecast: Forecast, values: Estimates) -> None:
    control, named = draft.control, draft.control.named
    table: Document = {"type": "beverton-holt", "r0": f"exp({draft.value(named['log_r0'], 'log_r0')})"}
    table["steepness"] = draft.value(named["steepness"], "steepness")
    table |= settlement(draft)
    initial: Document = {"equilibrium": True, "on_curve": bool(control.options["initial_steepness"]) or None}
    if named["regime"].value or not draft.is_constant(named["regime"]):
        table["regime"], initial["regime"] = draft.value(named["regime"], "regime"), _initial_regime(draft)
    if control.deviations:
        by_year, initial["deviations"] = _add_deviations(draft, control.deviations, forecast, values)
        if "regime" in table and "regime" in by_year:
            by_year["regime"] += f" + {table['regime']}"
        table |= by_year
    for sex, stock in enumerate(stocks.values()):
        share = draft.value(named["female_share"], "female_share") if len(stocks) > 1 else ""
        sexed = {"spawners": draft.sexes[0], "share": f"1 - {share}" if sex else share} if share else {}
        stock |= {"initial": initial, "recruitment": table | sexed}
    for number in dict.fromkeys(number for number, _ in control.initial_f):
        initial.setdefault("fishing", {})[draft.data.fleets[number - 1].name] = _initial_f(draft, number)


def _initial_f(draft: SynthesisDraft, number: int) -> object:
    """A fleet's F before the first year, by season. Its landings then become components."""
    control, data, fleet = draft.control, draft.data, draft.data.fleets[number - 1]
    by_season: dict[str, object] = {str(season + 1): 0 for season in range(len(data.seasons))}
    rows = [row for row in data.rows["catch"] if (row.year, row.values[2]) == (EQUILIBRIUM, number)]
    if fleet.has_multiplier:
        data.words.refuse("an equilibrium catch of a fleet with a catch multiplier", rows[0].line)
    for season in (season for own, season in control.initial_f if own == number):
        step = season if len(by_season) > 1 else None
        name = f"{fleet.name}_initial" + (f"_{step}" if step else "")
        by_season[str(season)] = draft.value(control.initial_f[number, season], f"{name}_f")
        sds = [row.values[4] for row in rows if min(row.values[1], len(by_season)) == season]
        content: Document = {"type": "initial-landings", "fleet": fleet.name, "step": step}
        content |= {"landings": data.catches(number)[EQUILIBRIUM, season], "sd": float(sds[-1]) if sds else 0.01}
        content |= {"added": 0.1, "measure": "numbers" if fleet.in_numbers else None}
        draft.add("Equil_catch", f"{name}_landings", content, control.lambdas.get((9, number), 1))
    return one_or_each("step", by_season)


def _add_deviations(
    draft: SynthesisDraft, own: RecruitDeviations, forecast: Forecast, values: Estimates
) -> tuple[Document, str | None]:
    """Define the deviations and their priors. Returns the keys of recruitment, and the first year's deviations."""
    years, sd, spans = draft.data.years, draft.control.named["sd"].value, _spans(draft, own, forecast)
    by_year: dict[int, str | int] = dict.fromkeys(years, 0)
    by_age: dict[int, str | int] = dict.fromkeys(range(draft.data.oldest + 1), 0)
    bias = {year: _bias(own, year) for span, phase in spans.values() if phase >= 0 for year in span}
    names: dict[str, list[str]] = {}
    centred, before, shift = own.kind == 1 and draft.is_estimated(own.phase), list[str](), 0.0
    for kind, (span, phase) in spans.items():
        given = dict(zip(span, values.get(kind, [0.0] * len(span)), strict=False))
        count = len(values.get(kind, span))
        if count < len(span) or (count > len(span) and kind != "late"):  # the late ones go on through the forecast
            cause = f"the model has {kind} deviations for {span[0]} to {span[-1]}, and the .par file has {count}"
            remedy = "Check those years and the model's last year, or name the .par file of a run of these very files."
            raise InputError(cause, draft.control.words.label, remedy)
        estimated = own.late_is_estimated if kind == "late" else draft.is_estimated(phase)
        draft.estimated_deviations[kind] = len(span) if estimated else 0
        if within := range(max(span.start, years[0]), span.stop):
            if kind == "main" and centred:
                shift = sum(value for year, value in given.items() if year not in within) / len(within)
            starts = [given[year] + shift * (kind == "main") for year in within]
            name = draft.yearly(f"{kind}_deviations", within, sd, own.bounds, estimated, starts)
            by_year |= dict.fromkeys(within, name)
            names.setdefault(kind, []).append(name)
        if ages := range(years[0] - min(span.stop, years[0]) + 1, years[0] - span.start + 1):
            starts = [given[years[0] - age] for age in ages]
            name = draft.yearly(f"{kind}_initial_deviations", ages, sd, own.bounds, estimated, starts, "age")
            before += [quoted(f"{name.strip('`')}.{age}") for age in ages] if kind == "main" and centred else []
            for age in ages:
                share = bias.get(years[0] - age)
                by_age[age] = f"{name} - {share * sd**2 / 2:.12g}" if share else name
            names.setdefault(kind, []).append(name)
    table: Document = {"bias_correction": _ramp(own, sd)}
    ramp = BiasCorrection.model_validate(table["bias_correction"])
    for year in years:  # the ramp does not act in years whose deviations are fixed or absent
        excess = (ramp.share(year) - bias.get(year, 0.0)) * sd**2 / 2
        if abs(excess) > 1e-12:
            by_year[year] = f"{by_year[year]} + {excess:.12g}"
            draft.other_deviations.add(year)
    table["deviations"] = draft.define("recruit_deviations", {"year": pieces(by_year)})
    initial = draft.define("initial_deviations", {"age": pieces(by_age)}) if any(by_age.values()) else None
    main = range(max(own.main.start, years[0]), own.main.stop)
    if (centred and not main) or not (own.main or "early" in names):
        cause = "the main recruitment deviations cover no year of the model"
        raise InputError(cause, draft.control.words.label, "Correct their first and last year.")
    if centred:
        table["centred"] = [main[0], main[-1]]
    # The logarithm of the sd counts once for each year, in proportion to its bias correction.
    constant = 2 * sum(bias.values()) * math.log(sd)
    held = [*names.get("early", []), *names.get("main", [])]
    content: Document = {"type": "priors", "parameters": held, "constant": constant}
    if before:
        # The deviations of the years sum to 0 by themselves, and all share in making up for those of the first ages.
        level = draft.define("main_deviations_level", f"-({' + '.join(before)}) / {len(main)}")
        table["regime"] = draft.define("main_level", {"year": pieces({y: level if y in main else 0 for y in years})})
        content["values"] = {"main_deviations_level": {"of": level, "mean": 0, "sd": sd / math.sqrt(len(main))}}
        draft.other_deviations |= set(main)
    draft.add("Recruitment", "recruitment", content, draft.control.lambdas.get((10, 0), 1))
    if "late" in names:
        content = {"type": "priors", "parameters": names["late"]}
        draft.add("Forecast_Recruitment", "late_recruitment", content, own.late_weight)
    return table, initial
