"""The model as a program sees it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from assess.errors import InputError, suggest
from assess.io.results import packed
from assess.model.checks.data import accounts_of, data_remarks
from assess.model.checks.values import check_start
from assess.model.loading import read_specification
from assess.model.objective import Objective
from assess.model.series import Series
from assess.options import FilePath
from assess.results.remarks import Remark, note, warning
from assess.spec.account import remarks
from assess.spec.components import COMPONENTS
from assess.spec.specification import Specification
from assess.spec.values import CURVES

if TYPE_CHECKING:
    import xarray as xr

    from assess.model.dataset import Outputs

Values: TypeAlias = ArrayLike | Mapping[str, float] | None


class Model:
    """A stock file or another program's model, ready to run. `load` makes one.

    A vector x holds the values of the free parameters, in the order of `free` and in the user's units. Random effects
    are not among them: they are integrated out of the objective, and a simulation has their most likely values.
    """

    def __init__(self, spec: Specification) -> None:
        self.spec = spec

    def __getstate__(self) -> dict[str, Any]:
        # A worker records the run again, and so needs the user's own curves and components.
        return {"spec": self.spec, "curves": dict(CURVES), "components": dict(COMPONENTS)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.spec = state["spec"]
        CURVES.update(state["curves"])
        COMPONENTS.update(state["components"])

    @cached_property
    def problem(self) -> Objective:
        return Objective(self.spec)

    @cached_property
    def series(self) -> Series:
        """The yearly results, recorded once for the fit and for its result."""
        return Series(self.problem)

    @cached_property
    def outputs(self) -> Outputs:
        from assess.model.dataset import Outputs

        return Outputs(self.problem, self.series)

    @cached_property
    def archive(self) -> tuple[np.ndarray, str]:
        """The stock file and its tables as a zip archive, and their digest."""
        from assess.io.saving import digest, stock_files

        files = stock_files(self.spec)
        return packed(files), digest(files)

    @cached_property
    def remarks(self) -> tuple[Remark, ...]:
        """The warnings and the notes. Each is a text with a `code` for its kind, and a `level`."""
        spec, objective = self.spec, self.problem
        at_start = list(
            check_start(objective)
        )  # before the accounts, since it asks for rows that the objective does not
        read = _coded("model", spec.notes, spec.warnings) + _coded("skipped-data", *remarks(accounts_of(objective)))
        return tuple(dict.fromkeys([*read, *objective.remarks, *at_start, *data_remarks(objective)]))

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def free(self) -> list[str]:
        """The names of the estimated parameters."""
        return list(compress(self.problem.names, ~self.problem.random))

    @property
    def random(self) -> list[str]:
        """The names of the random effects."""
        return list(compress(self.problem.names, self.problem.random))

    @property
    def start(self) -> np.ndarray:
        return self.problem.start[~self.problem.random]

    @property
    def lower(self) -> np.ndarray:
        return self.problem.lower[~self.problem.random]

    @property
    def upper(self) -> np.ndarray:
        return self.problem.upper[~self.problem.random]

    @property
    def notes(self) -> list[str]:
        """What was done with the input that its author might not expect."""
        return [str(remark) for remark in self.remarks if remark.level == "note"]

    @property
    def warnings(self) -> list[str]:
        """What in the input may make the results wrong."""
        return [str(remark) for remark in self.remarks if remark.level == "warning"]

    def objective(self, x: Values = None) -> float:
        """The sum of weight x score over the components; with random effects, the negative log likelihood."""
        return self.problem.at_mode(self._vector(x))[1]

    def objective_and_gradient(self, x: Values = None) -> tuple[float, np.ndarray]:
        objective, x = self.problem, self._vector(x)
        if not objective.has_random:
            value, gradient = objective.value_and_gradient(x)
            return objective.reported(value), gradient / (1 + objective.reports_likelihood)
        objective.marginal.begin(x)
        value, gradient = objective.marginal.value_and_gradient(x[~objective.random])
        return objective.negative_log_likelihood(value), gradient / 2

    def simulate(self, x: Values = None) -> xr.Dataset:
        """The run at x, laid out like result.nc."""
        from assess.model.dataset import describe

        x = self._vector(x)
        return describe(self, self.problem.at_mode(x)[0] if self.problem.has_random else x)

    def with_values(self, changes: Mapping[str, object]) -> Model:
        """A model with entries of the stock file replaced, as in {"cod.mortality": 0.3}. None removes an entry."""
        return Model(read_specification(self.spec, changes=changes))

    def _vector(self, x: Values) -> np.ndarray:
        """x may also be None, for the start values, or a mapping that replaces some of them."""
        objective = self.problem
        if x is None:
            return objective.start
        if isinstance(x, Mapping):
            for name in x.keys() - objective.values(objective.start).keys():
                raise InputError(f"there is no parameter '{name}'", remedy=suggest(name, objective.names))
            for parameter in objective.parameters.all:
                if parameter.slot is None and x.get(parameter.name, parameter.value) != parameter.value:
                    raise InputError(f"'{parameter.name}' is not estimated", remedy="Change it with `with_values`.")
            return np.array([x.get(*pair) for pair in zip(objective.names, objective.start, strict=True)], float)
        x, whole = np.asarray(x, float), objective.start.copy()
        if x.shape != self.start.shape:
            raise InputError(f"x has shape {x.shape}, and the model has {len(self.start)} free parameters")
        whole[~objective.random] = x
        return whole

    def __repr__(self) -> str:
        years = self.spec.years
        return f"<Model {self.name!r}: {years[0]}-{years[-1]}, {len(self.free)} free parameters>"


def _coded(code: str, notes: Iterable[str], warnings: Iterable[str]) -> list[Remark]:
    """A text that has no code of its own gets this one."""
    found = [note(getattr(text, "code", code), text) for text in notes]
    return found + [warning(getattr(text, "code", code), text) for text in warnings]


class Fitted(Protocol):
    """A result, whose model starts at its estimates."""

    @property
    def model(self) -> Model: ...


Subject: TypeAlias = Model | Fitted | Mapping[str, object] | FilePath


def load(
    model: Subject,
    params: FilePath | None = None,
    *,
    state_space: bool | None = None,
    changes: Mapping[str, object] | None = None,
) -> Model:
    """Read and check a model.

    Parameters
    ----------
    model : path, str, dict, Model or Result
        A stock file, a Gadget 2 main file, a starter.ss, a folder with one, a result, or the name of a shipped stock.
        A dictionary holds what a stock file would, and a data frame may stand in it wherever a file may.
    params : path, optional
        A Gadget parameter file, a .par file, a parameter table or an earlier result, which gives the values.
    state_space : bool, optional
        For Lowestoft files: SAM's model, or else a separable one. Default: SAM's, if its settings lie beside them.
    changes : dict, optional
        Entries of the stock file by their dotted names, in place of its own. A data frame may stand for any table.

    Returns
    -------
    Model
        Its `warnings` say what may make its results wrong.

    Examples
    --------
    >>> assess.load("cod").simulate()["ssb"].dims
    ('year',)
    """
    if isinstance(model, str | os.PathLike | Mapping):
        loaded = Model(read_specification(model, params, state_space, changes))
    else:
        given = model if isinstance(model, Model) else getattr(model, "model", None)
        if not isinstance(given, Model):
            remedy = "Give a model, a result, a dictionary with the content of a stock file, or the name of one."
            raise InputError(f"a {type(model).__name__} is not a model", remedy=remedy)
        if params is None and state_space is None and not changes:
            return given
        loaded = Model(read_specification(given.spec, params, state_space, changes))
    _ = loaded.remarks
    return loaded
