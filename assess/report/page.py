"""report.html: one file, with no script and nothing to fetch.

It opens with the state of the stock and what needs attention, and ends with how to get the result again.
"""

import base64
import io
import json
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import resources
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from assess.advice.interim import year_text
from assess.batch import Failure, available_cores, local, run_batch
from assess.io.output import PAGE, Addition, add_files, check_output, csv_text, safe_name
from assess.model.view import View
from assess.report.advice import point_name
from assess.report.canvas import Chart, Part, Parts, quietly
from assess.report.contents import One, Results, digest_of, sections, sources_of
from assess.results.intervals import interval_name, series_table
from assess.results.tables import Table, as_html
from assess.results.units import readable, short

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
    parts = [(title, _parts(title, makers, problems)) for title, makers in sections(sources)]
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


def _parts(title: str, makers: list[Callable[[], Parts]], problems: list[str]) -> list[Part]:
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
    chart = charts[position]
    canvas, content = FigureCanvasAgg(chart()), io.BytesIO()
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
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
