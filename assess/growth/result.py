"""What the growth estimators return, and how it is shown, saved and opened."""

import base64
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from itertools import repeat
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import tomlkit
import xarray as xr

from assess.errors import InputError, check_name, some
from assess.growth.curve import CURVE
from assess.growth.fish import AgedFish
from assess.growth.inference import GrowthFit
from assess.io.output import check_output, result_folder, write_file
from assess.io.results import growth_refusal, open_netcdf, read_dataset
from assess.model.model import Model
from assess.model.result import Result
from assess.options import FilePath, Options, Resumable
from assess.results.remarks import Remark, note, remarks_of, warning, with_remarks
from assess.results.tables import Table, as_html, as_json
from assess.results.units import rounded, short
from assess.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Task = TypeVar("Task")
MOST_FITS = 2000
MOST_ROWS = 40  # of the table of fits in a summary
ATTRIBUTES = {"format": 1, "content": "growth", "version": __version__}
_OF_THE_RUN = vars(Resumable()).keys()  # options that change no number
_OF_FIT = ("method", "interval_kind", "converged", "statistics", "fixed", "undetermined", "warnings", "group")
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>Growth</title>
<body style="font: 15px/1.5 system-ui, sans-serif; max-width: 64em; margin: 2em auto; padding: 0 1em">
<style>img { max-width: 100% } .scroll { overflow-x: auto } th, td { padding: .15em .7em; text-align: right }</style>
"""


def saved_kind(path: Path) -> str | None:
    """The kind of the growth result in a folder or a file, or None if there is something else or nothing."""
    try:
        with open_netcdf(path / "result.nc" if path.is_dir() else path) as dataset:
            return dataset.attrs.get("kind", "growth") if dataset.attrs.get("content") == "growth" else None
    except (OSError, ValueError):
        return None


class ResultOfFish(Result):
    """A result that comes from a table of fish. It has one figure, and no model."""

    saved_as: ClassVar[str]  # its kind in result.nc
    image: ClassVar[str]  # the file of its figure
    inputs: list[Path]  # the tables that it was made from, which its files must not replace

    @cached_property
    def model(self) -> Model:
        raise growth_refusal("the result")

    @classmethod
    def check_folder(cls, folder: Path, files: Iterable[str] = ()) -> None:
        """Refuse a folder in which this result would replace one of another kind, or the user's own `files`."""
        if (folder / "result.nc").is_file() and saved_kind(folder) != cls.saved_as:
            raise InputError("this folder holds a result of another kind", str(folder), "Choose another with -o.")
        check_output(folder, files)

    def save(self, folder: FilePath, *, report: bool = True) -> None:
        """Write result.nc and tidy tables, and with `report` also the figure and report.html."""
        self.check_folder(Path(folder))
        with result_folder(Path(folder), keep=self.inputs) as staging:
            self.write_files(staging)
            if report:
                self.write_report(staging)

    def write_report(self, folder: Path) -> None:
        self.plot().savefig(folder / self.image)
        image = base64.b64encode((folder / self.image).read_bytes()).decode()
        figure = f'<img alt="The figure of this result" src="data:image/png;base64,{image}">'
        write_file(folder / "report.html", "".join([_PAGE, self._repr_html_(), figure, *map(as_html, self.appendix())]))

    def appendix(self) -> Iterable[Table]:
        """The tables that are too long for the summary."""
        return ()

    def to_dict(self) -> dict[str, object]:
        """What `--json` prints."""
        return self.content() | {"notes": self.notes, "warnings": self.warnings}


class GrowthRecord(NamedTuple):
    """All that a `GrowthResult` holds."""

    kind: str
    fits: dict[str, GrowthFit]
    chosen: str | None
    converged: bool
    remarks: list[Remark]
    comparison: pd.DataFrame | None
    failures: dict[str, str]
    left_out: dict[str, float]
    settings: dict[str, object]


