"""What a report holds, as figures, as tables, or as report.html: one file, with no script and nothing to fetch.

The page opens with the state of the stock and what needs attention, and ends with how to get the result again.
"""

import base64
import hashlib
import io
import json
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import resources
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np
import pandas as pd
from PIL import Image

from assess.advice.interim import year_text
from assess.batch import Failure, available_cores, local, run_batch
from assess.errors import InputError, suggest
from assess.estimate.diagnostics.truth import with_any_truth, with_truth
from assess.io.output import PAGE, Addition, add_files, check_output, csv_text, safe_name
from assess.kinds import load_result
from assess.model.result import Result
from assess.model.view import View
from assess.report import (
    advice,
    biology,
    comparison,
    diagnosis,
    estimates,
    fits,
    stock,
    strategies,
    study,
    workflows,
)
from assess.report.advice import point_name
from assess.report.canvas import FORMATS, Chart, Part, Parts, quietly
from assess.report.raster import pixels
from assess.results.intervals import interval_name, series_table
from assess.results.tables import Table, as_html
from assess.results.units import readable, short

One = Result | str | os.PathLike[str]
Results = One | Sequence[One] | Mapping[str, One]

# Each function gives as much as a result has for it, which may be nothing.
_SECTIONS: dict[str, tuple[Callable[[View], Parts], ...]] = {
    "Scenarios against the status quo": (),
    "Futures of the scenarios": (advice.scenarios,),
    "The study": (study.answers, study.curves, study.quantities),
    "Harvest strategies": (strategies.trade_offs, strategies.tuning),
    "Their futures": (strategies.trajectories, strategies.kobe),
    "Sample sizes": (workflows.designs,),
    "Projections": (advice.fans,),
    "Reference points": (advice.kobe, advice.curves, advice.growth_error),
    "Since last year": (workflows.refits,),
    "Beside the other program": (comparison.other_program,),
    "The stock": (
        stock.history,
        stock.errors,
        stock.ages,
        stock.places,
        stock.predation,
        stock.yearly_table,
    ),
    "What the size of the stock rests on": (stock.scale,),
    "Diagnostics": (
        diagnosis.retrospective,
        diagnosis.hindcasts,
        diagnosis.jitters,
        diagnosis.profiles,
        diagnosis.omissions,
        diagnosis.self_test,
        diagnosis.one_step_residuals,
    ),
    "Bootstrap": (estimates.replicates,),
    "MCMC": (estimates.chains,),
    "Random effects": (estimates.random_effects,),
    "Biology and gear": (biology.growth, biology.selectivity, biology.life_history),
    "Data and weights": (fits.coverage, estimates.weights),
    "Fit to indices and catch": (fits.series, fits.runs),
    "Fit to samples": (fits.samples,),
    "Parameters": (estimates.parameters,),
}


def sources_of(results: Results, truth: One | None = None) -> list[View]:
    """Several results are named by the keys of a mapping, by their folders, or by their titles."""
    if isinstance(results, Mapping):
        named = [(str(name), result) for name, result in results.items()]
    else:
        listed = [results] if isinstance(results, Result | str | os.PathLike) else list(results)
        named = [("" if isinstance(result, Result) else _folder_name(result), result) for result in listed]
    if not named:
        raise InputError("there is no result to report on", remedy="Name one or more.")
    known = None if truth is None else _loaded(truth, "truth.nc")
    loaded = [(name, _loaded(result, "result.nc")) for name, result in named]
    sources = [View(with_truth(result, known) if known else with_any_truth(result), name) for name, result in loaded]
    names = [source.name for source in sources]
    for number, source in enumerate(sources, 1):
        if names.count(source.name) > 1:
            source.name += f" ({number})"
    return sources


def digest_of(sources: list[View]) -> str:
    """Of the numbers of these results, by which files that show others are known to be out of date."""
    digest = hashlib.sha256()
    for dataset in (source.result.dataset for source in sources):
        for name in sorted(str(name) for name, own in dataset.data_vars.items() if own.dtype.kind == "f"):
            digest.update(dataset[name].values.tobytes())
    return digest.hexdigest()[:16]


def _loaded(result: One, first: str) -> Result:
    """A scenario's folder holds truth.nc, and also result.nc once it is fitted there."""
    if isinstance(result, Result):
        return result
    files = (Path(result, name) for name in (first, "result.nc", "truth.nc"))
    return load_result(next((file for file in files if file.is_file()), result))


def _folder_name(result: str | os.PathLike[str]) -> str:
    path = Path(result).resolve()
    return path.parent.name if path.name == "result.nc" else path.name.removesuffix(".nc")


