"""Draws from the posterior, by nutpie's No-U-Turn sampler."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import logit

from assess.errors import InputError
from assess.estimate.chains import libraries
from assess.growth.bayes.density import Pooled, Priors, evaluate, whitened
from assess.growth.bayes.priors import FORMS, Prior
from assess.growth.curve import curve_parameters, mean_length
from assess.growth.fish import Fish
from assess.growth.normal import LOG_ROOT_TWO_PI

# Short steps cost little here, and groups with few ages have curved ridges on which long ones diverge.
TARGET_ACCEPTANCE = 0.95


class Chains(NamedTuple):
    """`values` are shaped (chain, draw, row, 3), with a row for each group's curve and a last for the spread.

    `r_hat` and `effective_size` (the lesser of bulk and tail) are shaped (row, 3), and `deviance` (chain, draw).
    """

    values: np.ndarray
    deviance: np.ndarray
    r_hat: np.ndarray
    effective_size: np.ndarray
    divergences: int


def pool(fish: Fish, group: np.ndarray) -> Pooled:
    """The number, mean and variance of log length in each group and age are all that the likelihood needs."""
    age_class, ages = pd.factorize(fish.age, sort=True)
    cell, keys = pd.factorize(group * ages.size + age_class, sort=True)
    logs = np.log(fish.length)
    number = np.bincount(cell, fish.count)
    mean = np.bincount(cell, fish.count * logs) / number
    variance = np.bincount(cell, fish.count * (logs - mean[cell]) ** 2) / number
    starts = np.searchsorted(keys // ages.size, np.arange(group.max() + 2))
    mean_age = np.bincount(group, fish.count * fish.age) / np.bincount(group, fish.count)
    return Pooled(
        starts, keys % ages.size, number, mean, variance, ages, mean_age, np.bincount(age_class, fish.count) / fish.size
    )


@dataclass(frozen=True)
class Posterior:
    fish: Fish
    data: Pooled
    priors: dict[str, Prior]

    @property
    def packed_priors(self) -> Priors:
        kinds, first, second = zip(*self.priors.values(), strict=True)
        return Priors(np.array([list(FORMS).index(kind) for kind in kinds]), np.array(first), np.array(second))

    def sample(self, *, chains: int, draws: int, tune: int, seed: int, cores: int) -> Chains:
        arviz, nutpie = libraries()
        centre, roots = self._normal_approximation()
        packed = self.packed_priors
        data, priors = tuple(self.data), tuple(packed)
        model = nutpie.compiled_pyfunc.from_pyfunc(
            centre.size,
            lambda: lambda white: whitened(white, centre, roots, data, priors),
            lambda *_: lambda white: {"white": white.copy()},
            [np.dtype(float)],
            [(centre.size,)],
            ["white"],
            # Starts are wider than the posterior, so that R-hat can show chains that have not mixed.
            make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, centre.size),
        )
        trace = nutpie.sample(
            model,
            chains=chains,
            draws=draws,
            tune=tune,
            seed=seed,
            cores=cores,
            target_accept=TARGET_ACCEPTANCE,
            progress_bar=False,
            save_warmup=False,
        )
        white = trace.posterior["white"].to_numpy().reshape(chains, draws, *centre.shape)
        points = centre + np.einsum("rij,cdrj->cdri", roots, white)
        values, gradient, deviance = np.empty(points.shape), np.empty_like(centre), np.empty((chains, draws))
        constant = self.fish.count @ (np.log(self.fish.length) + LOG_ROOT_TWO_PI)
        for at in np.ndindex(chains, draws):
            deviance[at] = 2 * (constant - evaluate(points[at].copy(), self.data, packed, gradient, values[at])[0])
        series = [values[:, :, row, column] for row, column in np.ndindex(centre.shape)]
        r_hat = np.array([arviz.rhat(one) for one in series], float)
        size = np.array([min(arviz.ess(one, method=kind) for kind in ("bulk", "tail")) for one in series], float)
        divergences = int(trace.sample_stats["diverging"].sum())
        return Chains(values, deviance, r_hat.reshape(centre.shape), size.reshape(centre.shape), divergences)

    def _normal_approximation(self) -> tuple[np.ndarray, np.ndarray]:
        """The mode, and a square root of each row's covariance there. The sampler then starts nearly tuned."""
        centre, data, priors = self._start(), tuple(self.data), tuple(self.packed_priors)

        def loss(white: np.ndarray, centre: np.ndarray, roots: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = whitened(white, centre, roots, data, priors)
            return -value if np.isfinite(value) else 1e30, -gradient

        for _ in range(12):
            roots = self._roots(centre)
            found = minimize(
                loss,
                np.zeros(centre.size),
                (centre, roots),
                "L-BFGS-B",
                jac=True,
                options={"maxiter": 30, "ftol": 0, "gtol": 0.01},
            )
            centre = centre + np.einsum("rij,rj->ri", roots, found.x.reshape(centre.shape))
            if np.abs(found.x).max() < 0.1:
                break
        if found.fun >= 1e30:
            raise InputError("these priors give the fish no probability", remedy="Check that they are in their units.")
        return centre, self._roots(centre)

    def _roots(self, centre: np.ndarray) -> np.ndarray:
        """Groups are independent given the spread, so one step in every group gives a column of every block."""
        priors, hessian = self.packed_priors, np.empty((len(centre), 3, 3))

        def gradient_at(point: np.ndarray) -> np.ndarray:
            gradient = np.empty_like(point)
            evaluate(point, self.data, priors, gradient, np.empty_like(point))
            return gradient

        for rows in (slice(0, -1), slice(-1, None)):
            for column in range(3):
                step = np.zeros_like(centre)
                step[rows, column] = 1e-5
                hessian[rows, column] = (gradient_at(centre - step) - gradient_at(centre + step))[rows] / 2e-5
        eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(hessian + hessian.transpose(0, 2, 1)) / 2)
        return np.ascontiguousarray(vectors / np.sqrt(np.maximum(np.abs(eigenvalues), 1.0))[:, None, :])

    def _start(self) -> np.ndarray:
        """Every group on the least-squares curve of all the fish."""
        curve = curve_parameters(*self.fish.mean_lengths(), {}, positive=True)
        values = {name: parameter.start for name, parameter in curve.items()}
        youngest = self.data.ages[0]
        values["t0"] = min(values["t0"], youngest - 0.01 / values["k"])
        centre = np.empty((self.data.mean_age.size + 1, 3))
        centre[:-1, 0] = np.log(mean_length(values, self.data.mean_age))
        centre[:-1, 1:] = np.log([values["k"], youngest - values["t0"]])
        for column, (name, value) in enumerate(values.items()):
            kind, lower, upper = self.priors[name]
            if kind == "uniform":
                centre[:-1, column] = logit(np.clip((value - lower) / (upper - lower), 0.05, 0.95))
        residual = np.log(self.fish.length / mean_length(values, self.fish.age))
        centre[-1] = np.log(residual.std() + 1e-3), -1.0, np.log(2 / self.data.mean_age.mean())
        return centre