class GrowthResult(ResultOfFish):
    """One or more `fits` by name: of groups, of cut-offs or of rival methods. `kind` names the estimator.

    `parameters`, `standard_errors`, `covariance`, `intervals` and `draws` are those of the `chosen` fit, and
    `select` gives any other. `failures` names fits that could not be made, with the reason. `comparison` sets models
    side by side, where there are rivals. `notes` hold conclusions, and `warnings` all that should give pause.
    """

    saved_as, image = "growth", "growth.png"

    def __init__(self, made_from: xr.Dataset | GrowthRecord) -> None:
        """A new result makes its data set only when it is needed, since that takes a third of the time of a fit."""
        self._record = record = made_from if isinstance(made_from, GrowthRecord) else _saved_record(made_from)
        if isinstance(made_from, xr.Dataset):
            # The first release had no kind, and kept the rest among the details.
            self.dataset = with_remarks(made_from.assign_attrs(_attributes(record) | made_from.attrs), record.remarks)
        self.kind, self.fits, self.chosen, self.comparison = record.kind, record.fits, record.chosen, record.comparison
        self.failures, self.left_out, self.settings = record.failures, record.left_out, record.settings
        self.inputs = [Path(str(self.settings.get(name))) for name in ("data", "landings", "fishery_lengths")]
        self.source = None

    @cached_property
    def dataset(self) -> xr.Dataset:  # type: ignore[override]  # a cached property can be written to
        """What result.nc holds."""
        return with_remarks(_dataset(self._record), self.remarks)

    @property
    def converged(self) -> bool:
        return self._record.converged

    @property
    def remarks(self) -> list[Remark]:
        return list(self._record.remarks)

    def select(self, name: str | None = None) -> GrowthFit:
        """The fit of this name, or the chosen one."""
        name = self.chosen if name is None else name
        if name is None:
            raise InputError("this result holds several fits", remedy=f"Name one of: {some(self.fits, 12)}.")
        if name in self.failures:
            raise InputError(f"the fit '{name}' could not be made: {self.failures[name]}")
        check_name("fit", name, self.fits)
        return self.fits[name]

    @property
    def parameters(self) -> dict[str, float]:
        return self.select().parameters

    @property
    def standard_errors(self) -> dict[str, float]:
        return self.select().standard_errors

    @property
    def covariance(self) -> pd.DataFrame:
        return self.select().covariance

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        return self.select().intervals

    @property
    def draws(self) -> pd.DataFrame | None:
        return self.select().draws

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each parameter of each fit."""
        rows = []
        for label, fit in self.fits.items():
            errors = fit.standard_errors
            for name, value in fit.parameters.items():
                status = "fixed" if name in fit.fixed else "not determined" if name in fit.undetermined else ""
                status = status or ("estimated" if fit.converged else "doubtful")
                rows.append([label, name, value, errors[name], *fit.intervals.get(name, (np.nan, np.nan)), status])
        return pd.DataFrame(rows, columns=["fit", "parameter", "estimate", "se", "lower", "upper", "status"])

    @property
    def overview(self) -> pd.DataFrame:
        """A row for each fit."""
        rows = []
        for label, fit in self.fits.items():
            row: dict[str, object] = {"fit": label}
            for name in CURVE:
                row |= {name: fit.parameters[name], f"{name}_se": fit.standard_errors[name]}
            rows.append({**row, **fit.statistics, "converged": fit.converged})
        return pd.DataFrame(rows)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tidy tables that are saved as CSV files, by name."""
        tables = {"estimates": self.estimates, "fits": self.overview}
        if self.comparison is not None:
            tables["comparison"] = self.comparison
        profiles = {(label, name): table for label, fit in self.fits.items() for name, table in fit.profiles.items()}
        if profiles:
            tables["profiles"] = pd.concat(profiles, names=["fit", "parameter"]).reset_index([0, 1])
        return tables

    def parts(self) -> Iterator[Table | str]:
        """The chosen fit's estimates, the statistics of each fit, the comparison and the conclusions."""
        if not self.converged:
            yield "A fit did not converge, or the data do not determine it: see the warnings."
        overview = self.overview
        if self.chosen is not None:
            fit, estimates = self.select(), self.estimates
            yield f"Von Bertalanffy growth of {fit.statistics['fish']:,.0f} fish: {fit.method}."
            kind = fit.interval_kind
            kind = f"profile for {', '.join(fit.profiles)}, otherwise normal" if kind == "profile" else kind
            own = estimates[estimates["fit"] == self.chosen].drop(columns="fit")
            yield Table("Estimates", f"95% intervals: {kind}.", own)
        if self.chosen is None or len(self.fits) > 1:
            caption = (
                f"The first {MOST_ROWS} of {len(overview)}. fits.csv has all." if len(overview) > MOST_ROWS else ""
            )
            yield _statistics_table(
                "Fits", caption, overview.head(MOST_ROWS).drop(columns="log_likelihood", errors="ignore")
            )
        else:
            yield _statistics_table("Statistics", "", overview[list(fit.statistics)])
            if "linf" in fit.undetermined and "linf" in fit.profiles:
                yield Table("Profile of Linf", "", _thinned(fit.profiles["linf"]))
        if self.comparison is not None and len(self.comparison):
            yield _statistics_table("Comparison", "", self.comparison)
        yield from self.notes

    def appendix(self) -> Iterable[Table]:
        return [Table("Estimates of every fit", "", self.estimates, folded=True)] if len(self.fits) > 1 else []

    def content(self) -> dict[str, object]:
        """The chosen fit at the top, and all of them under `fits`."""
        return ({} if self.chosen is None else self.select().to_dict()) | {
            "kind": self.kind,
            "converged": self.converged,
            "chosen": self.chosen,
            "left_out": self.left_out,
            "failures": self.failures,
            "comparison": [] if self.comparison is None else self.comparison.to_dict("records"),
            "fits": {label: fit.to_dict() for label, fit in self.fits.items()},
        }

    def plot(self) -> "Figure":
        """The fit and its residuals. A result that was loaded has no fish, so it shows the curves alone."""
        from assess.growth.figures import draw

        return draw(self.kind, self.fits, self.chosen or next(iter(self.fits)))

    figure = plot

    def stock_block(self, stock: str, *, fit: str | None = None, priors: bool = False) -> str:
        """The growth block of a stock file, with the estimates as start values, and as priors too if asked."""
        return _stock_block(self.select(fit), stock, priors=priors)