def sections(sources: list[View]) -> Iterator[tuple[str, list[Callable[[], Parts]]]]:
    if len(sources) > 1:
        return ((title, [partial(part, sources) for part in parts]) for title, parts in comparison.SECTIONS.items())
    own = sources[0].result.section
    chosen = _SECTIONS | {own: (_own_tables, *_SECTIONS[own])} if own else _SECTIONS
    return ((title, [partial(part, sources[0]) for part in parts]) for title, parts in chosen.items())


def _own_tables(source: View) -> Parts:
    return (part for part in source.result.parts() if isinstance(part, Table) or source.result.leads)


def _parts(sources: list[View]) -> list[Part]:
    with quietly():
        return [part for _, makers in sections(sources) for maker in makers for part in maker()]


class _Figures(dict[str, Chart]):
    def __missing__(self, name: str) -> Chart:
        raise KeyError(f"there is no figure '{name}'. {suggest(name, self)}")


def figures(results: Results, *, truth: One | None = None) -> dict[str, Chart]:
    """The figures of a result, or of a comparison of several, by name. None is drawn until it is called.

    A result is a `Result` or its folder. `figures(result)["ssb"]()` is a matplotlib figure. `truth` is a scenario,
    by default the one in whose folder the fitted model lies.
    """
    charts = _Figures()
    for chart in (part for part in _parts(sources_of(results, truth)) if isinstance(part, Chart)):
        name = chart.name
        while name in charts:  # a component may be named like a page of another
            name += "+"
        charts[name] = chart
    return charts


def check_format(format: str) -> None:
    if format not in FORMATS:
        raise InputError(f"figures cannot be saved as '{format}'", remedy="Choose png, pdf or svg.")


def save_figures(
    results: Results, folder: str | os.PathLike[str], *, format: str = "png", truth: One | None = None
) -> list[Path]:
    """Write every figure into a folder as png, pdf or svg, each with its numbers as CSV, and list the files."""
    check_format(format)
    files = {
        f"{safe_name(name)}.{suffix}": chart.content(suffix)
        for name, chart in figures(results, truth=truth).items()
        for suffix in (format, "csv")
    }
    add_files(Path(folder), files, Addition("figures", digest_of(sources_of(results, truth))))
    return [Path(folder, name) for name in files]


def save_tables(results: Results, folder: str | os.PathLike[str], *, truth: One | None = None) -> list[Path]:
    """Write every table of the report as CSV, in the units of its headings and with every digit.

    Parameters
    ----------
    results : Result, path, list or dict
        A result or its folder, or several to compare.
    folder : path
        Where the files go. Each is named after its table's title, as in the-stock-year-by-year.csv.
    truth : Result or path, optional
        A scenario. Default: the one in whose folder the fitted model lies.

    Returns
    -------
    list of Path
    """
    sources, files = sources_of(results, truth), dict[str, bytes]()
    for part in (part for part in _parts(sources) if isinstance(part, Table)):
        name = "-".join(re.findall(r"\w+", part.title.lower()))
        while f"{safe_name(name)}.csv" in files:
            name += "-2"
        table = part.shown().rename(columns=lambda heading: " ".join(str(heading).split()))
        files[f"{safe_name(name)}.csv"] = csv_text(table).encode()
    add_files(Path(folder), files, Addition("tables", digest_of(sources)))
    return [Path(folder, name) for name in files]


_Drawn = dict[str, object]  # a figure as the template takes it
_MOST_CELLS = 6000  # of a table of numbers that the page carries beside its figure
_WORTH_A_PROCESS = 6  # figures


def write_report(
    results: Results, path: str | os.PathLike[str], *, truth: One | None = None, jobs: int | None = None
) -> Path:
    """Write the page of a result, or one that compares several. A folder as `path` stands for report.html in it.

    On Linux, figures are drawn in `jobs` processes. One that cannot be drawn is left out, with a warning that the page
    repeats.
    """
    path, sources = page_path(path), sources_of(results, truth)
    addition = Addition("page", digest_of(sources))
    check_output(path.parent, [path.name], addition=addition)
    add_files(path.parent, {path.name: drawn(sources, jobs)}, addition)
    return path


def page_path(path: str | os.PathLike[str]) -> Path:
    return Path(path) if Path(path).suffix.lower() in (".html", ".htm") else Path(path, PAGE)


def drawn(sources: list[View], jobs: int | None) -> bytes:
    problems: list[str] = []
    with quietly():
        page = _page(sources, problems, jobs)
    for problem in problems:
        warnings.warn(problem, stacklevel=3)
    return page.encode(errors="replace")


