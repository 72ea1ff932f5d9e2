"""What a report holds, in order."""

import hashlib
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from assess.errors import InputError, suggest
from assess.estimate.diagnostics.truth import with_any_truth, with_truth
from assess.io.output import Addition, add_files, csv_text, safe_name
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
    futures,
    stock,
    strategies,
    study,
    workflows,
)
from assess.report.canvas import FORMATS, Chart, Part, Parts, quietly
from assess.results.tables import Table

One = Result | str | os.PathLike[str]
Results = One | Sequence[One] | Mapping[str, One]

# Each function gives as much as a result has for it, which may be nothing.
_SECTIONS: dict[str, tuple[Callable[[View], Parts], ...]] = {
    "Scenarios against the status quo": (),
    "Futures of the scenarios": (futures.figures,),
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
