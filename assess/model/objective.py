"""The objective of one specification, recorded once and then evaluated as often as needed, and its random effects."""

from __future__ import annotations

import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from assess.autodiff import Array, Number, Program, identity, stack, tangent, total
from assess.engine.history import record_history
from assess.engine.parameters import Parameters
from assess.engine.process_error import expected_numbers
from assess.engine.values import centre
from assess.errors import Problems
from assess.likelihood.noise import autoregression
from assess.likelihood.priors import BeyondBounds, Deviations, Priors, SoftBounds, Understocking
from assess.likelihood.process import RandomEffects, course_of
from assess.likelihood.term import Context, NoData, Term
from assess.results.remarks import Remark, note, warning
from assess.spec.components import Component
from assess.spec.document import name_of
from assess.spec.references import reached
from assess.spec.section import Document
from assess.spec.specification import Specification
from assess.spec.values import Form, Random

if TYPE_CHECKING:
    from assess.autodiff.laplace import Marginal, NoMode

_SPREADS = ("sd", "sd_factor", "variance_power", "autocorrelation", "age_correlation", "sigma", "theta")


def spread_parameters(objective: Objective, keys: tuple[str, ...] = _SPREADS) -> np.ndarray:
    """The mask of those that set how large errors are, or how alike: of random effects, and of data."""
    spec = objective.spec
    processes = [form for form in spec.all_forms() if isinstance(form, Random)]
    roots = [form.part(key) for form in processes for key in keys]
    roots += [getattr(own, key, None) for own in spec.file.components.values() for key in keys]
    forms = reached(spec, [root for root in roots if isinstance(root, Form)])
    return np.array([own.form in forms and not own.random for own in objective.parameters.free], bool)


def sd_parameters(objective: Objective) -> np.ndarray:
    return np.asarray(spread_parameters(objective, ("sd",)) & (objective.lower >= 0))