def load_result(path: FilePath) -> GrowthResult:
    """The result that `GrowthResult.save` or a command wrote to this folder, or to this ``result.nc``.

    Parameters
    ----------
    path : path
        A folder, or its result.nc.

    Returns
    -------
    GrowthResult
    """
    if saved_kind(Path(path)) != GrowthResult.saved_as:
        raise InputError("there is no growth result here", str(path), "Give the folder of a fit by `assess growth`.")
    return GrowthResult(read_dataset(Path(path), growth=True))


def _statistics_table(title: str, caption: str, table: pd.DataFrame) -> Table:
    """Counts are shown whole, and likelihoods with enough digits for their differences to be read."""
    long = table.columns.intersection(["fish", "log_likelihood", "aic", "dic"])
    return Table(title, caption, table.assign(**{name: [short(own, 7) for own in table[name]] for name in long}))


def _thinned(profile: pd.DataFrame) -> pd.DataFrame:
    """A dozen points of a profile, without those at which it has levelled off."""
    points = profile[~profile["deviance"].round(2).diff().eq(0) | (profile.index == len(profile) - 1)]
    return points.iloc[np.unique(np.linspace(0, len(points) - 1, 12).round().astype(int))].round(2)


def fit_each(
    function: Callable[[Task], GrowthFit], tasks: Mapping[str, Task]
) -> tuple[dict[str, GrowthFit], dict[str, str]]:
    """The fits that can be made, and the reason for each that cannot."""
    if len(tasks) > MOST_FITS:
        raise InputError(f"this asks for {len(tasks):,} fits", remedy=f"Ask for at most {MOST_FITS:,}.")
    fits, failures = {}, {}
    for label, task in tasks.items():
        try:
            fits[label] = function(task)
        except InputError as error:
            failures[label] = str(error)
    return fits, failures


def aic_table(aic: Mapping[str, float]) -> pd.DataFrame:
    values = pd.Series(list(aic.values()), dtype=float)
    return pd.DataFrame({"model": list(aic), "aic": values, "delta_aic": values - values.min()})


