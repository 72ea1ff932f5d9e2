"""One scenario: a history, its samples, and the model to fit to them."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from assess.batch import task_rng
from assess.errors import some
from assess.io.output import write_csv, write_file
from assess.io.results import write_dataset
from assess.io.saving import stock_files
from assess.model.checks.values import impossible_values
from assess.model.description import describe
from assess.model.files import write_schema
from assess.model.model import Model
from assess.model.result import Result
from assess.results.remarks import with_remarks
from assess.results.units import short
from assess.scenarios.estimation import estimation_model, fishery_name
from assess.scenarios.fishery import with_file_read
from assess.scenarios.occasions import Cells, Landed, Observer, Occasion
from assess.scenarios.operating import OperatingModel, Unsampled
from assess.scenarios.sampling import Generators, Sampler, Samples
from assess.scenarios.settings import Settings, checked, merged

POINTS = ("msy", "f_msy", "f_low", "f_high", "b_msy", "ssb0")
_HEADING = """\
# An estimation model for simulated data, from `assess scenario`. Its start values lie well away from the truth,
# which is in truth.nc and is no input of this model. Next: `assess fit` or `assess bootstrap` on this folder.
"""


class History(NamedTuple):
    """A run of the operating model."""

    x: np.ndarray
    truth: dict[str, np.ndarray]
    fish: dict[Occasion, Cells]
    landings: dict[Occasion, Landed]
    known: dict[Any, Any]  # what has been worked out for it, and may be needed again


class Realisation(NamedTuple):
    history: History
    samples: dict[str, Samples]
    generators: Generators
    notes: list[str]


class SimulatedStock:
    """An operating model, recorded once for any number of replicates and sample sizes."""

    def __init__(self, source: Model, settings: Settings, folder: Path) -> None:
        self.operating, self.folder = OperatingModel(source, settings, folder), folder
        self.observer = Observer(self.operating, settings.sampling)
        self._last: dict[str, History] = {}

    @staticmethod
    def key(settings: Settings) -> str:
        """Equal for the settings that can share one of these."""
        history = (settings.fishery, settings.years, settings.burn_in, settings.operating_model)
        return repr((*history, settings.sampling.first_year, settings.sampling.steps))

    def _history(self, settings: Settings, seed: int, number: int) -> History:
        if (key := repr((settings.recruitment, settings.noise, seed, number))) not in self._last:
            x = self.operating.draw(
                settings.recruitment, task_rng(seed, "recruits", number) if settings.noise else None
            )
            self._last = {key: History(x, self.operating.truth(x), *self.observer.read(x), {})}
        return self._last[key]

    def realise(
        self, settings: Settings, seed: int, replicate: int = 1, history: int = 1, *, same_indices: bool = False
    ) -> Realisation:
        """The random numbers depend on these three numbers alone, so scenarios that differ in a setting share them."""
        run, generators = self._history(settings, seed, history), partial(task_rng, seed, replicate)
        of_catches = partial(task_rng, seed, "indices", history) if same_indices else None
        sampler = Sampler(self.operating.stated, settings.sampling, generators if settings.noise else None, of_catches)
        if not (samples := sampler.samples(run.fish, run.known)):
            raise Unsampled("no fleet or survey finds any fish", "sampling", "Check their selectivity and areas.")
        return Realisation(run, samples, generators, sampler.notes)

    def estimation_model(self, settings: Settings, found: Realisation) -> Model:
        run = found.history
        for part in (1, 0.5, 0.25):  # a start so far off that fish leave the grid of lengths is drawn nearer
            estimation = settings.estimation.model_copy(update={"distance": part * settings.estimation.distance})
            own = settings.model_copy(update={"estimation": estimation})
            model = Model(
                estimation_model(
                    self.operating, own, run.truth, run.landings, found.samples, found.generators, self.folder
                )
            )
            if not impossible_values(model.problem, model.problem.start):
                break
        return model


class Scenario(Result):
    """`dataset` is the truth, as truth.nc holds it, and `estimation_model` is ready to fit."""

    def __init__(self, dataset: xr.Dataset, operating: Model, estimation_model: Model) -> None:
        super().__init__(dataset, operating)
        self.estimation_model = estimation_model

    def write_files(self, folder: Path) -> None:
        for name, text in stock_files(self.estimation_model.spec).items():
            write_file(folder / name, _HEADING + text if name == "model.toml" else text)
        write_schema(folder)
        write_dataset(self.dataset, folder / "truth.nc")
        write_csv(self.tables()["summary"], folder / "truth.csv")


def scenario(
    model: Model, fishery: str | os.PathLike[str] | dict[Any, Any] = "two-way-trip", *, seed: int = 0, **settings: Any
) -> Scenario:
    """Simulate a fishing history on any model, sample it, and set up a model to fit to the samples.

    Parameters
    ----------
    model : Model or path
        The operating model.
    fishery : str, dict or table
        "fish-down", "two-way-trip", "flat-msy", "own", or points such as {20: 0, 100: "1.5 * f_msy"}.
    seed : int
        The same seed gives the same numbers, with any number of jobs.
    **settings
        Those of a study file, such as sampling={"lengths": 200, "ages": 25} or noise=False.

    Returns
    -------
    Scenario
        The truth, and the `estimation_model` to fit.

    Examples
    --------
    >>> assess.scenario(assess.load("capelin"), "fish-down", years=20, burn_in=5).estimation_model.free != []
    True
    """
    stated = checked(Settings, merged({"fishery": with_file_read(fishery, Path(), "fishery")}, settings))
    simulated = SimulatedStock(model, stated, Path())
    operating, found = simulated.operating, simulated.realise(stated, seed)
    fitted = simulated.estimation_model(stated, found)
    warnings = fitted.warnings  # which also checks the estimation model
    dataset = describe(operating.model, found.history.x)
    if not operating.own_history:
        dataset = dataset.sel(year=slice(1, None))
    estimation = fitted.spec
    years = [year for hauls in estimation.surveys.values() for year in hauls.year.tolist()]
    dataset["sampled"] = ("year", np.isin(dataset["year"], years), {"long_name": "whether samples were taken"})
    dataset.attrs |= {
        "kind": "scenario",
        "seed": seed,
        "title": estimation.file.title,
        "fishery": fishery_name(stated),
        "settings": stated.model_dump_json(exclude_unset=True, warnings=False),
        "burn_in": 0 if operating.own_history else stated.burn_in,
    }
    lines = [f"Samples of {some(estimation.surveys)} in {min(years)}-{max(years)}."]
    if curve := operating.curve:
        dataset.attrs |= {name: float(getattr(curve, name)) for name in POINTS}
        dataset.attrs["recruitment_sd"] = operating.recruitment_sd(stated.recruitment) * stated.noise
        rates = ", ".join(f"{name} {short(dataset.attrs[name])}" for name in ("f_low", "f_msy", "f_high"))
        lines.insert(0, f"The fleets' {curve.f_kind}: {rates}. Recruitment sd {dataset.attrs['recruitment_sd']:g}.")
    span = f"{estimation.years[0]}-{estimation.years[-1]}"
    lines.append(f"The estimation model covers {span}, with {len(fitted.free)} free parameters.")
    dataset.attrs["summary"] = "\n".join(["", *lines])
    notes = ["These data are simulated.", *operating.notes, *found.notes]
    dataset = with_remarks(dataset, notes=notes, warnings=[*operating.warnings, *warnings], first=True)
    return Scenario(dataset, operating.model, fitted)