class Deviator:
    """Sets random effects by their deviations: from their centres, or for numbers at age, from what survives."""

    def __init__(self, objective: Objective) -> None:
        run, free = objective.run, objective.parameters.free
        self.places: dict[Random, np.ndarray] = {}  # in x, by group of ages and year
        for form in run.values.effects:
            assert isinstance(form, Random)
            own = [place for place, parameter in enumerate(free) if parameter.form is form]
            rows = np.argsort(np.argsort([age or 0 for age in run.values.extent(form).ages]))
            self.places[form] = np.reshape(own, (-1, len(rows))).T[rows]
        self._passes, centres, outputs = 2 * len(run.spec.years) + 2, [], []
        for form in self.places:
            course = course_of(run, form)
            place = run.place(run.steps[0], run.spec.owner_of(form)[0], run.spec.areas[0])
            expected = expected_numbers(run, str(form.path[1])) if form.is_state else None
            centres.append(centre(run.values, form, place) if expected is None else np.log(np.maximum(expected, 1e-20)))
            outputs += [course.deviations, course.sd, course.autocorrelation, course.correlation.whitening()]
        self._centres_at, self._courses_at = (objective.program(own) for own in (centres, outputs))

    def with_deviations(self, x: np.ndarray, deviations: dict[Random, np.ndarray]) -> np.ndarray:
        """An effect whose deviation is NaN stays as it is."""
        x = x.copy()
        for _ in range(self._passes):  # each settles a further year of the numbers at age, or its recruits
            before = x.copy()
            for (form, places), centres in zip(self.places.items(), self._centres_at.results(x), strict=True):
                wanted = centres + deviations[form]
                x[places] = np.where(np.isfinite(wanted), wanted, x[places])
            if np.abs(x - before).max() < 1e-9:
                break
        return x

    def drawn(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A new history of every process. A first year that has no distribution stays as it is."""
        results, deviations = iter(self._courses_at.results(x)), {}
        for form in self.places:
            old, sd, link, whitening = (next(results) for _ in range(4))
            new = np.linalg.solve(whitening, rng.standard_normal(old.shape)) * sd
            narrower = np.sqrt(1 - link[:, 0] ** 2) if form.settings.random == "ar1" else 1.0
            new[:, 0] = old[:, 0] if form.settings.first_is_free else new[:, 0]
            new[:, 1:] = autoregression(narrower * new[:, 1:].T, link[:, 0], new[:, 0]).T
            deviations[form] = new
        return self.with_deviations(x, deviations)


def start_at_centres(objective: Objective) -> dict[str, float]:
    """Start values for the effects that have none."""
    deviator, unstarted = Deviator(objective), objective.parameters.unstarted
    wanted = np.where([name in unstarted for name in objective.names], 0.0, np.nan)
    x = deviator.with_deviations(objective.start, {form: wanted[own] for form, own in deviator.places.items()})
    return {name: value for name, value in zip(objective.names, x.tolist(), strict=True) if name in unstarted}


def failure_text(failure: NoMode) -> Remark:
    """Why random effects have no optimum, and what to change. Other start values mend all but a flat likelihood."""
    if failure.flat:
        remedy = (
            "Narrow its `years` or `ages`, let it share a value with another age in `age_groups`, or give it a centre."
        )
        return warning("undetermined-effect", f"no data decide the random effect {failure.effect}. {remedy}")
    cause = f"the inner search for the random effects does not converge, worst in {failure.effect}"
    remedy = "Give start values nearer to the stock, such as those of a fit without random effects, or a smaller sd."
    return note("inner-search", f"{cause}. {remedy}")


# For some components, their observed values and the mask of those present.
Data = Mapping[str, tuple[np.ndarray, np.ndarray]]


class Objective:
    """x holds the free parameters in the order of `names`, in the user's units. `random` marks the random effects."""

    def __init__(self, spec: Specification) -> None:
        self.parameters, problems = Parameters(spec), Problems()
        self.terms: dict[str, Term] = {}
        self.accounts = dict(spec.accounts)
        self.remarks: list[Remark] = []
        with np.errstate(all="ignore"):
            self.run = record_history(self.parameters)
            self.spec = self.run.spec
            self.components: dict[str, Component] = dict(spec.file.components)
            # Priors come last, when every parameter is known.
            for last in (False, True):
                for name, component in self.components.items():
                    if isinstance(component, Priors | SoftBounds) == last:
                        with problems.collect():
                            self._record(name)
                problems.raise_any()
                self._record_processes()
            for name, component in self._implied():
                self.components[name] = component
                self._record(name)
        self.parameters.closed = True
        self.terms = {name: self.terms[name] for name in self.components}
        free = self.parameters.free
        self.names = [parameter.name for parameter in free]
        self.start, self.lower, self.upper = (
            np.array([getattr(p, key) for p in free], float) for key in ("value", "lower", "upper")
        )
        self._slots, tape = self.parameters.slot_order, self.run.tape
        self._weights = tape.input([component.weight for component in self.components.values()] or [0.0], varying=True)
        self._scores = tape.lift(stack([term.score for term in self.terms.values()] or [0.0], axis=1))
        self.total = total(self._scores, self._weights)
        self._bounds = {
            name: component for name, component in self.components.items() if isinstance(component, BeyondBounds)
        }
        self._astray = any(not p.lower <= p.value <= p.upper for p in self.parameters.all)
        self._programs: weakref.WeakSet[Program] = (
            weakref.WeakSet()
        )  # a study asks one model for new ones, thousands of times
        self._scored: tuple[int, bytes] | None = None  # the changes and the x whose scores `_both_ways` holds
        self._changes = [0]  # a relaxed objective shares the count
        self._kept: dict[object, Evaluator] = {}
        self.evaluations = 0
        self.random = np.array([parameter.random for parameter in free], bool)
        self.has_random = bool(self.random.any())
        self.reports_likelihood = self.has_random or self.spec.conventions.reports_likelihood
        if self.parameters.unstarted:
            self.parameters.restart(start_at_centres(self))
            self.start = np.array([parameter.value for parameter in self.parameters.free], float)

    def _record_processes(self) -> None:
        """The density of each random value that is used, under its name. Its sd may itself be random."""
        done = {own.form for own in self.components.values() if isinstance(own, RandomEffects)}
        if form := next((form for form in self.run.values.effects if form not in done), None):
            name = name_of(form.path)
            name = f"{name}_random" if name in self.components else name
            self.components[name] = RandomEffects.model_validate({"type": "random-effects", "form": form})
            self._record(name)
            self._record_processes()

    def _implied(self) -> Iterator[tuple[str, Component]]:
        """Penalties that a model gets without asking."""
        listed = {name for own in self.components.values() if isinstance(own, Priors) for name in own.parameters or ()}
        free = [own for own in self.parameters.free if name_of(own.form.path) not in listed]
        stated = {type(own) for own in self.components.values() if not getattr(own, "parameters", None)}
        capped = any(
            part.wanted or part.targets for step in self.run.steps for parts in step.removals.values() for part in parts
        )
        needed: dict[str, tuple[type[Component], bool]] = {
            "understocking": (Understocking, capped and self.spec.conventions.implied_understocking),
            "priors": (Priors, any(map(Priors.covers, free))),
            "deviations": (Deviations, any(map(Deviations.covers, free))),
        }
        for name, (kind, wanted) in needed.items():
            if wanted and kind not in stated:
                yield name if name not in self.components else f"{name}_penalty", kind.model_validate({"type": name})

    def _record(self, name: str) -> None:
        context = Context(self.run, name, self.components[name])
        try:
            self.terms[name] = context.component.term(context)
        except NoData:
            self.terms[name] = Term(0.0)
            context.warn("no-usable-rows", "none of its rows can be used, so it adds nothing to the objective.")
        if context.account:
            self.accounts[(*context.path, "data")] = context.account
        self.remarks += context.notes + context.warnings

    def program(self, outputs: Sequence[Number], *, gradient: bool = False) -> Evaluator:
        """A way to compute further outputs of the run. It follows later changes of weights and data."""
        program = Program(self.run.tape, outputs, gradient=gradient)
        self._programs.add(program)
        return self._evaluator(program)

    def _evaluator(self, program: Program) -> Evaluator:
        return Evaluator(program, self.run.vector, self._slots)

    @property
    def changes(self) -> int:
        """How often weights or data have been replaced so far."""
        return self._changes[0]

    def kept(self, outputs: Sequence[Number]) -> Evaluator:
        """As `program`, but the same outputs get the same one again. Only the last two are kept."""
        key = tuple(map(identity, outputs))
        if key not in self._kept:
            self._kept = dict([*self._kept.items()][-1:]) | {key: self.program(outputs)}
        return self._kept[key]

    def once(self, outputs: Sequence[Number], x: np.ndarray) -> list[np.ndarray]:
        """Outputs at x, from a program that is not kept."""
        return self._evaluator(Program(self.run.tape, outputs)).results(self.inside(x))

    @cached_property
    def _forward(self) -> Evaluator:
        return self.program([self.total, self._scores])

    @cached_property
    def _both_ways(self) -> Evaluator:
        return self.program([self.total, self._scores], gradient=True)

    def inside(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self._bounds else x

    def value(self, x: np.ndarray) -> float:
        self.evaluations += 1
        inside = self.inside(x)
        return self._forward.run(inside) + self._penalty(x, inside)

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        self.evaluations += 1
        inside = self.inside(x)
        value, gradient = self._both_ways.run(inside), self._both_ways.gradient()
        self._scored = (self.changes, inside.tobytes())
        if penalty := self._penalty(x, inside):
            for i in np.flatnonzero(x != inside):
                beyond = (self.names[i], x[i], self.lower[i], self.upper[i])
                gradient[i] = sum(self.weights[name] * bounds.slope(*beyond) for name, bounds in self._bounds.items())
        return value + penalty, gradient

    @cached_property
    def _along(self) -> tuple[Evaluator, np.ndarray]:
        tape, vector = self.run.tape, self.run.vector
        direction = tape.input(np.zeros(vector.shape), varying=True)
        slope = tangent(tape, self.total, vector, direction, self._slots[self.random].tolist())
        evaluator = self.program([slope], gradient=True)
        return evaluator, evaluator.view(direction)[0]

    def hessian_product(self, x: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The exact Hessian times a direction in the random effects."""
        evaluator, memory = self._along
        memory[self._slots] = direction
        evaluator.run(x)
        return evaluator.gradient()

    @cached_property
    def marginal(self) -> Marginal:
        """The `Problem` of the fixed effects, with the random ones integrated out."""
        from assess.autodiff.laplace import Marginal  # scipy is slow to import

        places = np.flatnonzero(self.random)
        times = np.array([own.member[0] for own in self.parameters.free if own.random])
        order = np.argsort(times, kind="stable")
        return Marginal(weakref.proxy(self), places[order], times[order])

    def negative_log_likelihood(self, marginal: float) -> float:
        """From -2 log likelihood without its constants, which is the value of `marginal` or of `value`."""
        constants = self._constants.results(self.start)[0][0]
        return (marginal + float(constants[: len(self.terms)] @ list(self.weights.values()))) / 2

    def reported(self, value: float) -> float:
        """The objective as results show it, from the value of a search's optimum."""
        return self.negative_log_likelihood(value) if self.reports_likelihood and not self.has_random else value

    @cached_property
    def _constants(self) -> Evaluator:
        return self.program([stack([term.constant for term in self.terms.values()] or [0.0], axis=1)])

    def at_mode(self, x: np.ndarray) -> tuple[np.ndarray, float, Remark]:
        """x with the best random effects, the objective that is reported, and why there are no best ones, if so."""
        if not self.has_random:
            return x, self.reported(self.value(x)), Remark("")
        from assess.autodiff.laplace import NoMode

        self.marginal.begin(x)
        try:
            mode = self.marginal.mode(x[~self.random])
        except NoMode as failure:
            return x, np.nan, failure_text(failure)
        return mode.x, self.negative_log_likelihood(mode.value), Remark("")

    def _penalty(self, x: np.ndarray, inside: np.ndarray) -> float:
        if inside is x or not (self._astray or (x != inside).any()):
            return 0.0
        return sum(self.weights[name] * score for name, score in self._bound_scores(x).items())

    def _bound_scores(self, x: np.ndarray) -> dict[str, float]:
        values = self.values(x)
        return {
            name: float(sum(bounds.penalty(p.name, values[p.name], p.lower, p.upper) for p in self.parameters.all))
            for name, bounds in self._bounds.items()
        }

    def values(self, x: np.ndarray) -> dict[str, float]:
        """Every parameter, fixed ones too."""
        stated = {parameter.name: parameter.value for parameter in self.parameters.all}
        return stated | dict(zip(self.names, x.tolist(), strict=True))

    def scores(self, x: np.ndarray) -> dict[str, float]:
        """Each component's score, without its weight."""
        evaluator, inside = self._both_ways if "_both_ways" in vars(self) else self._forward, self.inside(x)
        if self._scored != (self.changes, inside.tobytes()):
            self._scored = None
            evaluator.run(inside)
        return dict(zip(self.terms, evaluator.view(self._scores)[0].tolist(), strict=False)) | self._bound_scores(x)

    def shown_scores(self, x: np.ndarray) -> dict[str, float]:
        """The scores as results show them: as negative log likelihoods, where the conventions ask for those."""
        if not self.spec.conventions.reports_likelihood:
            return self.scores(x)
        constants = dict(zip(self.terms, self._constants.results(self.start)[0][0].tolist(), strict=False))
        return {name: (score + constants[name]) / 2 for name, score in self.scores(x).items()}

    def report(self, x: np.ndarray) -> Document:
        """The objective, the components and the parameters, as `--json` prints them."""
        value, weights = self.at_mode(x)[1], self.weights
        components = {name: {"score": score, "weight": weights[name]} for name, score in self.shown_scores(x).items()}
        return {"objective": value, "components": components, "parameters": self.values(x)}

    @property
    def weights(self) -> dict[str, float]:
        return dict(zip(self.terms, self.run.tape.given[self._weights.buffer][0].tolist(), strict=False))

    def data(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A component's observed values, and the mask of those present."""
        observed, present = self._inputs(name)
        return self.run.tape.given[observed.buffer], self.run.tape.given[present.buffer]

    def _inputs(self, name: str) -> tuple[Array, Array]:
        observations = self.terms[name].observations
        assert observations is not None
        return observations.observed, observations.present

    def points(self) -> dict[str, int]:
        """For each component with data, the number of its observations that are not 0."""
        counted = {name: term.labels["year"].size for name, term in self.terms.items() if term.observations}
        return {name: int(np.count_nonzero(self.data(name)[0].flat[:cells])) for name, cells in counted.items()}

    @contextmanager
    def using(
        self,
        *,
        weights: Mapping[str, float] | None = None,
        data: Data | None = None,
        shifts: Mapping[Array, np.ndarray] | None = None,
    ) -> Iterator[None]:
        """Other weights, data or centres of priors, for the length of the block."""
        new = {self._weights: np.array([list((self.weights | dict(weights)).values())])} if weights else {}
        for name, arrays in (data or {}).items():
            new.update(zip(self._inputs(name), arrays, strict=True))
        new |= shifts or {}
        old = {array: self.run.tape.given[array.buffer] for array in new}
        self._write(new)
        try:
            yield
        finally:
            self._write(old)

    def _write(self, inputs: dict[Array, np.ndarray]) -> None:
        for array, values in inputs.items():
            self._changes[0] += 1
            self.run.tape.given[array.buffer] = values
            for program in self._programs:
                program.replace(array, values)


class Evaluator:
    """A program whose input is x."""

    def __init__(self, program: Program, vector: Array, slots: np.ndarray) -> None:
        self._program, self._slots, self._vector = program, slots, vector
        self._input, self._first = program.view(vector)[0], program.view(program.outputs[0])

    def run(self, x: np.ndarray) -> float:
        """The first number of the first output."""
        self._input[self._slots] = x
        self._program.run()
        return float(self._first[0, 0])

    def view(self, array: Array) -> np.ndarray:
        return self._program.view(array)

    def gradient(self) -> np.ndarray:
        self._program.run_back()
        return self._adjoint[self._slots]

    @cached_property
    def _adjoint(self) -> np.ndarray:
        return self._program.adjoint(self._vector)[0]

    def outputs(self, x: np.ndarray) -> list[np.ndarray]:
        """As `results`, but the next run overwrites them."""
        self.run(x)
        return [self.view(output) for output in self._program.outputs]

    def results(self, x: np.ndarray) -> list[np.ndarray]:
        self._input[self._slots] = x
        return self._program.results()