def gather(
    kind: str,
    fish: AgedFish,
    options: Options,
    fits: dict[str, GrowthFit],
    failures: dict[str, str],
    chosen: str | None,
    remarks: Iterable[Remark],
    comparison: pd.DataFrame | None = None,
    converged: bool | None = None,
) -> GrowthResult:
    """A result with the remarks of the sample, the estimator and each fit. A warning that fits share is given once.

    By default it has converged if the chosen fit has or, where none is chosen, if any has.
    """
    if not fits:
        raise InputError(f"no fit could be made: {next(iter(failures.values()))}")
    if converged is None:
        converged = fits[chosen].converged if chosen else any(fit.converged for fit in fits.values())
    owners: dict[Remark, list[str]] = {}
    for label, fit in fits.items():
        for remark in fit.warnings:
            owners.setdefault(remark, []).append(label)
    remarks = [*fish.warnings, *remarks]
    for remark, labels in owners.items():
        remarks.append(remark if len(labels) == len(fits) else warning(remark.code, f"{some(labels)}: {remark}"))
    remarks += [warning("fit-failed", f"{label} was not fitted: {reason}") for label, reason in failures.items()]
    settings = {name: own for name, own in vars(options).items() if name not in _OF_THE_RUN}
    settings |= {"data": fish.source, "data_digest": fish.digest()}
    settings = {name: _described(own) for name, own in settings.items()}
    remarks = sorted(dict.fromkeys(remarks), key=lambda remark: remark.level != "warning")
    return GrowthResult(
        GrowthRecord(kind, fits, chosen, converged, remarks, comparison, failures, fish.left_out, settings)
    )


def _described(setting: object) -> object:
    """An option's value for the record of how a result was made. Tables and curves are only named."""
    if isinstance(setting, Mapping):
        return {key: _described(item) for key, item in setting.items()}
    if setting is None or isinstance(setting, str | int | float | np.generic):
        return setting
    if isinstance(setting, pd.DataFrame):
        return "a data frame"
    return list(map(_described, setting)) if isinstance(setting, Iterable) else str(setting)


def _attributes(record: GrowthRecord) -> dict[str, object]:
    units = "linf in the unit of the lengths; t0 in that of the ages, and k in its inverse"
    own = {"kind": GrowthResult.saved_as, "title": record.settings["data"], "converged": int(record.converged)}
    return {**ATTRIBUTES, **own, "units": units}


def _dataset(record: GrowthRecord) -> xr.Dataset:
    """The numbers by fit and parameter, and all the rest as JSON in the variable `details`."""
    fits = record.fits
    names = list(dict.fromkeys(name for fit in fits.values() for name in fit.optimum))
    by_parameter = {
        "estimate": [fit.parameters for fit in fits.values()],
        "optimum": [fit.optimum for fit in fits.values()],
        "standard_error": [fit.standard_errors for fit in fits.values()],
        "lower": [{name: ends[0] for name, ends in fit.intervals.items()} for fit in fits.values()],
        "upper": [{name: ends[1] for name, ends in fit.intervals.items()} for fit in fits.values()],
    }
    variables: dict[str, object] = {
        variable: (("fit", "parameter"), [[row.get(name, np.nan) for name in names] for row in rows])
        for variable, rows in by_parameter.items()
    }
    covariances = [fit.covariance.reindex(index=names, columns=names) for fit in fits.values()]
    variables["covariance"] = (("fit", "parameter", "other_parameter"), np.array(covariances))
    if most := max(0 if fit.draws is None else len(fit.draws) for fit in fits.values()):
        tables = [pd.DataFrame(fit.draws).reindex(index=range(most), columns=names) for fit in fits.values()]
        variables["draws"] = (("fit", "draw", "parameter"), np.array(tables, float))
    labels = {"fit": list(fits), "parameter": names, "other_parameter": names}
    details = record._asdict() | {"fits": [_details(fit) for fit in fits.values()]}
    details["comparison"] = None if record.comparison is None else record.comparison.to_dict("list")
    del details["remarks"]
    return xr.Dataset(variables | {"details": ((), as_json(details))}, labels, _attributes(record))