@contextmanager
def _spared(what: str, problems: list[str]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        problems.append(_lacking(what, f"{type(error).__name__}: {error}"))


def _lacking(what: str, fault: str) -> str:
    return f"The report lacks {what}, because of a fault in assess ({fault})."


def _page(sources: list[View], problems: list[str], jobs: int | None) -> str:
    openings = []
    for source in sources:
        opening = {"source": source, "attention": attention(source), "origin": origin(source)}
        with _spared("the state of the stock", problems):
            opening |= {"cards": state(source), "words": state_in_words(source)}
        openings.append(opening)
    parts = [(title, _made(title, makers, problems)) for title, makers in sections(sources)]
    figures = iter(_figures([part for _, own in parts for part in own if isinstance(part, Chart)], jobs))
    filled = [(title, _blocks(own, figures, problems)) for title, own in parts]
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    files = resources.files(__package__)
    return environment.from_string(files.joinpath("page.html").read_text("utf-8")).render(
        title=sources[0].title if len(sources) == 1 else "Comparison",
        several=len(sources) > 1,
        openings=openings,
        sections=[(title, blocks) for title, blocks in filled if blocks],
        leading=sources[0].result.section if len(sources) == 1 and sources[0].result.leads else "",
        problems=problems,
        css=files.joinpath("page.css").read_text("utf-8"),
    )


def _made(title: str, makers: list[Callable[[], Parts]], problems: list[str]) -> list[Part]:
    parts: list[Part] = []
    for maker in makers:
        with _spared(f"a part of '{title}'", problems):
            parts.extend(maker())
    return parts


def _blocks(
    parts: list[Part], figures: Iterator[_Drawn | Failure], problems: list[str]
) -> list[tuple[str, list[object]]]:
    """The parts of a section as the template takes them, with neighbours of one kind together."""
    blocks: list[tuple[str, object]] = []
    for part in parts:
        if isinstance(part, Table):
            with _spared(f"the table '{part.title}'", problems):
                blocks.append(("tables", as_html(part)))
        elif not isinstance(part, Chart):
            blocks.append(("text", part))
        elif isinstance(figure := next(figures), Failure):
            problems.append(_lacking(f"the figure '{part.title}'", figure.message))
        else:
            blocks.append(("figures", figure | {"chart": part}))
    return [(kind, [item for _, item in items]) for kind, items in groupby(blocks, key=lambda block: block[0])]


def _figures(charts: list[Chart], jobs: int | None) -> list[_Drawn | Failure]:
    """Only forked workers draw. A spawned one would have to import matplotlib and receive the whole result first."""
    jobs = min(jobs or available_cores(), 1 + len(charts) // _WORTH_A_PROCESS) if local.START_METHOD == "fork" else 1
    tasks = {str(position): position for position in range(len(charts))}
    return list(run_batch(_figure, charts, tasks, jobs=jobs, progress=False).values())


def _figure(charts: list[Chart], position: int) -> _Drawn:
    chart, content = charts[position], io.BytesIO()
    image = pixels(chart())
    _with_palette(image).save(content, "png", compress_level=4)
    numbers = csv_text(chart.table).encode(errors="replace") if chart.table.size <= _MOST_CELLS else b""
    return {
        "size": list(image.size),
        "png": base64.b64encode(content.getvalue()).decode(),
        "csv": base64.b64encode(numbers).decode(),
        "file": f"{safe_name(chart.name)}.csv",
    }


def _with_palette(image: Image.Image) -> Image.Image:
    """In 256 colours, which makes the page a third of the size."""
    image = image.quantize(method=Image.Quantize.FASTOCTREE)
    palette = np.reshape(image.getpalette() or [], (-1, 3))
    palette[palette.min(axis=1) >= 252] = 255  # white is pooled with its neighbours, and would come out grey
    image.putpalette(palette.ravel().tolist())
    return image


class Card(NamedTuple):
    heading: str
    value: str
    units: str = ""
    detail: str = ""


def state(source: View) -> list[Card]:
    """Each series in the last year that has it. That of catch and F is a whole year."""
    cards = []
    for name in ("ssb", "depletion", "f", "f_bar", "catch", "recruits") if source.has_history else ():
        if not source.has(name) or not (source.dataset[name] > 0).any():
            continue
        table = series_table(source.dataset, name)
        known = table[table["estimate"].notna() & ~table["partial"]]
        flag = "assumed_recruits" if name == "recruits" else "assumed_fishing"
        if name not in ("ssb", "depletion") and flag in source.dataset:
            known = known[~known["year"].isin(source.dataset["year"].values[source.dataset[flag].values > 0])]
        if name == "recruits":
            known = known[known["estimate"] > 0]
            # The last recruits may be ones that no data have seen yet.
            if "upper" in known and known["upper"].tail(3).notna().any():
                known = known[known["upper"].notna()]
        if len(known):
            cards.append(_card(f"{source.names[name]}, {known['year'].iloc[-1]}", known.iloc[-1], source.units(name)))
    return cards + _advice(source)


def _advice(source: View) -> list[Card]:
    cards = []
    if source.has("reference_value"):
        points = source.columns("reference", "value", "lower", "upper", "units").set_index("reference")
        for name, row in (
            points.reindex(["ssb_over_b_msy", "f_over_f_msy", "f_msy", "msy"]).dropna(subset="value").iterrows()
        ):
            cards.append(_card(point_name(source, name), row.rename({"value": "estimate"}), row["units"]))
    if source.has("future_catch_median") and "rule" in source.dataset.dims:
        year, rule = source.attrs["advice_year"], source.dataset["rule"].values[0]
        catch = {
            end: source.dataset[f"future_catch_{end}"].sel(future_year=year).values[0]
            for end in ("lower", "median", "upper")
        }
        when = year_text(year, source.attrs.get("fishing_year_start", 1))
        cards.append(
            _card(f"Catch, {when}: {rule}", pd.Series(catch).rename({"median": "estimate"}), source.units("catch"))
        )
    return cards


def _card(heading: str, row: pd.Series, units: str) -> Card:
    divisor, units = readable(row["estimate"], units)
    details = []
    if np.isfinite(row.get("upper", np.nan)):
        details.append(f"{short(row['lower'] / divisor, 3)} to {short(row['upper'] / divisor, 3)}")
    if np.isfinite(row.get("truth", np.nan)):
        details.append(f"truth {short(row['truth'] / divisor, 3)}")
    units = {"1": "", "1/year": "per year"}.get(units, units)
    return Card(heading, short(row["estimate"] / divisor, 3), units, "; ".join(details))


def state_in_words(source: View) -> str:
    if not source.has_history:
        return ""
    ssb, sentences = source.dataset["ssb"].to_series().dropna(), []
    if len(ssb) > 5 and ssb.iloc[-6] > 0:
        change = ssb.iloc[-1] / ssb.iloc[-6] - 1
        trend = "as it was" if abs(change) < 0.005 else f"{abs(change):.0%} {'higher' if change > 0 else 'lower'} than"
        peak = f"{ssb.iloc[-1] / ssb.max():.0%} of its peak in {ssb.idxmax()}"
        sentences.append(f"{source.names['ssb']} in {ssb.index[-1]} is {trend} five years before, and {peak}.")
    if source.dataset.sizes.get("stock", 1) > 1:
        sentences.append(f"These results are of {source.attrs.get('summary_stocks', 'all stocks')}.")
    table = series_table(source.dataset, "ssb").dropna(subset="estimate")
    if "upper" in table and table["upper"].tail(1).isna().all():
        sentences.append("No range can be given, since the data do not determine all that this depends on.")
    elif source.has("ssb_se") or source.bootstrapped:
        sentences.append(f"Ranges: {interval_name(source.dataset)}.")
        if not source.bootstrapped and source.has("parameter_random") and not source.attrs.get("no_likelihood"):
            sentences.append("They hold the error of both the random and the fixed effects.")
        elif not source.bootstrapped and "errors" not in source.attrs and source.attrs.get("no_likelihood"):
            sentences.append("They follow the scale of the weights. A new fit gives ranges that do not.")
    if held := source.attrs.get("sources_of_error"):
        sentences.append(f"The intervals of the advice hold: {'; '.join(held.splitlines())}.")
    return " ".join(sentences)


def attention(source: View) -> list[list[str]]:
    """The warnings. Those that end in one explanation are listed together: the explanation, and then each."""
    warnings = source.result.warnings
    if not source.result.converged and not any(remark.code == "not-converged" for remark in source.result.remarks):
        warnings = ["The estimation did not converge.", *warnings]
    groups: dict[str, list[str]] = {}
    for text in warnings:
        cause, _, explanation = text.rpartition(". ")
        groups.setdefault(explanation if cause else text, []).append(text)
    return [
        texts if len(texts) == 1 else [ending, *[text.removesuffix(ending).strip() for text in texts]]
        for ending, texts in groups.items()
    ]


def origin(source: View) -> dict[str, str]:
    attrs = source.attrs
    versions = json.loads(attrs.get("versions", "{}"))
    facts = {
        "Command": attrs.get("command", "none: this result was made from Python"),
        "Seed": attrs.get("seed", ""),
        "Versions": ", ".join(f"{name} {version}" for name, version in versions.items()),
        "Digest of the model and its data": attrs.get("data_digest", ""),
    }
    facts["Study file"] = attrs.get("design", "")
    facts["Plan"] = attrs.get("plan", "")
    facts["Settings of the scenario"] = attrs.get("settings", "")
    if "specification" in source.dataset and source.kind != "scenario":
        facts["Without the input files"] = "result.nc holds the model and its data, and any command takes it as MODEL"
    return {name: str(fact) for name, fact in facts.items() if str(fact)}
