"""What advice starts from: a model at some parameter values, and the replicates of a bootstrap if there are any."""

from __future__ import annotations

import os
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from assess.advice.basis import RECENT_YEARS, Basis
from assess.errors import InputError, check_number
from assess.estimate.bootstrap import SERIES
from assess.io.results import is_result, read_dataset
from assess.model.description import provenance, with_remarks
from assess.model.model import Model, load
from assess.model.result import Result
from assess.model.series import Series

Subject: TypeAlias = Model | Result | str | os.PathLike[str]

_CARRIED = ("replicate_converged", "replicate_parameter", *[f"replicate_{name}" for name in SERIES])
_SAVED = (("year",), ("parameter",))


class Source:
    """It can be sent to a worker, which records the model again."""

    def __init__(self, subject: Subject, params: str | os.PathLike[str] | None, recent_years: int) -> None:
        check_number("the number of recent years", recent_years, 1)
        self.recent_years, self._earlier = recent_years, None
        if isinstance(subject, Model | Result):
            if params is not None:
                raise InputError("params goes with the name of a model", remedy="Give it to `assess.load`.")
            self.model = subject if isinstance(subject, Model) else subject.model
            self._earlier = subject.dataset if isinstance(subject, Result) else None
        else:
            self.model = load(subject, params)
        if self._earlier is None and (files := self.model.spec.files):
            # The values come from a result if that is the parameter file or, lacking one, the model itself.
            last = Path(files[-1]) / "result.nc" if Path(files[-1]).is_dir() else Path(files[-1])
            if last.is_file() and is_result(last):
                self._earlier = read_dataset(last)
        if self._earlier is not None and not self._is_this_run(self._earlier):
            self._earlier = None
        self.replicates = self._replicates()

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "recent_years": self.recent_years, "replicates": self.replicates}

    def _is_this_run(self, earlier: xr.Dataset) -> bool:
        """A result says nothing of a model or of data that have been edited since."""
        objective, result = self.model.problem, Result(earlier)
        values, theirs, scores = objective.values(objective.start), result.parameters, result.scores
        return all(theirs.get(name) == values[name] for name in objective.names) and all(
            np.isclose(scores.get(name, np.nan), objective.scores(objective.start)[name], rtol=1e-6)
            for name in objective.points()
        )

    def _replicates(self) -> dict[int, np.ndarray]:
        if self._earlier is None or "replicate_parameter" not in self._earlier:
            return {}
        values = self._earlier["replicate_parameter"].sel(parameter=self.model.free)
        good = self._earlier["replicate_converged"].values.astype(bool)
        return dict(zip(values["replicate"].values[good].tolist(), values.values[good], strict=True))

    @cached_property
    def series(self) -> Series:
        return Series(self.model.problem)

    @cached_property
    def base(self) -> Basis:
        return Basis(self.series, self.model.start, self.recent_years)

    def basis(self, replicate: int | None) -> Basis:
        return self.base if replicate is None else Basis(self.series, self.replicates[replicate], self.recent_years)

    def check_future(self) -> None:
        """Fail unless the stock has recruits and a fishery."""
        base = self.base
        if not np.isfinite(base.history.state).all():
            raise InputError("the model's run does not give finite numbers", self.model.name, "Run `assess check`.")
        if not base.recruit_shares.any():
            raise InputError("the stock never has recruits, so it has no future", self.model.name, "Add recruitment.")
        if base.recent_f > 1e6:
            cause = "the stock has collapsed under its landings, so its recent fishing gives no pattern to project"
            raise InputError(
                cause, self.model.name, "Fit it with higher start values, or more weight on understocking."
            )
        if not base.highest > 0:
            remedy = "Add a fleet with its selectivity and its landings or rate, which may be 0."
            raise InputError("no fleet fishes the stock, so there is no F to advise on", self.model.name, remedy)

    def result(self, kind: str, own: xr.Dataset, seed: int = 0) -> Result:
        """The history and the model, with the variables, attributes and remarks of `own`."""
        dataset = self.model.simulate().drop_dims("observation", errors="ignore")
        earlier = xr.Dataset() if self._earlier is None else self._earlier
        carried = [name for name in (*_CARRIED, *[f"{name}_se" for name in SERIES]) if name in earlier]
        dataset = dataset.assign({name: earlier[name] for name in carried})
        for name, variable in dataset.data_vars.items():
            if variable.dims not in _SAVED:
                dataset[name].attrs["table"] = ""
        fitted = bool(earlier.attrs.get("fitted", earlier.attrs.get("kind") in ("fit", "bootstrap")))
        notes, warnings = self._standing(earlier, fitted)
        attributes = {key: value for key, value in own.attrs.items() if key not in ("notes", "warnings")}
        dataset = dataset.assign(own.data_vars).assign_attrs(provenance(kind, seed) | attributes)
        dataset.attrs |= {"fitted": int(fitted), "converged": int(earlier.attrs.get("converged", 1))}
        remarks = Result(own)
        dataset.attrs["assumptions"] = "\n".join([*notes, *remarks.notes])
        if fitted:  # what is amiss in the input was said at the fit, and would bury what is said here
            kept = [text for text in Result(dataset).warnings if text not in self.model.warnings]
            dataset = with_remarks(dataset.assign_attrs(warnings="[]"), warnings=kept)
        dataset = with_remarks(
            dataset, notes=[*notes, *remarks.notes], warnings=[*warnings, *remarks.warnings], first=True
        )
        return Result(dataset, self.model)

    def _standing(self, earlier: xr.Dataset, fitted: bool) -> tuple[Iterable[str], Iterable[str]]:
        """How far the parameter values can be trusted."""
        spec, advice = self.model.spec, "Run `assess fit`, and name its result."
        if fitted:
            warnings = [] if Result(earlier).converged else ["The fit behind this did not converge."]
            if failed := earlier.sizes.get("replicate", 0) - len(self.replicates):
                warnings.append(f"{failed} replicates of the bootstrap failed, and are left out.")
            if earlier.attrs["kind"] in ("fit", "bootstrap") and (count := len(Result(earlier).warnings)):
                warnings.append(
                    f"The {earlier.attrs['kind']} has warnings of its own ({count}), which its report lists."
                )
            return [], warnings
        if not self.model.free or not self.model.problem.points():
            return ["Nothing was fitted: this follows from the values that the model states."], []
        if not spec.settings and not spec.conventions.fitted_starts:
            return [], [f"This rests on the model's start values, which were never fitted. {advice}"]
        if _improvable(self.model):
            return [], [f"This rests on values that were never fitted: others fit the data clearly better. {advice}"]
        return ["The parameter values are taken as they were given. They were not fitted here."], []


def _improvable(model: Model) -> bool:
    """Whether one step downhill takes a hundredth off the objective, as it does from start values."""
    x, (value, gradient) = model.start, model.objective_and_gradient()
    scale = np.minimum(np.maximum(np.abs(x), 1e-3), model.upper - model.lower)
    slope = gradient * scale
    step = -scale * slope / max(np.abs(slope).max(), 1e-300)
    tries = (np.clip(x + step * 0.5**halvings, model.lower, model.upper) for halvings in range(1, 12))
    return any(model.objective(near) < value - 0.01 * max(abs(value), 1.0) for near in tries)


def source_of(
    subject: Subject, params: str | os.PathLike[str] | None = None, recent_years: int = RECENT_YEARS
) -> Source:
    source = Source(subject, params, recent_years)
    source.check_future()
    return source
