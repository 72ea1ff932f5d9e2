"""What advice starts from: a model at some parameter values, and draws of them if it was fitted."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from functools import cached_property

import numpy as np
import xarray as xr

from assess.advice.basis import RECENT_YEARS, Basis
from assess.advice.estimated_curve import curve_on_bounds, errors_of_free_curve
from assess.advice.estimation_error import Draw, centred, covariance_draws, under_exact_landings
from assess.batch.task import one_blas_thread
from assess.errors import InputError
from assess.estimate.bootstrap import SERIES
from assess.estimate.estimation import PointEstimate
from assess.estimate.fitter import Fitter
from assess.estimate.identification import last_known
from assess.estimate.standard_errors import StandardErrors, errors_of
from assess.estimate.uncertainty import Approximation
from assess.model.dataset import provenance, with_own_units
from assess.model.model import Model
from assess.model.result import Result, Subject, check_saved_run, model_of, result_behind
from assess.model.series import Series
from assess.options import OfModel
from assess.results.remarks import Remark, note, remarks_of, warning, with_remarks

_CARRIED = (
    "replicate_converged",
    "replicate_parameter",
    "refit_parameter",
    "error_parameter",
    *[f"replicate_{name}" for name in SERIES],
)
_FITS = ("fit", "bootstrap", "sample", "diagnosis")
_ENOUGH, _OFF = 20, 0.05  # replicates whose median is worth moving, and the share by which it must be off
_SAVED = (("year",), ("parameter",))
_AS_GIVEN = OfModel()


class Source:
    """It can be sent to a worker, which records the model again."""

    def __init__(self, subject: Subject, options: OfModel = _AS_GIVEN, recent_years: int = RECENT_YEARS) -> None:
        self.model, self.recent_years = model_of(subject, options), recent_years
        self._earlier = result_behind(subject, self.model)
        self._dated = [] if self._earlier is None else check_saved_run(self.model, self._earlier)
        if self._earlier is not None and not self._dated and not self._is_this_run(self._earlier):
            self._earlier = None
        objective = self.model.problem
        self.x = objective.at_mode(objective.start)[0] if objective.has_random else objective.start
        self.replicates = self._replicates()
        # Where the replicates come from: "bootstrap", "sample", "covariance" or "refits".
        self.origin = (
            str(self._earlier.attrs.get("draws_from", "bootstrap")) if self.replicates and self._earlier else ""
        )

    @classmethod
    def at(cls, model: Model, x: np.ndarray) -> Source:
        """The model at these values, under whatever data and weights it has now. No result stands behind it."""
        new = object.__new__(cls)
        vars(new).update(model=model, x=x, series=model.series, recent_years=RECENT_YEARS, replicates={}, origin="")
        new._earlier, new._dated = None, []
        return new

    def __getstate__(self) -> dict[str, object]:
        return {"model": self.model, "recent_years": self.recent_years, "replicates": self.replicates, "x": self.x}

    def __copy__(self) -> Source:
        """Unlike one that is sent to a worker, it keeps the recorded model."""
        new = object.__new__(Source)
        vars(new).update(vars(self))
        return new

    @property
    def fitted(self) -> bool:
        attributes = {} if self._earlier is None else self._earlier.attrs
        return bool(attributes.get("fitted", attributes.get("kind") in _FITS))

    def with_estimation_error(self, wanted: bool, count: int, seed: int) -> Source:
        """A copy with the replicates that advice is to rest on. A fit gets `count`, and a sample keeps so many."""
        new = copy(self)
        if not wanted:
            new.replicates, new.origin = {}, ""
        elif self.origin == "sample":
            new.replicates = dict(list(self.replicates.items())[:: -(-len(self.replicates) // count)])
        elif not self.replicates and self.fitted and self.model.problem.names:
            new.replicates, new.origin = self._draws_of_the_fit(count, seed)
        elif self._lie_off_the_estimate():
            new.replicates = centred(self.series, self.x, self.replicates)
        return new

    def _draws_of_the_fit(self, count: int, seed: int) -> tuple[dict[int, Draw], str]:
        """By the method that gave the fit its standard errors, and under its weights."""
        assert self._earlier is not None
        earlier, fitter, names = self._earlier, Fitter(self.model), self.model.problem.names
        if "refit_parameter" in earlier:
            return self._centred(earlier["refit_parameter"].sel(parameter=names).values[:count]), "refits"
        objective, fitted = fitter.objective, Result(earlier).weights
        weights = {name: fitted.get(name, own) for name, own in objective.weights.items()}
        with objective.using(weights=weights), one_blas_thread():
            if "error_parameter" in earlier and not curve_on_bounds(objective, self.x).any():
                scale, moves = fitter.penalised.scale, earlier["error_parameter"].sel(parameter=names).values
                normal = Approximation(self.x, np.arange(len(names)), scale, (moves / scale.slope(self.x)).T)
                return covariance_draws(fitter, normal, self.series, count, seed), "covariance"
            found = PointEstimate(fitter.given_optimum(self.x), weights)
            errors = errors_of(fitter, found, method=earlier.attrs.get("errors"))
            return self.draws_by(fitter, found, errors, count, seed)

    def draws_by(
        self, fitter: Fitter, found: PointEstimate, errors: StandardErrors, count: int, seed: int
    ) -> tuple[dict[int, Draw], str]:
        """The replicates that these errors of the fit give, and their origin. Call it under the fit's weights."""
        if errors.refits is None and curve_on_bounds(fitter.objective, self.x).any():
            errors = errors_of_free_curve(fitter, found, errors.method)
        if errors.refits is not None:
            return self._centred(errors.refits[:count]), "refits"
        own = errors.uncertainty
        exact = under_exact_landings(fitter, own)
        return covariance_draws(fitter, own.approximation, own.series, count, seed, exact), "covariance"

    def _centred(self, refits: np.ndarray) -> dict[int, Draw]:
        return centred(self.series, self.x, dict(enumerate(map(Draw, refits), 1)))

    def _lie_off_the_estimate(self) -> bool:
        """Whether a bootstrap has enough replicates to show that the median of their last SSB is not the fit's."""
        if len(self.replicates) < _ENOUGH:
            return False
        ssb = self.base.series["ssb"]
        year = last_known(ssb)
        median = np.median([self.series.at(own.x)["ssb"][year] for own in self.replicates.values()])
        return bool(abs(median - ssb[year]) > _OFF * ssb[year])

    @property
    def error_text(self) -> str:
        """What the replicates are."""
        kinds = {"bootstrap": "bootstrap replicates", "sample": "MCMC draws", "covariance": "draws from its covariance"}
        kinds["refits"] = "refits to new draws of the data"
        return f"the error of the estimate ({len(self.replicates)} {kinds[self.origin]})" if self.replicates else ""

    def _is_this_run(self, earlier: xr.Dataset) -> bool:
        """A result says nothing of a model or of data that have been edited since."""
        objective, result = self.model.problem, Result(earlier)
        values, theirs, scores = objective.values(objective.start), result.parameters, result.scores
        return all(theirs.get(name) == values[name] for name in objective.names) and all(
            np.isclose(scores.get(name, np.nan), objective.shown_scores(objective.start)[name], rtol=1e-6)
            for name in objective.points()
        )

    def _replicates(self) -> dict[int, Draw]:
        if self._earlier is None or "replicate_parameter" not in self._earlier:
            return {}
        values = self._earlier["replicate_parameter"].sel(parameter=self.model.problem.names)
        good = self._earlier["replicate_converged"].values.astype(bool)
        return dict(zip(values["replicate"].values[good].tolist(), map(Draw, values.values[good]), strict=True))

    @cached_property
    def series(self) -> Series:
        return Series(self.model.problem)

    @cached_property
    def base(self) -> Basis:
        return Basis(self.series, self.x, self.recent_years)

    def basis(self, replicate: int | None) -> Basis:
        if replicate is None:
            return self.base
        x, near, centring = self.replicates[replicate]
        towards = None if near is None else (self.base, near)
        return Basis(self.series, x, self.recent_years, near=towards, centring=centring)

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

    def dataset(self, kind: str, own: xr.Dataset, seed: int = 0) -> xr.Dataset:
        """The history and the model, with the variables, attributes and remarks of `own`."""
        dataset = self.model.simulate().drop_dims("observation", errors="ignore")
        earlier = xr.Dataset() if self._earlier is None else self._earlier
        carried = [name for name in (*_CARRIED, *[f"{name}_se" for name in SERIES]) if name in earlier]
        dataset = dataset.assign({name: earlier[name] for name in carried})
        dataset.attrs |= {
            key: earlier.attrs[key] for key in ("draws_from", "no_likelihood", "errors") if key in earlier.attrs
        }
        if "replicate" in own.dims and "replicate" in dataset.dims:  # those of the points may be fewer
            own = own.reindex(replicate=dataset["replicate"])
        for name, variable in dataset.data_vars.items():
            if variable.dims not in _SAVED:
                dataset[name].attrs["table"] = ""
        remarks = [warning("earlier-release", text) for text in self._dated]
        remarks += [*self._fit_remarks(earlier)] if self.fitted else [self._unfitted_remark()]
        remarks += remarks_of(own)
        of_the_run = remarks_of(dataset)
        if self.fitted:  # what is amiss in the input was said at the fit, and would bury what is said here
            of_the_run = [text for text in of_the_run if text not in self.model.warnings]
        dataset = dataset.assign(own.data_vars).assign_attrs(provenance(kind, seed) | own.attrs)
        dataset.attrs |= {"fitted": int(self.fitted), "converged": int(earlier.attrs.get("converged", 1))}
        dataset = with_remarks(dataset.assign_attrs(notes="[]", warnings="[]"), [*remarks, *of_the_run])
        return with_own_units(dataset, self.model.spec)

    def _fit_remarks(self, earlier: xr.Dataset) -> Iterator[Remark]:
        fit, kind = Result(earlier), earlier.attrs["kind"]
        failed = int((~earlier["replicate_converged"]).sum()) if "replicate_converged" in earlier else 0
        if not fit.converged:
            yield warning("not-converged", "The fit behind this did not converge.")
        if failed:
            yield warning("replicates-failed", f"{failed} replicates of the bootstrap failed, and are left out.")
        yield from (own for own in fit.remarks if own.code == "open-scale")
        if kind in _FITS and fit.warnings:
            text = f"The {kind} has warnings of its own ({len(fit.warnings)}), which its report lists."
            yield warning("fit-has-warnings", text)
        if self.origin == "covariance" and _lacks_an_error(earlier):
            text = "The data do not determine the last SSB. Intervals and risks leave that out, and are too narrow."
            yield warning("last-ssb-undetermined", text)
        if any(own.centring for own in self.replicates.values()):
            yield note("replicates-centred", "The replicates are scaled so that their median lies on the estimate.")

    def _unfitted_remark(self) -> Remark:
        """How far parameter values that come from no fit can be trusted."""
        spec, advice = self.model.spec, "Run `assess fit`, and name its result."
        if not self.model.problem.names or not self.model.problem.points():
            return note("values-as-given", "Nothing was fitted: this follows from the values that the model states.")
        if not spec.settings and not spec.conventions.fitted_starts:
            return warning("not-fitted", f"This rests on the model's start values, which were never fitted. {advice}")
        if _improvable(self.model):
            text = f"This rests on values that were never fitted: others fit the data clearly better. {advice}"
            return warning("not-fitted", text)
        return note("values-as-given", "The parameter values are taken as they were given. They were not fitted here.")


def _lacks_an_error(fit: xr.Dataset) -> bool:
    return "ssb_se" in fit and bool(np.isnan(fit["ssb_se"].values[np.isfinite(fit["ssb"].values)][-1:]).any())


def _improvable(model: Model) -> bool:
    """Whether one step downhill takes a hundredth off the objective, as it does from start values."""
    x, (value, gradient) = model.start, model.objective_and_gradient()
    scale = np.minimum(np.maximum(np.abs(x), 1e-3), model.upper - model.lower)
    slope = gradient * scale
    step = -scale * slope / max(np.abs(slope).max(), 1e-300)
    tries = (np.clip(x + step * 0.5**halvings, model.lower, model.upper) for halvings in range(1, 12))
    return any(model.objective(near) < value - 0.01 * max(abs(value), 1.0) for near in tries)


def source_of(subject: Subject, options: OfModel = _AS_GIVEN, recent_years: int = RECENT_YEARS) -> Source:
    """A `Source` whose stock has a future."""
    source = Source(subject, options, recent_years)
    source.check_future()
    return source