def _details(fit: GrowthFit) -> dict[str, object]:
    profiles = {name: table.to_dict("list") for name, table in fit.profiles.items()}
    further = {"names": list(fit.optimum), "profiles": profiles, "codes": [remark.code for remark in fit.warnings]}
    return {name: getattr(fit, name) for name in _OF_FIT} | further


def _saved_record(dataset: xr.Dataset) -> GrowthRecord:
    try:
        details = json.loads(dataset["details"].item())
        saved = zip(dataset["fit"].values.tolist(), details["fits"], strict=True)
        details["fits"] = {label: _saved_fit(dataset.sel(fit=label), own) for label, own in saved}
        if (columns := details["comparison"]) is not None:
            details["comparison"] = pd.DataFrame({name: list(map(_or_nan, own)) for name, own in columns.items()})
        uncoded = [warning("", text) for text in details.pop("warnings", [])]
        uncoded += [note("", text) for text in details.pop("notes", [])]
        return GrowthRecord(**details, remarks=remarks_of(dataset) or uncoded)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"this growth result is damaged ({error})", remedy="Run the fit again.") from None


def _saved_fit(dataset: xr.Dataset, details: dict[str, Any]) -> GrowthFit:
    names = details["names"]
    dataset = dataset.sel(parameter=names, other_parameter=names)
    ends = zip(names, dataset["lower"].values.tolist(), dataset["upper"].values.tolist(), strict=True)
    draws = pd.DataFrame(dataset["draws"].values if "draws" in dataset else None, columns=names).dropna()
    return GrowthFit(
        optimum=dict(zip(names, dataset["optimum"].values.tolist(), strict=True)),
        covariance=pd.DataFrame(dataset["covariance"].values, names, names),
        intervals={name: (lower, upper) for name, lower, upper in ends if not np.isnan(lower)},
        statistics={name: _or_nan(value) for name, value in details["statistics"].items()},
        fixed=tuple(details["fixed"]),
        undetermined=tuple(details["undetermined"]),
        warnings=tuple(map(warning, details.get("codes", repeat("")), details["warnings"])),
        profiles={name: pd.DataFrame(table) for name, table in details["profiles"].items()},
        draws=None if draws.empty else draws,
        **{name: details[name] for name in ("method", "interval_kind", "converged", "group")},
    )


def _or_nan(value: float | None) -> float:
    """JSON holds NaN as null."""
    return np.nan if value is None else value


def _stock_block(fit: GrowthFit, stock: str, *, priors: bool) -> str:
    if not fit.converged:
        cause = "this fit did not converge, or the data do not determine its curve"
        raise InputError(cause, remedy="Deal with its warnings before it goes into an assessment.")
    if not stock.strip():
        raise InputError("the stock has no name", remedy="Give the name that it has in the stock file.")
    block = tomlkit.table()
    block.add(tomlkit.comment(f"From {fit.statistics['fish']:,.0f} fish: {' '.join(fit.method.split())}."))
    if "log-normal" in fit.method:
        block.add(tomlkit.comment("This curve is the median length. The mean is exp(sd^2 / 2) times as long."))
    if priors:
        block.add(tomlkit.comment("The priors omit the estimates' correlation. Do not fit the same fish again."))
    block["type"] = "von-bertalanffy"
    for name in CURVE:
        value, error = fit.parameters[name], fit.standard_errors[name]
        if name in fit.fixed:
            block[name] = value
            continue
        # The bounds leave the assessment room to disagree with these fish.
        if name == "t0":
            reach = max(5 * error, 0.25 / fit.parameters["k"])
            # A t0 above the recruits' age would give them a negative length.
            bounds = [value - reach, min(value + reach, max(value, 0) + 0.5)]
            prior = {"type": "normal", "mean": rounded(value, 6), "sd": rounded(error, 3)}
        else:
            factor = float(np.exp(max(5 * error / value, 0.5)))
            bounds = [value / factor, value * factor]
            prior = {"type": "log-normal", "median": rounded(value, 6), "sd": rounded(error / value, 3)}
        entry = tomlkit.inline_table()
        entry.update({"start": rounded(value, 6), "bounds": [rounded(bound, 3) for bound in bounds]})
        if priors:
            entry["prior"] = prior
        block[name] = entry
    return tomlkit.dumps({"stocks": {stock: {"growth": block}}})
